//! The multicast group of stations: which stations are there.
//!
//! [`Mgs`] is a state machine with no I/O. While nothing changes, the stations of a view form a
//! ring in which each watches one neighbour, and the oldest sends a slow beacon.
//!
//! Everything else is one procedure, the *check*. A suspicion, a stranger's beacon, a goodbye or a
//! request starts it. Every station multicasts full-size *hellos* that say whom it hears. The
//! oldest station of the largest fully connected set *proposes* that set as the next view, each
//! member *accepts*, and the proposer *commits*. A proposal names the attempt that each hello
//! came from, and a station accepts once per attempt, so what the proposer knew of a station is
//! still true when that station accepts. No phase depends on the previous coordinator.
//!
//! A check that changes nothing leaves the view its id, and the layer above hears nothing of it.
//! `succession` says which views are primary, and `health` names what is wrong with a station.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release.

#![forbid(unsafe_code)]

mod check;
mod clique;
#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod golden;
mod health;
mod hello;
mod history;
mod machine;
mod message;
mod pace;
mod proposal;
mod quarantine;
mod quorum;
mod reception;
mod ring;
mod roll;
mod strikes;
mod succession;
mod view;

pub use health::{Arrivals, Measurement, Trouble};
pub use machine::{Counters, Destination, Event, Mgs, Settings};
pub use message::{describe, sender_of};
pub use quorum::Quorum;
pub use view::{Ballot, Seat, StationView};
