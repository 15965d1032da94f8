//! A member's events, on their way from the station's thread to its reader.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError};

use super::RecvError;
use super::doorbell::Button;
use crate::Event;

/// The inbox takes events until it holds this much.
const BUDGET_BYTES: usize = 1 << 20;
/// A reader that gets down to this calls for more. Waiting until then saves a wake-up an event.
const REFILL_BYTES: usize = BUDGET_BYTES / 2;
/// What an event costs beside its payload. It allows 2,048 events, each of which may keep a frame.
const EVENT_BYTES: usize = 512;

pub(super) fn inbox(button: Arc<Button>) -> (InboxWriter, InboxReader) {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let unread_bytes = Arc::new(AtomicUsize::new(0));
    (
        InboxWriter { events: sender, unread_bytes: Arc::clone(&unread_bytes) },
        InboxReader { events: receiver, unread_bytes, button },
    )
}

fn cost_bytes(event: &Event<'_>) -> usize {
    match event {
        Event::Message(message) => EVENT_BYTES + message.payload().len(),
        _ => EVENT_BYTES,
    }
}

pub(super) struct InboxWriter {
    events: Sender<Event<'static>>,
    unread_bytes: Arc<AtomicUsize>,
}

impl InboxWriter {
    /// How much is unread, if that leaves no room. The reader then presses its button in time.
    pub(super) fn fullness_bytes(&self) -> Option<usize> {
        Some(self.unread_bytes.load(Ordering::Acquire)).filter(|&bytes| bytes >= BUDGET_BYTES)
    }

    /// Takes the event whether or not there is room.
    pub(super) fn push(&self, event: Event<'static>) {
        self.unread_bytes.fetch_add(cost_bytes(&event), Ordering::AcqRel);
        // A reader that is gone has abandoned its events.
        _ = self.events.send(event);
    }
}

pub(super) struct InboxReader {
    events: Receiver<Event<'static>>,
    unread_bytes: Arc<AtomicUsize>,
    button: Arc<Button>,
}

impl InboxReader {
    pub(super) fn recv(&self) -> Result<Event<'static>, RecvError> {
        self.events.recv().map(|event| self.pay_back(event)).map_err(|_| RecvError::Ended)
    }

    pub(super) fn recv_timeout(&self, limit: Duration) -> Result<Event<'static>, RecvError> {
        match self.events.recv_timeout(limit) {
            Ok(event) => Ok(self.pay_back(event)),
            Err(RecvTimeoutError::Timeout) => Err(RecvError::Empty),
            Err(RecvTimeoutError::Disconnected) => Err(RecvError::Ended),
        }
    }

    pub(super) fn try_recv(&self) -> Result<Event<'static>, RecvError> {
        match self.events.try_recv() {
            Ok(event) => Ok(self.pay_back(event)),
            Err(TryRecvError::Empty) => Err(RecvError::Empty),
            Err(TryRecvError::Disconnected) => Err(RecvError::Ended),
        }
    }

    fn pay_back(&self, event: Event<'static>) -> Event<'static> {
        let cost = cost_bytes(&event);
        let before = self.unread_bytes.fetch_sub(cost, Ordering::AcqRel);
        if before > REFILL_BYTES && before - cost <= REFILL_BYTES {
            self.button.press();
        }
        event
    }
}
