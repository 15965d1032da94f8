//! A [`Link`] over either [`Port`].
//!
//! The descriptor is an epoll instance over the port's sockets, so it stays the same however many
//! there are, and would if the port were replaced.
//!
//! No timer watches the interface. A send that fails finds out that it is down, and each batch
//! sent while it is down asks whether it is back. Going down also puts the packet socket in error,
//! which wakes the caller, whose `maintain` then clears it.

#![forbid(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use xamp_lse::Time;

use super::OpenError;
use super::frame::{self, Outgoing};
use super::interface::{Interface, State};
use super::memberships::Memberships;
use super::port::{Arrival, Port};
use crate::counters::LinkCounters;
use crate::subscriptions::Subscriptions;
use crate::{Address, Link};

/// `maintain` looks at the interface at most this often, so a socket's error lasts no longer.
const INSPECTION_GAP: Duration = Duration::from_millis(10);
/// The wait before a backlog is offered to the kernel again. It grows with the backlog's age.
const MIN_RETRY: Duration = Duration::from_micros(50);
const MAX_RETRY: Duration = Duration::from_millis(100);
/// One `receive` returns after dropping this many frames, which is more than the rings hold.
const MAX_DROPPED_AT_ONCE: usize = 8192;

pub(super) struct EthernetLink {
    interface: Interface,
    port: Box<dyn Port>,
    readiness: Epoll,
    subscriptions: Subscriptions,
    memberships: Memberships,
    state: State,
    /// Whether a send since the last flush has found the interface still down.
    batch_is_doomed: bool,
    next_inspection: Time,
    /// The change to the interface that was last logged, while it lasts.
    change: Option<String>,
    /// Whether the caller was told that there is no room, and has not been woken for it since.
    owes_room: bool,
    /// Since when a backlog has waited with no frame sent.
    stalled_since: Option<Time>,
    counters: LinkCounters,
}

impl EthernetLink {
    pub(super) fn new(interface: Interface, port: Box<dyn Port>) -> Result<Self, OpenError> {
        let failed = OpenError::system("watch the link's sockets");
        let readiness = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).map_err(&failed)?;
        for socket in port.descriptors() {
            readiness.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0)).map_err(&failed)?;
        }
        let mut link = Self {
            interface,
            port,
            readiness,
            subscriptions: Subscriptions::default(),
            memberships: Memberships::default(),
            state: State::Up,
            batch_is_doomed: false,
            next_inspection: Time::ZERO,
            change: None,
            owes_room: false,
            stalled_since: None,
            counters: LinkCounters::default(),
        };
        link.inspect();
        Ok(link)
    }

    fn inspect(&mut self) {
        self.port.recover();
        let (interface, state) = (&self.interface, self.interface.state());
        // The sockets do not follow an interface that left, even if it returns with the same index.
        if state == self.state || self.state == State::Gone {
            return;
        }
        self.counters.link_outages += u64::from(self.state == State::Up);
        self.state = state;
        match state {
            State::Up => tracing::info!("{interface} is up"),
            State::NoCarrier => tracing::warn!("{interface} has no carrier; waiting for one"),
            State::Down => {
                tracing::warn!("{interface} is down; waiting for `ip link set {interface} up`");
            }
            State::Gone => tracing::error!("{interface} is gone; restart once it is back"),
        }
    }

    fn report_change(&mut self) {
        let (interface, change) = (&self.interface, self.interface.harmful_change());
        if let Some(new) = change.as_ref().filter(|_| change != self.change) {
            tracing::error!("{interface} now has {new}, so frames are lost; restart to adopt it");
        }
        self.change = change;
    }

    fn is_down(&mut self) -> bool {
        if !self.state.can_send() && !self.batch_is_doomed {
            self.inspect();
            self.batch_is_doomed = !self.state.can_send();
        }
        !self.state.can_send()
    }

    fn is_full(&mut self) -> bool {
        self.state.can_send() && !self.port.has_room()
    }

    fn has_backlog(&self) -> bool {
        self.state.can_send() && self.port.has_backlog()
    }
}

impl Link for EthernetLink {
    fn kind(&self) -> &'static str {
        self.port.kind()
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
        let socket = self.port.packet_ring().socket();
        self.memberships.add(socket, &self.interface, group).inspect_err(|_| {
            self.subscriptions.remove(group);
        })
    }

    fn unsubscribe(&mut self, group: Address) {
        if self.subscriptions.remove(group) {
            self.memberships.remove(self.port.packet_ring().socket(), &self.interface, group);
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
        if frame.len() > self.interface.mtu {
            self.counters.link_send_dropped_oversize += 1;
        } else if !self.is_down() && !self.has_room() {
            self.counters.link_send_dropped_full += 1;
        } else if !self.state.can_send() {
            self.counters.link_send_dropped_down += 1;
        } else {
            self.port.queue(&Outgoing { destination, source: self.address(), payload: frame });
            self.counters.count_sent(frame);
            self.stalled_since = None;
        }
    }

    fn flush(&mut self) {
        self.batch_is_doomed = false;
        if self.has_backlog() && self.port.flush(&mut self.counters).is_err() {
            self.inspect();
        }
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        let Self { interface, port, subscriptions, counters, .. } = self;
        let (mut lent, mut taken) = (0, 0);
        // Dropped frames are made up for, since a caller takes a short count to mean that none wait.
        while lent < limit && taken - lent < MAX_DROPPED_AT_ONCE {
            let wanted = limit - lent;
            let arrived = port.receive(wanted, &mut |arrival| {
                if let Some((source, payload)) = admit(arrival, interface, subscriptions, counters)
                {
                    sink(source, payload);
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

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        if now >= self.next_inspection {
            self.next_inspection = now + INSPECTION_GAP;
            self.inspect();
            self.report_change();
        }
        if self.stalled_since.is_some() {
            self.flush();
        }
        if self.owes_room && !self.is_full() {
            self.owes_room = false;
            return Some(now);
        }
        if !self.owes_room && !self.has_backlog() {
            self.stalled_since = None;
            return None;
        }
        let stalled_for = now.since(*self.stalled_since.get_or_insert(now));
        Some(now + stalled_for.clamp(MIN_RETRY, MAX_RETRY))
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        self.counters.link_receive_dropped_full = self.port.overflows();
        self.counters.each().collect()
    }
}

/// Counts an arrival, and returns its source and payload if it is for this link. A card's filter
/// is inexact, and someone else may have made it promiscuous.
fn admit<'a>(
    arrival: Arrival<'a>,
    interface: &Interface,
    subscriptions: &Subscriptions,
    counters: &mut LinkCounters,
) -> Option<(Address, &'a [u8])> {
    let dropped = match arrival {
        Arrival::OtherHost => &mut counters.link_receive_dropped_other_host,
        Arrival::Truncated => &mut counters.link_receive_dropped_truncated,
        Arrival::Frame(bytes) => match frame::split(bytes) {
            Some((_, source, _)) if source == interface.address => {
                &mut counters.link_receive_dropped_looped
            }
            Some((to, ..)) if to.is_multicast() && !subscriptions.contains(to) => {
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
