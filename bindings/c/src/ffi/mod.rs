//! The functions that C calls.

mod boundary;
mod client;
mod requests;
mod state;

// The header has the functions in this order.
mod events;
#[cfg(test)]
mod tests;

pub use boundary::Client;
pub use client::*;
pub use events::*;
pub use requests::*;
pub use state::*;

pub use crate::error::Outcome;
pub use crate::event::{Event, Kind};
