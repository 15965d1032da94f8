//! Netlink's word that something has changed. What it says is not read: the listener looks for
//! itself, so a lost notification costs nothing.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, ppoll};
use nix::sys::socket::{AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType};
use nix::sys::socket::{bind, recv, socket};

/// The pause before each look. It bounds their rate, and lets a burst of changes end.
const LOOK_GAP: Duration = Duration::from_millis(10);
/// More than a netlink socket's buffer holds.
const MAX_NOTIFICATIONS_AT_ONCE: usize = 1024;

pub(crate) struct Changes(OwnedFd);

impl Changes {
    /// `groups` are the `RTMGRP_` bits.
    pub(crate) fn watch(groups: libc::c_int) -> io::Result<Self> {
        let socket = route_socket()?;
        bind(socket.as_raw_fd(), &NetlinkAddr::new(0, groups.cast_unsigned()))?;
        Ok(Self(socket))
    }

    /// Returns whether there were any. `ENOBUFS` stands for those that did not fit.
    pub(crate) fn drain(&self) -> bool {
        let receive = || recv(self.0.as_raw_fd(), &mut [0], MsgFlags::MSG_DONTWAIT);
        let is_one = |_: &usize| matches!(receive(), Ok(_) | Err(Errno::ENOBUFS));
        (0..MAX_NOTIFICATIONS_AT_ONCE).take_while(is_one).count() > 0
    }

    /// Sleeps until shortly after a change, or until `orders` is readable or the time is up.
    pub(crate) fn sleep(&self, orders: BorrowedFd<'_>, timeout: Option<Duration>) {
        let mut polled = [orders, self.0.as_fd()].map(|it| PollFd::new(it, PollFlags::POLLIN));
        if ppoll(&mut polled, timeout.map(Into::into), None) != Ok(0) {
            _ = ppoll(&mut polled[..1], Some(LOOK_GAP.into()), None);
        }
    }
}

pub(crate) fn route_socket() -> nix::Result<OwnedFd> {
    let (family, protocol) = (AddressFamily::Netlink, SockProtocol::NetlinkRoute);
    socket(family, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol)
}
