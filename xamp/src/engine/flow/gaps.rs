//! When to request the frames that are missing from a stream.
//!
//! On a LAN that keeps order, a gap is a loss and is requested at once. Where frames overtake each
//! other, that would have every recipient fetch a copy of most of them. So a request that proves
//! needless lengthens the time for which later gaps may close by themselves, and one that was
//! needed shortens it again.

use std::ops::RangeInclusive;
use std::time::Duration;

use xamp_lse::Time;

use crate::engine::retry::RoundTrip;

#[derive(Clone, Debug, Default)]
pub(super) struct Gaps {
    /// The gaps up to here have been requested since the last timeout.
    pub(super) requested: u64,
    /// The gaps up to here have had their time to close.
    overdue: u64,
    /// How far `overdue` moves next, and when.
    next_overdue: Option<(u64, Time)>,
    /// The end of the requests when one last proved needless. Those up to it teach nothing more.
    regretted: u64,
}

impl Gaps {
    /// How far a stream that reaches `end` may be requested.
    pub(super) fn requestable(&self, end: u64, reordering: Duration) -> u64 {
        if reordering.is_zero() { end } else { end.min(self.overdue) }
    }

    /// Has all gaps up to `end` requested, whether or not they have been.
    pub(super) fn start_over(&mut self, end: u64) {
        (self.requested, self.overdue, self.next_overdue) = (0, end, None);
    }

    /// A frame has come that was not here yet.
    pub(super) fn note_frame(&mut self, sequence: u64, is_repeat: bool, times: &mut RoundTrip) {
        if is_repeat {
            times.note_needed_repeat();
        } else if (self.regretted + 1..=self.requested).contains(&sequence) {
            self.regretted = self.requested;
            times.note_needless_request();
        }
    }

    /// Keeps the timer in step, and returns it. `missing` runs from the first gap to the stream's end.
    pub(super) fn watch(
        &mut self,
        missing: Option<RangeInclusive<u64>>,
        now: Time,
        reordering: Duration,
    ) -> Option<Time> {
        self.next_overdue.take_if(|(end, _)| missing.as_ref().is_none_or(|it| !it.contains(end)));
        let end = *missing?.end();
        if !reordering.is_zero() && end > self.overdue.max(self.requested) {
            self.next_overdue.get_or_insert((end, now + reordering));
        }
        self.next_overdue.map(|(_, due)| due)
    }

    /// Returns whether more gaps have become overdue.
    pub(super) fn fire(&mut self, now: Time) -> bool {
        let Some((end, _)) = self.next_overdue.take_if(|(_, due)| now >= *due) else {
            return false;
        };
        self.overdue = end;
        true
    }
}
