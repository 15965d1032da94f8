//! Fault injection: a link that wraps a link.

#![forbid(unsafe_code)]

mod delay_line;
mod link;
mod settings;

pub use link::{FaultControl, FaultyLink};
pub use settings::{FaultError, Faults};
