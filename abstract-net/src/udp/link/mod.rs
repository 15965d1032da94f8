//! Moves datagrams between the sockets, the key's guard and the mesh.

#![forbid(unsafe_code)]

mod upkeep;

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Instant;

use nix::sys::epoll::Epoll;
use xamp_lse::{Put, Time, earliest};

pub(crate) use self::upkeep::{Role, UdpSettings};
use super::datagram::FRAME_HEADER_BYTES;
use super::inbox::{Inbox, Received};
use super::mesh::{Mesh, Target};
use super::outbox::{Outbox, Recipient};
use super::resolver::Resolver;
use super::sockets::{Sockets, set_multicast_loop};
use super::watcher::{Facts, Watcher};
use super::{Listen, sys};
use crate::counters::LinkCounters;
use crate::key::{Guard, Kind, SEAL_BYTES};
use crate::link::MAX_DROPPED_AT_ONCE;
use crate::stall::Stall;
use crate::{Address, Envelope, Link, LinkReport, LinkTrouble, MAX_MTU, MIN_MTU};
use crate::{PathReport, TimedSink};

/// IPv6's and UDP's, which also covers IPv4's.
const IP_HEADER_BYTES: usize = 48;
const CIPHER_BLOCK_BYTES: usize = 16;
/// A frame that is so nearly full is padded, since only equally long ones are split by the kernel.
/// In a burst, the engine leaves up to this unused.
const MOST_PADDING_BYTES: usize = 192;

pub(crate) struct UdpLink {
    interface: Option<String>,
    role: Role,
    listen: Listen,
    watcher: Watcher,
    resolver: Resolver,
    next_lookup: Time,
    sockets: Option<Arc<Sockets>>,
    facts: Facts,
    readiness: Epoll,
    mesh: Mesh,
    guard: Option<Guard<SocketAddr>>,
    /// For the link's own socket, and for the group's.
    inboxes: [Inbox; 2],
    /// They take turns at being read first, so that a busy one does not starve the other.
    first_read: usize,
    outbox: Outbox,
    departure: Option<Instant>,
    /// Whether the caller was told that there is no room, and has not been woken for it since.
    owes_room: bool,
    stall: Stall,
    now: Time,
    /// Those of the sockets that have been closed.
    earlier_overflows: u64,
    counters: LinkCounters,
}

impl UdpLink {
    fn group_place(&self, sockets: &Sockets) -> SocketAddr {
        sockets.group_place(self.facts.interface_has_ipv4)
    }

    /// Queues the guard's proofs and the mesh's talk.
    fn queue_talk(&mut self) {
        while self.outbox.has_room_for_talk()
            && let Some((to, proof)) = self.guard.as_mut().and_then(Guard::poll_proof)
        {
            self.outbox.queue.push(Recipient::Place(to), Kind::Proof, |out| out.put(&proof));
        }
        while self.outbox.has_room_for_talk()
            && let Some((target, datagram)) = self.mesh.poll_talk()
        {
            let write = |out: &mut Vec<u8>| datagram.put(out);
            match (target, self.sockets.clone()) {
                (Target::One(to), _) => {
                    self.outbox.queue.push(Recipient::Place(to), Kind::Frame, write)
                }
                (Target::Group, Some(sockets)) => {
                    // A beacon is also for the other stations of this host.
                    self.transmit();
                    let (to, mtu) = (Recipient::Place(self.group_place(&sockets)), self.mtu());
                    if let Some(herald) = datagram.herald() {
                        self.outbox.queue.push(to, Kind::Frame, |out| herald.put(out));
                    }
                    self.outbox.queue.push(to, Kind::Frame, |out| {
                        // It vouches for frames of any size.
                        let end = out.len() + FRAME_HEADER_BYTES + mtu;
                        write(out);
                        out.resize(end, 0);
                    });
                    set_multicast_loop(&sockets.own, true);
                    self.transmit();
                    set_multicast_loop(&sockets.own, false);
                }
                (Target::Group, None) => {}
            }
        }
    }

    fn transmit(&mut self) {
        let Some(sockets) = self.sockets.as_deref().filter(|_| !self.outbox.is_empty()) else {
            self.counters.link_send_dropped_down += self.outbox.clear() as u64;
            return;
        };
        let (group, may_split) =
            (self.group_place(sockets), self.outbox.may_split(sockets, self.now));
        self.outbox.plan(self.guard.as_mut(), &mut self.mesh, group, may_split);
        self.outbox.transmit(sockets, self.now, &mut self.counters);
    }

