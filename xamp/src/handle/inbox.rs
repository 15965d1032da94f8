//! A member's events, on their way from the station's thread to its reader.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError};

use super::circle::Turns;
use super::doorbell::Button;
use super::remainder::Remainder;
use super::wakers::{LastWake, Wakers};
use super::{RecvError, lock};
use crate::{Event, State};

/// The inbox takes events until it holds this much.
const BUDGET_BYTES: usize = 1 << 20;
/// A reader that gets down to this calls for more. Waiting until then saves a wake-up an event.
const REFILL_BYTES: usize = BUDGET_BYTES / 2;
/// What an event costs beside its payload. It allows 2,048 events, each of which may keep a frame.
const EVENT_BYTES: usize = 512;

pub(super) fn inbox(button: Arc<Button>, turns: Option<Turns>) -> (InboxWriter, InboxReader) {
    let (sender, receiver) = crossbeam_channel::unbounded();
    let unread_bytes = Arc::new(AtomicUsize::new(0));
    let (remainder, readers) = (Arc::default(), Wakers::default());
    (
        InboxWriter {
            events: sender,
            unread_bytes: Arc::clone(&unread_bytes),
            remainder: Arc::clone(&remainder),
            turns,
            has_news: Cell::new(false),
            readers: LastWake(readers.clone()),
        },
        InboxReader {
            events: receiver,
            unread_bytes,
            remainder,
            button,
            #[cfg(feature = "tokio")]
            readers,
        },
    )
}

fn cost_bytes(event: &Event<'_>) -> usize {
    match event {
        Event::Message(message) => EVENT_BYTES + message.payload().len(),
        Event::State(State::Piece(piece)) => EVENT_BYTES + piece.len(),
        _ => EVENT_BYTES,
    }
}

pub(super) struct InboxWriter {
    events: Sender<Event<'static>>,
    unread_bytes: Arc<AtomicUsize>,
    remainder: Arc<Mutex<Option<Remainder>>>,
    /// Dropped after `events`, so a circle that finds its queue closed finds every inbox closed.
    turns: Option<Turns>,
    /// An event has come since the tasks that read were last woken.
    has_news: Cell<bool>,
    /// Also dropped after `events`, so that those tasks find it closed.
    readers: LastWake,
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
        self.turns.iter().for_each(Turns::note_event);
        self.has_news.set(true);
    }

    /// Call it after a run of events. Threads need no such call.
    pub(super) fn wake_tasks(&self) {
        if cfg!(feature = "tokio") && self.has_news.take() {
            self.readers.0.wake_all();
        }
    }

    /// The reader goes on with `remainder` once this writer is dropped and its events are read.
    pub(super) fn end_with(&self, remainder: Remainder) {
        *lock(&self.remainder) = Some(remainder);
    }
}

pub(super) struct InboxReader {
    events: Receiver<Event<'static>>,
    unread_bytes: Arc<AtomicUsize>,
    remainder: Arc<Mutex<Option<Remainder>>>,
    button: Arc<Button>,
    #[cfg(feature = "tokio")]
    pub(super) readers: Wakers,
}

impl InboxReader {
    pub(super) fn recv(&self) -> Result<Event<'static>, RecvError> {
        self.events.recv().map(|event| self.pay_back(event)).or_else(|_| self.recv_remainder())
    }

    pub(super) fn recv_timeout(&self, limit: Duration) -> Result<Event<'static>, RecvError> {
        match self.events.recv_timeout(limit) {
            Ok(event) => Ok(self.pay_back(event)),
            Err(RecvTimeoutError::Timeout) => Err(RecvError::Empty),
            Err(RecvTimeoutError::Disconnected) => self.recv_remainder(),
        }
    }

    pub(super) fn try_recv(&self) -> Result<Event<'static>, RecvError> {
        match self.events.try_recv() {
            Ok(event) => Ok(self.pay_back(event)),
            Err(TryRecvError::Empty) => Err(RecvError::Empty),
            Err(TryRecvError::Disconnected) => self.recv_remainder(),
        }
    }

    pub(super) fn recv_kept(&self) -> Option<Event<'static>> {
        lock(&self.remainder).as_mut()?.next_kept()
    }

    fn recv_remainder(&self) -> Result<Event<'static>, RecvError> {
        lock(&self.remainder).as_mut().and_then(Remainder::next_event).ok_or(RecvError::Ended)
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Qos, Station};

    #[test]
    fn a_shut_down_keeps_to_the_budget_and_loses_no_event() {
        const SENDS: usize = 20_000;
        let station = Station::builder().name("s").spawn().unwrap();
        let member = station.join("g").unwrap();
        let joined = &member.joined;
        (0..SENDS).for_each(|_| _ = joined.outbox.send(Qos::Atomic.into(), b"", true).unwrap());
        station.shut_down().unwrap();

        assert!(joined.inbox.events.len() <= BUDGET_BYTES / EVENT_BYTES);
        let events: Vec<_> = std::iter::from_fn(|| joined.inbox.try_recv().ok()).collect();
        assert_eq!((events.len(), events.last()), (2 * SENDS + 2, Some(&Event::Left)));
    }
}
