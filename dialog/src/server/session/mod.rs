//! What one connection has asked for and is owed. Nothing here touches the socket.
//!
//! Requests take effect strictly in order. One that cannot yet, because the send queue is full or
//! because its group is still being left, stalls, and holds up those behind it. Each request is
//! either answered at once or recorded in its `Membership`, whose end answers whatever is left.

mod events;
mod orders;
mod requests;

use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

use xamp::{MemberId, OrderError, Qos};

use super::host::Host;
use super::membership::Membership;
use super::output::Output;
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

struct Device {
    group: Rc<str>,
    qos: Qos,
    /// Whether a line has failed or the member is gone. Then no more lines are taken.
    failed: bool,
    /// `ERR` lines, held back until the member is gone so that they never stand among messages.
    errors: Output,
}

pub(super) struct Session {
    slot: usize,
    /// The number of the request that is next.
    number: u64,
    confirm_sends: bool,
    is_operator: bool,
    /// How the order that is the next request has ended.
    order_outcome: Option<Result<(), OrderError>>,
    device: Option<Device>,
    groups: BTreeMap<Rc<str>, Membership>,
    /// The groups that may have events, in the order of their turns.
    ready: VecDeque<Rc<str>>,
    /// Whether no more requests are taken.
    finished: bool,
    pub(super) output: Output,
}

impl Session {
    pub(super) fn new(slot: usize, is_operator: bool) -> Self {
        Self {
            slot,
            number: 1,
            confirm_sends: true,
            is_operator,
            order_outcome: None,
            device: None,
            groups: BTreeMap::new(),
            ready: VecDeque::new(),
            finished: false,
            output: Output::default(),
        }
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

    /// Whether one of its groups has a member here with more than this unread. It is slow.
    pub(super) fn has_backlog(&self, host: &mut Host, bytes: usize) -> bool {
        (host.station.status().groups.iter())
            .any(|group| group.unread_bytes > bytes && self.groups.contains_key(&*group.name))
    }

    /// Answers the next request with an error.
    pub(super) fn refuse(&mut self, host: &mut Host, refusal: &Refusal) {
        self.fail(host, self.number, refusal);
        self.count_request(host);
    }

    /// Takes no more requests. The members leave when their sends are confirmed.
    pub(super) fn finish(&mut self, host: &mut Host) {
        self.finished = true;
        self.groups.values().for_each(|membership| host.station.leave(membership.member));
    }

    /// Finishes a device that has failed, and says from where on its lines were not taken.
    pub(super) fn finish_failed_device(&mut self, host: &mut Host) {
        let text = "after a failure, neither this line nor any later one is sent";
        self.refuse(host, &Refusal::new(ErrorCode::Closed, text));
        self.finish(host);
    }

    /// Answers every open request now, because the station has failed or has run out of time to stop.
    pub(super) fn abort(&mut self, host: &mut Host) {
        while let Some(group) = self.groups.keys().next().cloned() {
            self.end_membership(host, &group, None);
        }
    }

    /// Lets the station finish the members' sends by itself, because the client has gone.
    pub(super) fn abandon(&mut self, host: &mut Host) {
        for membership in std::mem::take(&mut self.groups).into_values() {
            host.owners.remove(&membership.member);
            host.station.abandon(membership.member);
        }
    }

    pub(super) fn note_progress(&self, host: &mut Host) {
        self.groups.values().for_each(|membership| host.station.note_progress(membership.member));
    }

    pub(super) fn shrink(&mut self) {
        self.output.shrink();
        self.groups.values_mut().for_each(|membership| membership.sends.shrink());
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
