//! A member's messages, on their way from its senders to the station's thread.
//!
//! A send gets its number here, without a round trip. The engine will give it the same one, since
//! both count a member's accepted sends, and messages are numbered and queued under one lock.
//!
//! So nothing overtakes here. Nor need it: where a backlog can be overtaken, the station takes or
//! refuses every ordinary message at once, and the outbox drains in each turn.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::task::{Context, Poll};

use crossbeam_channel::{Receiver, Sender};

use super::calls::Calls;
use super::doorbell::Button;
use super::wakers::{Waiter, Wakers};
use super::{MemberSendError, lock};
use crate::{MAX_MESSAGE_BYTES, Qos, RequestId, SendOptions};

/// The outbox takes messages until it holds this much.
const BUDGET_BYTES: usize = 512 << 10;
/// Urgent messages find room that a flood of others has not taken.
const URGENT_BUDGET_BYTES: usize = 2 * BUDGET_BYTES;
/// Blocked senders are woken when it is down to this, so that each wake-up is worth many sends.
const RESUME_BYTES: usize = BUDGET_BYTES / 2;
/// What a message costs beside its payload. It allows 4,096 messages.
const MESSAGE_BYTES: usize = 128;

pub(super) struct Outgoing {
    pub(super) options: SendOptions,
    pub(super) payload: Box<[u8]>,
    /// If it is no message, but a piece of this snapshot.
    pub(super) snapshot: Option<u64>,
}

impl Outgoing {
    pub(super) fn cost_bytes(&self) -> usize {
        MESSAGE_BYTES + self.payload.len() + self.options.list_bytes()
    }
}

pub(super) struct Outbox {
    messages: Sender<Outgoing>,
    state: Mutex<State>,
    room: Condvar,
    /// Woken with `room`: tasks, and threads that wait with a deadline.
    pollers: Wakers,
    button: Arc<Button>,
    pub(super) calls: Arc<Calls>,
}

#[derive(Default)]
struct State {
    accepted: u64,
    /// The number of the last causal message, and of the last message that was taken out.
    last_causal: u64,
    taken: u64,
    queued_bytes: usize,
    has_waiters: bool,
    /// Whether somebody waits for `taken` to grow.
    has_followers: bool,
    /// Why no more is accepted. The first reason stays.
    closed: Option<MemberSendError>,
}

impl State {
    /// Whoever finds no room may wait for it, and is then woken.
    fn admit(&mut self, budget_bytes: usize) -> Result<(), MemberSendError> {
        match &self.closed {
            Some(reason) => Err(reason.clone()),
            None if self.queued_bytes >= budget_bytes => {
                self.has_waiters = true;
                Err(MemberSendError::Full)
            }
            None => Ok(()),
        }
    }
}

impl Outbox {
    pub(super) fn new(button: Arc<Button>, calls: Arc<Calls>) -> (Arc<Self>, Receiver<Outgoing>) {
        let (messages, receiver) = crossbeam_channel::unbounded();
        let (state, room, pollers) = Default::default();
        let outbox = Self { messages, state, room, pollers, button, calls };
        (Arc::new(outbox), receiver)
    }

    pub(super) fn send(
        &self,
        options: SendOptions,
        payload: &[u8],
        may_block: bool,
    ) -> Result<RequestId, MemberSendError> {
        options.check()?;
        self.queue(options, None, payload, may_block)
    }

    pub(super) fn give(&self, snapshot: u64, piece: &[u8]) -> Result<RequestId, MemberSendError> {
        self.queue(Qos::Reliable.into(), Some(snapshot), piece, true)
    }

