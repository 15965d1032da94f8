//! The receiver's end of a transfer.

use xamp_abstract_net::Incarnation;

use super::note::{Says, TransferId, WINDOW_SLICES};
use crate::engine::input::SLOW_ROUNDS;
use crate::{MemberId, MemberName};

#[derive(Clone, Debug)]
pub(super) struct Receipt {
    pub(super) id: TransferId,
    pub(super) station: Incarnation,
    pub(super) receiver: MemberId,
    pub(super) donor: MemberName,
    have: u64,
    /// What the donor's station has last been told, in this station view.
    told: Option<(u64, u64)>,
    /// Rounds of the watch for slow members in which it had room, and nothing came.
    silent_rounds: u32,
    patience_rounds: u32,
    pub(super) is_whole: bool,
}

impl Receipt {
    pub(super) fn new(
        id: TransferId,
        (station, donor): (Incarnation, MemberName),
        receiver: MemberId,
        earlier_attempts: u32,
    ) -> Self {
        // A donor may need long for its first piece, and must not be cut short for ever.
        let patience_rounds = (2 * SLOW_ROUNDS) << earlier_attempts.min(6);
        let (have, told, silent_rounds, is_whole) = Default::default();
        Self { id, station, receiver, donor, have, told, silent_rounds, patience_rounds, is_whole }
    }

    pub(super) fn repeat_want(&mut self) {
        self.told = None;
    }

    /// Returns whether it is the next slice, and was asked for.
    pub(super) fn take_slice(&mut self, number: u64, is_last: bool) -> bool {
        let was_wanted = self.told.is_none_or(|(_, until)| number < until);
        let is_next = number == self.have && was_wanted && !self.is_whole;
        if is_next {
            (self.have, self.silent_rounds, self.is_whole) = (number + 1, 0, is_last);
        }
        is_next
    }

    pub(super) fn poll(&mut self, unread_slices: u64) -> Option<Says> {
        let (have, until) = (self.have, self.have + WINDOW_SLICES.saturating_sub(unread_slices));
        (self.told.replace((have, until)) != self.told).then_some(Says::Want { have, until })
    }

    /// Counts a round, and returns whether the donor has been silent for too long.
    pub(super) fn count_silence(&mut self, unread_slices: u64) -> bool {
        self.silent_rounds += u32::from(unread_slices < WINDOW_SLICES);
        self.silent_rounds > self.patience_rounds
    }
}
