//! Members of several groups, with one reader.
//!
//! The engine gives a circle's events out in causal order. Each goes to its member's own inbox, and
//! the member's index to a queue that all of them share, which is the order to read them in. The
//! inboxes bound that queue.

use std::fmt;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};

use super::{Handle, Member, MemberSendError, RecvError};
use crate::{Event, JoinError, JoinOptions, MemberName, Qos, RequestId, SendOptions};

/// A member's place in a circle.
pub(super) struct Turns {
    queue: Sender<usize>,
    index: usize,
}

impl Turns {
    /// Call it after the event is in the inbox.
    pub(super) fn note_event(&self) {
        // A reader that is gone has abandoned its events.
        _ = self.queue.send(self.index);
    }
}

/// One presence in several groups, with one stream of events. Its [causal](Qos::Causal) messages
/// are in causal order across the groups, both as it sends them and as it reads them.
///
/// Separate [`Member`]s have that order within each group only. In all else a circle is like them,
/// and must be read like them. Threads can share it by reference.
///
/// ```
/// use xamp::{Event, JoinOptions, Qos, Station};
///
/// let station = Station::builder().spawn()?;
/// let circle = station.join_circle(["prices", "orders"], JoinOptions::new())?;
/// circle.send("prices", Qos::Causal, b"tea costs 3")?;
/// circle.send("orders", Qos::Causal, b"buy tea")?;
/// circle.leave();
/// let mut groups = Vec::new();
/// while let Ok((group, event)) = circle.recv() {
///     if let Event::Message(_) = event {
///         groups.push(group);
///     }
/// }
/// assert_eq!(groups, ["prices", "orders"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Circle {
    members: Vec<(String, Member)>,
    turns: Receiver<usize>,
}

impl Circle {
    pub(super) fn join(
        station: &Handle,
        number: u64,
        mut groups: Vec<String>,
        options: JoinOptions,
    ) -> Result<Self, JoinError> {
        groups.sort();
        groups.dedup();
        let (queue, turns) = crossbeam_channel::unbounded();
        let options = JoinOptions { prefetch: None, ..options }.circle(number);
        let join = |(index, group): (usize, String)| {
            let turns = Turns { queue: queue.clone(), index };
            Ok((group.clone(), station.seat(group, options.clone(), Some(turns))?))
        };
        let members = groups.into_iter().enumerate().map(join).collect::<Result<_, _>>()?;
        Ok(Self { members, turns })
    }

    /// Its full name in one of its groups.
    pub fn name_in(&self, group: &str) -> Option<&MemberName> {
        Some(self.members[self.index_of(group)?].1.name())
    }

    /// As [`Member::send`]. A causal message also waits until the station has taken the circle's
    /// earlier ones to other groups.
    pub fn send(
        &self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.queue(group, options.into(), payload, true)
    }

    /// Like [`send`](Self::send), but returns [`MemberSendError::Full`] instead of waiting.
    pub fn try_send(
        &self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<RequestId, MemberSendError> {
        self.queue(group, options.into(), payload, false)
    }

    /// Waits for the next event, and says which group's it is.
    pub fn recv(&self) -> Result<(&str, Event<'static>), RecvError> {
        self.recv_timeout(Duration::MAX)
    }

    /// Waits for the next event, for at most `limit`, which may be zero.
    pub fn recv_timeout(&self, limit: Duration) -> Result<(&str, Event<'static>), RecvError> {
        match self.turns.recv_timeout(limit) {
            Ok(index) => Ok((&self.members[index].0, self.members[index].1.try_recv()?)),
            Err(RecvTimeoutError::Timeout) => Err(RecvError::Empty),
            // What the engine has kept comes first, since it holds one member back for another.
            Err(RecvTimeoutError::Disconnected) => (self.find(|it| it.joined.inbox.recv_kept()))
                .or_else(|| self.find(|member| member.try_recv().ok()))
                .ok_or(RecvError::Ended),
        }
    }

    /// Does what [`Member::leave`] does, in every group.
    pub fn leave(&self) {
        self.members.iter().for_each(|(_, member)| member.leave());
    }

    fn index_of(&self, group: &str) -> Option<usize> {
        self.members.binary_search_by_key(&group, |(group, _)| group).ok()
    }

    fn queue(
        &self,
        group: &str,
        options: SendOptions,
        payload: &[u8],
        may_block: bool,
    ) -> Result<RequestId, MemberSendError> {
        let index = self.index_of(group).ok_or(MemberSendError::NotInCircle)?;
        let outbox = |index: usize| &self.members[index].1.joined.outbox;
        if options.qos() == Qos::Causal {
            let mut others = (0..self.members.len()).filter(|&other| other != index);
            others.try_for_each(|other| outbox(other).follow_causal(may_block))?;
        }
        outbox(index).send(options, payload, may_block)
    }

    fn find(
        &self,
        take: impl Fn(&Member) -> Option<Event<'static>>,
    ) -> Option<(&str, Event<'static>)> {
        self.members.iter().find_map(|(group, member)| Some((group.as_str(), take(member)?)))
    }
}

impl fmt::Debug for Circle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Circle").field("members", &self.members).finish_non_exhaustive()
    }
}
