//! What an `ERR` line says.

use std::fmt;

use xamp::{
    ClockError, ConsumeError, DeleteError, ExpectError, Failure, ForceError, JoinError,
    OptionError, OrderError, SendError,
};

/// The word of an `ERR` line that a program acts on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorCode {
    /// The request is malformed, or uses something that the station does not know.
    Syntax,
    /// An option makes no sense for the quality of service, or beside another option.
    BadOption,
    /// A delta message has no delta, or one of more than 60 s.
    BadDelta,
    /// The send names a member that is not in the view. Nothing was sent.
    NoSuchMember,
    /// Too few recipients are there for the send's `acks`, or one that it needs has gone. If they
    /// went after the message had left, some may have delivered it.
    NoQuorum,
    /// The group that was sent to from outside has no member in reach. Nothing was sent.
    NoGroup,
    /// The member that was said to have consumed messages has no prefetch limit.
    NoPrefetch,
    /// More messages were said to be consumed than are handed over. None was counted.
    TooMany,
    /// The connection has no member in the group. Join it first.
    NotMember,
    /// The connection already has a member in the group. Use it, or open another connection.
    AlreadyMember,
    /// Another member of the group on this station has the name. Choose another.
    NameTaken,
    /// The group has other rules than those asked for. Ask for the same, or for none.
    Conflict,
    /// The message is larger than 16 MiB. Send it in parts.
    TooLarge,
    /// A member that joined with `full=reject` had no room. The message can be sent again.
    Rejected,
    /// A limit on connections, groups, members or buffers is reached, a group with a prefetch limit
    /// has too long a backlog, or the stations were changing when an order came. Try again later.
    Busy,
    /// The station is outside the primary component. Send again after a primary view.
    NotPrimary,
    /// The message may or may not be delivered, or the order may or may not take effect.
    Unknown,
    /// The station is stopping. Connect again when it is back.
    Stopping,
    /// The station has just started, and has no global time yet. Try again in a moment.
    NotSynchronised,
    /// No station has the name that was to be deleted, or none that runs has the tie-breaker's.
    NoStation,
    /// The station that was to be deleted is running, or more run than were to be expected.
    Running,
    /// The stations that run would not be a majority of the number that was to be expected.
    NoMajority,
    /// The station that was to be forced is primary already.
    AlreadyPrimary,
    /// Only root and the station's own user may give an operator's order.
    Forbidden,
    /// In device mode, this line and all later ones were not sent, because of an earlier failure.
    Closed,
    /// The snapshot that a piece was given for is not wanted, or no longer.
    Cancelled,
    /// The station was started without a directory.
    NoDirectory,
    /// No server of the directory answers. Try again later.
    Unreachable,
    /// The scope does not contain the station. Choose its domain, or one above.
    OutOfScope,
    /// A code from a newer station.
    Other,
}

const WORDS: &[(ErrorCode, &str)] = &[
    (ErrorCode::Syntax, "syntax"),
    (ErrorCode::BadOption, "bad-option"),
    (ErrorCode::BadDelta, "bad-delta"),
    (ErrorCode::NoSuchMember, "no-such-member"),
    (ErrorCode::NoQuorum, "no-quorum"),
    (ErrorCode::NoGroup, "no-group"),
    (ErrorCode::NoPrefetch, "no-prefetch"),
    (ErrorCode::TooMany, "too-many"),
    (ErrorCode::NotMember, "not-member"),
    (ErrorCode::AlreadyMember, "already-member"),
    (ErrorCode::NameTaken, "name-taken"),
    (ErrorCode::Conflict, "conflict"),
    (ErrorCode::TooLarge, "too-large"),
    (ErrorCode::Rejected, "rejected"),
    (ErrorCode::Busy, "busy"),
    (ErrorCode::NotPrimary, "not-primary"),
    (ErrorCode::Unknown, "unknown"),
    (ErrorCode::Stopping, "stopping"),
    (ErrorCode::NotSynchronised, "not-synchronised"),
    (ErrorCode::NoStation, "no-station"),
    (ErrorCode::Running, "running"),
    (ErrorCode::NoMajority, "no-majority"),
    (ErrorCode::AlreadyPrimary, "already-primary"),
    (ErrorCode::Forbidden, "forbidden"),
    (ErrorCode::Closed, "closed"),
    (ErrorCode::Cancelled, "cancelled"),
    (ErrorCode::NoDirectory, "no-directory"),
    (ErrorCode::Unreachable, "unreachable"),
    (ErrorCode::OutOfScope, "out-of-scope"),
];

impl ErrorCode {
    pub(crate) fn from_word(word: &str) -> Self {
        WORDS.iter().find(|(_, known)| *known == word).map_or(Self::Other, |(code, _)| *code)
    }
}

