//! Runs the directory's state machines in simulated time, and judges what they say.
//! `docs/simulator.md` is the manual.
//!
//! A [`World`] is driven by hand, as in a story, or by the dice of [`run_seed`]. This crate is a
//! part of xAMp's inside. Its interface may change in any release.

#![forbid(unsafe_code)]

mod check;
mod random;
mod topology;
mod world;

pub use check::{Problem, SeenList, SeenView, Tally, Told};
pub use random::{Outcome, run_seed};
pub use world::{Crash, ProcessId, RECOVERY, Sent, World, domain, group, milliseconds, seconds};
