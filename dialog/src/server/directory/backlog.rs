//! The memory of the lines that one connection has yet to write.
//!
//! A line is charged when it is made, and frees its charge when it is dropped, on either thread.
//! Lists and changes are counted apart, so that a watcher is not behind just because its list is
//! long. Each may pass its mark by one line: together they stay under 56 MiB.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use xamp_directory::net::Waker;

/// With this much of lists and answers, no further one is made.
const LISTS_BYTES: usize = 2 << 20;
/// A change that would pass this is skipped, and a fresh list follows at half of it.
const CHANGES_BYTES: usize = 1 << 20;
/// With this much of changes and views, a member of an agreed group is put out.
const VIEWS_BYTES: usize = 16 << 20;
/// What a line costs beside its text.
const OVERHEAD_BYTES: usize = 192;

pub(super) struct Pool {
    bytes: AtomicUsize,
    /// The clerk is woken when the bytes fall below this.
    mark_bytes: usize,
    waker: Waker,
}

impl Pool {
    fn bytes(&self) -> usize {
        self.bytes.load(Ordering::SeqCst)
    }

    pub(super) fn has_room(&self) -> bool {
        self.bytes() < self.mark_bytes
    }

    pub(super) fn charge(self: &Arc<Self>, text_bytes: usize) -> Charge {
        let bytes = text_bytes + OVERHEAD_BYTES;
        self.bytes.fetch_add(bytes, Ordering::SeqCst);
        Charge { pool: self.clone(), bytes }
    }
}

pub(super) struct Charge {
    pool: Arc<Pool>,
    bytes: usize,
}

impl Drop for Charge {
    fn drop(&mut self) {
        let before = self.pool.bytes.fetch_sub(self.bytes, Ordering::SeqCst);
        if (before - self.bytes..before).contains(&(self.pool.mark_bytes - 1)) {
            self.pool.waker.wake();
        }
    }
}

/// One connection's hold on a text, for any number of its lines.
pub(in crate::server) struct Share {
    pub(in crate::server) text: Arc<String>,
    pub(super) _charge: Charge,
}

#[derive(Clone)]
pub(in crate::server) struct Backlog {
    pub(super) lists: Arc<Pool>,
    pub(super) changes: Arc<Pool>,
}

impl Backlog {
    pub(super) fn new(waker: &Waker) -> Self {
        let pool = |mark_bytes| {
            Arc::new(Pool { bytes: AtomicUsize::new(0), mark_bytes, waker: waker.clone() })
        };
        Self { lists: pool(LISTS_BYTES), changes: pool(CHANGES_BYTES / 2) }
    }

    pub(in crate::server) fn bytes(&self) -> usize {
        self.lists.bytes() + self.changes.bytes()
    }

    pub(super) fn has_room_for_change(&self, bytes: usize) -> bool {
        self.changes.bytes() + bytes <= CHANGES_BYTES
    }

    pub(super) fn has_room_for_view(&self) -> bool {
        self.changes.bytes() < VIEWS_BYTES
    }
}
