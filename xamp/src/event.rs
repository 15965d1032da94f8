use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::time::Duration;

use xamp_lse::Buffer;

use crate::tag::Tag;
use crate::{MemberName, Qos, RequestId, RulesConflict, SendOptions, Snapshot, State, View};

/// What a member is told. Its first event is a view, unless it is refused for a
/// [conflict](Removal::Conflict), and its last is `Left` or `Removed`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// The group has a new view.
    View(View),
    /// A message is delivered.
    Message(Message<'a>),
    /// One of this member's sends has ended. Each gets exactly one of these.
    Confirmation(Confirmation),
    /// This member, which [keeps the state](crate::JoinOptions::keep_state), is to give it to another.
    Snapshot(Snapshot),
    /// This member, which keeps the state, is getting it.
    State(State),
    /// The member has left, as it asked to.
    Left,
    /// The member was put out of the group.
    Removed(Removal),
}

impl Event<'_> {
    /// The same event, no longer borrowed from the station. It copies no payload.
    pub fn into_owned(self) -> Event<'static> {
        match self {
            Self::View(view) => Event::View(view),
            Self::Message(message) => Event::Message(message.into_owned()),
            Self::Confirmation(confirmation) => Event::Confirmation(confirmation),
            Self::Snapshot(snapshot) => Event::Snapshot(snapshot),
            Self::State(state) => Event::State(state),
            Self::Left => Event::Left,
            Self::Removed(removal) => Event::Removed(removal),
        }
    }
}

/// A delivered message.
#[derive(Clone)]
pub struct Message<'a> {
    pub(crate) sender: Cow<'a, MemberName>,
    pub(crate) qos: Qos,
    pub(crate) priority: u8,
    pub(crate) appointment: Option<Appointment>,
    pub(crate) is_from_outside: bool,
    pub(crate) tag: Tag,
    pub(crate) buffer: Cow<'a, Buffer>,
    /// Where the payload is in `buffer`, which other messages of its frame share.
    pub(crate) range: Range<usize>,
}

impl Message<'_> {
    /// The member that sent it.
    pub fn sender(&self) -> &MemberName {
        &self.sender
    }

    /// The quality of service that it was sent with.
    pub fn qos(&self) -> Qos {
        self.qos
    }

    /// Whether its sender is an [outsider](crate::JoinOptions::outside), and so in no view.
    pub fn is_from_outside(&self) -> bool {
        self.is_from_outside
    }

    /// The priority of a tight message, and 0 for any other.
    pub fn priority(&self) -> u8 {
        self.priority
    }

    /// When a delta message was sent and was due. Other messages have none.
    pub fn appointment(&self) -> Option<Appointment> {
        self.appointment
    }

    /// Its number, if it is a [call](crate::SendOptions::call) and so asks for a reply.
    #[inline]
    pub fn call(&self) -> Option<u64> {
        self.tag.call()
    }

    /// The number of the call that it answers, if it is a [reply](crate::SendOptions::reply).
    #[inline]
    pub fn reply(&self) -> Option<u64> {
        self.tag.reply()
    }

    /// How to answer it, if it is a member's call: reliably, to the caller alone, with its number.
    pub fn reply_options(&self) -> Option<SendOptions> {
        let number = self.call().filter(|_| !self.is_from_outside)?;
        Some(SendOptions::new(Qos::Reliable).to([self.sender().clone()]).reply(number))
    }

    /// Its bytes.
    #[inline]
    pub fn payload(&self) -> &[u8] {
        &self.buffer[self.range.clone()]
    }

    /// The same message, no longer borrowed from the station. It shares the memory of the frame
    /// that it came in, so copy the payload instead if you keep many small ones for long.
    pub fn into_owned(self) -> Message<'static> {
        Message {
            sender: Cow::Owned(self.sender.into_owned()),
            qos: self.qos,
            priority: self.priority,
            appointment: self.appointment,
            is_from_outside: self.is_from_outside,
            tag: self.tag,
            buffer: Cow::Owned(self.buffer.into_owned()),
            range: self.range,
        }
    }
}

