//! Requests, and how they are read from a stream of bytes. Nothing here does I/O.

mod directory;
mod line;
mod options;
mod parser;
mod repeat;
#[cfg(test)]
mod tests;
#[cfg(any(test, feature = "unstable-fuzzing"))]
pub(crate) mod transcript;
mod words;

use std::num::NonZeroUsize;

pub(crate) use directory::DirectoryRequest;
pub(crate) use line::is_give;
pub(crate) use parser::{Parser, Step};
use xamp::{Rules, SendOptions, WhenFull};

use crate::Settings;

/// A well-formed request. Its names have been checked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Request<'a> {
    Join(Joining<'a>),
    Leave {
        group: &'a str,
    },
    Send {
        group: &'a str,
        sending: Sending,
        payload: &'a [u8],
    },
    Consumed {
        group: &'a str,
        count: usize,
    },
    Set(Settings),
    Status,
    Time,
    Check,
    Survey,
    Capture {
        group: Option<&'a str>,
    },
    Order(Order<'a>),
    Directory(Box<DirectoryRequest>),
    Open(Joining<'a>, Sending),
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

/// What `SEND` and `OPEN` share. The options make sense together.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Sending {
    pub(crate) options: SendOptions,
    pub(crate) role: Role,
    /// If it is a `GIVE`, whose options mean nothing.
    pub(crate) snapshot: Option<u64>,
}

/// What a connection is to a group. It may be both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Member,
    Outsider,
}

/// The values of `state=`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Keeping {
    Yes,
    Copy,
    Force,
}

/// What `JOIN` and `OPEN` share.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Joining<'a> {
    pub(crate) group: &'a str,
    pub(crate) name: Option<&'a str>,
    pub(crate) when_full: WhenFull,
    pub(crate) prefetch: Option<NonZeroUsize>,
    pub(crate) keeping: Option<Keeping>,
    /// Boxed, since every send is moved about at the size of the largest request.
    pub(crate) rules: Option<Box<Rules>>,
}
