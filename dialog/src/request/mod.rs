//! Requests, and how they are read from a stream of bytes. Nothing here does I/O.

mod line;
mod parser;
#[cfg(test)]
mod tests;

pub(crate) use parser::{Parser, Step};
use xamp::{Qos, Rules, WhenFull};

/// A well-formed request. Its names have been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request<'a> {
    Join(Joining<'a>),
    Leave {
        group: &'a str,
    },
    Send {
        group: &'a str,
        qos: Qos,
        payload: &'a [u8],
    },
    Set {
        confirm_sends: bool,
    },
    Status,
    Check,
    Order(Order<'a>),
    Open(Joining<'a>, Qos),
    /// A line in device mode.
    Line(&'a [u8]),
}

/// What only an operator may ask.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Order<'a> {
    Delete { station: &'a str },
    Expect { stations: usize, tie_breaker: Option<&'a str> },
    Primary,
}

/// What `JOIN` and `OPEN` share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Joining<'a> {
    pub(crate) group: &'a str,
    pub(crate) name: Option<&'a str>,
    pub(crate) when_full: WhenFull,
    /// Boxed, since every send is moved about at the size of the largest request.
    pub(crate) rules: Option<Box<Rules>>,
}