impl PartialEq for Message<'_> {
    fn eq(&self, other: &Self) -> bool {
        (self.sender(), self.qos, self.payload()) == (other.sender(), other.qos, other.payload())
    }
}

impl Eq for Message<'_> {}

impl fmt::Debug for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Message")
            .field("sender", self.sender())
            .field("qos", &self.qos)
            .field("bytes", &self.range.len())
            .finish()
    }
}

/// The timing of a [`Qos::Delta`] message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Appointment {
    pub(crate) sent_nanoseconds: u64,
    pub(crate) delta_nanoseconds: u64,
    pub(crate) is_late: bool,
}

impl Appointment {
    /// When it left its sender's station, in nanoseconds on the global clock.
    pub fn sent_nanoseconds(self) -> u64 {
        self.sent_nanoseconds
    }

    /// How long after that it was due.
    pub fn delta(self) -> Duration {
        Duration::from_nanos(self.delta_nanoseconds)
    }

    /// Whether this station missed the appointment: the message or its place in the order was not
    /// known in time, it stood behind one that was due later, the station ran over 1 ms late, or
    /// the clock has changed its time since the message was sent.
    pub fn is_late(self) -> bool {
        self.is_late
    }
}

/// How a send ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Confirmation {
    /// The send.
    pub request: RequestId,
    /// Success means what its [`Qos`] says. It follows the sender's own delivery, unless that
    /// waits for its time, for a prefetch limit or for an urgent message to find its place.
    pub result: Result<(), Failure>,
}

/// Why a send did not succeed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// A member that joined with [`WhenFull::Reject`](crate::WhenFull::Reject) had no room.
    /// Nobody delivers the message, so it can be sent again.
    #[error("a member had no room for the message")]
    Rejected,
    /// The sender is outside the primary component. Nobody delivers the message; send it again
    /// after a primary view.
    #[error("this station is outside the primary component")]
    NotPrimary,
    /// The sender was cut off, or its station ended uncleanly, before it could know. Others may or
    /// may not deliver the message.
    #[error("this station was cut off before it could know whether the message was delivered")]
    Unknown,
    /// The member was removed or refused, or its spawned station ended, while the message still
    /// waited to be sent. Nobody delivers it.
    #[error("the member was out of its group before the message was sent")]
    NotSent,
    /// The send names a member that is not in the view. Nothing was sent.
    #[error("{0} is not in the group")]
    UnknownMember(MemberName),
    /// Too few recipients are there for the send's `acks`, or one that it needs has gone. If that
    /// was so before the message left, nothing was sent; otherwise some may have delivered it.
    #[error("the quorum cannot be met: too few recipients are there, or a needed one has gone")]
    NoQuorum,
    /// An outsider's group has no member on any station in reach. Nothing was sent.
    #[error("the group has no member in reach")]
    NoGroup,
    /// What a spawned station makes of [`SendError::Busy`](crate::SendError::Busy). Nothing was sent.
    #[error("the group has a backlog; only a higher priority is taken until it shrinks")]
    Busy,
    /// The snapshot that this piece was [given](crate::Member::give) for is not wanted, or no longer.
    #[error("the snapshot is no longer wanted; give no more of it")]
    Cancelled,
}

/// Why a member was put out of its group.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Removal {
    /// It had no room and read nothing for too long. Its unread messages and views were dropped.
    TooSlow,
    /// It was cut off from the primary component, in a group with
    /// [`Partition::Leave`](crate::Partition::Leave).
    NotPrimary,
    /// What a failure or a partition left of its group does not meet the
    /// [survive rule](crate::Rules::with_survive).
    SurviveRule,
    /// It asked for other rules than the group's. Either its join is refused, and it has had no
    /// view, or its subgroup has merged with one that was founded with other rules.
    Conflict(RulesConflict),
}

impl fmt::Display for Removal {
    /// The reason as one word, as on the socket.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::TooSlow => "too-slow",
            Self::NotPrimary => "not-primary",
            Self::SurviveRule => "survive-rule",
            Self::Conflict(_) => "rules-conflict",
        })
    }
}
