//! A value that one thread fills in and another takes, with a descriptor to wait on.

#![forbid(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, PoisonError};

use nix::sys::eventfd::{EfdFlags, EventFd};

/// The flag and the descriptor change only under the lock, so the descriptor is never left
/// readable with nothing to take.
pub(crate) struct Mailbox<T> {
    content: Mutex<T>,
    /// Spares the taker the lock and the system call while nothing is posted.
    is_posted: AtomicBool,
    bell: EventFd,
}

impl<T: Default> Mailbox<T> {
    pub(crate) fn new() -> io::Result<Self> {
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)?;
        Ok(Self { content: Mutex::default(), is_posted: AtomicBool::new(false), bell })
    }

    /// Adds to whatever has not been taken yet.
    pub(crate) fn post(&self, fill: impl FnOnce(&mut T)) {
        let mut content = self.content.lock().unwrap_or_else(PoisonError::into_inner);
        fill(&mut content);
        self.is_posted.store(true, Ordering::SeqCst);
        // It fails only when the count is about to overflow, and is readable then.
        _ = self.bell.write(1);
    }

    pub(crate) fn take(&self) -> Option<T> {
        if !self.is_posted.load(Ordering::SeqCst) {
            return None;
        }
        let mut content = self.content.lock().unwrap_or_else(PoisonError::into_inner);
        self.is_posted.store(false, Ordering::SeqCst);
        _ = self.bell.read();
        Some(std::mem::take(&mut content))
    }
}

impl<T> AsFd for Mailbox<T> {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.bell.as_fd()
    }
}
