//! A [`Link`] over either [`Port`].
//!
//! The descriptor is an epoll instance over the port's sockets and the keeper's news, so it stays
//! the same however many sockets there are, and when the port is replaced.
//!
//! A send that fails finds out that the interface is down, and each batch sent while it is down
//! asks whether it is back. Going down also puts the packet socket in error, which wakes the
//! caller, whose `maintain` then clears it. The keeper wakes the caller for every other change.

#![forbid(unsafe_code)]

mod healing;

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use xamp_lse::Time;

use super::frame::{self, Outgoing};
use super::interface::{Interface, State};
use super::keeper::Keeper;
use super::memberships::Memberships;
use super::neighbours::Neighbours;
use super::port::{Arrival, Port};
use super::{LinkChoice, OpenError, Opening};
use crate::counters::LinkCounters;
use crate::link::MAX_DROPPED_AT_ONCE;
use crate::stall::Stall;
use crate::subscriptions::Subscriptions;
use crate::{Address, Link, LinkReport, LinkTrouble, PathReport, TimedSink};

/// A turn that moves no frame may have been woken by a socket's error. It looks at the interface at
/// most this often, so the error lasts no longer.
const INSPECTION_GAP: Duration = Duration::from_millis(10);

pub(super) struct EthernetLink {
    keeper: Keeper,
    /// This and the kind are those of the last port.
    interface: Interface,
    kind: &'static str,
    /// `None` while the keeper has yet to open another.
    port: Option<Box<dyn Port>>,
    readiness: Epoll,
    subscriptions: Subscriptions,
    memberships: Memberships,
    neighbours: Neighbours,
    /// As last seen through the present port.
    state: Option<State>,
    trouble: Option<LinkTrouble>,
    /// Whether a send since the last flush has found the interface still down.
    batch_is_doomed: bool,
    next_inspection: Time,
    /// The frames that had been sent and received by the last `maintain`.
    frames_moved: u64,
    /// Whether the caller was told that there is no room, and has not been woken for it since.
    owes_room: bool,
    stall: Stall,
    /// Those of the ports that have been closed.
    earlier_overflows: u64,
    counters: LinkCounters,
}

impl EthernetLink {
    pub(super) fn new(opening: Opening, choice: LinkChoice) -> Result<Self, OpenError> {
        let keeper =
            Keeper::start(&opening, choice).map_err(OpenError::system("watch the interface"))?;
        let failed = OpenError::system("watch the link's sockets");
        let readiness = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(&failed)?;
        (readiness.add(keeper.descriptor(), EpollEvent::new(EpollFlags::EPOLLIN, 0)))
            .map_err(&failed)?;
        let mut link = Self {
            keeper,
            interface: opening.interface,
            kind: opening.port.kind(),
            port: None,
            readiness,
            subscriptions: Subscriptions::default(),
            memberships: Memberships::default(),
            neighbours: Neighbours::default(),
            state: None,
            trouble: None,
            batch_is_doomed: false,
            next_inspection: Time::ZERO,
            frames_moved: 0,
            owes_room: false,
            stall: Stall::default(),
            earlier_overflows: 0,
            counters: LinkCounters::default(),
        };
        link.adopt(opening.port)?;
        link.inspect();
        Ok(link)
    }

    fn sending_port(&mut self) -> Option<&mut Box<dyn Port>> {
        self.port.as_mut().filter(|_| self.state.is_some_and(State::can_send))
    }

    fn is_down(&mut self) -> bool {
        if self.sending_port().is_none() && !self.batch_is_doomed {
            self.inspect();
            self.batch_is_doomed = self.sending_port().is_none();
        }
        self.sending_port().is_none()
    }

    fn is_full(&mut self) -> bool {
        self.sending_port().is_some_and(|port| !port.has_room())
    }

    fn has_backlog(&mut self) -> bool {
        self.sending_port().is_some_and(|port| port.has_backlog())
    }
}

