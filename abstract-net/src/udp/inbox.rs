//! Datagrams that have been read from a socket, and not yet taken.

#![forbid(unsafe_code)]

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use socket2::Socket;

use super::mesh::Origin;
use super::sys::{self, Arrival, RECEIVE_SLOTS, SLOT_BYTES};
use crate::WallReading;
use crate::wall_clock::StampReader;

pub(super) struct Inbox {
    is_multicast: bool,
    /// Only what is written to takes memory.
    slots: Box<[u8]>,
    /// What the slots hold from `slot` on. Of the first, `offset` bytes are taken.
    arrivals: VecDeque<Arrival>,
    slot: usize,
    offset: usize,
    /// Whether the last read may have left some in the socket.
    pub(super) may_be_behind: bool,
    stamps: StampReader,
}

pub(super) struct Received<'a> {
    pub(super) origin: Origin,
    pub(super) bytes: &'a mut [u8],
    pub(super) stamp: Stamp<'a>,
}

pub(super) struct Stamp<'a>(Option<Duration>, &'a StampReader);

impl Stamp<'_> {
    /// It reads the clocks, so it is for the few frames that need it.
    pub(super) fn instant(&self) -> Option<Instant> {
        Some(*self.1.convert(self.0?, WallReading::take())?.end())
    }
}

impl Inbox {
    pub(super) fn new(is_multicast: bool) -> Self {
        Self {
            is_multicast,
            slots: vec![0; RECEIVE_SLOTS * SLOT_BYTES].into(),
            arrivals: VecDeque::with_capacity(RECEIVE_SLOTS),
            slot: 0,
            offset: 0,
            may_be_behind: false,
            stamps: StampReader::new(WallReading::take()),
        }
    }

    /// Whether any wait, of which the descriptor will not tell again.
    pub(super) fn has_unread(&self) -> bool {
        !self.arrivals.is_empty() || self.may_be_behind
    }

    pub(super) fn clear(&mut self) {
        self.arrivals.clear();
        self.may_be_behind = false;
    }

    /// Reads more, if all are taken.
    pub(super) fn fill(&mut self, socket: &Socket) {
        if !self.arrivals.is_empty() {
            return;
        }
        (self.slot, self.offset) = (0, 0);
        // With nothing to read it fails, and no other failure outlasts its report.
        _ = sys::receive(socket, &mut self.slots, |arrival| self.arrivals.push_back(arrival));
        if self.arrivals.is_empty() {
            self.stamps.note_drained();
        }
        self.may_be_behind = self.arrivals.len() == RECEIVE_SLOTS;
    }

    pub(super) fn take(&mut self) -> Option<Received<'_>> {
        let Arrival { from, length, segment, stamp } = *self.arrivals.front()?;
        let (slot, start) = (self.slot * SLOT_BYTES, self.offset);
        let end = length.min(start + segment.max(1));
        self.offset = end;
        if end == length {
            self.arrivals.pop_front();
            (self.slot, self.offset) = (self.slot + 1, 0);
        }
        Some(Received {
            origin: Origin { place: from, is_multicast: self.is_multicast },
            bytes: &mut self.slots[slot..][start..end],
            // Those that were coalesced with the first came later than its stamp.
            stamp: Stamp(stamp.filter(|_| start == 0), &self.stamps),
        })
    }
}