impl fmt::Display for ErrorCode {
    /// The code as on the socket.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(WORDS.iter().find(|(code, _)| code == self).map_or("other", |(_, word)| word))
    }
}

/// Why a request did not succeed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text} ({code})")]
#[non_exhaustive]
pub struct Refusal {
    /// The cause, for programs.
    pub code: ErrorCode,
    /// The cause, for people. It holds no control characters.
    pub text: String,
}

impl Refusal {
    pub(crate) fn new(code: ErrorCode, text: impl ToString) -> Self {
        Self { code, text: text.to_string() }
    }

    pub(crate) fn syntax(text: impl ToString) -> Self {
        Self::new(ErrorCode::Syntax, text)
    }

    pub(crate) fn not_in(group: &str) -> Self {
        Self::new(ErrorCode::NotMember, format!("this connection is not in {group}"))
    }

    pub(crate) fn stopping() -> Self {
        JoinError::Stopped.into()
    }
}

impl From<JoinError> for Refusal {
    fn from(error: JoinError) -> Self {
        let code = match error {
            JoinError::GroupName(_) | JoinError::MemberName(_) => ErrorCode::Syntax,
            JoinError::NameTaken => ErrorCode::NameTaken,
            JoinError::Conflict(_) => ErrorCode::Conflict,
            JoinError::MembersOnly(_) | JoinError::StateWithPrefetch => ErrorCode::BadOption,
            JoinError::Stopped => ErrorCode::Stopping,
            _ => ErrorCode::Busy,
        };
        Self::new(code, error)
    }
}

impl From<SendError> for Refusal {
    fn from(error: SendError) -> Self {
        let code = match error {
            SendError::Option(error) => return error.into(),
            SendError::TooLarge => ErrorCode::TooLarge,
            SendError::NotMember => ErrorCode::NotMember,
            _ => ErrorCode::Busy,
        };
        Self::new(code, error)
    }
}

impl From<OptionError> for Refusal {
    fn from(error: OptionError) -> Self {
        let code = match error {
            OptionError::NoDelta | OptionError::LongDelta => ErrorCode::BadDelta,
            _ => ErrorCode::BadOption,
        };
        Self::new(code, error)
    }
}

impl From<ConsumeError> for Refusal {
    fn from(error: ConsumeError) -> Self {
        let code = match error {
            ConsumeError::NoPrefetch => ErrorCode::NoPrefetch,
            ConsumeError::TooMany(_) => ErrorCode::TooMany,
            _ => ErrorCode::NotMember,
        };
        Self::new(code, error)
    }
}

impl From<ClockError> for Refusal {
    fn from(error: ClockError) -> Self {
        let code = match error {
            ClockError::Stopped => ErrorCode::Stopping,
            _ => ErrorCode::NotSynchronised,
        };
        Self::new(code, error)
    }
}

impl From<Failure> for Refusal {
    fn from(failure: Failure) -> Self {
        let code = match failure {
            Failure::Rejected => ErrorCode::Rejected,
            Failure::NotPrimary => ErrorCode::NotPrimary,
            Failure::NotSent => ErrorCode::NotMember,
            Failure::UnknownMember(_) => ErrorCode::NoSuchMember,
            Failure::NoQuorum => ErrorCode::NoQuorum,
            Failure::NoGroup => ErrorCode::NoGroup,
            Failure::Cancelled => ErrorCode::Cancelled,
            Failure::Busy => ErrorCode::Busy,
            // The one code that promises nothing.
            _ => ErrorCode::Unknown,
        };
        Self::new(code, failure)
    }
}

impl From<OrderError> for Refusal {
    fn from(error: OrderError) -> Self {
        let code = match error {
            OrderError::Delete(DeleteError::Unknown)
            | OrderError::Expect(ExpectError::TieBreakerAbsent) => ErrorCode::NoStation,
            OrderError::Delete(DeleteError::Present)
            | OrderError::Expect(ExpectError::FewerThanPresent(_)) => ErrorCode::Running,
            OrderError::Expect(ExpectError::OutOfRange) => ErrorCode::Syntax,
            OrderError::Expect(ExpectError::NotPrimary) => ErrorCode::NotPrimary,
            OrderError::Expect(ExpectError::NoMajority(_)) => ErrorCode::NoMajority,
            OrderError::Force(ForceError::AlreadyPrimary) => ErrorCode::AlreadyPrimary,
            OrderError::Unconfirmed => ErrorCode::Unknown,
            OrderError::Stopped => ErrorCode::Stopping,
            _ => ErrorCode::Busy,
        };
        Self::new(code, error)
    }
}