    /// Hands on up to `limit` frames from one socket, and returns how many.
    fn receive_from(&mut self, index: usize, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        let Some(socket) = self.sockets.as_ref().and_then(|it| it.each().nth(index)) else {
            return 0;
        };
        let (inbox, mut lent, mut taken) = (&mut self.inboxes[index], 0, 0);
        while lent < limit && taken - lent < MAX_DROPPED_AT_ONCE {
            if taken == 0 || inbox.may_be_behind {
                inbox.fill(socket);
            }
            let Some(Received { origin, bytes, stamp }) = inbox.take() else { break };
            taken += 1;
            let datagram = match &mut self.guard {
                Some(guard) => guard.open(origin.place, Address::default(), bytes),
                None => Some(&*bytes),
            };
            match datagram.and_then(|datagram| self.mesh.receive(origin, datagram)) {
                Some((_, frame)) if frame.len() > MAX_MTU => {
                    self.counters.link_receive_dropped_truncated += 1;
                }
                Some((source, frame)) => {
                    self.counters.count_received(frame);
                    sink(
                        source,
                        frame,
                        Envelope::is_for_clock(frame).then(|| stamp.instant()).flatten(),
                    );
                    lent += 1;
                }
                None => {}
            }
        }
        lent
    }
}

impl Link for UdpLink {
    fn kind(&self) -> &'static str {
        "udp"
    }

    fn address(&self) -> Address {
        self.mesh.address
    }

    /// Where the interface's is too small for the least, IP fragments.
    fn mtu(&self) -> usize {
        let mut datagram = self.facts.mtu.saturating_sub(IP_HEADER_BYTES);
        if self.guard.is_some() {
            // A part of a block takes the cipher's slow way.
            datagram =
                datagram.saturating_sub(SEAL_BYTES) / CIPHER_BLOCK_BYTES * CIPHER_BLOCK_BYTES;
        }
        let room = datagram.saturating_sub(FRAME_HEADER_BYTES);
        room.clamp(MIN_MTU + crate::redundant::TRAILER_BYTES, MAX_MTU)
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        self.mesh.subscribe(group)?;
        self.queue_talk();
        Ok(())
    }

    fn unsubscribe(&mut self, group: Address) {
        self.mesh.unsubscribe(group);
    }

    fn has_room(&mut self) -> bool {
        if !self.outbox.has_room() {
            self.transmit();
        }
        self.owes_room = !self.outbox.has_room();
        !self.owes_room
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        let Some(spare) = self.mtu().checked_sub(frame.len()) else {
            self.counters.link_send_dropped_oversize += 1;
            return;
        };
        if !self.has_room() {
            self.counters.link_send_dropped_full += 1;
            return;
        }
        self.outbox.queue.push(Recipient::Link(destination), Kind::Frame, |out| {
            self.mesh.put_frame(destination, frame, out);
            if spare <= MOST_PADDING_BYTES {
                out.resize(out.len() + spare, 0);
            }
        });
        self.counters.count_sent(frame);
        self.stall.end();
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.transmit();
        self.send(destination, frame);
        self.departure = Some(Instant::now());
        self.transmit();
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.departure.take()
    }

    fn flush(&mut self) {
        self.queue_talk();
        self.transmit();
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.first_read ^= 1;
        let lent = self.receive_from(self.first_read, limit, sink);
        lent + self.receive_from(self.first_read ^ 1, limit - lent, sink)
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        self.now = now;
        self.take_news(now);
        self.guard.iter_mut().for_each(|guard| guard.maintain(now));
        let due = self.mesh.maintain(now);
        self.flush();
        let has_unread = self.inboxes.iter().any(Inbox::has_unread);
        if self.outbox.is_empty() {
            self.stall.end();
            return if std::mem::take(&mut self.owes_room) || has_unread { Some(now) } else { due };
        }
        let retry_at = self.stall.retry_at(now);
        earliest(due, Some(if has_unread { now } else { retry_at }))
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.facts.trouble.clone()
    }

    fn has_true_multicast(&self) -> bool {
        self.mesh.has_peers() && self.mesh.beyond_multicast().next().is_none()
    }

    fn report(&self, report: &mut LinkReport) {
        report.paths.push(PathReport {
            port: self.sockets.as_ref().map(|sockets| sockets.port),
            beyond_multicast: self.mesh.beyond_multicast().collect(),
            ..PathReport::new(self.interface.as_deref(), "udp", self.trouble())
        });
        report.troubles.extend(self.mesh.seeds.trouble());
        report.troubles.extend(self.mesh.complaints.troubles());
        self.guard.iter().for_each(|guard| guard.report(report));
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let overflows = self.sockets.iter().flat_map(|it| it.each()).map(sys::count_drops);
        self.counters.link_receive_dropped_full = self.earlier_overflows + overflows.sum::<u64>();
        let of_key = self.guard.iter().flat_map(|guard| guard.counters.each());
        self.counters.each().chain(self.mesh.counters.each()).chain(of_key).collect()
    }
}