    fn queue(
        &self,
        options: SendOptions,
        snapshot: Option<u64>,
        payload: &[u8],
        may_block: bool,
    ) -> Result<RequestId, MemberSendError> {
        if payload.len() > MAX_MESSAGE_BYTES {
            return Err(MemberSendError::TooLarge);
        }
        let budget_bytes = if options.is_urgent() { URGENT_BUDGET_BYTES } else { BUDGET_BYTES };
        if !may_block {
            // Spares a caller that tries again and again the copy below.
            lock(&self.state).admit(budget_bytes)?;
        }
        // Copied outside the lock, which the station's thread needs too.
        let message = Outgoing { options, payload: payload.into(), snapshot };
        let mut state = lock(&self.state);
        while may_block && state.admit(budget_bytes) == Err(MemberSendError::Full) {
            state = self.room.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        state.admit(budget_bytes)?;
        let (cost, qos) = (message.cost_bytes(), message.options.qos());
        self.messages.send(message).map_err(|_| MemberSendError::Stopped)?;
        state.queued_bytes += cost;
        state.accepted += 1;
        if qos == Qos::Causal {
            state.last_causal = state.accepted;
        }
        let request = RequestId(state.accepted);
        drop(state);
        self.button.press();
        Ok(request)
    }

    /// A send to poll. The message is queued by the poll that returns its id, and by no other.
    pub(super) fn sending(
        &self,
        options: SendOptions,
        payload: &[u8],
    ) -> impl FnMut(&Context<'_>) -> Poll<Result<RequestId, MemberSendError>> {
        self.polling(move || self.send(options.clone(), payload, false))
    }

    /// The same for a piece of a snapshot.
    #[cfg(feature = "tokio")]
    pub(super) fn giving(
        &self,
        snapshot: u64,
        piece: &[u8],
    ) -> impl FnMut(&Context<'_>) -> Poll<Result<RequestId, MemberSendError>> {
        self.polling(move || self.queue(Qos::Reliable.into(), Some(snapshot), piece, false))
    }

    fn polling(
        &self,
        attempt: impl Fn() -> Result<RequestId, MemberSendError>,
    ) -> impl FnMut(&Context<'_>) -> Poll<Result<RequestId, MemberSendError>> {
        let mut waiter = Waiter::default();
        move |context| {
            let attempt = || Some(attempt()).filter(|it| *it != Err(MemberSendError::Full));
            waiter.poll(&self.pollers, context, attempt)
        }
    }

    /// Waits until the station knows of the causal messages that have been accepted so far.
    pub(super) fn follow_causal(&self, may_block: bool) -> Result<(), MemberSendError> {
        let mut state = lock(&self.state);
        let last_causal = state.last_causal;
        while state.taken < last_causal {
            match &state.closed {
                // Its messages are never sent.
                Some(MemberSendError::Removed) => break,
                Some(reason) => return Err(reason.clone()),
                None if !may_block => return Err(MemberSendError::Full),
                None => state.has_followers = true,
            }
            state = self.room.wait(state).unwrap_or_else(PoisonError::into_inner);
        }
        Ok(())
    }

    /// Gives back the cost of messages that were taken out.
    pub(super) fn pay_back(&self, messages: u64, bytes: usize) {
        let mut state = lock(&self.state);
        state.queued_bytes -= bytes;
        state.taken += messages;
        let has_room = state.queued_bytes <= RESUME_BYTES && mem::take(&mut state.has_waiters);
        if mem::take(&mut state.has_followers) || has_room {
            drop(state);
            self.wake_senders();
        }
    }

    /// Refuses all further sends, blocked ones too. Returns how many were ever accepted.
    pub(super) fn close(&self, reason: MemberSendError) -> u64 {
        let mut state = lock(&self.state);
        state.closed.get_or_insert(reason);
        let accepted = state.accepted;
        if mem::take(&mut state.has_waiters) | mem::take(&mut state.has_followers) {
            drop(state);
            self.wake_senders();
        }
        accepted
    }

    fn wake_senders(&self) {
        self.room.notify_all();
        self.pollers.wake_all();
    }

    /// Whether it is closed, and everything that it accepted has been taken out.
    pub(super) fn is_finished(&self) -> bool {
        let state = lock(&self.state);
        state.closed.is_some() && state.queued_bytes == 0
    }
}
