//! A whole station as one state machine, with no I/O.
#![allow(unused_variables, clippy::unused_self)]

use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use crate::{
    DeleteError, Event, JoinError, JoinOptions, MemberId, MemberName, RequestId, SendError,
    SendOptions, Status,
};

/// What an engine is started with. The caller has checked the names and the ranges.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The station's name.
    pub name: String,
    /// The cluster's name.
    pub cluster: String,
    /// Random, and new at each start.
    pub incarnation: Incarnation,
    /// The link's MTU, from `MIN_MTU` to `MAX_MTU`; `None` for a station that has no link.
    pub mtu: Option<usize>,
    /// The stations in the whole cluster, from 1 to 128.
    pub expect: Option<usize>,
    /// The silence after which a station is checked.
    pub suspect_after: Duration,
    /// How long a member that has no room may go without reading.
    pub remove_after: Duration,
}

/// Something for the engine's driver to do or to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// Subscribe the link to this multicast address, before transmitting anything more.
    Subscribe(Address),
    /// Undo one subscription.
    Unsubscribe(Address),
    /// A line for the log about normal work.
    Info(String),
    /// A line for the log about something that an operator should look at.
    Warning(String),
}

/// A station's protocols. Frames, requests and the time go in; frames, events and a deadline come out.
///
/// After any input, and whenever [`deadline`](Self::deadline) has come, call `handle_timeout`,
/// then drain `poll_notice` and `poll_transmit`. Taking events is an input, too.
#[derive(Clone, Debug)]
pub struct Engine {}

impl Engine {
    /// A station that has just started.
    pub fn new(settings: Settings, now: Time) -> Self {
        unimplemented!()
    }

    /// Takes a frame from the link. Any bytes are safe.
    pub fn handle_frame(&mut self, now: Time, source: Address, frame: &[u8]) {
        unimplemented!()
    }

    /// Does what is due. It is cheap when nothing is. Pass it the frames that wait first.
    pub fn handle_timeout(&mut self, now: Time) {
        unimplemented!()
    }

    /// When the engine next needs a turn. It is `Time::ZERO` while there may be something to transmit.
    pub fn deadline(&self) -> Option<Time> {
        unimplemented!()
    }

    /// Replaces `frame` with the next one to send, and returns where to. Call it only while the
    /// link has room: whatever is queued by then is packed.
    pub fn poll_transmit(&mut self, now: Time, frame: &mut Vec<u8>) -> Option<Address> {
        unimplemented!()
    }

    /// The next thing to do or to log.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        unimplemented!()
    }

    /// Adds a member to a group. It can send at once; its first event is its first view.
    pub fn join(&mut self, group: &str, options: JoinOptions) -> Result<MemberId, JoinError> {
        unimplemented!()
    }

    /// A member's full name, until its last event has been taken.
    pub fn member_name(&self, member: MemberId) -> Option<&MemberName> {
        unimplemented!()
    }

    /// Queues a message.
    pub fn send(
        &mut self,
        member: MemberId,
        options: SendOptions,
        payload: &[u8],
    ) -> Result<RequestId, SendError> {
        unimplemented!()
    }

    /// Whether `send` would now return [`SendError::Full`].
    pub fn is_send_queue_full(&self, member: MemberId) -> bool {
        unimplemented!()
    }

    /// Leaves the group once the member has had a view and all of its sends are confirmed. Until
    /// its `Left` event it gets the group's messages. A second call does nothing.
    pub fn leave(&mut self, member: MemberId) {
        unimplemented!()
    }

    /// Like `leave`, for a member that nobody reads any more: its sends are finished, its events
    /// are dropped, and its name is free at once.
    pub fn abandon(&mut self, member: MemberId) {
        unimplemented!()
    }

    /// The next event of any member.
    pub fn next_event(&mut self) -> Option<(MemberId, Event<'_>)> {
        unimplemented!()
    }

    /// A member that has got events since this last named it.
    pub fn next_ready(&mut self) -> Option<MemberId> {
        unimplemented!()
    }

    /// One member's next event. Events that are not taken wait, and past 4 MiB they hold up the group.
    pub fn next_event_of(&mut self, member: MemberId) -> Option<Event<'_>> {
        unimplemented!()
    }

    /// Says that a member's reader is still at work on an earlier event, so it is not too slow.
    pub fn note_progress(&mut self, member: MemberId) {
        unimplemented!()
    }

    /// Has every station report whom it hears, and agrees on a new station view.
    pub fn check(&mut self, now: Time) {
        unimplemented!()
    }

    /// Frees the short address of a station that is gone. The next station view shows it.
    pub fn delete_station(&mut self, now: Time, name: &str) -> Result<(), DeleteError> {
        unimplemented!()
    }

    /// Has every member leave, and then leaves the cluster.
    pub fn stop(&mut self) {
        unimplemented!()
    }

    /// Whether a stop is complete and its last frame has been polled. Events may still wait.
    pub fn is_stopped(&self) -> bool {
        unimplemented!()
    }

    /// The station's state. The driver fills in `link`, and adds the link's counters.
    pub fn status(&self) -> Status {
        unimplemented!()
    }
}
