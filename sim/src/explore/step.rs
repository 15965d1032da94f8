//! The steps of a schedule, and the word that stands for each in a replay.

use std::fmt;

use super::Request;

/// From one station to another.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Link {
    pub(super) from: usize,
    pub(super) to: usize,
}

/// What becomes of the oldest frame on a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fate {
    Arrive,
    Lose,
    Delay,
    Duplicate,
    Batch,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Step {
    Frame(Link, Fate),
    /// The straggler with this index arrives.
    Late(usize),
    /// A station whose deadline has come gets a turn.
    Turn(usize),
    /// Time passes until the next deadline.
    Wait,
    /// The same, though frames are in flight.
    Timeout,
    /// A station makes its next request of the scenario.
    Request(usize, Request),
    Send(usize),
    Consume(usize),
    Check(usize),
    Crash(usize),
    Restart(usize),
    Split(usize),
    Pause(usize),
    Heal,
}

impl Step {
    /// Whether it uses up one of the scenario's faults.
    pub(super) fn is_fault(self) -> bool {
        !matches!(
            self,
            Self::Frame(_, Fate::Arrive)
                | Self::Late(_)
                | Self::Turn(_)
                | Self::Wait
                | Self::Request(..)
        )
    }
}

impl fmt::Display for Step {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Frame(Link { from, to }, Fate::Arrive) => write!(f, "s{from}-s{to}"),
            Self::Frame(Link { from, to }, fate) => {
                write!(f, "{}:s{from}-s{to}", format!("{fate:?}").to_lowercase())
            }
            Self::Late(index) => write!(f, "late:{index}"),
            Self::Turn(station) => write!(f, "s{station}"),
            Self::Wait => f.write_str("wait"),
            Self::Timeout => f.write_str("timeout"),
            Self::Request(station, request) => write!(f, "{request}:s{station}"),
            Self::Send(station) => write!(f, "send:s{station}"),
            Self::Consume(station) => write!(f, "extra-consume:s{station}"),
            Self::Check(station) => write!(f, "check:s{station}"),
            Self::Crash(station) => write!(f, "crash:s{station}"),
            Self::Restart(station) => write!(f, "restart:s{station}"),
            Self::Split(station) => write!(f, "split:s{station}"),
            Self::Pause(station) => write!(f, "pause:s{station}"),
            Self::Heal => f.write_str("heal"),
        }
    }
}
