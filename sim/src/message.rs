//! What a history knows of one message: its send, its deliveries and its end.

use std::fmt;
use std::hash::Hasher;
use std::time::Duration;

use rustc_hash::FxHasher;
use xamp::{MemberName, Qos, SendOptions};

/// One send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SendRecord {
    /// Its quality of service, as in `options`.
    pub qos: Qos,
    /// All that was asked for.
    pub options: SendOptions,
    /// Its bytes.
    pub payload: Digest,
    /// How many events the sender had read by then.
    pub after_events: usize,
    /// When it was made, on the scale of [`ticks`](crate::MemberLog::ticks); 0 if that is unknown.
    pub tick: u64,
    /// For a delta message: its station's global clock just before the send, if that is known.
    pub clock: Option<Reading>,
}

impl SendRecord {
    /// Whether a member of this name is among its recipients.
    pub fn is_for(&self, name: &str) -> bool {
        self.options.given_to().is_none_or(|to| to.iter().any(|it| it.as_str() == name))
    }

    /// Whether it takes a place in the total order.
    pub fn is_atomic(&self) -> bool {
        matches!(self.qos, Qos::Atomic | Qos::Tight)
    }

    /// Whether it is best-effort or at-least.
    pub fn is_cast(&self) -> bool {
        matches!(self.qos, Qos::BestEffort | Qos::AtLeast)
    }

    /// Whether fewer than all of its recipients may be enough.
    pub fn has_quorum(&self) -> bool {
        self.options.given_acks().is_some() || !self.options.given_need().is_empty()
    }

    /// The members that it names, as recipients or as needed.
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.options.given_to().unwrap_or(self.options.given_need()).iter().map(MemberName::as_str)
    }
}

/// What a delivery says besides its sender, quality and bytes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Marks {
    /// Its priority.
    pub priority: u8,
    /// Whether its sender is an outsider.
    pub from_outside: bool,
    /// The appointment of a delta message.
    pub timing: Option<Box<Timing>>,
}

/// A delta message's [appointment](xamp::Appointment), and how it was kept.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Timing {
    /// The send time on the global clock.
    pub sent_nanoseconds: u64,
    /// How long after that it was due.
    pub delta: Duration,
    /// Whether it is flagged as late.
    pub is_late: bool,
    /// The global clock of the reader's station just after the reading, if that is known.
    pub read: Option<Reading>,
    /// Whether it was read at the very moment when the station released it.
    pub is_prompt: bool,
}

/// A reading of a station's global clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    /// Which time it is in. Only readings with the same base can be compared.
    pub base: u64,
    /// The time.
    pub nanoseconds: u64,
}

/// Stands for a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Digest {
    /// The payload's length.
    pub bytes: usize,
    /// A hash of all of it.
    pub hash: u64,
}

impl Digest {
    /// The digest of `payload`.
    pub fn of(payload: &[u8]) -> Self {
        let mut hasher = FxHasher::default();
        hasher.write(payload);
        Self { bytes: payload.len(), hash: hasher.finish() }
    }
}

/// How a send ended; see [`xamp::Failure`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It succeeded.
    Ok,
    /// A member had no room.
    Rejected,
    /// The sender was outside the primary component.
    NotPrimary,
    /// The sender was cut off before it could know.
    Unknown,
    /// The sender was out of its group before the message was sent.
    NotSent,
    /// It names a member that is not in the view.
    UnknownMember,
    /// Too few recipients are there, or a needed one has gone.
    NoQuorum,
    /// An outsider's group has no member in reach.
    NoGroup,
    /// The group has a backlog.
    Busy,
}

impl fmt::Display for Digest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} B #{:06x}", self.bytes, self.hash & 0xff_ffff)
    }
}

impl fmt::Display for SendRecord {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = &self.options;
        write!(f, "{} {}", self.qos, self.payload)?;
        for (label, names) in [("to", options.given_to()), ("need", Some(options.given_need()))] {
            let names = Vec::from_iter(names.into_iter().flatten().map(MemberName::as_str));
            if !names.is_empty() {
                write!(f, " {label}={}", names.join(","))?;
            }
        }
        if options.is_urgent() {
            write!(f, " priority={}", options.given_priority())?;
        }
        options.given_acks().map_or(Ok(()), |acks| write!(f, " acks={acks}"))?;
        options.given_delta().map_or(Ok(()), |delta| write!(f, " delta={delta:?}"))
    }
}

impl fmt::Display for Timing {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sent at {} ns + {:?}", self.sent_nanoseconds, self.delta)?;
        if let Some(Reading { base, nanoseconds }) = self.read {
            write!(f, ", read at {nanoseconds} ns of time {base:x}")?;
        }
        f.write_str(if self.is_late { ", late" } else { "" })
    }
}
