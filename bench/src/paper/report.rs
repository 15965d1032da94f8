//! The figures of `paper`, as JSON and as tables.

use std::fmt;

use serde::Serialize;
use xamp::Wait;

use super::SIZES;
use crate::report::row;
use crate::spread::{Spread, microseconds};

#[derive(Default, Serialize)]
pub(super) struct Report {
    pub(super) link: &'static str,
    wait: String,
    pub(super) round_trips: Vec<RoundTrip>,
    /// By stations, then by size.
    pub(super) messages: Vec<Cell>,
    pub(super) visits: Vec<Visit>,
}

#[derive(Serialize)]
pub(super) struct RoundTrip {
    pub(super) size: usize,
    #[serde(flatten)]
    pub(super) time: Spread,
}

#[derive(Serialize)]
pub(super) struct Cell {
    pub(super) way: &'static str,
    pub(super) size: usize,
    pub(super) stations: usize,
    pub(super) delivery: Spread,
    pub(super) confirmation: Spread,
}

#[derive(Serialize)]
pub(super) struct Visit {
    /// How many other stations have a member of the group.
    pub(super) others: usize,
    pub(super) join: Spread,
    pub(super) leave: Spread,
}

impl Report {
    pub(super) fn new(wait: Wait) -> Self {
        Self { wait: wait.to_string(), ..Self::default() }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let median = |spread: Spread| microseconds(spread.p50_ns);
        let sizes = || SIZES.map(|size| format!("{size} B"));
        writeln!(f, "link {}, wait {}; medians in µs", self.link, self.wait)?;
        row(f, "bare frames", sizes())?;
        row(f, "round trip", self.round_trips.iter().map(|trip| median(trip.time)))?;

        for cells in self.messages.chunk_by(|a, b| a.stations == b.stations) {
            let stations = cells[0].stations;
            write!(f, "\n\n{stations} stations: to the last delivery / to the confirmation")?;
            row(f, "", sizes())?;
            for first in cells.iter().filter(|cell| cell.size == SIZES[0]) {
                let both = |cell: &Cell| {
                    format!("{}/{}", median(cell.delivery), median(cell.confirmation))
                };
                row(f, first.way, cells.iter().filter(|cell| cell.way == first.way).map(both))?;
            }
        }

        writeln!(f)?;
        row(f, "other stations", self.visits.iter().map(|visit| visit.others))?;
        row(f, "join", self.visits.iter().map(|visit| median(visit.join)))?;
        row(f, "leave", self.visits.iter().map(|visit| median(visit.leave)))
    }
}
