//! What the members' threads tell each other.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Mutex, OnceLock, PoisonError};
use std::thread::Thread;
use std::time::{Duration, Instant};

use anyhow::{Error, Result, ensure};

pub(crate) struct Board {
    pub(super) start: Instant,
    members: usize,
    /// One by one: all members' deliveries so far, and the latest of them, after the start.
    deliveries: AtomicU64,
    latest_ns: AtomicU64,
    /// The sender, if it sleeps until the last of them.
    pub(super) sleeper: OnceLock<Thread>,
    /// The senders that have stopped, and what they sent.
    stopped: AtomicUsize,
    sent: AtomicU64,
    done: AtomicUsize,
    has_failed: AtomicBool,
    failure: Mutex<Option<Error>>,
}

impl Board {
    pub(super) fn new(members: usize, start: Instant) -> Self {
        let (deliveries, latest_ns, stopped, sent, done, has_failed, failure) = Default::default();
        let sleeper = OnceLock::new();
        Self {
            start,
            members,
            sleeper,
            deliveries,
            latest_ns,
            stopped,
            sent,
            done,
            has_failed,
            failure,
        }
    }

    pub(super) fn note_delivery(&self, at: Instant) {
        self.latest_ns.fetch_max((at - self.start).as_nanos() as u64, SeqCst);
        if (self.deliveries.fetch_add(1, SeqCst) + 1).is_multiple_of(self.members as u64) {
            self.sleeper.get().into_iter().for_each(Thread::unpark);
        }
    }

    /// When the last member delivered the last of so many messages, if all have.
    pub(super) fn last_delivery(&self, messages: u64) -> Option<Instant> {
        (self.deliveries.load(SeqCst) == messages * self.members as u64)
            .then(|| self.start + Duration::from_nanos(self.latest_ns.load(SeqCst)))
    }

    pub(super) fn note_stop(&self, sent: u64) {
        self.sent.fetch_add(sent, SeqCst);
        self.stopped.fetch_add(1, SeqCst);
    }

    /// All that was sent, once so many senders have stopped.
    pub(super) fn total(&self, senders: usize) -> Option<u64> {
        (self.stopped.load(SeqCst) == senders).then(|| self.sent.load(SeqCst))
    }

    /// Goes on with `turn` until all have called this, since a linked station must be driven.
    pub(crate) fn linger(&self, mut turn: impl FnMut() -> Result<()>) -> Result<()> {
        self.done.fetch_add(1, SeqCst);
        let give_up = Instant::now() + 3 * crate::PATIENCE;
        while self.done.load(SeqCst) < self.members {
            self.check()?;
            ensure!(Instant::now() < give_up, "a member does not finish");
            turn()?;
        }
        Ok(())
    }

    pub(crate) fn check(&self) -> Result<()> {
        ensure!(!self.has_failed.load(SeqCst), "another member has failed");
        Ok(())
    }

    /// Only the first failure is kept, since it is the cause of the others.
    pub(super) fn fail(&self, error: Error) {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).get_or_insert(error);
        self.has_failed.store(true, SeqCst);
    }

    pub(super) fn take_failure(&self) -> Option<Error> {
        self.failure.lock().unwrap_or_else(PoisonError::into_inner).take()
    }
}
