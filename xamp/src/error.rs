use crate::{MAX_GROUPS, MAX_MEMBERS, MAX_MESSAGE_BYTES, NameError};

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
    /// The station has been told to stop, or has stopped.
    #[error("the station is stopping")]
    Stopped,
}

/// Why a message was not taken. Nothing was sent, and no confirmation follows.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum SendError {
    /// The member is sending faster than its group receives. Let the station run, read the
    /// member's events, and try again.
    #[error("the member's send queue is full")]
    Full,
    /// The payload is larger than [`MAX_MESSAGE_BYTES`]. Send it in parts.
    #[error("a message has at most {MAX_MESSAGE_BYTES} bytes")]
    TooLarge,
    /// The member is leaving, has left or was removed. Join again.
    #[error("not a member of the group")]
    NotMember,
}
