//! What stands in for the link of a station that serves its host alone.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};

use nix::sys::eventfd::{EfdFlags, EventFd};
use xamp_abstract_net::{Address, Link, MAX_MTU};
use xamp_lse::Time;

pub(super) struct NoLink {
    /// Nobody writes to it, so it can be polled and is never readable.
    silence: EventFd,
}

impl NoLink {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { silence: EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)? })
    }
}

impl Link for NoLink {
    fn kind(&self) -> &'static str {
        "none"
    }

    fn address(&self) -> Address {
        Address::default()
    }

    fn mtu(&self) -> usize {
        MAX_MTU
    }

    fn subscribe(&mut self, _: Address) -> io::Result<()> {
        Ok(())
    }

    fn unsubscribe(&mut self, _: Address) {}

    fn has_room(&mut self) -> bool {
        true
    }

    fn send(&mut self, _: Address, _: &[u8]) {}

    fn flush(&mut self) {}

    fn receive(&mut self, _: usize, _: &mut dyn FnMut(Address, &[u8])) -> usize {
        0
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.silence.as_fd()
    }

    fn maintain(&mut self, _: Time) -> Option<Time> {
        None
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        Vec::new()
    }
}
