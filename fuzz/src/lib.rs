//! What each fuzz target does with its input; `docs/fuzzing.md` says how to run them.

#[cfg(feature = "config")]
pub mod config;
pub mod frame;
pub mod link;
mod memory;
mod seeds;
pub mod socket;
pub mod station;

pub use seeds::plant_seeds;
