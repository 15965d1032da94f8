//! One site's numbered frames, as this station holds them. Frames are numbered from 1.

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Mask;
use xamp_lse::{Buffer, Pool};

use super::credit::Grant;
use super::gaps::Gaps;
use super::timers::Wait;
use crate::engine::record::Parcel;
use crate::engine::retry::Retry;

/// A message that spans frames.
#[derive(Clone, Debug)]
pub(super) struct Assembly {
    /// In this station's own stream the payload is whole from the start.
    pub(super) message: Parcel,
    pub(super) missing_bytes: usize,
}

/// A frame that is held, with all before it.
#[derive(Clone, Debug)]
pub(super) struct Held {
    pub(super) stamp: u64,
    pub(super) body: Buffer,
    /// Until they are ordered: the atomic message whose last fragment is here, and the whole ones.
    pub(super) atomics: [Option<Parcel>; 2],
    pub(super) has_claim: bool,
    pub(super) place: Option<Place>,
}

/// The earliest index for an urgent frame, which stands in frame `at` of the same stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) index: u64,
    pub(super) at: u64,
}

impl Held {
    pub(super) fn atomics(&self) -> impl Iterator<Item = &Parcel> {
        self.atomics.iter().flatten()
    }

    pub(super) fn has_atomics(&self) -> bool {
        self.atomics().next().is_some()
    }

    pub(super) fn is_urgent(&self) -> bool {
        self.atomics().any(|parcel| parcel.label.priority > 0)
    }

    fn takes_a_place_in_the_order(&self) -> bool {
        self.has_atomics() || self.has_claim
    }
}

/// A site's request to send a large message, until that has arrived.
#[derive(Clone, Copy, Debug)]
pub(super) struct Claim {
    pub(super) sequence: u64,
    pub(super) bytes: usize,
    /// Its place among the claims, once the total order has given it one.
    pub(super) turn: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Stream {
    /// The frames after `released`, with no gap.
    frames: VecDeque<Held>,
    released: u64,
    /// The stamp and body of frames that came ahead of a gap, or after the view began to end.
    pub(super) early: BTreeMap<u64, (u64, Buffer)>,
    pub(super) assembly: Option<Assembly>,
    pub(super) claim: Option<Claim>,

    /// Frames up to here have had their turn in the total order. At most `held`.
    pub(super) ordered: u64,
    /// Every site holds the frames up to here. At most `held`.
    pub(super) stable: u64,
    /// How far each site holds the stream. Empty if their responses do not reach this station.
    pub(super) holders: Vec<u64>,
    /// A responder that has kept `stable` back. While it still does, the others need no look.
    laggard: Option<usize>,
    /// Every frame that is not yet held is stamped later than this.
    floor: u64,
    /// The stream is known to reach this far, and to be stamped later than `promised_clock` after it.
    promised_end: u64,
    promised_clock: u64,
    /// The site's responses mean ok only once its stream is held up to here.
    pub(super) last_refusal: u64,

    /// The urgent frames up to here have their places.
    placed: u64,
    /// It is to be held up to here before the next delta messages are in order.
    pub(super) fence: u64,

    /// What the site may send, as far as this station goes.
    pub(super) granted: Grant,
    /// `granted` and `held`, as last told to the site.
    pub(super) told_granted: Grant,
    pub(super) told_held: u64,
    /// The sites whose last response, overheard in a small group, gave the stream no credit.
    pub(super) withholders: Mask,
    pub(super) gaps: Gaps,
    pub(super) retry: Retry<Wait>,
}

impl Stream {
    pub(super) fn held(&self) -> u64 {
        self.released + self.frames.len() as u64
    }

    pub(super) fn released(&self) -> u64 {
        self.released
    }

    pub(super) fn floor(&self) -> u64 {
        self.floor
    }

    /// The furthest promise known: where the stream ends, and what it is stamped later than after that.
    pub(super) fn promise(&self) -> (u64, u64) {
        (self.promised_end.max(self.held()), self.promised_clock.max(self.floor))
    }

    pub(super) fn frame(&self, sequence: u64) -> Option<&Held> {
        self.frames.get(usize::try_from(sequence.checked_sub(self.released + 1)?).ok()?)
    }

