//! A thread that follows the host's addresses and the link's interface, and opens new sockets
//! when that is another. It is in the namespace in which the link was opened, and needs no privilege.

#![forbid(unsafe_code)]

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use super::Listen;
use super::sockets::Sockets;
use crate::background::{self, Changes, Mailbox};
use crate::ethernet::{State, survey};
use crate::{ClusterId, LinkTrouble, OpenError};

/// With no interface to ask: it leaves room for a cloud's or a tunnel's own headers.
const ASSUMED_MTU: usize = 1400;
const RETRY_GAP: Duration = Duration::from_millis(200);

/// What a link needs to know of its host.
#[derive(Clone, Default)]
pub(super) struct Situation {
    /// `None` while the interface is gone.
    pub(super) sockets: Option<Arc<Sockets>>,
    pub(super) facts: Facts,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Facts {
    pub(super) mtu: usize,
    pub(super) addresses: Vec<IpAddr>,
    pub(super) interface_has_ipv4: bool,
    pub(super) trouble: Option<LinkTrouble>,
}

/// The link's side of the thread. Dropping it ends the thread.
pub(super) struct Watcher {
    news: Arc<Mailbox<Situation>>,
    stop: Arc<Mailbox<bool>>,
    thread: Option<JoinHandle<()>>,
}

struct Watch {
    interface: Option<String>,
    listen: Listen,
    /// Those to try first.
    ports: Vec<u16>,
    cluster: ClusterId,
    situation: Situation,
}

impl Watcher {
    /// Opens the first sockets, and starts to watch.
    pub(super) fn start(
        interface: Option<&str>,
        listen: Listen,
        ports: Vec<u16>,
        cluster: ClusterId,
    ) -> Result<(Self, Situation), OpenError> {
        // Before the first look, so that no change is missed.
        let groups = libc::RTMGRP_LINK | libc::RTMGRP_IPV4_IFADDR | libc::RTMGRP_IPV6_IFADDR;
        let failed = OpenError::system("watch the host's addresses");
        let changes = Changes::watch(groups).map_err(&failed)?;
        let (interface, situation) = (interface.map(str::to_owned), Situation::default());
        let mut watch = Watch { interface, listen, ports, cluster, situation };
        watch.look()?;
        let situation = watch.situation.clone();
        Ok((Self::spawn(watch, changes).map_err(&failed)?, situation))
    }

    fn spawn(mut watch: Watch, changes: Changes) -> io::Result<Self> {
        let (news, stop) = (Arc::new(Mailbox::new()?), Arc::new(Mailbox::new()?));
        let (posted, stopped) = (Arc::clone(&news), Arc::clone(&stop));
        let thread = background::spawn("xamp-link", move || {
            let mut retry = None;
            loop {
                changes.sleep(stopped.as_fd(), retry);
                if stopped.take().is_some() {
                    return;
                }
                changes.drain();
                let before = watch.situation.identity();
                retry = watch.look().err().and_then(|failure| watch.fail(&failure));
                if watch.situation.identity() != before {
                    posted.post(|news| *news = watch.situation.clone());
                }
            }
        })?;
        Ok(Self { news, stop, thread: Some(thread) })
    }

    /// Readable while there is news.
    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.news.as_fd()
    }

    pub(super) fn take_news(&self) -> Option<Situation> {
        self.news.take()
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.stop.post(|stop| *stop = true);
        _ = self.thread.take().map(JoinHandle::join);
    }
}

impl Situation {
    fn identity(&self) -> (Option<(Option<u32>, u16)>, Facts) {
        (self.sockets.as_ref().map(|it| (it.interface, it.port)), self.facts.clone())
    }
}

impl Watch {
    fn look(&mut self) -> Result<(), OpenError> {
        let name = self.interface.as_deref();
        let found = name.map(survey).transpose()?;
        let index = found.map(|found| found.index);
        let Situation { sockets, facts } = &mut self.situation;
        match sockets.as_ref().filter(|sockets| sockets.interface == index) {
            // An interface drops out of IPv6 groups while its MTU is too small for IPv6.
            Some(sockets) => sockets.join(),
            None => {
                let opened =
                    Sockets::open(self.listen, self.ports.iter().copied(), index, self.cluster)?;
                self.ports.retain(|&port| port != opened.port);
                self.ports.insert(0, opened.port);
                *sockets = Some(opened.into());
            }
        }
        let (mut addresses, mut interface_has_ipv4) = (Vec::new(), false);
        for entry in nix::ifaddrs::getifaddrs().map_err(OpenError::system("list the addresses"))? {
            let Some(address) = entry.address else { continue };
            let v4 = address.as_sockaddr_in().map(|it| IpAddr::from(it.ip()));
            // An alias, such as eth0:1, is the same interface.
            interface_has_ipv4 |= v4.is_some() && entry.interface_name.split(':').next() == name;
            addresses.extend(v4.or(address.as_sockaddr_in6().map(|it| it.ip().into())));
        }
        let mtu = found.map_or(ASSUMED_MTU, |found| found.mtu);
        let trouble = name.zip(found).and_then(|(name, found)| found.state.trouble(name));
        *facts = Facts { mtu, addresses, interface_has_ipv4, trouble };
        Ok(())
    }

    /// Returns when to look again, if not only after a change.
    fn fail(&mut self, failure: &OpenError) -> Option<Duration> {
        let name = self.interface.as_deref().unwrap_or("the udp link");
        let Situation { sockets, facts } = &mut self.situation;
        if let OpenError::UnknownInterface { .. } = failure {
            (*sockets, facts.trouble) = (None, State::Gone.trouble(name));
            return None;
        }
        // Sockets that work are kept through a lack of descriptors.
        if sockets.is_none() || matches!(failure, OpenError::CannotListen { .. }) {
            let detail =
                format!("{} cannot be reopened for now, since {failure}", name.escape_debug());
            (*sockets, facts.trouble) = (None, Some(LinkTrouble::new("link-failed", detail)));
        }
        Some(RETRY_GAP)
    }
}
