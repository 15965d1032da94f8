//! The figures of `failover`, as JSON and as a table.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use super::Options;
use super::cut::{Cut, Way};
use super::windows::Phase;
use crate::lab_key;
use crate::report::wide_row;
use crate::rounds::{Rounds, short};

const MS_PER_NS: f64 = 1e-6;

#[derive(Serialize)]
pub(super) struct Report {
    stations: usize,
    link: &'static str,
    key: bool,
    wait: String,
    size: usize,
    rate: usize,
    window_ms: usize,
    messages: u64,
    #[serde(flatten)]
    all: Gaps,
    cases: Vec<Case>,
}

#[derive(Serialize)]
struct Case {
    way: Way,
    interface: &'static str,
    #[serde(flatten)]
    gaps: Gaps,
}

/// The longest gap at any member, in each window.
#[derive(Default, Serialize)]
struct Gaps {
    cut_gap_ns: Rounds,
    repair_gap_ns: Rounds,
    uncut_gap_ns: Rounds,
}

impl Gaps {
    fn add(&mut self, longest: impl Fn(Phase) -> Duration) {
        self.cut_gap_ns.add(longest(Phase::Cut).as_nanos() as f64);
        self.repair_gap_ns.add(longest(Phase::Repair).as_nanos() as f64);
        self.uncut_gap_ns.add(longest(Phase::Uncut).as_nanos() as f64);
    }

    fn columns(&self) -> [&Rounds; 3] {
        [&self.cut_gap_ns, &self.repair_gap_ns, &self.uncut_gap_ns]
    }

    fn write_row(&self, f: &mut fmt::Formatter<'_>, title: &str) -> fmt::Result {
        wide_row(f, title, self.columns().map(|rounds| rounds.summary(MS_PER_NS)))
    }
}

impl Report {
    pub(super) fn new(options: &Options, link: &'static str, messages: u64) -> Self {
        let &Options { lab: stations, key, size, rate, window_ms, .. } = options;
        let (wait, all, cases) = (options.stage.wait.to_string(), Gaps::default(), Vec::new());
        Self { stations, link, key, wait, size, rate, window_ms, messages, all, cases }
    }

    pub(super) fn add(
        &mut self,
        &Cut { way, interface, .. }: &Cut,
        longest: impl Fn(Phase) -> Duration,
    ) {
        let known = self.cases.iter().position(|it| (it.way, it.interface) == (way, interface));
        let at = known.unwrap_or_else(|| {
            self.cases.push(Case { way, interface, gaps: Gaps::default() });
            self.cases.len() - 1
        });
        self.cases[at].gaps.add(&longest);
        self.all.add(&longest);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, link, wait, size, rate, window_ms, messages, all, cases, .. } = self;
        let key = lab_key::mention(self.key);
        writeln!(f, "{stations} stations on two {link} links{key}, wait {wait}")?;
        writeln!(f, "{messages} messages of {size} B at {rate} a second; none lost, no new view")?;
        writeln!(f, "the longest gap in each window of {window_ms} ms: median (least to most)")?;
        wide_row(f, "ms", ["from the cut", "from the repair", "uncut"])?;
        for Case { way, interface, gaps } in cases {
            gaps.write_row(f, &format!("{way}, {interface}"))?;
        }
        all.write_row(f, "all")?;
        wide_row(f, "longest", all.columns().map(|rounds| short(MS_PER_NS * rounds.most())))
    }
}
