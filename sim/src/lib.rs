//! The deterministic simulator and the history checker.
//!
//! A [`History`] is plain data: what each member sent and what it was told. [`History::check`]
//! judges it against xAMp's guarantees, whether it comes from real stations or simulated ones.
//!
//! A [`Cluster`] runs the shipped engine on a simulated LAN, in simulated time, as a script tells
//! it to. [`run_seed`] draws the script from a seed.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release.

#![forbid(unsafe_code)]

mod check;
mod cluster;
mod costs;
pub mod explore;
mod history;
mod message;
mod random;
mod record;

pub use check::{Rule, Violation};
pub use cluster::{
    Appetite, ClockFaults, Cluster, Frames, GlobalReading, Keeper, KeeperLog, Lag, LogLine, Member,
    Passage, Path, Setup, Trace, Traffic, Weather,
};
pub use costs::{ChangeCost, Costs, IdleCost};
pub use history::{Entry, Expulsion, Faults, History, MemberLog, ViewRecord};
pub use message::{Digest, Marks, Outcome, Reading, SendRecord, Timing};
pub use random::{Report, Tally, run_seed, run_sick_seed};
