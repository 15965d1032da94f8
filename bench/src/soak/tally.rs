//! What a run has exercised.

use std::collections::BTreeMap;
use std::fmt;
use std::time::Duration;

use xamp_sim::{Entry, History, Outcome};

use super::mishap::Kind;

const LINE_COLUMNS: usize = 100;

#[derive(Default)]
pub(super) struct Tally {
    pub(super) storms: usize,
    pub(super) slowest_recovery: Duration,
    pub(super) mishaps: BTreeMap<Kind, usize>,
    pub(super) groups: usize,
    /// By heading, and then by what is counted.
    counts: BTreeMap<&'static str, BTreeMap<&'static str, usize>>,
    checking: Duration,
}

impl Tally {
    pub(super) fn add_history(&mut self, history: &History, checking: Duration) {
        self.groups += 1;
        self.checking += checking;
        let mut add = |heading, what, count: usize| {
            *self.counts.entry(heading).or_default().entry(what).or_default() += count;
        };
        for log in &history.members {
            add("Members", "joined", 1);
            add("Members", "died in a request", log.abandoned.into());
            add("Members", "went with their station", log.crashed.into());
            add("Sends", "KiB", log.sends.iter().map(|it| it.payload.bytes).sum::<usize>() >> 10);
            for entry in &log.events {
                match entry {
                    Entry::View(view) => {
                        add("Views", "read", 1);
                        add("Views", "not primary", (!view.primary).into());
                        add("Views", "with a failure", (!view.failed.is_empty()).into());
                        add("Views", "with a member behind", (!view.behind.is_empty()).into());
                        add("Views", "starting a history", view.starts_history.into());
                    }
                    Entry::Delivery { qos, .. } => add("Deliveries", qos.name(), 1),
                    Entry::Confirmation { outcome, .. } => add("Sends", name(*outcome), 1),
                    Entry::Left => add("Members", "left", 1),
                    Entry::Removed => add("Members", "removed as too slow", 1),
                    Entry::Expelled(_) => add("Members", "removed by a rule", 1),
                }
            }
        }
    }
}

fn name(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Ok => "done",
        Outcome::Rejected => "rejected",
        Outcome::NotPrimary => "not primary",
        Outcome::Unknown => "unknown",
        Outcome::NotSent => "not sent",
        Outcome::UnknownMember => "no-such-member",
        Outcome::NoQuorum => "no-quorum",
        Outcome::NoGroup => "no-group",
        Outcome::Busy => "busy",
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { storms, slowest_recovery, groups, checking, .. } = self;
        writeln!(f, "{:11} {storms}; the slowest recovery took {slowest_recovery:.1?}", "Storms")?;
        paragraph(f, "Faults", self.mishaps.iter().map(|(kind, count)| (kind.name(), count)))?;
        for (heading, counts) in &self.counts {
            paragraph(f, heading, counts.iter().map(|(what, count)| (*what, count)))?;
        }
        write!(f, "{:11} {groups}, checked in {checking:.1?}", "Groups")
    }
}

fn paragraph<'a>(
    f: &mut fmt::Formatter<'_>,
    heading: &str,
    counts: impl Iterator<Item = (&'a str, &'a usize)>,
) -> fmt::Result {
    let mut line = format!("{heading:11}");
    for (what, count) in counts {
        let item = format!(" {count} {what},");
        if line.len() + item.len() > LINE_COLUMNS {
            writeln!(f, "{line}")?;
            line = " ".repeat(11);
        }
        line += &item;
    }
    writeln!(f, "{}", line.trim_end_matches(','))
}
