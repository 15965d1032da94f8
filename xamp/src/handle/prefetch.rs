//! What a member with a prefetch limit has consumed, on its way to the station's thread.
//!
//! The engine keeps the limit, so the inbox never holds more than that, and the backlog stays where
//! it can be overtaken.

use std::sync::atomic::{AtomicUsize, Ordering};

use crate::ConsumeError;

#[derive(Default)]
pub(super) struct Prefetch {
    /// Messages that the reader has received, and not yet said to be consumed.
    received: AtomicUsize,
    /// Consumed messages that the station does not know of yet.
    consumed: AtomicUsize,
}

impl Prefetch {
    pub(super) fn note_received(&self) {
        self.received.fetch_add(1, Ordering::AcqRel);
    }

    pub(super) fn consume(&self, count: usize) -> Result<(), ConsumeError> {
        (self.received)
            .fetch_update(Ordering::AcqRel, Ordering::Acquire, |held| held.checked_sub(count))
            .map_err(ConsumeError::TooMany)?;
        self.consumed.fetch_add(count, Ordering::AcqRel);
        Ok(())
    }

    pub(super) fn take_consumed(&self) -> usize {
        self.consumed.swap(0, Ordering::AcqRel)
    }
}
