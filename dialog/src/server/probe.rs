//! Questions from the program's other threads, which the event loop answers between its turns.
//! They take no connection, so they get through when the socket is full.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use nix::sys::eventfd::{EfdFlags, EventFd};
use serde_json::Value;

use super::host::Host;
use super::status::{self, Reading};

const OPEN_QUESTIONS: usize = 8;

enum Question {
    Pulse(SyncSender<()>),
    /// With the time at which its asker gives up.
    Status(SyncSender<Reading>, Instant),
}

/// Asks a [`Server`](super::Server) from another thread. It is for `xampd`, and not a stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Probe {
    questions: SyncSender<Question>,
    bell: Arc<EventFd>,
}

impl Probe {
    /// Waits until the server's loop comes round. It is false once the server has gone.
    pub fn await_turn(&self) -> bool {
        let (answer, answered) = sync_channel(1);
        self.questions.send(Question::Pulse(answer)).is_ok()
            && self.bell.write(1).is_ok()
            && answered.recv().is_ok()
    }

    /// The answer to `STATUS`, if it comes within `limit`. It is this thread that makes the JSON.
    pub fn status(&self, limit: Duration) -> Option<Value> {
        let (answer, answered) = sync_channel(1);
        self.questions.try_send(Question::Status(answer, Instant::now() + limit)).ok()?;
        self.bell.write(1).ok()?;
        answered.recv_timeout(limit).ok().map(status::to_json)
    }
}

/// The loop's end of all probes.
pub(super) struct Questions {
    open: Receiver<Question>,
    pub(super) probe: Probe,
}

impl Questions {
    pub(super) fn new() -> io::Result<Self> {
        let bell = Arc::new(EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?);
        let (questions, open) = sync_channel(OPEN_QUESTIONS);
        Ok(Self { open, probe: Probe { questions, bell } })
    }

    /// Every ring is an edge of its own, so the bell is never read.
    pub(super) fn bell(&self) -> BorrowedFd<'_> {
        self.probe.bell.as_fd()
    }

    /// Never waits, whether or not the askers still do.
    pub(super) fn answer(&self, host: &mut Host) {
        for question in self.open.try_iter().take(OPEN_QUESTIONS) {
            match question {
                Question::Pulse(answer) => _ = answer.try_send(()),
                Question::Status(_, end) if Instant::now() >= end => {}
                Question::Status(answer, _) => _ = answer.try_send(status::read(host)),
            }
        }
    }
}
