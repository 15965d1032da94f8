//! Group calls: a request, and the replies to it.

mod collector;
#[cfg(test)]
mod tests;

use std::time::Duration;

pub use collector::Collector;

use crate::{Failure, MemberName, MemberSendError};

/// Which replies a call waits for, and for how long. It never waits for a recipient that has failed
/// or left.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Collect {
    replies: usize,
    timeout: Duration,
    skips_caller: bool,
}

impl Collect {
    /// The first reply.
    pub fn first(timeout: Duration) -> Self {
        Self::count(1, timeout)
    }

    /// The first so many replies, each from another member.
    pub fn count(replies: usize, timeout: Duration) -> Self {
        Self { replies, timeout, skips_caller: false }
    }

    /// A reply from every recipient.
    pub fn all(timeout: Duration) -> Self {
        Self::count(usize::MAX, timeout)
    }

    /// The caller is no recipient: it is not waited for, and its request is not among its events.
    pub fn without_caller(self) -> Self {
        Self { skips_caller: true, ..self }
    }

    /// Whether [`without_caller`](Self::without_caller) was asked for.
    #[doc(hidden)]
    pub fn is_without_caller(self) -> bool {
        self.skips_caller
    }
}

/// One member's answer.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The member.
    pub sender: MemberName,
    /// Its bytes.
    pub payload: Vec<u8>,
}

/// How a call ended. Each recipient is in exactly one of the three lists.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[must_use = "there may be fewer replies than were asked for"]
pub struct CallOutcome {
    /// The replies, in the order in which they came.
    pub replies: Vec<Reply>,
    /// The recipients that failed or left before they had answered.
    pub failed: Vec<MemberName>,
    /// The recipients that are still there, and had not answered when the call ended.
    pub unanswered: Vec<MemberName>,
    /// Whether the timeout ended it.
    pub timed_out: bool,
}

/// Why a [`Member::call`](crate::Member::call) has no outcome.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CallError {
    /// The request was not sent. [`MemberSendError::Full`] says that the send queue had no room
    /// until the timeout.
    #[error(transparent)]
    NotSent(#[from] MemberSendError),
    /// The send of the request failed. The failure says whether anybody may have delivered it.
    #[error(transparent)]
    Failed(#[from] Failure),
    /// The caller is an [outsider](crate::JoinOptions::outside). Nothing was sent.
    #[error("no reply can reach an outsider; join the group")]
    Outsider,
    /// The member left or was removed, or its station stopped. Others may deliver the request.
    #[error("the member was out of its group before the call had ended")]
    Ended,
}
