//! Datagrams on their way to the socket.
//!
//! A run of equally long ones for one destination is one message, which the kernel or the card
//! splits. It is written and sealed once, however many places it goes to.

#![forbid(unsafe_code)]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::Duration;

use xamp_lse::Time;

use super::mesh::{Mesh, Target};
use super::sockets::Sockets;
use super::sys::{self, Message};
use crate::Address;
use crate::counters::LinkCounters;
use crate::key::{Guard, SealQueue};

const BATCH_FRAMES: usize = 64;
/// With many recipients a batch is shorter, since heartbeats wait behind all of its copies.
const BATCH_COPIES: usize = 512;
/// The link's own talk is queued even while there is no room, up to this.
const MAX_QUEUED_DATAGRAMS: usize = 2048;
/// The most that the kernel splits: 64 datagrams, in one IP packet's worth of bytes.
const MAX_SEGMENTS: usize = 64;
const MAX_MESSAGE_BYTES: usize = 65_000;
/// A route may refuse to split, as when its MTU is too small. It is not asked again for this long.
const SPLITTING_PAUSE: Duration = Duration::from_secs(10);

/// Whom a datagram is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Recipient {
    /// Whoever the mesh says listens at this address.
    Link(Address),
    Place(SocketAddr),
}

pub(super) struct Outbox {
    pub(super) queue: SealQueue<Recipient>,
    /// How many of the queue's datagrams have become messages.
    planned: usize,
    messages: VecDeque<Message>,
    /// How many places the latest multicast frame went to.
    fan_out: usize,
    splits_from: Time,
}

impl Outbox {
    pub(super) fn new(has_key: bool) -> Self {
        let (queue, messages) = (SealQueue::new(has_key), VecDeque::new());
        Self { queue, planned: 0, messages, fan_out: 1, splits_from: Time::ZERO }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.frames.is_empty()
    }

    pub(super) fn has_room(&self) -> bool {
        let frames = self.queue.frames.len();
        self.messages.is_empty() && frames < BATCH_FRAMES && frames * self.fan_out < BATCH_COPIES
    }

    pub(super) fn has_room_for_talk(&self) -> bool {
        self.queue.frames.len() < MAX_QUEUED_DATAGRAMS
    }

    /// Seals what is new in the queue, and works out where it goes.
    pub(super) fn plan(
        &mut self,
        guard: Option<&mut Guard<SocketAddr>>,
        mesh: &mut Mesh,
        group: SocketAddr,
        may_split: bool,
    ) {
        guard.into_iter().for_each(|guard| self.queue.seal(guard, Address::default()));
        while let [(recipient, _, first), later @ ..] = &self.queue.frames[self.planned..] {
            let (segment, mut bytes, mut count) = (first.len(), first.clone(), 1);
            for (next, _, place) in later.iter().take(if may_split { MAX_SEGMENTS - 1 } else { 0 })
            {
                let fits = place.len() <= segment && place.end - bytes.start <= MAX_MESSAGE_BYTES;
                if next != recipient || !fits || bytes.len() != count * segment {
                    break;
                }
                (bytes.end, count) = (place.end, count + 1);
            }
            let before = self.messages.len();
            let mut send =
                |to| self.messages.push_back(Message { to, bytes: bytes.clone(), segment });
            match *recipient {
                Recipient::Place(place) => send(place),
                Recipient::Link(address) => {
                    mesh.route(address, count as u64, |target| match target {
                        Target::Group => send(group),
                        Target::One(place) => send(place),
                    })
                }
            }
            if matches!(recipient, Recipient::Link(address) if address.is_multicast()) {
                self.fan_out = self.messages.len() - before;
            }
            self.planned += count;
        }
    }

    pub(super) fn may_split(&self, sockets: &Sockets, now: Time) -> bool {
        sockets.can_segment && now >= self.splits_from
    }

    /// Sends what is planned, while the socket has room.
    pub(super) fn transmit(&mut self, sockets: &Sockets, now: Time, counters: &mut LinkCounters) {
        while let Some(first) = self.messages.front().cloned() {
            let outcome = sys::send(&sockets.own, &self.queue.bytes, self.messages.iter());
            let datagrams = first.bytes.len().div_ceil(first.segment) as u64;
            match outcome.map_err(|error| error.raw_os_error()) {
                Ok(0) | Err(Some(libc::EAGAIN | libc::EINTR)) => return,
                Ok(sent) => {
                    self.messages.drain(..sent);
                    continue;
                }
                Err(Some(libc::EINVAL | libc::EIO | libc::EMSGSIZE)) if datagrams > 1 => {
                    self.splits_from = now + SPLITTING_PAUSE;
                    self.messages.pop_front();
                    for start in first.bytes.clone().step_by(first.segment).rev() {
                        let bytes = start..first.bytes.end.min(start + first.segment);
                        self.messages.push_front(Message { bytes, ..first.clone() });
                    }
                    continue;
                }
                Err(Some(libc::ENETDOWN | libc::ENODEV | libc::ENXIO | libc::ENETUNREACH)) => {
                    counters.link_send_dropped_down += datagrams;
                }
                Err(_) => counters.link_send_dropped_refused += datagrams,
            }
            self.messages.pop_front();
        }
        self.clear();
    }

    /// Returns how many datagrams were queued.
    pub(super) fn clear(&mut self) -> usize {
        let queued = self.queue.frames.len();
        self.messages.clear();
        self.queue.clear();
        self.planned = 0;
        queued
    }
}
