//! What a replica needs of a member, be that linked or behind a socket. This is for `xamp-dialog`
//! alone, and may change in any release.
#![allow(missing_docs)]

use crate::{ReplicaError, SendOptions};

pub struct Membership {
    pub number: u64,
    pub takes_atomics: bool,
    pub holders: Vec<String>,
    pub came_along: Vec<String>,
}

pub enum Input<'a> {
    View(Membership),
    /// A message of the total order.
    Ordered {
        sender: &'a str,
        payload: &'a [u8],
    },
    Reliable {
        sender: &'a str,
        payload: &'a [u8],
    },
    /// Requests count from 1.
    Confirmation {
        request: u64,
        result: Result<(), ReplicaError>,
    },
    Snapshot(u64),
    Begin,
    Piece(&'a [u8]),
    End,
    Own,
    Other,
}

pub trait Inlet: Send + 'static {
    /// Waits for the next input, and shows it to `take`. An error says why there is no more.
    fn next<T>(&mut self, take: impl FnOnce(Input<'_>) -> T) -> Result<T, String>;
}

/// Each call that succeeds is one request, and one that fails says why none will.
pub trait Outlet: Send + Sync + 'static {
    fn send(&self, options: SendOptions, payload: &[u8]) -> Result<(), String>;

    fn give(&self, snapshot: u64, piece: &[u8]) -> Result<(), String>;

    /// Ends the inputs soon, and the calls that are blocked. It does not block.
    fn close(&self);
}
