//! Priorities inside the total order. A frame whose atomic messages have one above 0 is *urgent*.
//!
//! A station that holds an urgent frame *pins* its members: it notes a *mark*, the index in the
//! order up to which they have been handed messages, and hands over nothing past it until the frame
//! has its place. Its promises carry the mark. When all have responded, the sender writes the
//! furthest mark into its own stream as a `Place` record, and the frame is ordered once all hold
//! that. It goes there, behind any messages of its own priority or a higher one. A view's cut that
//! lacks the record leaves the frame at its stamp, which nobody can have passed.

use std::collections::VecDeque;
use std::ops::Range;

use crate::engine::record::Record;

/// With more runs than this to remember, a station gives up on having the oldest overtaken.
const MAX_RUNS: usize = 1 << 16;

#[derive(Clone, Debug)]
struct Pin {
    origin: usize,
    sequence: u64,
    /// The frame's urgent messages.
    count: u64,
    /// None until the group has said how far its members have got.
    mark: Option<u64>,
}

/// Neighbours in the total order that have the same priority, above 0.
#[derive(Clone, Debug)]
struct Run {
    indexes: Range<u64>,
    priority: u8,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Tight {
    /// The messages that this view has ordered.
    length: u64,
    /// Those that a later place may fall before, by index.
    runs: VecDeque<Run>,
    /// For the urgent frames that are held and not ordered. Their marks rise.
    pins: VecDeque<Pin>,
    /// The latest of this station's marks, and the furthest of any station's.
    pub(super) mark: u64,
    furthest_mark: u64,
    /// This station's urgent frames that no `Place` covers yet.
    unplaced: VecDeque<u64>,
    /// The limit for good, if the view has ended with an urgent frame undecided.
    last_limit: Option<u64>,
}

impl Tight {
    pub(super) fn pin(&mut self, origin: usize, sequence: u64, count: u64, is_own: bool) {
        self.pins.push_back(Pin { origin, sequence, count, mark: None });
        self.unplaced.extend(is_own.then_some(sequence));
    }

    pub(super) fn unpin(&mut self, origin: usize, sequence: u64) {
        let is_it = |pin: &Pin| (pin.origin, pin.sequence) == (origin, sequence);
        if let Some(at) = self.pins.iter().position(is_it) {
            self.pins.remove(at);
        }
    }

    pub(super) fn wants_mark(&self) -> bool {
        self.pins.back().is_some_and(|pin| pin.mark.is_none())
    }

    /// By how much the urgent messages that are under way may yet move an index. Those that are held
    /// count twice, for those that are still on the wire.
    pub(super) fn slack(&self) -> u64 {
        2 * self.pins.iter().filter(|pin| pin.mark.is_some()).map(|pin| pin.count).sum::<u64>()
    }

    /// Marks the new pins. The members have been handed nothing from `reach` on.
    pub(super) fn set_mark(&mut self, reach: u64) {
        self.mark = self.mark.max(reach);
        self.note_mark(self.mark);
        for pin in self.pins.iter_mut().rev().take_while(|pin| pin.mark.is_none()) {
            pin.mark = Some(self.mark);
        }
    }

    pub(super) fn note_mark(&mut self, mark: u64) {
        self.furthest_mark = self.furthest_mark.max(mark);
    }

    /// The index from which on the order is not final.
    pub(super) fn limit(&self) -> Option<u64> {
        self.pins.front().map_or(self.last_limit, |pin| pin.mark)
    }

    pub(super) fn end_view(&mut self, limit: Option<u64>) {
        self.pins.clear();
        self.last_limit = limit;
    }

    /// The record that is due, if all hold this station's stream up to `stable`.
    pub(super) fn take_place(&mut self, stable: u64) -> Option<Record<'static>> {
        let covered = self.unplaced.partition_point(|&sequence| sequence <= stable);
        if covered == 0 || self.wants_mark() {
            return None;
        }
        let through = self.unplaced.drain(..covered).next_back()?;
        Some(Record::Place { through, index: self.furthest_mark })
    }

    /// Puts `count` messages in the order, at the end or as early as `place` allows, and returns
    /// the index of the first.
    pub(super) fn insert(&mut self, count: u64, priority: u8, place: Option<u64>) -> u64 {
        let end = self.length;
        self.length += count;
        if priority == 0 {
            return end;
        }
        let place = place.map_or(end, |place| place.min(end));
        let ahead = self.runs.iter().rev().take_while(|run| run.indexes.end > place);
        let index = ahead.filter(|run| run.priority >= priority).map(|run| run.indexes.end).next();
        let index = index.unwrap_or(place);
        self.note_run(Run { indexes: index..index + count, priority });
        index
    }

    fn note_run(&mut self, new: Run) {
        let Range { start, end } = new.indexes;
        let mut at = self.runs.partition_point(|run| run.indexes.end <= start);
        if let Some(run) = self.runs.get_mut(at).filter(|run| run.indexes.start < start) {
            let front = Run { indexes: run.indexes.start..start, ..*run };
            run.indexes.start = start;
            self.runs.insert(at, front);
            at += 1;
        }
        for Run { indexes, .. } in self.runs.range_mut(at..) {
            *indexes = indexes.start + (end - start)..indexes.end + (end - start);
        }
        match at.checked_sub(1).map(|before| &mut self.runs[before]) {
            Some(run) if (run.indexes.end, run.priority) == (start, new.priority) => {
                run.indexes.end = end;
            }
            _ => self.runs.insert(at, new),
        }
        if let Some(oldest) = self.runs.len().checked_sub(MAX_RUNS + 1) {
            self.mark = self.mark.max(self.runs[oldest].indexes.end);
        }
        // Every place to come is at least one of this station's marks, present or future.
        let passed = self.limit().unwrap_or(self.mark);
        while self.runs.pop_front_if(|run| run.indexes.end <= passed).is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_goes_at_its_place_but_behind_equal_and_higher_priorities() {
        let mut tight = Tight::default();
        assert_eq!(tight.insert(10, 0, None), 0);
        assert_eq!(tight.insert(4, 5, Some(3)), 3);
        assert_eq!(tight.insert(1, 5, Some(2)), 7);
        assert_eq!(tight.insert(1, 9, Some(4)), 4, "it splits the lower priority");
        assert_eq!(tight.insert(1, 7, Some(0)), 5);
        assert_eq!(tight.insert(1, 5, Some(0)), 10);
        assert_eq!(tight.insert(1, 1, Some(12)), 12);
        assert_eq!(tight.insert(1, 200, None), 19, "with no place it stays at its stamp");
    }
}
