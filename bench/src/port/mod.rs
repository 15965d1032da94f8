//! A member's way to its station, or to a peer's daemon.

mod direct;
mod served;
mod socket;

use std::os::fd::BorrowedFd;
use std::time::Duration;

use anyhow::Result;
use nix::poll::{PollFd, PollFlags, ppoll};
use xamp::SendOptions;

pub(crate) use self::direct::Direct;
pub(crate) use self::served::Served;
pub(crate) use self::socket::Socket;

pub(crate) const GROUP: &str = "bench";

/// What the benchmark needs to know of a member's events.
pub(crate) enum Heard<'a> {
    View { members: usize },
    Message(&'a [u8]),
    Confirmation,
}

pub(crate) trait Listener {
    fn hear(&mut self, heard: Heard<'_>) -> Result<()>;
}

pub(crate) trait Port {
    /// Whether its station runs only while it listens.
    const DRIVES_STATION: bool = false;

    /// Returns false if there is no room for the message now.
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool>;

    /// Lets what is queued go, waits for at most `limit`, and passes on the events that are at
    /// hand. Returns whether there were any. A send that failed and a removal are errors.
    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool>;
}

/// A signal ends the wait early, which every caller allows for.
pub(crate) fn is_readable_within(limit: Duration, descriptor: BorrowedFd<'_>) -> bool {
    ppoll(&mut [PollFd::new(descriptor, PollFlags::POLLIN)], Some(limit.into()), None) == Ok(1)
}
