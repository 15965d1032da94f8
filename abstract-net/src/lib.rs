//! The abstract network: frames in and out.
//!
//! A [`Link`] moves bare frames between link [`Address`]es. An [`Envelope`] makes them xAMp
//! frames: it adds the cluster, the sender, a checksum and, for a selective send, a [`Mask`].

mod address;
mod envelope;
mod link;
mod mask;

pub use address::{Address, ClusterId, Incarnation};
pub use envelope::{Envelope, MIN_MTU, Opened, Protocol, Refusal};
pub use link::{Link, MAX_MTU};
pub use mask::{MAX_STATIONS, Mask};
