//! The events of state transfer.

use std::fmt;
use std::ops::Deref;

use xamp_lse::Buffer;

use crate::MemberName;

/// Another member needs the group's state. Capture yours as it is after the events before this
/// one, and then [give](crate::Member::give) it piece by piece while you go on reading.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Snapshot {
    /// Names the snapshot when its pieces are given. The station never uses it again.
    pub id: u64,
    /// The member that it is for.
    pub receiver: MemberName,
}

/// How a member that [keeps the state](crate::JoinOptions::keep_state) comes by it.
///
/// Keep the state that you have until `End`, since a transfer may be cut short.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum State {
    /// A snapshot starts. Drop the pieces of an unfinished one.
    #[non_exhaustive]
    Begin {
        /// The member that gives it.
        donor: MemberName,
    },
    /// Its next bytes. They are not split as they were given.
    Piece(Piece),
    /// The snapshot is whole. Exactly the views after it follow, and the reliable, causal, atomic
    /// and tight messages. Those of other qualities may be in neither.
    End,
    /// No member is sure to have the group's latest state, and none has a later one than this
    /// member, or knows of one (unless a member [forces](crate::JoinOptions::force_state) it).
    /// Drop any pieces, and go on with the state that you have: it is now the group's.
    Own,
}

/// Some bytes of a snapshot. It is cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Piece(pub(crate) Buffer);

impl Deref for Piece {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Piece {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Piece").field("bytes", &self.len()).finish()
    }
}

/// What a member that keeps the state allows when no holder is sure to have the latest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeping {
    /// The state that it started with never becomes the group's.
    Copy,
    /// That may, unless a member knows of a later one.
    Keep,
    /// The group goes on with the latest state that it has, whatever is known.
    Force,
}
