use std::fmt;
use std::num::NonZeroUsize;
use std::str::FromStr;
use std::sync::Arc;

use xamp_lse::check_name;

use crate::state::Keeping;
use crate::{NameError, Rules};

/// One of this station's members. It is never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberId {
    pub(crate) serial: u64,
    pub(crate) slot: usize,
}

/// One of a member's sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RequestId(pub(crate) u64);

impl RequestId {
    /// Each member's successful calls to send are numbered 1, 2, 3 and so on.
    pub fn number(self) -> u64 {
        self.0
    }
}

/// A member's full name, `member@station`. It is cheap to clone.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MemberName(Arc<str>);

impl MemberName {
    pub(crate) fn new(member: &str, station: &str) -> Self {
        Self(format!("{member}@{station}").into())
    }

    /// The whole name.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The part before the `@`.
    pub fn member(&self) -> &str {
        self.0.split_once('@').map_or("", |(member, _)| member)
    }

    /// The part after the `@`.
    pub fn station(&self) -> &str {
        self.0.split_once('@').map_or("", |(_, station)| station)
    }
}

/// Why a text is not a [`MemberName`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MemberNameError {
    /// It has no `@`.
    #[error("a member's full name is member@station")]
    NoStation,
    /// One of its two parts is not a valid name.
    #[error(transparent)]
    Name(#[from] NameError),
}

impl FromStr for MemberName {
    type Err = MemberNameError;

    fn from_str(text: &str) -> Result<Self, MemberNameError> {
        let (member, station) = text.split_once('@').ok_or(MemberNameError::NoStation)?;
        check_name(member)?;
        check_name(station)?;
        Ok(Self(text.into()))
    }
}

impl fmt::Display for MemberName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for MemberName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// What happens while a member has more unread than its station keeps for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum WhenFull {
    /// The group's senders wait.
    #[default]
    Block,
    /// Atomic messages are rejected, for the whole group. Senders of other messages wait.
    Reject,
}

/// How to join a group.
///
/// ```
/// use xamp::{JoinOptions, WhenFull};
///
/// let options = JoinOptions::new().name("ann").when_full(WhenFull::Reject);
/// ```
#[derive(Clone, Debug, Default)]
pub struct JoinOptions {
    pub(crate) name: Option<String>,
    pub(crate) when_full: WhenFull,
    pub(crate) rules: Option<Rules>,
    pub(crate) prefetch: Option<NonZeroUsize>,
    pub(crate) circle: Option<u64>,
    pub(crate) is_outside: bool,
    pub(crate) keeping: Option<Keeping>,
}

impl JoinOptions {
    /// The defaults: a name that the station chooses, [`WhenFull::Block`], and whatever rules the
    /// group has.
    pub fn new() -> Self {
        Self::default()
    }

    /// The member's name, which no other member of this group on this station may have.
    #[must_use]
    pub fn name(mut self, name: impl Into<String>) -> Self {
        self.name = Some(name.into());
        self
    }

    /// What happens while the member is behind with its reading.
    #[must_use]
    pub fn when_full(mut self, when_full: WhenFull) -> Self {
        self.when_full = when_full;
        self
    }

    /// The rules that the group must have, all of them. A new group gets them, and one that has
    /// others refuses the member.
    #[must_use]
    pub fn rules(mut self, rules: Rules) -> Self {
        self.rules = Some(rules);
        self
    }

    /// At most this many messages are handed to the member and not yet
    /// [consumed](crate::Station::consumed). The rest wait at its station, where a
    /// [`Qos::Tight`](crate::Qos::Tight) message can overtake them if every member has such a limit.
    /// Views wait their turn among them, and confirmations do not. The limit ends when the member
    /// asks to leave.
    #[must_use]
    pub fn prefetch(mut self, messages: NonZeroUsize) -> Self {
        self.prefetch = Some(messages);
        self
    }

    /// A station's members with the same number here have one reader, which gets their causal
    /// messages in causal order across their groups. A member's events then wait while another's
    /// must be read first. A member with a [prefetch limit](Self::prefetch) is in no circle.
    #[must_use]
    pub fn circle(mut self, number: u64) -> Self {
        self.circle = Some(number);
        self
    }

    /// The member keeps a copy of the group's state. It gets that from another such member, as
    /// [`Event::State`](crate::Event::State), and then exactly the messages after it; so it does
    /// again after a partition. It must answer [`Event::Snapshot`](crate::Event::Snapshot). If no
    /// member has a state or knows of one, the one that it started with may become the group's.
    ///
    /// It cannot have a [prefetch limit](Self::prefetch). [`Replica`](crate::Replica) does all of
    /// this for you.
    #[must_use]
    pub fn keep_state(mut self) -> Self {
        self.keeping = Some(Keeping::Keep);
        self
    }

    /// Like [`keep_state`](Self::keep_state), but the state that the member started with never
    /// becomes the group's: it waits for a member that has one.
    #[must_use]
    pub fn copy_state(mut self) -> Self {
        self.keeping = Some(Keeping::Copy);
        self
    }

    /// Like [`keep_state`](Self::keep_state), but while this member is there, the group does not
    /// wait for a holder that has gone with its latest state. It goes on with the latest that a
    /// member has, **and loses what came after that**.
    #[must_use]
    pub fn force_state(mut self) -> Self {
        self.keeping = Some(Keeping::Force);
        self
    }

    /// Only sends to the group, without becoming a member. Such an *outsider* is in no view, and
    /// its events are its confirmations and `Left`. A member's station relays each message.
    #[must_use]
    pub fn outside(mut self) -> Self {
        self.is_outside = true;
        self
    }
}