impl Link for EthernetLink {
    fn kind(&self) -> &'static str {
        self.kind
    }

    fn address(&self) -> Address {
        self.interface.address
    }

    fn mtu(&self) -> usize {
        self.interface.mtu
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        if !self.subscriptions.add(group)? {
            return Ok(());
        }
        if group == Address::ANY_CLUSTER {
            self.neighbours.listen(true);
        }
        let Some(port) = &self.port else { return Ok(()) };
        let socket = port.packet_ring().socket();
        self.memberships.add(socket, &self.interface, group).inspect_err(|_| {
            self.subscriptions.remove(group);
        })
    }

    fn unsubscribe(&mut self, group: Address) {
        if group == Address::ANY_CLUSTER {
            self.neighbours.listen(false);
        }
        if self.subscriptions.remove(group)
            && let Some(port) = &self.port
        {
            self.memberships.remove(port.packet_ring().socket(), &self.interface, group);
        }
    }

    fn has_room(&mut self) -> bool {
        if self.is_full() {
            self.flush();
        }
        self.owes_room = self.is_full();
        !self.owes_room
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        let source = self.interface.address;
        if frame.len() > self.interface.mtu {
            self.counters.link_send_dropped_oversize += 1;
        } else if !self.is_down() && !self.has_room() {
            self.counters.link_send_dropped_full += 1;
        } else if let Some(port) = self.sending_port() {
            port.queue(&Outgoing { destination, source, payload: frame });
            self.counters.count_sent(frame);
            self.stall.end();
        } else {
            self.counters.link_send_dropped_down += 1;
        }
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        let outgoing = Outgoing { destination, source: self.interface.address, payload: frame };
        if self.sending_port().is_some_and(|port| port.timed_sender().send(&outgoing)) {
            self.counters.count_sent(frame);
        } else {
            // The ordinary way finds out what is wrong, and counts it.
            self.send(destination, frame);
        }
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.port.as_mut()?.timed_sender().take_departure()
    }

    fn flush(&mut self) {
        self.batch_is_doomed = false;
        if self.has_backlog()
            && let Some(port) = &mut self.port
            && port.flush(&mut self.counters).is_err()
        {
            self.inspect();
        }
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        let Self { interface, port: Some(port), subscriptions, neighbours, counters, .. } = self
        else {
            return 0;
        };
        let (mut lent, mut taken) = (0, 0);
        // Dropped frames are made up for, since a caller takes a short count to mean that none wait.
        while lent < limit && taken - lent < MAX_DROPPED_AT_ONCE {
            let wanted = limit - lent;
            let arrived = port.receive(wanted, &mut |arrival| {
                let time = if let Arrival::Timed(_, time) = arrival { Some(time) } else { None };
                if let Some((source, payload)) =
                    admit(arrival, interface, subscriptions, neighbours, counters)
                {
                    sink(source, payload, time);
                    lent += 1;
                }
            });
            if arrived < wanted {
                break;
            }
            taken += arrived;
        }
        lent
    }

    fn busy_poll(&mut self) {
        let has_polled = self.port.as_mut().is_some_and(|port| port.busy_poll());
        self.counters.link_busy_polls += u64::from(has_polled);
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        let frames_moved = self.counters.link_sent_frames + self.counters.link_received_frames;
        let is_idle = std::mem::replace(&mut self.frames_moved, frames_moved) == frames_moved;
        if let Some(news) = self.keeper.take_news() {
            self.follow(news);
        } else if is_idle && now >= self.next_inspection {
            self.next_inspection = now + INSPECTION_GAP;
            self.inspect();
        }
        if self.stall.has_begun() {
            self.flush();
        }
        if self.owes_room && !self.is_full() {
            self.owes_room = false;
            return Some(now);
        }
        if !self.owes_room && !self.has_backlog() {
            self.stall.end();
            return None;
        }
        Some(self.stall.retry_at(now))
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.trouble.clone()
    }

    fn report(&self, report: &mut LinkReport) {
        report.paths.push(PathReport::new(Some(&self.interface.name), self.kind, self.trouble()));
        report.neighbours.extend_from_slice(&self.neighbours.heard);
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let overflows = self.port.as_mut().map_or(0, |port| port.overflows());
        self.counters.link_receive_dropped_full = self.earlier_overflows + overflows;
        self.counters.each().collect()
    }
}

/// Counts an arrival, and returns its source and payload if it is for this link. A card's filter
/// is inexact, and someone else may have made it promiscuous.
fn admit<'a>(
    arrival: Arrival<'a>,
    interface: &Interface,
    subscriptions: &Subscriptions,
    neighbours: &mut Neighbours,
    counters: &mut LinkCounters,
) -> Option<(Address, &'a [u8])> {
    let dropped = match arrival {
        Arrival::OtherHost => &mut counters.link_receive_dropped_other_host,
        Arrival::Truncated => &mut counters.link_receive_dropped_truncated,
        Arrival::Frame(bytes) | Arrival::Timed(bytes, _) => match frame::split(bytes) {
            Some((_, source, _)) if source == interface.address => {
                &mut counters.link_receive_dropped_looped
            }
            Some((to, source, payload)) if to.is_multicast() && !subscriptions.contains(to) => {
                neighbours.note(to, source, payload);
                &mut counters.link_receive_dropped_unsubscribed
            }
            Some((to, ..)) if !to.is_multicast() && to != interface.address => {
                &mut counters.link_receive_dropped_other_host
            }
            Some((_, source, payload)) if payload.len() <= interface.mtu => {
                counters.count_received(payload);
                return Some((source, payload));
            }
            _ => &mut counters.link_receive_dropped_truncated,
        },
    };
    *dropped += 1;
    None
}
