use crate::limits::MAX_VIEW_MEMBERS;
use crate::{
    MAX_GROUPS, MAX_MEMBERS, MAX_MESSAGE_BYTES, MAX_REQUIRED_MEMBERS, NameError, OptionError, Rules,
};

/// Why a group was not joined.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JoinError {
    /// The group's name is not valid.
    #[error("bad group name: {0}")]
    GroupName(NameError),
    /// The member's name is not valid.
    #[error("bad member name: {0}")]
    MemberName(NameError),
    /// Another member of the group on this station has the name. Choose another.
    #[error("this station already has a member of that name in the group")]
    NameTaken,
    /// The station is in [`MAX_GROUPS`] groups. Leave one first.
    #[error("this station is already in {MAX_GROUPS} groups")]
    TooManyGroups,
    /// The station has [`MAX_MEMBERS`] members in the group. Join through another station.
    #[error("this station already has {MAX_MEMBERS} members in the group")]
    TooManyMembers,
    /// The group has other rules than those asked for. A station that is not in the group yet
    /// cannot know at once, and ends the member with [`Removal::Conflict`](crate::Removal::Conflict).
    #[error(transparent)]
    Conflict(RulesConflict),
    /// The option is one for members, and an [outsider](crate::JoinOptions::outside) has it.
    #[error("{0} is an option of members, not of senders from outside")]
    MembersOnly(&'static str),
    /// The member is to keep the group's state, and has a prefetch limit too.
    #[error("a member that keeps the state cannot have a prefetch limit")]
    StateWithPrefetch,
    /// The station has been told to stop, or has stopped.
    #[error("the station is stopping")]
    Stopped,
}

/// A member asked for rules that are not its group's. Ask for the group's, or for none.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the group's rules are `{}`, not `{}`; ask for the same, or for none",
    self.group(),
    self.asked()
)]
pub struct RulesConflict(Box<[Rules; 2]>);

impl RulesConflict {
    /// The conflict, if there is one.
    pub(crate) fn between(asked: Option<&Rules>, group: &Rules) -> Option<Self> {
        let asked = asked.filter(|&asked| asked != group)?;
        Some(Self(Box::new([asked.clone(), group.clone()])))
    }

    /// The rules that the member asked for.
    pub fn asked(&self) -> &Rules {
        &self.0[0]
    }

    /// The group's rules.
    pub fn group(&self) -> &Rules {
        &self.0[1]
    }
}

/// Why something is not a valid rule.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RulesError {
    /// The key is none of [`Rules::KEYS`].
    #[error("a rule is key=value, with one of the keys {}", Rules::KEYS.join(", "))]
    Key,
    /// The word names no [`Partition`](crate::Partition).
    #[error("partition is wait, continue or leave")]
    Partition,
    /// No group can have that size.
    #[error("a least size is a number from 1 to {MAX_VIEW_MEMBERS}")]
    Size,
    /// A required member is neither `member` nor `member@station`.
    #[error("bad name of a required member: {0}")]
    Name(NameError),
    /// A rule names more than [`MAX_REQUIRED_MEMBERS`].
    #[error("a rule requires at most {MAX_REQUIRED_MEMBERS} members")]
    TooManyRequired,
}

/// Why a message was not taken. Nothing was sent, and no confirmation follows.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The member is sending faster than its group receives. Let the station run, read the
    /// member's events, and try again.
    #[error("the member's send queue is full")]
    Full,
    /// As `Full`, in a group where a member has a [prefetch limit](crate::JoinOptions::prefetch),
    /// or of a member that is giving a [snapshot](crate::Snapshot). The backlog may last, but a message of a higher priority is still taken.
    #[error("the group has a backlog; only a higher priority is taken until it shrinks")]
    Busy,
    /// The options make no sense.
    #[error(transparent)]
    Option(#[from] OptionError),
    /// The payload is larger than [`MAX_MESSAGE_BYTES`]. Send it in parts.
    #[error("a message has at most {MAX_MESSAGE_BYTES} bytes")]
    TooLarge,
    /// The member is leaving, has left or was removed. Join again.
    #[error("not a member of the group")]
    NotMember,
}

/// Why messages were not counted as consumed. None of them was.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ConsumeError {
    /// The member has no [prefetch limit](crate::JoinOptions::prefetch), so it need not say.
    #[error("the member joined without prefetch")]
    NoPrefetch,
    /// The count is more than this number, of messages that are handed over and not yet consumed.
    #[error("only {0} messages are handed over and not yet consumed")]
    TooMany(usize),
    /// The member's last event has been taken.
    #[error("not a member of the group")]
    NotMember,
}
