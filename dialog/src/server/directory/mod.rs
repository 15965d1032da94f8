//! The directory, on a thread of its own.
//!
//! That thread (`clerk`) runs the station's end of the directory and writes the lines (`text`). The
//! station's thread only posts small requests and takes finished lines (`mail`), and never waits.
//! The channels have no bound of their own: requests are bounded by a quota that is given back only
//! when the clerk has done with them, and lines by each connection's `backlog`.

mod backlog;
mod clerk;
mod link;
mod mail;
mod text;

use std::collections::HashMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::sync::mpsc::{Receiver, Sender, channel};

use xamp_directory::limits::MAX_TICKETS;
use xamp_directory::net::{Driver, Waker};
use xamp_directory::{Local, LocalConfig};

pub(super) use self::backlog::{Backlog, Share};
use self::clerk::Clerk;
pub use self::link::DirectoryLink;
use self::mail::Shared;
pub(super) use self::mail::{ClientId, Command, Line, Report, Snapshot};
use super::quota::{Quota, User};

/// What a closed connection still counts for.
pub(super) struct Debt {
    pub(super) user: User,
    pub(super) requests: usize,
    pub(super) members: usize,
}

/// The station's end of the clerk's thread, which ends when this is dropped.
pub(super) struct Bridge {
    commands: Sender<Command>,
    reports: Receiver<Report>,
    shared: Arc<Shared>,
    waker: Waker,
    /// The latest that could be read without waiting.
    snapshot: Arc<Snapshot>,
    /// The requests whose answers are not yet in an output.
    pub(super) requests: Quota,
    /// The closed connections that the clerk has not yet forgotten.
    pub(super) debts: HashMap<ClientId, Debt>,
    /// Whether the thread has ended by itself.
    pub(super) has_failed: bool,
}

impl Bridge {
    pub(super) fn start(station: String, link: DirectoryLink) -> io::Result<Self> {
        link.check()?;
        let DirectoryLink { servers, keys } = link;
        let is_encrypted = keys.is_some();
        let driver = Driver::new(keys)?;
        let config = LocalConfig { name: station, servers, seed: getrandom::u64()? };
        let (local, waker) = (Local::new(driver.now(), config), driver.waker());
        let snapshot = Arc::new(Snapshot { local: local.status(), is_encrypted });
        let shared = Arc::new(Shared::new(snapshot.clone())?);
        let ((commands, commanded), (reporting, reports)) = (channel(), channel());
        let clerk = Clerk::new(local, &driver, is_encrypted, commanded, reporting, shared.clone());
        std::thread::Builder::new().name("xamp-directory".into()).spawn(|| clerk.run(driver))?;
        let (requests, debts) = (Quota::new(MAX_TICKETS), HashMap::new());
        Ok(Self { commands, reports, shared, waker, snapshot, requests, debts, has_failed: false })
    }

    /// It rings after each batch of reports. Every ring is an edge of its own, so it is never read.
    pub(super) fn bell(&self) -> BorrowedFd<'_> {
        self.shared.bell.as_fd()
    }

    pub(super) fn new_backlog(&self) -> Backlog {
        Backlog::new(&self.waker)
    }

    pub(super) fn post(&self, command: Command) {
        // If the thread has ended, its last report says so.
        _ = self.commands.send(command);
        if !self.shared.is_woken.swap(true, Ordering::SeqCst) {
            self.waker.wake();
        }
    }

    pub(super) fn next_report(&mut self) -> Option<Report> {
        self.reports.try_recv().ok()
    }

    pub(super) fn snapshot(&mut self) -> Arc<Snapshot> {
        if let Ok(latest) = self.shared.snapshot.try_lock() {
            self.snapshot = latest.clone();
        }
        self.snapshot.clone()
    }
}

impl Drop for Bridge {
    fn drop(&mut self) {
        self.post(Command::Quit);
    }
}
