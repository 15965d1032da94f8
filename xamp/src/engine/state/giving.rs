//! The donor's end of a transfer.

use std::collections::VecDeque;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Buffer, Pool};

use super::note::{SLICE_BYTES, Says, TransferId, WINDOW_SLICES};
use crate::engine::members::{Member, Members};
use crate::{Failure, MemberId};

#[derive(Clone, Debug)]
struct Slice {
    bytes: Buffer,
    /// The request whose piece ends with it.
    request: Option<u64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Giving {
    pub(super) id: TransferId,
    pub(super) station: Incarnation,
    pub(super) donor: MemberId,
    /// What its donor knows it by.
    pub(super) snapshot: u64,
    /// Those from `acknowledged` on. They are kept, since a new station view loses what is under way.
    slices: VecDeque<Slice>,
    acknowledged: u64,
    sent: u64,
    until: u64,
    /// The last slice has been given.
    pub(super) is_whole: bool,
    owes_ready: bool,
}

impl Giving {
    pub(super) fn new(
        id: TransferId,
        station: Incarnation,
        donor: MemberId,
        snapshot: u64,
    ) -> Self {
        Self {
            id,
            station,
            donor,
            snapshot,
            slices: VecDeque::new(),
            acknowledged: 0,
            sent: 0,
            until: 0,
            is_whole: false,
            owes_ready: true,
        }
    }

    /// Takes a piece, and returns the number of that request.
    pub(super) fn push(&mut self, donor: &mut Member, piece: &[u8], pool: &mut Pool) -> u64 {
        let request = donor.open_request();
        self.is_whole = piece.is_empty();
        let last = piece.len().saturating_sub(1) / SLICE_BYTES;
        for index in 0..=last {
            let rest = &piece[index * SLICE_BYTES..];
            let bytes = pool.copy(&rest[..rest.len().min(SLICE_BYTES)]);
            donor.given_bytes += bytes.footprint_bytes();
            self.slices.push_back(Slice { bytes, request: (index == last).then_some(request) });
        }
        request
    }

    pub(super) fn is_done(&self) -> bool {
        self.is_whole && self.slices.is_empty()
    }

    pub(super) fn enter_station_view(&mut self) {
        (self.sent, self.until, self.owes_ready) = (self.acknowledged, 0, true);
    }

    pub(super) fn take_want(
        &mut self,
        have: u64,
        until: u64,
        members: &mut Members,
        pool: &mut Pool,
    ) {
        while self.acknowledged < have
            && let Some(slice) = self.slices.pop_front()
        {
            self.acknowledged += 1;
            pool.give(self.settle(slice, Ok(()), members));
        }
        self.sent = self.sent.max(self.acknowledged);
        self.until = until.min(self.acknowledged + WINDOW_SLICES);
    }

    pub(super) fn poll(&mut self) -> Option<Says> {
        if std::mem::take(&mut self.owes_ready) {
            return Some(Says::Ready);
        }
        let number = Some(self.sent).filter(|&number| number < self.until)?;
        let bytes = self.slices.get((number - self.acknowledged) as usize)?.bytes.clone();
        self.sent += 1;
        Some(Says::Slice { number, bytes })
    }

    /// Cancels the pieces that have not arrived.
    pub(super) fn end(mut self, members: &mut Members) {
        let Some(donor) = members.get_mut(self.donor).filter(|it| it.group.is_some()) else {
            return;
        };
        donor.snapshots_open -= 1;
        while let Some(slice) = self.slices.pop_front() {
            self.settle(slice, Err(Failure::Cancelled), members);
        }
    }

    fn settle(&self, slice: Slice, result: Result<(), Failure>, members: &mut Members) -> Buffer {
        members[self.donor].given_bytes -= slice.bytes.footprint_bytes();
        if let Some(request) = slice.request {
            members.confirm(self.donor, request..request + 1, result);
        }
        slice.bytes
    }
}
