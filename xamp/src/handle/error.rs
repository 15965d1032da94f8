use crate::{MAX_MESSAGE_BYTES, OptionError, OrderError, ShutDownError};

/// Why a [`Member`](crate::Member) or a [`Sender`](crate::Sender) did not take a message. Nothing
/// was sent, and no confirmation follows.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum MemberSendError {
    /// The member is sending faster than its group receives. Only `try_send` returns this.
    #[error("the member's send queue is full; read its events and try again")]
    Full,
    /// The options make no sense.
    #[error(transparent)]
    Option(#[from] OptionError),
    /// The group is none of the [`Circle`](crate::Circle)'s.
    #[error("the circle has no member in that group")]
    NotInCircle,
    /// The message that was to be answered is not a call, or is an outsider's.
    #[error("the message is not a member's call, so there is nobody to reply to")]
    NoCaller,
    /// The payload is larger than [`MAX_MESSAGE_BYTES`].
    #[error("a message has at most {MAX_MESSAGE_BYTES} bytes; send it in parts")]
    TooLarge,
    /// The member was told to leave, or was dropped.
    #[error("the member has left its group; join again")]
    Left,
    /// The member was removed. Its last event says why: most often, its events piled up and nobody
    /// read them.
    #[error(
        "the member was removed, and its last event says why; join again, and read while you send"
    )]
    Removed,
    /// The station has been told to stop, or has stopped.
    #[error("the station has stopped, and its handle's status says why; start another")]
    Stopped,
}

/// Why a [`Member`](crate::Member) has no event to give.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RecvError {
    /// None came in time. Only `try_recv` and `recv_timeout` return this.
    #[error("no event came in time")]
    Empty,
    /// The member's last event has been read, or its station has ended.
    #[error("the member is no longer in its group, and has no more events")]
    Ended,
}

/// Why a spawned station did not do what its [`Handle`](crate::Handle) asked.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum HandleError {
    /// The station has stopped.
    #[error("the station has been shut down; start another")]
    Stopped,
    /// The station has stopped by itself, or could not leave cleanly.
    #[error(transparent)]
    Failed(ShutDownError),
    /// An operator's order did not take effect.
    #[error(transparent)]
    Order(#[from] OrderError),
}
