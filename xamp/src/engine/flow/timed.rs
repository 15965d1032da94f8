//! The order of delta messages: by send time, and then by site.
//!
//! A station stamps later than any send time that it holds, so each of its responses promises that
//! too. Once all hold a frame, every earlier send time is therefore in a frame that is already known
//! of. The ends of the streams at that moment are a *fence*; when all up to it is held, the order up
//! to that frame is final. No clock has to be right for this.

use std::collections::BTreeMap;

use super::{Delivery, Flow};
use crate::engine::clock::Moment;
use crate::engine::record::Parcel;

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
    /// The latest send time that is held, or that an earlier view had.
    pub(super) latest: Option<Moment>,
    waiting: BTreeMap<Key, Parcel>,
    /// The send time that the streams' fences are for.
    fenced: Option<Moment>,
    /// This station's delta messages up to this frame have their place, and all hold them.
    pub(super) own_fixed: u64,
}

impl Timed {
    /// Messages of earlier views may still be pending, so this view's are stamped after them.
    pub(super) fn after(latest: Option<Moment>) -> Self {
        Self { latest, ..Self::default() }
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

    /// The send time for a new frame. There is none while others are in a later era.
    pub(super) fn stamp(&self, clock: Moment) -> Option<Moment> {
        match self.latest {
            Some(latest) if clock.era < latest.era => None,
            Some(latest) if clock.era.base == latest.era.base => {
                let nanoseconds = clock.nanoseconds.max(latest.nanoseconds.saturating_add(1));
                Some(Moment { nanoseconds, ..clock })
            }
            _ => Some(clock),
        }
    }

    pub(super) fn len(&self) -> usize {
        self.waiting.len()
    }
}

impl Flow {
    /// Passes on the delta messages whose place has become final.
    pub(super) fn fix_timed(&mut self) {
        while let Some(sent) = self.timed.fenced.or_else(|| self.set_fence())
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
