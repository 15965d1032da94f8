//! Opening the link, and keeping it in step with its host and its peers' names.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags};
use xamp_lse::Time;

use super::UdpLink;
use crate::counters::LinkCounters;
use crate::key::{Guard, Keyring};
use crate::stall::Stall;
use crate::udp::inbox::Inbox;
use crate::udp::mesh::{Home, Mesh};
use crate::udp::outbox::Outbox;
use crate::udp::resolver::Resolver;
use crate::udp::sockets::{BUFFER_BYTES, Sockets};
use crate::udp::watcher::{Facts, Situation, Watcher};
use crate::udp::{Listen, Peer, sys};
use crate::{Address, ClusterId, OpenError};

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
                stall: Stall::default(),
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
        let sizes = [sockets.own.recv_buffer_size(), sockets.own.send_buffer_size()];
        if sizes.into_iter().flatten().any(|doubled| doubled < 2 * BUFFER_BYTES) {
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

    pub(super) fn take_news(&mut self, now: Time) {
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
