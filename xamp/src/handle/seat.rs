//! One member, as the station's thread sees it: moves its messages into the station and its
//! events out, and never waits for either.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::Receiver;

use super::MemberSendError;
use super::doorbell::{Button, Doorbell};
use super::inbox::{InboxWriter, inbox};
use super::member::Joined;
use super::outbox::{Outbox, Outgoing};
use crate::{Confirmation, Event, Failure, MemberId, MemberName, RequestId, Station};

pub(super) struct Seat {
    member: MemberId,
    group: String,
    button: Arc<Button>,
    outbox: Arc<Outbox>,
    outgoing: Receiver<Outgoing>,
    /// The number of the last send that the station took.
    submitted: u64,
    inbox: InboxWriter,
    /// How much was unread when the inbox was last found full, if it still may be.
    fullness_bytes: Option<usize>,
    dropped: Arc<AtomicBool>,
    leaving: bool,
    over: bool,
}

impl Seat {
    pub(super) fn new(
        member: MemberId,
        name: MemberName,
        group: String,
        doorbell: Arc<Doorbell>,
    ) -> (Self, Joined) {
        let button = Button::new(doorbell, member);
        let (outbox, outgoing) = Outbox::new(Arc::clone(&button));
        let (inbox, reader) = inbox(Arc::clone(&button));
        let joined = Joined {
            name,
            button: Arc::clone(&button),
            outbox: Arc::clone(&outbox),
            inbox: reader,
            dropped: Arc::default(),
        };
        let seat = Self {
            member,
            group,
            button,
            outbox,
            outgoing,
            submitted: 0,
            inbox,
            fullness_bytes: None,
            dropped: Arc::clone(&joined.dropped),
            leaving: false,
            over: false,
        };
        (seat, joined)
    }

    /// Call it on taking the member's `Attend`, and only then, so that at most one is queued.
    pub(super) fn release_button(&self) {
        self.button.release();
    }

    /// Does whatever can be done for the member now.
    pub(super) fn attend(&mut self, station: &mut Station) {
        // Read first: a dropped member has closed its outbox, so all that it sent is seen below.
        let dropped = self.is_dropped();
        if dropped {
            self.fullness_bytes = None;
            while station.next_event_of(self.member).is_some() {}
        } else {
            self.forward_events(station);
        }
        if self.over {
            return;
        }
        self.submit_messages(station);
        if self.outbox.is_finished() {
            if dropped {
                station.abandon(self.member);
                self.over = true;
            } else if !std::mem::replace(&mut self.leaving, true) {
                station.leave(self.member);
            }
        }
    }

    /// The budget is paid back only at the end, so busy senders cannot keep this loop going.
    fn submit_messages(&mut self, station: &mut Station) {
        let mut taken_bytes = 0;
        while !station.is_send_queue_full(self.member)
            && let Ok(message) = self.outgoing.try_recv()
        {
            taken_bytes += message.cost_bytes();
            match station.send(self.member, message.options, &message.payload) {
                Ok(request) => self.submitted = request.number(),
                // There is room, the size is checked, and the member has not left: it was removed.
                Err(_) => _ = self.outbox.close(MemberSendError::TooSlow),
            }
        }
        if taken_bytes > 0 {
            self.outbox.pay_back(taken_bytes);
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

    /// Hands over all that the station still has, room or no room, before the station is dropped.
    pub(super) fn finish(mut self, station: &mut Station) {
        while self.forward_event(station) {}
    }

    /// Returns whether another event may follow.
    fn forward_event(&mut self, station: &mut Station) -> bool {
        let Some(event) = station.next_event_of(self.member) else { return false };
        match event {
            Event::Left => self.end(MemberSendError::Left),
            Event::Removed(_) => self.end(MemberSendError::TooSlow),
            _ => {}
        }
        self.inbox.push(event.into_owned());
        !self.over
    }

    /// Sends that never reached the station get their confirmations here.
    fn end(&mut self, reason: MemberSendError) {
        for number in self.submitted + 1..=self.outbox.close(reason) {
            let failed = Confirmation { request: RequestId(number), result: Err(Failure::NotSent) };
            self.inbox.push(Event::Confirmation(failed));
        }
        self.over = true;
    }

    /// Refuses further sends. The member leaves once the accepted ones are with the station.
    pub(super) fn stop(&self) {
        self.outbox.close(MemberSendError::Stopped);
    }

    /// Whether messages wait for room in the station.
    pub(super) fn has_backlog(&self) -> bool {
        !self.outgoing.is_empty()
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
    /// However the thread ends, no sender stays blocked.
    fn drop(&mut self) {
        self.stop();
    }
}
