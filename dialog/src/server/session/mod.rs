//! What one connection has asked for and is owed. Nothing here touches the socket.
//!
//! Requests take effect strictly in order. One that cannot yet, because the send queue is full or
//! because its group is still being left, stalls, and holds up those behind it. Each request is
//! either answered at once or recorded in its `Membership`, whose end answers whatever is left.
//!
//! A group with a prefetch limit refuses sends as `busy` instead of stalling them. Other stalls may
//! still stand before a `CONSUMED` that they are waiting for in some roundabout way. So a connection
//! with such a limit loses patience with a request that two sweeps find stalled: until the next
//! sweep, whatever would stall is refused.

mod capture;
mod directory;
mod events;
mod orders;
mod requests;
mod sends;

use std::collections::VecDeque;
use std::rc::Rc;

use xamp::{MemberId, OrderError};

use self::capture::Capture;
use self::directory::Account;
use super::directory::ClientId;
use super::host::Host;
use super::membership::{Memberships, Place};
use super::output::Output;
use super::quota::{Shortage, User};
use crate::request::{Role, Sending};
use crate::{ErrorCode, Refusal};

/// What the next request waits for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stall {
    /// Room in this member's send queue.
    SendQueue(MemberId),
    /// This connection's own events to be taken, or its output to be written.
    Output,
    /// Memory for a very large send, while the output holds a large payload.
    Memory,
    /// The end of the order that the station is carrying out.
    Order,
}

/// Why no send is taken.
#[derive(Clone, Copy)]
enum Bar {
    Stopping,
    Memory(Shortage),
}

struct Device {
    group: Rc<str>,
    sending: Sending,
    /// Whether a line has failed or the member is gone. Then no more lines are taken.
    failed: bool,
    /// `ERR` lines, held back until the member is gone so that they never stand among messages.
    errors: Output,
}

pub(super) struct Session {
    pub(super) id: ClientId,
    /// The number of the request that is next.
    number: u64,
    confirm_sends: bool,
    pub(super) user: User,
    /// As of the start of this turn to read.
    bar: Option<Bar>,
    /// How the order that is the next request has ended.
    order_outcome: Option<Result<(), OrderError>>,
    device: Option<Device>,
    capture: Option<Capture>,
    directory: Option<Box<Account>>,
    groups: Memberships,
    /// The memberships that may have events, in the order of their turns.
    ready: VecDeque<Place>,
    /// How many of them have a prefetch limit.
    prefetchers: usize,
    /// The request that the last sweep found stalled.
    overdue: Option<u64>,
    is_impatient: bool,
    watches_stations: bool,
    /// Whether the station view is yet to be told. A client that is behind gets only the latest.
    owes_stations: bool,
    /// Whether the last request was refused at once.
    has_refused: bool,
    /// Whether no more requests are taken.
    finished: bool,
    pub(super) output: Output,
}

impl Session {
    pub(super) fn new(id: ClientId, user: User) -> Self {
        Self {
            id,
            number: 1,
            confirm_sends: true,
            user,
            bar: None,
            order_outcome: None,
            device: None,
            capture: None,
            directory: None,
            groups: Memberships::default(),
            ready: VecDeque::new(),
            prefetchers: 0,
            overdue: None,
            is_impatient: false,
            watches_stations: false,
            owes_stations: false,
            has_refused: false,
            finished: false,
            output: Output::default(),
        }
    }

    pub(super) fn next_request(&self) -> u64 {
        self.number
    }

    pub(super) fn is_finished(&self) -> bool {
        self.finished
    }

    pub(super) fn has_members(&self) -> bool {
        !self.groups.is_empty()
    }

    pub(super) fn has_failed_device(&self) -> bool {
        self.device.as_ref().is_some_and(|device| device.failed)
    }

    /// Whether one of its groups has a member here with more than this unread.
    pub(super) fn has_backlog(&self, host: &Host, bytes: usize) -> bool {
        self.groups[Role::Member].keys().any(|group| host.station.unread_bytes(group) > bytes)
    }

    pub(super) fn has_prefetch(&self) -> bool {
        self.prefetchers > 0
    }

    /// Is told of each sweep, and returns whether the stalled request is to be tried again.
    pub(super) fn loses_patience(&mut self, stall: Option<Stall>) -> bool {
        // An order ends in time by itself.
        let is_held = self.has_prefetch() && stall.is_some_and(|stall| stall != Stall::Order);
        self.is_impatient = is_held && self.overdue == Some(self.number);
        self.overdue = is_held.then_some(self.number);
        self.is_impatient
    }

    /// Leaves the next request for later, or refuses it if the connection has lost patience.
    pub(super) fn wait_or_give_up(&mut self, host: &mut Host, stall: Stall) -> Result<(), Stall> {
        if !self.is_impatient || stall == Stall::Order {
            return Err(stall);
        }
        host.counters.socket_requests_busy += 1;
        let text =
            "this would have to wait, and a connection with a prefetch limit must be read on";
        self.refuse(host, &Refusal::new(ErrorCode::Busy, text));
        Ok(())
    }

    /// Answers the next request with an error.
    pub(super) fn refuse(&mut self, host: &mut Host, refusal: &Refusal) {
        self.has_refused = true;
        self.fail(host, self.number, refusal);
        self.count_request(host);
    }

    /// Takes no more requests. The members leave when their sends are confirmed.
    pub(super) fn finish(&mut self, host: &mut Host) {
        self.finished = true;
        self.end_capture(host);
        self.finish_directory(host);
        self.groups.iter().for_each(|membership| host.station.leave(membership.member));
    }

    /// Finishes a device that has failed, and says from where on its lines were not taken.
    pub(super) fn finish_failed_device(&mut self, host: &mut Host) {
        let text = "after a failure, neither this line nor any later one is sent";
        self.refuse(host, &Refusal::new(ErrorCode::Closed, text));
        self.finish(host);
    }

    /// Answers every open request now, because the station has failed or has run out of time to stop.
    pub(super) fn abort(&mut self, host: &mut Host) {
        self.abort_directory(host, &Refusal::stopping());
        while let Some(place) = self.groups.first_place() {
            self.end_membership(host, &place, None);
        }
    }

    /// Lets the station finish the members' sends by itself, because the client has gone.
    pub(super) fn abandon(&mut self, host: &mut Host) {
        self.end_capture(host);
        self.abandon_directory(host);
        for membership in std::mem::take(&mut self.groups).iter() {
            host.disown(membership.member, self.user);
            host.station.abandon(membership.member);
        }
    }

    pub(super) fn note_progress(&self, host: &mut Host) {
        self.groups.iter().for_each(|membership| host.station.note_progress(membership.member));
    }

    pub(super) fn shrink(&mut self) {
        self.output.shrink();
        self.groups.iter_mut().for_each(|membership| membership.sends.shrink());
    }

    fn count_request(&mut self, host: &mut Host) {
        self.number += 1;
        host.counters.socket_requests += 1;
    }

    fn fail(&mut self, host: &mut Host, number: u64, refusal: &Refusal) {
        host.counters.socket_errors += 1;
        match &mut self.device {
            Some(device) if !self.groups.is_empty() => device.errors.refuse(number, refusal),
            _ => self.output.refuse(number, refusal),
        }
        // A program that only writes to a device never reads the error.
        if let Some(Device { group, failed: failed @ false, .. }) = &mut self.device {
            *failed = true;
            tracing::warn!("closing a device of group {group}: {refusal}");
        }
    }
}
