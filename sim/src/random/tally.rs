//! Counts what seeds exercised, to show that passing them means something.

use std::collections::BTreeMap;
use std::fmt;

use xamp::Qos;

use crate::{Cluster, Entry, Expulsion, Faults, MemberLog, Outcome};

/// Named counts: the simulator's own, and the sums of the engines' counters.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    own: BTreeMap<&'static str, u64>,
    engine: BTreeMap<&'static str, u64>,
}

impl Tally {
    /// The count that is printed under this name.
    pub fn get(&self, name: &str) -> u64 {
        self.own.get(name).or(self.engine.get(name)).copied().unwrap_or(0)
    }

    /// Adds another's counts to these.
    pub fn merge(&mut self, other: &Self) {
        for (mine, theirs) in [(&mut self.own, &other.own), (&mut self.engine, &other.engine)] {
            for (name, count) in theirs {
                *mine.entry(name).or_default() += count;
            }
        }
    }

    pub(super) fn add(&mut self, name: &'static str, count: u64) {
        *self.own.entry(name).or_default() += count;
    }

    pub(super) fn add_run(&mut self, cluster: &Cluster) {
        let (history, traffic) = (cluster.history(), cluster.traffic());
        self.engine = cluster.counters();
        let kind = match history.faults {
            Faults::Mild => "seeds with mild loss at most",
            Faults::Crashes => "seeds with crashes but no split",
            Faults::Splits => "seeds with splits",
        };
        self.add(kind, 1);
        history.feats().into_iter().for_each(|(name, count)| self.add(name, count));
        self.add("seeds with expect", history.expect.into());
        self.add("simulated seconds", cluster.elapsed().as_secs());
        self.add("frames", traffic.frames());
        self.add("frame copies lost", traffic.lost_copies);
        self.add("station views", cluster.station_views_seen() as u64);
        for log in &history.members {
            self.add(if log.outside { "outsiders" } else { "members joined" }, 1);
            self.add("members with a prefetch limit", log.prefetch.is_some().into());
            self.add("members in a circle", log.circle.is_some().into());
            self.add_sends(log);
            self.add("members abandoned", log.abandoned.into());
            let over =
                |bytes| log.sends.iter().filter(|it| it.payload.bytes > bytes).count() as u64;
            self.add("sends", log.sends.len() as u64);
            self.add("sends of 0 B", log.sends.len() as u64 - over(0));
            self.add("sends over 256 KiB", over(256 << 10));
            self.add("sends over 4 MiB", over(4 << 20));
            self.add("deliveries", log.deliveries().count() as u64);
            let steps = log.views().zip(log.views().skip(1));
            let returns = steps.filter(|(before, after)| !before.primary && after.primary);
            self.add("views that are primary again", returns.count() as u64);
            log.events.iter().for_each(|entry| self.add_event(entry));
        }
    }

    fn add_sends(&mut self, log: &MemberLog) {
        for send in &log.sends {
            self.add(sends_of(send.qos), 1);
            self.add("sends from outside", log.outside.into());
            self.add("sends to some", send.options.given_to().is_some().into());
            self.add("sends with a quorum", send.has_quorum().into());
            self.add("sends urgent", send.options.is_urgent().into());
        }
    }

    fn add_event(&mut self, entry: &Entry) {
        match entry {
            Entry::View(view) => {
                let later = !view.came_along.is_empty();

                let namesake = |name| view.left.contains(name) || view.failed.contains(name);
                self.add("views", 1);
                self.add("views not primary", (!view.primary).into());
                self.add("views apart", view.apart.into());
                self.add("views that continue", (!view.primary && view.takes_atomics()).into());
                self.add("views with a failure", (!view.failed.is_empty()).into());
                self.add("views with a namesake", view.joined.iter().any(namesake).into());

                self.add("views that restart a history", (later && view.starts_history).into());
            }
            Entry::Confirmation { outcome: Outcome::Rejected, .. } => self.add("sends rejected", 1),
            Entry::Confirmation { outcome: Outcome::Unknown, .. } => self.add("sends unknown", 1),
            Entry::Confirmation { outcome: Outcome::NotPrimary, .. } => {
                self.add("sends not primary", 1);
            }
            Entry::Confirmation { outcome: Outcome::NoQuorum, .. } => {
                self.add("sends with no quorum", 1)
            }
            Entry::Confirmation { outcome: Outcome::NoGroup, .. } => {
                self.add("sends to no group", 1)
            }
            Entry::Confirmation { outcome: Outcome::UnknownMember, .. } => {
                self.add("sends that name a stranger", 1);
            }
            Entry::Expelled(Expulsion::Conflict) => self.add("members put out for their rules", 1),
            Entry::Expelled(Expulsion::NotPrimary) => self.add("members put out as not primary", 1),
            Entry::Expelled(Expulsion::SurviveRule) => {
                self.add("members put out by a survive rule", 1)
            }
            Entry::Left => self.add("members left", 1),
            Entry::Removed => self.add("members removed", 1),
            Entry::Confirmation { .. } | Entry::Delivery { .. } => {}
        }
    }
}

fn sends_of(qos: Qos) -> &'static str {
    match qos {
        Qos::BestEffort => "sends: best-effort",
        Qos::AtLeast => "sends: at-least",
        Qos::Causal => "sends: causal",
        Qos::Atomic => "sends: atomic",
        Qos::Tight => "sends: tight",
        Qos::Delta => "sends: delta",
        _ => "sends: reliable",
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (title, counts) in [("Exercised", &self.own), ("The engines' counters", &self.engine)] {
            writeln!(f, "{title}:")?;
            for (name, count) in counts {
                writeln!(f, "{count:>13}  {name}")?;
            }
        }
        Ok(())
    }
}
