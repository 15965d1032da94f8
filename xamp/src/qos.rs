use std::fmt;
use std::str::FromStr;

/// A quality of service: who gets a message, in which order, and what its confirmation means.
///
/// Different qualities are not ordered against each other, except that `Atomic` and `Tight` share
/// one order. [`SendOptions`](crate::SendOptions) has what can be added to each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Qos {
    /// A quorum of the members gets it, unless the sender fails. It has no order, and comes at most
    /// once. It is confirmed when the quorum has responded.
    BestEffort,
    /// As `BestEffort`, but if the sender fails, those who have the message pass it on.
    AtLeast,
    /// Every member that survives gets it, or none does; each sender's messages come in the order
    /// sent. It is confirmed when all hold it.
    Reliable,
    /// As `Reliable`, and it comes after every causal message that its sender had sent or
    /// delivered; within a [circle](crate::JoinOptions::circle), also after those of other groups.
    Causal,
    /// All members get it or none does, in one order that is the same for all. What any member
    /// delivered, even one that then crashed, every member that goes on to a primary view delivers.
    Atomic,
    /// As `Atomic`, but a higher [priority](crate::SendOptions::priority) overtakes the messages
    /// that no member has been handed yet, in the same way at all members.
    Tight,
    /// As `Reliable`, but delivered in the order of the send times on the global clock, and not
    /// before its send time plus its [delta](crate::SendOptions::delta).
    Delta,
}

impl Qos {
    /// Every quality of service.
    pub const ALL: &'static [Self] = &[
        Self::BestEffort,
        Self::AtLeast,
        Self::Reliable,
        Self::Causal,
        Self::Atomic,
        Self::Tight,
        Self::Delta,
    ];

    /// Its name on the socket and the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::BestEffort => "best-effort",
            Self::AtLeast => "at-least",
            Self::Reliable => "reliable",
            Self::Causal => "causal",
            Self::Atomic => "atomic",
            Self::Tight => "tight",
            Self::Delta => "delta",
        }
    }

    /// Whether it takes a place in the total order.
    pub(crate) fn is_atomic(self) -> bool {
        matches!(self, Self::Atomic | Self::Tight)
    }

    pub(crate) fn has_quorum(self) -> bool {
        matches!(self, Self::BestEffort | Self::AtLeast)
    }
}

impl fmt::Display for Qos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A text that names no [`Qos`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "unknown quality of service {0:?}; use best-effort, at-least, reliable, causal, atomic, tight \
     or delta"
)]
pub struct UnknownQos(String);

impl FromStr for Qos {
    type Err = UnknownQos;

    /// Reads a name in any letter case.
    fn from_str(name: &str) -> Result<Self, UnknownQos> {
        let known = Self::ALL.iter().find(|qos| qos.name().eq_ignore_ascii_case(name));
        known.copied().ok_or_else(|| UnknownQos(name.to_owned()))
    }
}
