//! One member, as the station's thread sees it: moves its messages into the station and its
//! events out, and never waits for either.

use std::mem;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use crossbeam_channel::Receiver;

use super::MemberSendError;
use super::calls::{Calls, Switchboard};
use super::doorbell::{Button, Doorbell, Join, JoinReply};
use super::inbox::{InboxWriter, inbox};
use super::member::Joined;
use super::outbox::{Outbox, Outgoing};
use super::prefetch::Prefetch;
use super::remainder::{OpenSends, Remainder};
use crate::engine::Engine;
use crate::{Event, Failure, JoinError, MemberId, MemberName, Removal, SendError, Station};

pub(super) struct Seat {
    member: MemberId,
    group: String,
    button: Arc<Button>,
    outbox: Arc<Outbox>,
    outgoing: Receiver<Outgoing>,
    /// The oldest message, if the station had no room for it.
    held: Option<Outgoing>,
    open: OpenSends,
    switchboard: Switchboard,
    prefetch: Option<Arc<Prefetch>>,
    inbox: InboxWriter,
    /// How much was unread when the inbox was last found full, if it still may be.
    fullness_bytes: Option<usize>,
    dropped: Arc<AtomicBool>,
    /// A join that returns only with the member's first event.
    held_join: Option<(Joined, JoinReply)>,
    leaving: bool,
    over: bool,
}

impl Seat {
    /// Answers the join: at once, or with rules when the group has taken or refused the member.
    pub(super) fn new(
        member: MemberId,
        name: MemberName,
        Join { group, options, turns, reply }: Join,
        doorbell: Arc<Doorbell>,
    ) -> Self {
        let button = Button::new(doorbell, member);
        let calls = Calls::new(name.clone(), options.is_outside);
        let switchboard = Switchboard::new(Arc::clone(&calls));
        let (outbox, outgoing) = Outbox::new(Arc::clone(&button), calls);
        let (inbox, reader) = inbox(Arc::clone(&button), turns);
        let joined = Joined {
            name,
            button: Arc::clone(&button),
            outbox: Arc::clone(&outbox),
            inbox: reader,
            prefetch: options.prefetch.map(|_| Arc::default()),
            dropped: Arc::default(),
        };
        let mut seat = Self {
            member,
            group,
            button,
            outbox,
            outgoing,
            held: None,
            open: OpenSends::default(),
            switchboard,
            prefetch: joined.prefetch.clone(),
            inbox,
            fullness_bytes: None,
            dropped: Arc::clone(&joined.dropped),
            held_join: None,
            leaving: false,
            over: false,
        };
        match options.rules {
            Some(_) => seat.held_join = Some((joined, reply)),
            None => reply.send(Ok(joined)),
        }
        seat
    }

    /// Call it on taking the member's `Attend`, and only then, so that at most one is queued.
    pub(super) fn release_button(&self) {
        self.button.release();
    }

    /// Does whatever can be done for the member now.
    pub(super) fn attend(&mut self, station: &mut Station) {
        // Read first: a dropped member has closed its outbox, so all that it sent is seen below.
        let dropped = self.is_dropped();
        if let Some(count @ 1..) = self.prefetch.as_deref().map(Prefetch::take_consumed) {
            // The reader has checked the count, and a member that has gone needs no room.
            _ = station.consumed(self.member, count);
        }
        if dropped {
            self.fullness_bytes = None;
            while station.next_event_of(self.member).is_some() {}
        } else {
            self.forward_events(station);
            self.inbox.wake_tasks();
        }
        if self.over {
            return;
        }
        self.submit_messages(station);
        if self.outbox.is_finished() {
            if dropped {
                station.abandon(self.member);
                self.over = true;
            } else if !mem::replace(&mut self.leaving, true) {
                station.leave(self.member);
            }
        }
    }

