//! What passes between the station's thread and the directory's.

use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex};

use nix::sys::eventfd::{EfdFlags, EventFd};
use xamp_directory::LocalStatus;

use super::backlog::{Backlog, Charge, Share};
use crate::Refusal;
use crate::request::DirectoryRequest;
use crate::server::quota::User;

/// A connection. The serial tells apart those of one slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(in crate::server) struct ClientId {
    pub(in crate::server) serial: u64,
    pub(in crate::server) slot: usize,
}

pub(in crate::server) enum Command {
    /// Comes before a connection's first request.
    Admit(ClientId, User, Backlog),
    Request(ClientId, u64, Box<DirectoryRequest>),
    /// Answer the connection's requests, and then end its members and watches.
    Finish(ClientId),
    /// End them now, since nobody reads.
    Close(ClientId),
    /// The station is stopping.
    Stop,
    Quit,
}

pub(in crate::server) enum Report {
    Line(ClientId, Line),
    /// The last about a connection that was finished or closed, or whose station is stopping.
    Gone(ClientId),
    /// The thread has ended.
    Ended,
}

/// A finished line, without its LF.
#[derive(Default)]
pub(in crate::server) struct Line {
    pub(in crate::server) head: String,
    /// The rest, which may be long and is the same for many lines.
    pub(in crate::server) body: Option<Arc<Share>>,
    /// The request that it confirms.
    pub(in crate::server) answers: Option<u64>,
    pub(in crate::server) is_error: bool,
    /// How many of the connection's members and watches, made or asked for, are over with it.
    pub(in crate::server) releases: usize,
    pub(super) _charge: Option<Charge>,
}

impl Line {
    pub(super) fn indication(head: String) -> Self {
        Self { head, ..Self::default() }
    }

    pub(super) fn confirmation(number: u64) -> Self {
        Self { answers: Some(number), ..Self::indication(format!("OK {number}")) }
    }

    pub(super) fn refusal(number: u64, Refusal { code, text }: &Refusal) -> Self {
        let head = format!("ERR {number} {code} {}", text.replace(char::is_control, " "));
        Self { answers: Some(number), is_error: true, ..Self::indication(head) }
    }

    pub(super) fn releasing(self, releases: usize) -> Self {
        Self { releases, ..self }
    }
}

/// The directory's part of the status.
pub(in crate::server) struct Snapshot {
    /// With the counters of the driver and the clerk too.
    pub(in crate::server) local: LocalStatus,
    pub(in crate::server) is_encrypted: bool,
}

pub(super) struct Shared {
    /// Whether the clerk has been woken for the commands that it has not taken.
    pub(super) is_woken: AtomicBool,
    /// Wakes the station's thread.
    pub(super) bell: EventFd,
    pub(super) snapshot: Mutex<Arc<Snapshot>>,
}

impl Shared {
    pub(super) fn new(snapshot: Arc<Snapshot>) -> io::Result<Self> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { is_woken: AtomicBool::new(false), bell, snapshot: Mutex::new(snapshot) })
    }
}
