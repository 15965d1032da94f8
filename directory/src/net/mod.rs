//! Runs a [`Node`](crate::Node) over TCP, on one thread. `docs/security.md` has the format.
//!
//! A link starts with a handshake, which the node never sees. Then it carries messages, each behind
//! its length. With a key, that stream is cut into records, and each is sealed.

mod connection;
mod connections;
mod driver;
mod fault;
mod frames;
#[cfg(any(test, feature = "unstable-fuzzing"))]
pub(crate) mod fuzzing;
mod handshake;
mod listener;
mod noise;
mod outbox;
mod records;
mod resolver;
mod session;
#[cfg(test)]
mod tests;

pub use driver::{Driver, Waker};
