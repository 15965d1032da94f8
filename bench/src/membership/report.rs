//! The result, as JSON and as a table. `docs/bench.md` explains each figure.

use std::fmt;
use std::time::Duration;

use serde::Serialize;

use crate::report::row;

#[derive(Serialize)]
pub(super) struct Report {
    stations: usize,
    link: String,
    suspect_after_ns: u64,
    #[serde(flatten)]
    figures: Figures,
}

#[derive(Serialize)]
#[serde(untagged)]
pub(super) enum Figures {
    Changes(Changes),
    Hold(Hold),
}

#[derive(Serialize)]
pub(super) struct Changes {
    kill: Spread,
    stop: Spread,
    join: Spread,
    merge: Spread,
}

#[derive(Serialize)]
struct Spread {
    p50_ns: u64,
    /// Only of a hundred samples or more.
    #[serde(skip_serializing_if = "Option::is_none")]
    p99_ns: Option<u64>,
    max_ns: u64,
    samples: usize,
}

#[derive(Serialize)]
pub(super) struct Hold {
    pub(super) hold_ns: u64,
    pub(super) messages: u64,
    pub(super) messages_per_s: f64,
    pub(super) suspicions: u64,
    pub(super) checks: u64,
    pub(super) false_views: usize,
    pub(super) kill_ns: u64,
    pub(super) order_checked: bool,
}

impl Report {
    pub(super) fn new(stations: usize, link: String, suspect: Duration, figures: Figures) -> Self {
        Self { stations, link, suspect_after_ns: suspect.as_nanos() as u64, figures }
    }
}

impl Changes {
    pub(super) fn new(times: [Vec<Duration>; 4]) -> Self {
        let [kill, stop, join, merge] = times.map(Spread::of);
        Self { kill, stop, join, merge }
    }
}

impl Spread {
    fn of(mut times: Vec<Duration>) -> Self {
        times.sort_unstable();
        let samples = times.len();
        let at =
            |percent: usize| times[(samples * percent / 100).min(samples - 1)].as_nanos() as u64;
        Self { p50_ns: at(50), p99_ns: (samples >= 100).then(|| at(99)), max_ns: at(100), samples }
    }
}

fn time(ns: u64) -> String {
    match ns {
        ..1_000_000 => format!("{:.0} µs", ns as f64 / 1e3),
        _ => format!("{:.1} ms", ns as f64 / 1e6),
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, link, .. } = self;
        let suspect_after = Duration::from_nanos(self.suspect_after_ns);
        writeln!(f, "{stations} stations, link {link}, suspect-after {suspect_after:?}")?;
        match &self.figures {
            Figures::Changes(Changes { kill, stop, join, merge }) => {
                row(f, "", ["median", "p99", "worst", "samples"])?;
                let rows = [("kill -9", kill), ("SIGTERM", stop), ("join", join), ("merge", merge)];
                rows.into_iter().try_for_each(|(title, spread)| {
                    let p99 = spread.p99_ns.map(time).unwrap_or_default();
                    let samples = spread.samples.to_string();
                    row(f, title, [time(spread.p50_ns), p99, time(spread.max_ns), samples])
                })
            }
            Figures::Hold(hold) => {
                row(f, "held for", [format!("{:?}", Duration::from_nanos(hold.hold_ns))])?;
                row(f, "messages/s", [format!("{:.0}", hold.messages_per_s)])?;
                row(f, "suspicions", [hold.suspicions])?;
                row(f, "checks", [hold.checks])?;
                row(f, "false views", [hold.false_views])?;
                row(f, "kill -9", [time(hold.kill_ns)])?;
                row(f, "one order", [if hold.order_checked { "yes" } else { "not checked" }])
            }
        }
    }
}
