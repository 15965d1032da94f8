//! The order of delta messages: by send time, and then by site.
//!
//! A station stamps later than any send time that it holds, so each of its responses promises that
//! too. Once all hold a frame, every earlier send time is therefore in a frame that is already known
//! of. The ends of the streams at that moment are a *fence*; when all up to it is held, the order up
//! to that frame is final. No clock has to be right for this.

use std::collections::BTreeMap;

use super::{Delivery, Flow};
use crate::engine::clock::{Era, Moment};
use crate::engine::record::Parcel;

/// A send time of an earlier view that is further ahead than this came from a broken clock.
const LONGEST_LEAD_NANOSECONDS: u64 = 1_000_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Key {
    sent: Moment,
    origin: usize,
    sequence: u64,
    /// An assembled message goes before the whole ones of its last frame.
    is_packed: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Timed {
    /// The latest send time that is held, and the latest that an earlier view had.
    latest: Option<Moment>,
    earlier: Option<Moment>,
    waiting: BTreeMap<Key, Parcel>,
    /// The send time that the streams' fences are for.
    fenced: Option<Moment>,
    /// This station's delta messages up to this frame have their place, and all hold them.
    pub(super) own_fixed: u64,
}

impl Timed {
    /// Messages of earlier views may still be pending, so this view's are stamped after them.
    pub(super) fn after(earlier: Option<Moment>) -> Self {
        Self { earlier, ..Self::default() }
    }

    pub(super) fn latest(&self) -> Option<Moment> {
        self.latest.or(self.earlier)
    }

    pub(super) fn note_messages(
        &mut self,
        sent: Moment,
        (origin, sequence): (usize, u64),
        is_packed: bool,
        parcel: Parcel,
    ) {
        self.latest = self.latest.max(Some(sent));
        self.waiting.insert(Key { sent, origin, sequence, is_packed }, parcel);
    }

    /// The send time for a new frame. There is none while others are in a later era, with another base.
    ///
    /// Stations enter an era one by one, so the view's epoch stays 0 until the base changes.
    /// Otherwise it would put comparable times out of order.
    pub(super) fn stamp(&self, clock: Moment) -> Option<Moment> {
        let is_comparable = |it: &Moment| it.era.base == clock.era.base;
        let era = match self.latest {
            None => Era { epoch: 0, ..clock.era },
            Some(latest) if is_comparable(&latest) => latest.era,
            Some(latest) if latest.era < clock.era => clock.era,
            Some(_) => return None,
        };
        let is_sane = |it: &Moment| {
            it.nanoseconds.saturating_sub(clock.nanoseconds) < LONGEST_LEAD_NANOSECONDS
        };
        let before = [self.latest, self.earlier.filter(is_sane)].into_iter().flatten();
        let after = before.filter(is_comparable).map(|it| it.nanoseconds.saturating_add(1));
        Some(Moment { era, nanoseconds: after.fold(clock.nanoseconds, u64::max) })
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }
}

impl Flow {
    /// Passes on the delta messages whose place has become final.
    pub(super) fn fix_timed(&mut self) {
        while (self.timed.fenced.is_some() || !self.timed.waiting.is_empty())
            && let Some(sent) = self.timed.fenced.or_else(|| self.set_fence())
            && self.streams.iter().all(|stream| stream.held() >= stream.fence)
        {
            self.timed.fenced = None;
            self.pass_timed(|key| key <= sent);
        }
    }

    fn set_fence(&mut self) -> Option<Moment> {
        let is_stable = |key: &&Key| key.sequence <= self.streams[key.origin].stable;
        self.timed.fenced = Some(self.timed.waiting.keys().take_while(is_stable).last()?.sent);
        self.streams.iter_mut().for_each(|stream| stream.fence = stream.promise().0);
        self.timed.fenced
    }

    pub(super) fn pass_timed(&mut self, is_final: impl Fn(Moment) -> bool) {
        while let Some(first) =
            self.timed.waiting.first_entry().filter(|it| is_final(it.key().sent))
        {
            let (Key { sent, origin, sequence, .. }, parcel) = first.remove_entry();
            if origin == self.me {
                self.timed.own_fixed = sequence;
            }
            self.deliveries.push_back(Delivery::Timed { parcel, sent });
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(epoch: u64, base: u64, nanoseconds: u64) -> Moment {
        Moment { era: Era { epoch, base }, nanoseconds }
    }

    #[test]
    fn only_a_new_base_brings_a_new_epoch_and_stamps_always_rise() {
        let holding = |latest| Timed { latest, ..Timed::default() };
        assert_eq!(holding(None).stamp(at(5, 7, 100)), Some(at(0, 7, 100)));
        let timed = holding(Some(at(3, 7, 200)));
        assert_eq!(timed.stamp(at(2, 7, 100)), Some(at(3, 7, 201)));
        assert_eq!(timed.stamp(at(5, 7, 300)), Some(at(3, 7, 300)));
        assert_eq!(timed.stamp(at(5, 1, 100)), Some(at(5, 1, 100)));
        assert_eq!(timed.stamp(at(2, 9, 100)), None);
    }

    #[test]
    fn an_earlier_view_counts_unless_its_time_is_another_or_absurd() {
        let after = |earlier| Timed::after(Some(earlier)).stamp(at(5, 7, 100));
        assert_eq!(after(at(3, 7, 200)), Some(at(0, 7, 201)));
        assert_eq!(after(at(3, 8, 200)), Some(at(0, 7, 100)));
        assert_eq!(after(at(3, 7, u64::MAX)), Some(at(0, 7, 100)));
    }
}