    /// The budget is paid back only at the end, so busy senders cannot keep this loop going.
    fn submit_messages(&mut self, station: &mut Station) {
        let (mut taken, mut taken_bytes) = (0, 0);
        while let Some(message) = self.held.take().or_else(|| self.outgoing.try_recv().ok()) {
            let outcome = match message.snapshot {
                None => station.send(self.member, &message.options, &message.payload),
                Some(snapshot) => station.give(self.member, snapshot, &message.payload),
            };
            let request = match outcome {
                Err(SendError::Full) => {
                    self.held = Some(message);
                    break;
                }
                Err(SendError::Busy) => station.fail_send(self.member, Failure::Busy),
                result => result.ok(),
            };
            (taken, taken_bytes) = (taken + 1, taken_bytes + message.cost_bytes());
            match request {
                Some(request) => {
                    self.open.submitted = request.number();
                    self.switchboard.note_send(request, &message.options);
                }
                // The size and the options are checked, and the member has not left: it was removed.
                None => _ = self.outbox.close(MemberSendError::Removed),
            }
        }
        if taken > 0 {
            self.outbox.pay_back(taken, taken_bytes);
        }
    }

    fn forward_events(&mut self, station: &mut Station) {
        if self.fullness_bytes.is_some() && self.inbox.fullness_bytes() != self.fullness_bytes {
            station.note_progress(self.member);
        }
        loop {
            self.fullness_bytes = self.inbox.fullness_bytes();
            if self.fullness_bytes.is_some() || !self.forward_event(station) {
                return;
            }
        }
    }

    /// Leaves it to the reader to take what it is still owed, since the thread is ending.
    pub(super) fn finish(&mut self, engine: Option<Arc<Mutex<Engine>>>) {
        let accepted = self.outbox.close(MemberSendError::Stopped);
        let (member, open) = (self.member, mem::take(&mut self.open));
        self.inbox.end_with(Remainder { member, engine, open, accepted, last: None });
        self.over = true;
    }

    /// Returns whether another event may follow.
    fn forward_event(&mut self, station: &mut Station) -> bool {
        let Some(event) = station.next_event_of(self.member) else { return false };
        if let Some((joined, reply)) = self.held_join.take() {
            reply.send(match &event {
                Event::Removed(Removal::Conflict(it)) => Err(JoinError::Conflict(it.clone())),
                _ => Ok(joined),
            });
        }
        match event {
            Event::Confirmation(ref confirmation) => self.open.note_confirmed(confirmation.request),
            Event::Left => self.end(MemberSendError::Left),
            Event::Removed(_) => self.end(MemberSendError::Removed),
            _ => {}
        }
        if !self.switchboard.takes(&event) {
            self.inbox.push(event.into_owned());
        } else if self.prefetch.is_some() && matches!(event, Event::Message(_)) {
            // No reader will ever see it, to say so.
            _ = station.consumed(self.member, 1);
        }
        !self.over
    }

    /// Sends that never reached the station get their confirmations here.
    fn end(&mut self, reason: MemberSendError) {
        let accepted = self.outbox.close(reason);
        while let Some(failed) = self.open.fail_next(accepted) {
            self.inbox.push(failed);
        }
        self.over = true;
    }

    /// Refuses further sends. The member leaves once the accepted ones are with the station.
    pub(super) fn stop(&self) {
        self.outbox.close(MemberSendError::Stopped);
    }

    /// Whether messages wait for room in the station.
    pub(super) fn has_backlog(&self) -> bool {
        self.held.is_some() || !self.outgoing.is_empty()
    }

    /// Whether events may wait for room in the inbox.
    pub(super) fn is_stalled(&self) -> bool {
        self.fullness_bytes.is_some()
    }

    /// Whether it was dropped, but still holds its name in `group` until its backlog is gone.
    pub(super) fn lingers_in(&self, group: &str) -> bool {
        self.is_dropped() && self.group == group
    }

    pub(super) fn is_over(&self) -> bool {
        self.over
    }

    fn is_dropped(&self) -> bool {
        self.dropped.load(Ordering::Acquire)
    }
}

impl Drop for Seat {
    /// However the thread ends, no sender stays blocked and no send stays unconfirmed.
    fn drop(&mut self) {
        if !self.over {
            self.finish(None);
        }
    }
}
