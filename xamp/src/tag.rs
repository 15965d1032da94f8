//! What ties a reply to its call.

use crate::{MAX_CALL_NUMBER, OptionError};

/// A call's or a reply's number, or neither. It is one word, since every send and message has one.
///
/// The low bit marks a reply, and the rest is the number. The two highest values record a mistake
/// of the sender's, for `check` to report.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Tag(u64);

impl Tag {
    pub(crate) const NONE: Self = Self(0);
    const OUT_OF_RANGE: Self = Self(u64::MAX);
    const BOTH: Self = Self(u64::MAX - 1);

    pub(crate) fn with_call(self, number: u64) -> Self {
        self.with(number, false)
    }

    pub(crate) fn with_reply(self, number: u64) -> Self {
        self.with(number, true)
    }

    fn with(self, number: u64, is_reply: bool) -> Self {
        match self {
            Self::OUT_OF_RANGE | Self::BOTH => self,
            _ if !(1..=MAX_CALL_NUMBER).contains(&number) => Self::OUT_OF_RANGE,
            _ if self.number(!is_reply).is_some() => Self::BOTH,
            _ => Self(number << 1 | u64::from(is_reply)),
        }
    }

    #[inline]
    pub(crate) fn call(self) -> Option<u64> {
        self.number(false)
    }

    #[inline]
    pub(crate) fn reply(self) -> Option<u64> {
        self.number(true)
    }

    #[inline]
    fn number(self, is_reply: bool) -> Option<u64> {
        (self != Self::NONE && self.0 & 1 == u64::from(is_reply)).then_some(self.0 >> 1)
    }

    pub(crate) fn check(self) -> Result<(), OptionError> {
        match self {
            Self::OUT_OF_RANGE => Err(OptionError::CallNumber),
            Self::BOTH => Err(OptionError::CallAndReply),
            _ => Ok(()),
        }
    }

    /// The number that stands for it on the wire, which is 0 for none.
    pub(crate) fn to_wire(self) -> u64 {
        self.0
    }

    pub(crate) fn from_wire(word: u64) -> Option<Self> {
        (word == 0 || (1..=MAX_CALL_NUMBER).contains(&(word >> 1))).then_some(Self(word))
    }

    /// The option as on the socket. A mistake is spelt so that the station refuses it likewise.
    pub(crate) fn spell(self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match (self, self.call(), self.reply()) {
            (Self::OUT_OF_RANGE, ..) => f.write_str(" call=0"),
            (Self::BOTH, ..) => f.write_str(" call=1 reply=1"),
            (_, Some(number), _) => write!(f, " call={number}"),
            (_, _, Some(number)) => write!(f, " reply={number}"),
            _ => Ok(()),
        }
    }
}
