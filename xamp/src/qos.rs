use std::fmt;
use std::str::FromStr;

/// A quality of service: who gets a message, in which order, and what its confirmation means.
///
/// Different qualities are not ordered against each other.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Qos {
    /// Every member that survives gets it, or none does; each sender's messages come in the order
    /// sent. It is confirmed when all hold it.
    Reliable,
    /// All members get it or none does, in one order that is the same for all. What any member
    /// delivered, even one that then crashed, every member that goes on to a primary view delivers.
    Atomic,
}

impl Qos {
    /// Its name on the socket and the command line.
    pub fn name(self) -> &'static str {
        match self {
            Self::Reliable => "reliable",
            Self::Atomic => "atomic",
        }
    }
}

impl fmt::Display for Qos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// A text that names no [`Qos`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown quality of service {0:?}; use reliable or atomic")]
pub struct UnknownQos(String);

impl FromStr for Qos {
    type Err = UnknownQos;

    /// Reads a name in any letter case.
    fn from_str(name: &str) -> Result<Self, UnknownQos> {
        [Self::Atomic, Self::Reliable]
            .into_iter()
            .find(|qos| qos.name().eq_ignore_ascii_case(name))
            .ok_or_else(|| UnknownQos(name.to_owned()))
    }
}

/// How to send a message. A plain [`Qos`] converts into it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SendOptions {
    qos: Qos,
}

impl SendOptions {
    /// The quality of service.
    pub fn qos(&self) -> Qos {
        self.qos
    }
}

impl From<Qos> for SendOptions {
    fn from(qos: Qos) -> Self {
        Self { qos }
    }
}
