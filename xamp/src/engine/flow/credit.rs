//! Flow control: the room that this station's members have, and the credit that follows from it.

use xamp_abstract_net::Mask;

use super::Flow;
use crate::engine::inbox::Fullness;
use crate::engine::record::{Extras, Parcel};

/// Whether this station's members can take more.
#[derive(Clone, Debug, Default)]
pub(crate) struct Room {
    /// That of the fullest member that has its senders wait.
    pub(crate) blocking: Fullness,
    /// The members that answer not-ok to atomic messages, by their index in the view.
    pub(crate) refusing: Vec<(usize, Fullness)>,
}

impl Room {
    pub(crate) fn blocks(&self) -> bool {
        self.blocking != Fullness::HasRoom
    }

    /// Whether a recipient of such an atomic message has no room for it.
    pub(crate) fn refuses(&self, priority: u8, extras: Extras<'_>) -> bool {
        let least = if priority > 0 { Fullness::Overfull } else { Fullness::Full };
        self.refusing.iter().any(|&(member, fullness)| fullness >= least && extras.selects(member))
    }

    pub(super) fn refuses_parcel(&self, parcel: &Parcel) -> bool {
        let refuses = |extras| self.refuses(parcel.label.priority, extras);
        !self.refusing.is_empty() && parcel.messages().next().is_some_and(|it| refuses(it.extras))
    }
}

/// The last frame of a stream that may be sent. Both only rise.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Grant {
    pub(super) ordinary: u64,
    /// At least as much, for the sake of urgent messages.
    pub(super) urgent: u64,
}

impl Grant {
    pub(super) fn up_to(sequence: u64) -> Self {
        Self { ordinary: sequence, urgent: sequence }
    }
}

impl Flow {
    /// Call it after taking the deliveries, since credit follows what has been handed over.
    pub(crate) fn set_room(&mut self, room: Room) {
        self.room = room;
        // These wait only for frames that have been sent, so withholding credit cannot deadlock.
        let is_choked = self.causal.len() + self.timed.len()
            > 4 * self.credit_frames as usize * self.streams.len();
        if self.room.blocking == Fullness::Overfull || is_choked || self.is_frozen() {
            return;
        }
        for origin in self.live.iter() {
            let stream = &mut self.streams[origin];
            stream.granted.urgent = stream.released() + self.credit_frames;
            if !self.room.blocks() {
                stream.granted.ordinary = stream.granted.urgent;
            }
            // Credit usually rides on a response. It gets its own only if the sender may run out.
            let runs_out = |granted: u64, told: u64| {
                let left = told.saturating_sub(stream.held());
                left < self.credit_frames / 2 && granted - told > left
            };
            let (granted, told) = (stream.granted, stream.told_granted);
            if origin != self.me
                && (runs_out(granted.ordinary, told.ordinary)
                    || runs_out(granted.urgent, told.urgent))
            {
                self.owed |= Mask::only(origin);
            }
        }
        self.limits[self.me] = self.streams[self.me].granted;
    }
}