    pub(super) fn frame_mut(&mut self, sequence: u64) -> Option<&mut Held> {
        self.frames.get_mut(usize::try_from(sequence.checked_sub(self.released + 1)?).ok()?)
    }

    /// Gives a place to the urgent frames up to `through` that have none.
    pub(super) fn place(&mut self, through: u64, place: Place) {
        for sequence in self.placed.max(self.released) + 1..=through.min(self.held()) {
            if let Some(frame) = self.frame_mut(sequence).filter(|frame| frame.is_urgent()) {
                frame.place = Some(place);
            }
            self.placed = sequence;
        }
    }

    /// The frames that are held and have not had their turn in the total order.
    pub(super) fn unordered(&self) -> impl Iterator<Item = (u64, &Held)> {
        (self.ordered + 1..=self.held()).filter_map(|it| Some((it, self.frame(it)?)))
    }

    pub(super) fn push(&mut self, frame: Held) {
        self.floor = self.floor.max(frame.stamp);
        self.frames.push_back(frame);
        if self.held() >= self.promised_end {
            self.floor = self.floor.max(self.promised_clock);
        }
    }

    pub(super) fn note_promise(&mut self, end: u64, clock: u64) {
        if end <= self.held() {
            self.floor = self.floor.max(clock);
        } else {
            self.promised_end = self.promised_end.max(end);
            self.promised_clock = self.promised_clock.max(clock);
        }
    }

    /// Raises `stable` to what all `responders` hold, if their responses reach this station.
    #[inline]
    pub(super) fn update_stable(&mut self, responders: Mask) {
        let lags = |site: usize| self.holders[site] <= self.stable;
        if self.stable == self.held() || self.holders.is_empty() || self.laggard.is_some_and(lags) {
            return;
        }
        let (mut least, mut laggard) = (self.held(), None);
        for site in responders.iter() {
            if self.holders[site] <= least {
                (least, laggard) = (self.holders[site], Some(site));
            }
        }
        (self.stable, self.laggard) = (self.stable.max(least), laggard);
    }

    /// The stamp of the next frame that waits for its turn in the total order.
    pub(super) fn next_to_order(&mut self) -> Option<u64> {
        loop {
            let frame = self.frame(self.ordered + 1)?;
            if frame.takes_a_place_in_the_order() {
                return Some(frame.stamp);
            }
            self.ordered += 1;
        }
    }

    /// The first run of missing frames after `after` and up to `end`, as its start and length.
    pub(super) fn gap_after(&self, after: u64, end: u64) -> Option<(u64, u64)> {
        let mut first = after.max(self.held()) + 1;
        for (&present, _) in self.early.range(first..) {
            if present > first {
                return (first <= end).then(|| (first, present.min(end + 1) - first));
            }
            first += 1;
        }
        (first <= end).then(|| (first, end + 1 - first))
    }

    /// Lets go of the frames that nobody can need again.
    pub(super) fn release(&mut self, pool: &mut Pool) {
        while self.released < self.ordered.min(self.stable)
            && let Some(frame) = self.frames.pop_front()
        {
            self.released += 1;
            pool.give(frame.body);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn held(stamp: u64) -> Held {
        Held { stamp, body: Vec::new().into(), atomics: [None, None], has_claim: true, place: None }
    }

    #[test]
    fn a_promise_counts_only_once_the_frames_before_it_are_held() {
        let mut stream = Stream::default();
        stream.note_promise(2, 50);
        stream.push(held(3));
        assert_eq!(stream.floor(), 3);
        stream.push(held(4));
        assert_eq!(stream.floor(), 50);
    }

    #[test]
    fn gaps_skip_what_came_early() {
        let mut stream = Stream::default();
        stream.push(held(1));
        stream.early.extend([4, 5, 7].map(|sequence| (sequence, (sequence, Vec::new().into()))));
        assert_eq!(stream.gap_after(0, 9), Some((2, 2)));
        assert_eq!(stream.gap_after(0, 2), Some((2, 1)));
        assert_eq!(stream.gap_after(3, 9), Some((6, 1)));
        assert_eq!(stream.gap_after(6, 9), Some((8, 2)));
        assert_eq!(stream.gap_after(6, 7), None);
    }
}
