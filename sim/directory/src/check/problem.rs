//! What the checker finds, and what it counts.

use std::collections::BTreeMap;
use std::fmt;

use xamp_lse::Time;

/// `docs/simulator.md` says what each means.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Invented,
    Increment,
    SourceOrder,
    Inexact,
    Noticed,
    Lifecycle,
    Unanswered,
    Scope,
    Leak,
    NotQuiet,
    Ring,
    ViewIdentity,
    ViewChanges,
    Sequence,
    Primary,
    Rule,
    NoAgreement,
    Decider,
    Panic,
}

/// A guarantee that was broken.
#[derive(Clone, Debug)]
pub struct Problem {
    pub(crate) time: Time,
    pub(crate) kind: Kind,
    pub(crate) text: String,
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let time = self.time.since(Time::ZERO).as_secs_f64();
        write!(f, "{:?} at {time:.4}: {}", self.kind, self.text)
    }
}

/// How often things have happened, by their sort and name.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally(BTreeMap<&'static str, BTreeMap<String, u64>>);

impl Tally {
    pub(crate) fn add(&mut self, sort: &'static str, name: &str, count: u64) {
        let names = self.0.entry(sort).or_default();
        match names.get_mut(name) {
            Some(sum) => *sum += count,
            None => drop(names.insert(name.to_owned(), count)),
        }
    }

    /// Adds another's counts.
    pub fn merge(&mut self, other: &Self) {
        for (sort, names) in &other.0 {
            names.iter().for_each(|(name, &count)| self.add(sort, name, count));
        }
    }

    /// One count, such as that of `view` and `apart`.
    pub fn get(&self, sort: &str, name: &str) -> u64 {
        self.0.get(sort).and_then(|names| names.get(name)).copied().unwrap_or(0)
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|(sort, names)| {
            names.iter().try_for_each(|(name, count)| writeln!(f, "{count:12} {sort} {name}"))
        })
    }
}
