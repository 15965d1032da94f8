//! A member's messages, on their way from its senders to the station's thread.
//!
//! A send gets its number here, without a round trip. The engine will give it the same one, since
//! both count a member's accepted sends, and messages are numbered and queued under one lock.
//!
//! So nothing overtakes here. Nor need it: where a backlog can be overtaken, the station takes or
//! refuses every ordinary message at once, and the outbox drains in each turn.

use std::mem;
use std::sync::{Arc, Condvar, Mutex, PoisonError};

use crossbeam_channel::{Receiver, Sender};

use super::doorbell::Button;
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
    button: Arc<Button>,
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
    fn admit(&self, budget_bytes: usize) -> Result<(), MemberSendError> {
        match &self.closed {
            Some(reason) => Err(reason.clone()),
            None if self.queued_bytes >= budget_bytes => Err(MemberSendError::Full),
            None => Ok(()),
        }
    }
}

impl Outbox {
    pub(super) fn new(button: Arc<Button>) -> (Arc<Self>, Receiver<Outgoing>) {
        let (messages, receiver) = crossbeam_channel::unbounded();
        let outbox = Self { messages, state: Mutex::default(), room: Condvar::new(), button };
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
            state.has_waiters = true;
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
            self.room.notify_all();
        }
    }

    /// Refuses all further sends, blocked ones too. Returns how many were ever accepted.
    pub(super) fn close(&self, reason: MemberSendError) -> u64 {
        let mut state = lock(&self.state);
        state.closed.get_or_insert(reason);
        if mem::take(&mut state.has_waiters) | mem::take(&mut state.has_followers) {
            self.room.notify_all();
        }
        state.accepted
    }

    /// Whether it is closed, and everything that it accepted has been taken out.
    pub(super) fn is_finished(&self) -> bool {
        let state = lock(&self.state);
        state.closed.is_some() && state.queued_bytes == 0
    }
}
