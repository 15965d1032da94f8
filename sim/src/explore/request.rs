//! What the programs of a scenario ask for, and the word that stands for each request.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Duration;

use xamp::{JoinOptions, MemberName, Qos, SendOptions};

/// What a station's program or operator asks of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Request {
    /// A new member joins.
    Join(Role),
    /// The station's newest member leaves.
    Leave,
    /// The station's newest member sends.
    Send(Message),
    /// A member with a prefetch limit consumes one message, once it has been handed one.
    Consume,
    /// The station stops cleanly.
    Stop,
}

/// How a member joins.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Role {
    /// It joins the group `g`.
    Member,
    /// It joins `g` with a prefetch limit of one message.
    Prefetch,
    /// It sends to `g` from outside.
    Outside,
    /// It joins the group of this name, in its station's circle.
    Circle(&'static str),
}

impl Role {
    pub(super) fn group(self) -> &'static str {
        if let Self::Circle(group) = self { group } else { "g" }
    }

    pub(super) fn options(self) -> JoinOptions {
        match self {
            Self::Member => JoinOptions::new(),
            Self::Prefetch => JoinOptions::new().prefetch(NonZeroUsize::MIN),
            Self::Outside => JoinOptions::new().outside(),
            Self::Circle(_) => JoinOptions::new().circle(0),
        }
    }
}

/// A send. Where it lists stations, each stands for the first member that it had.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Message {
    qos: Qos,
    to: Option<&'static [usize]>,
    need: Option<&'static [usize]>,
    acks: Option<u32>,
    priority: Option<u8>,
    delta: Option<Duration>,
    pub(super) is_long: bool,
    pub(super) is_batched: bool,
    pub(super) group: Option<&'static str>,
    pub(super) after_deliveries: usize,
}

impl Message {
    /// A short one to everybody.
    pub const fn new(qos: Qos) -> Self {
        Self {
            qos,
            to: None,
            need: None,
            acks: None,
            priority: None,
            delta: None,
            is_long: false,
            is_batched: false,
            group: None,
            after_deliveries: 0,
        }
    }

    /// See [`SendOptions::to`].
    pub const fn to(self, stations: &'static [usize]) -> Self {
        Self { to: Some(stations), ..self }
    }

    /// See [`SendOptions::need`].
    pub const fn need(self, stations: &'static [usize]) -> Self {
        Self { need: Some(stations), ..self }
    }

    /// See [`SendOptions::acks`].
    pub const fn acks(self, members: u32) -> Self {
        Self { acks: Some(members), ..self }
    }

    /// See [`SendOptions::priority`].
    pub const fn priority(self, priority: u8) -> Self {
        Self { priority: Some(priority), ..self }
    }

    /// See [`SendOptions::delta`].
    pub const fn delta(self, delta: Duration) -> Self {
        Self { delta: Some(delta), ..self }
    }

    /// It takes two frames.
    pub const fn long(self) -> Self {
        Self { is_long: true, ..self }
    }

    /// Its station transmits only at its next input, so it may share a frame with the next message.
    pub const fn batched(self) -> Self {
        Self { is_batched: true, ..self }
    }

    /// The station's member in this group sends it.
    pub const fn in_group(self, group: &'static str) -> Self {
        Self { group: Some(group), ..self }
    }

    /// It is sent only once its station's members have read so many messages, their own included.
    pub const fn after(self, deliveries: usize) -> Self {
        Self { after_deliveries: deliveries, ..self }
    }

    pub(super) fn options(self) -> SendOptions {
        let name = |station| format!("m0@s{station}").parse::<MemberName>().expect("it is a name");
        let names = |stations: &'static [usize]| stations.iter().map(name);
        let options = SendOptions::new(self.qos);
        let options = self.to.map(names).into_iter().fold(options, SendOptions::to);
        let options = self.need.map(names).into_iter().fold(options, SendOptions::need);
        let options = self.acks.into_iter().fold(options, SendOptions::acks);
        let options = self.priority.into_iter().fold(options, SendOptions::priority);
        self.delta.into_iter().fold(options, SendOptions::delta)
    }
}

impl From<Message> for Request {
    fn from(message: Message) -> Self {
        Self::Send(message)
    }
}

impl From<Qos> for Request {
    fn from(qos: Qos) -> Self {
        Self::Send(Message::new(qos))
    }
}

impl fmt::Display for Request {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Send(message) => message.fmt(f),
            Self::Join(Role::Member) => f.write_str("join"),
            Self::Join(role) => write!(f, "join({role})"),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Circle(group) => write!(f, "circle-{group}"),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}

impl fmt::Display for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let list = |all: &[usize]| Vec::from_iter(all.iter().map(|it| format!("s{it}"))).join("+");
        let options = [
            self.group.map(|group| format!("in={group}")),
            self.to.map(|stations| format!("to={}", list(stations))),
            self.need.map(|stations| format!("need={}", list(stations))),
            self.acks.map(|acks| format!("acks={acks}")),
            self.priority.map(|priority| format!("priority={priority}")),
            self.delta.map(|delta| format!("{delta:?}")),
            self.is_batched.then(|| "batched".into()),
            (self.after_deliveries > 0).then(|| format!("after={}", self.after_deliveries)),
        ];
        write!(f, "{}{}", if self.is_long { "long-" } else { "" }, self.qos)?;
        match Vec::from_iter(options.into_iter().flatten()).join(",") {
            options if options.is_empty() => Ok(()),
            options => write!(f, "({options})"),
        }
    }
}
