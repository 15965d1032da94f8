#![forbid(unsafe_code)]

use std::io;
use std::net::SocketAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use xamp_lse::{Put, Time, earliest};

use super::datagram::FRAME_HEADER_BYTES;
use super::inbox::{Inbox, Received};
use super::mesh::{Home, Mesh, Target};
use super::outbox::{Outbox, Recipient};
use super::resolver::Resolver;
use super::sockets::{BUFFER_BYTES, Sockets, set_multicast_loop};
use super::watcher::{Facts, Situation, Watcher};
use super::{Listen, Peer, sys};
use crate::counters::LinkCounters;
use crate::key::{Guard, Keyring, Kind, SEAL_BYTES};
use crate::link::MAX_DROPPED_AT_ONCE;
use crate::{Address, ClusterId, Envelope, Link, LinkReport, LinkTrouble, MAX_MTU, MIN_MTU};
use crate::{OpenError, PathReport, TimedSink};

/// IPv6's and UDP's, which also covers IPv4's.
const IP_HEADER_BYTES: usize = 48;
/// A frame that is so nearly full is padded, since only equally long ones are split by the kernel.
const MOST_PADDING_BYTES: usize = 64;
/// The wait before a backlog is offered to the kernel again. It grows with the backlog's age.
const MIN_RETRY: Duration = Duration::from_micros(50);
const MAX_RETRY: Duration = Duration::from_millis(100);
const LOOKUP_GAP: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Carrier,
    /// It carries no frames, and only notices stations that are on the UDP link.
    Lookout,
}

pub(crate) struct UdpSettings<'a> {
    pub(crate) role: Role,
    pub(crate) interface: Option<&'a str>,
    pub(crate) listen: Listen,
    pub(crate) peers: &'a [Peer],
    pub(crate) cluster: ClusterId,
    pub(crate) keyring: Option<Keyring>,
}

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
    stalled_since: Option<Time>,
    now: Time,
    /// Those of the sockets that have been closed.
    earlier_overflows: u64,
    counters: LinkCounters,
}

impl UdpLink {
    pub(crate) fn open(settings: UdpSettings<'_>) -> Result<Self, OpenError> {
        let UdpSettings { role, interface, listen, peers, cluster, keyring } = settings;
        let ports = if role == Role::Lookout { vec![0] } else { Sockets::usual_ports().collect() };
        let (watcher, situation) = Watcher::start(interface, listen, ports, cluster)?;
        let open = || {
            let mut link = Self {
                interface: interface.map(str::to_owned),
                role,
                listen,
                watcher,
                resolver: Resolver::start(peers)?,
                next_lookup: Time::ZERO,
                sockets: None,
                facts: Facts::default(),
                readiness: Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?,
                mesh: Mesh::new(Address::random()?, cluster, peers, role == Role::Lookout),
                outbox: Outbox::new(keyring.is_some()),
                guard: keyring.map(Guard::new).transpose()?,
                inboxes: [false, true].map(Inbox::new),
                first_read: 0,
                departure: None,
                owes_room: false,
                stalled_since: None,
                now: Time::ZERO,
                earlier_overflows: 0,
                counters: LinkCounters::default(),
            };
            link.watch(link.watcher.descriptor())?;
            link.watch(link.resolver.descriptor())?;
            link.follow(situation).map(|()| link)
        };
        open().map_err(OpenError::system::<io::Error>("set up the udp link"))
    }

    /// Logs where it listens. `why` says why it is the link in use.
    pub(crate) fn announce(&self, why: &str) {
        let Some(sockets) = &self.sockets else { return };
        let (name, port) = (self.interface.as_deref().unwrap_or("any interface"), sockets.port);
        let multicast = sockets.interface.map(|_| self.group_place(sockets).to_string());
        let multicast = multicast.map_or("no multicast".into(), |it| format!("multicast to {it}"));
        tracing::info!("{}: using UDP (port {port}, {multicast}), {why}", name.escape_debug());
        if sockets.own.recv_buffer_size().is_ok_and(|bytes| bytes < BUFFER_BYTES) {
            tracing::info!(
                "bursts may overflow this host's UDP buffers: for more throughput, \
                 set the sysctls net.core.rmem_max and wmem_max to {BUFFER_BYTES}"
            );
        }
    }

    fn watch(&self, descriptor: BorrowedFd<'_>) -> io::Result<()> {
        Ok(self.readiness.add(descriptor, EpollEvent::new(EpollFlags::EPOLLIN, 0))?)
    }

    fn follow(&mut self, Situation { sockets, facts }: Situation) -> io::Result<()> {
        if facts.trouble != self.facts.trouble && self.role == Role::Carrier {
            match (&facts.trouble, &self.interface) {
                (Some(trouble), _) => tracing::warn!("{trouble}"),
                (None, name) => {
                    tracing::info!("{} is up", name.as_deref().unwrap_or("udp").escape_debug())
                }
            }
            self.counters.link_outages += u64::from(self.facts.trouble.is_none());
        }
        let is_first = self.facts.mtu == 0;
        self.facts = facts;
        if sockets.as_ref().map(Arc::as_ptr) != self.sockets.as_ref().map(Arc::as_ptr) {
            for socket in
                std::mem::replace(&mut self.sockets, sockets).iter().flat_map(|it| it.each())
            {
                self.earlier_overflows += sys::count_drops(socket);
                _ = self.readiness.delete(socket);
            }
            self.inboxes.iter_mut().for_each(Inbox::clear);
            self.counters.link_reopenings += u64::from(self.sockets.is_some() && !is_first);
            let mut sockets = self.sockets.iter().flat_map(|it| it.each());
            sockets.try_for_each(|socket| self.watch(socket.as_fd()))?;
        }
        if let Some(Sockets { port, interface, .. }) = self.sockets.as_deref() {
            let addresses = self.facts.addresses.clone();
            self.mesh.move_home(Home {
                addresses,
                only_address: self.listen.only_address(),
                port: *port,
                interface: *interface,
            });
        }
        Ok(())
    }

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

    fn take_news(&mut self, now: Time) {
        if let Some(Err(cause)) = self.watcher.take_news().map(|news| self.follow(news)) {
            tracing::error!("cannot watch the udp link's new sockets: {cause}; restart");
        }
        for (index, found) in self.resolver.take_answers().unwrap_or_default() {
            self.mesh.seeds.resolve(index, found);
            self.mesh.hurry();
        }
        if now >= self.next_lookup {
            self.next_lookup = now + LOOKUP_GAP;
            self.mesh.seeds.wanting().for_each(|index| self.resolver.ask_again(index));
        }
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
        let seal = if self.guard.is_some() { SEAL_BYTES } else { 0 };
        let room = self.facts.mtu.saturating_sub(IP_HEADER_BYTES + seal + FRAME_HEADER_BYTES);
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
        self.stalled_since = None;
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
            self.stalled_since = None;
            return if std::mem::take(&mut self.owes_room) || has_unread { Some(now) } else { due };
        }
        let stalled_for = now.since(*self.stalled_since.get_or_insert(now));
        let wait =
            if has_unread { Duration::ZERO } else { stalled_for.clamp(MIN_RETRY, MAX_RETRY) };
        earliest(due, Some(now + wait))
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
