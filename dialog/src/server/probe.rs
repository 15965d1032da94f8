//! Questions from the program's other threads, which the event loop answers between its turns.
//! They take no connection, so they get through when the socket is full.

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use nix::sys::eventfd::{EfdFlags, EventFd};
use serde_json::Value;

use super::host::Host;
use super::status::{self, Reading};

const OPEN_QUESTIONS: usize = 8;

enum Question {
    Pulse(SyncSender<()>),
    Status(SyncSender<Reading>),
}

/// Asks a [`Server`](super::Server) from another thread. It is for `xampd`, and not a stable API.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct Probe {
    questions: SyncSender<Question>,
    bell: Arc<EventFd>,
}

impl Probe {
    /// Whether the server's loop comes round within `limit`. With too many questions open, it is
    /// not waited for.
    pub fn is_turning(&self, limit: Duration) -> bool {
        self.ask(Question::Pulse, limit).is_some()
    }

    /// The answer to `STATUS`, if it comes within `limit`.
    pub fn status(&self, limit: Duration) -> Option<Value> {
        self.ask(Question::Status, limit).map(status::to_json)
    }

    fn ask<T>(&self, question: fn(SyncSender<T>) -> Question, limit: Duration) -> Option<T> {
        let (answer, answered) = sync_channel(1);
        self.questions.try_send(question(answer)).ok()?;
        self.bell.write(1).ok()?;
        answered.recv_timeout(limit).ok()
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
                Question::Status(answer) => _ = answer.try_send(status::read(host)),
            }
        }
    }
}
