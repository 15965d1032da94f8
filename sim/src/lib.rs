//! The deterministic simulator and the history checker.
//!
//! A [`History`] is plain data: what each member sent and what it was told. [`History::check`]
//! judges it against xAMp's guarantees, whether it comes from real stations or simulated ones.

#![forbid(unsafe_code)]

mod check;
mod history;
mod record;

pub use check::{Rule, Violation};
pub use history::{Digest, Entry, Faults, History, MemberLog, Outcome, SendRecord, ViewRecord};
