//! The peer and the end of a client's socket.

use std::io::{self, Read};
use std::net::Shutdown;
use std::os::fd::AsFd;

use mio::net::UnixStream;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::socket::{getsockopt, sockopt};
use nix::unistd::geteuid;

use super::quota::User;

/// More than a socket holds, unless its client has enlarged it.
const MOST_DISCARDED_BYTES: u64 = 1 << 20;

/// Who the client was when it connected. Root and this process's user are operators, since they
/// could kill the station anyway; the others of the socket's group may only use it.
pub(super) fn user_of(stream: &UnixStream) -> User {
    let uid = getsockopt(stream, sockopt::PeerCredentials).map_or(u32::MAX, |peer| peer.uid());
    User { uid, is_operator: uid == 0 || uid == geteuid().as_raw() }
}

/// Whether a client whose input has ended can still read. Then it ended the input on purpose, since
/// death closes both directions at once.
pub(super) fn is_half_closed(stream: &UnixStream) -> bool {
    // A hang-up is reported without being asked for.
    poll(&mut [PollFd::new(stream.as_fd(), PollFlags::empty())], PollTimeout::ZERO) == Ok(0)
}

/// Prepares a socket to be closed. With input unread the client would get a reset, on which `nc`
/// and its like quit without reading the error that says why.
pub(super) fn discard_input(stream: &UnixStream) {
    _ = stream.shutdown(Shutdown::Read);
    _ = io::copy(&mut stream.take(MOST_DISCARDED_BYTES), &mut io::sink());
}
