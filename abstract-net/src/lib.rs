//! The abstract network: frames in and out.
//!
//! A [`Link`] moves bare frames between link [`Address`]es. An [`Envelope`] makes them xAMp
//! frames: it adds the cluster, the sender, a checksum and, for a selective send, a [`Mask`].
//!
//! A [`Network`] opens a link on raw Ethernet or on UDP, and a [`MemoryLan`] gives links within one
//! process. A [`SealedLink`] encrypts any of them, a [`RedundantLink`] joins two, and a
//! [`FaultyLink`] makes one misbehave.
//!
//! ```
//! use xamp_abstract_net::{Link, MemoryLan};
//!
//! let lan = MemoryLan::new(1500);
//! let (mut here, mut there) = (lan.plug(), lan.plug());
//! here.send(there.address(), b"hello");
//! here.flush();
//! assert_eq!(there.receive(64, &mut |_sender, frame| assert_eq!(frame, b"hello")), 1);
//! ```
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release, except for what
//! `xamp` exports.

mod address;
mod background;
mod choice;
mod complaints;
mod counters;
mod envelope;
mod ethernet;
mod fault;
mod frame_queue;
#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(test)]
mod golden;
mod key;
mod link;
mod lookout;
mod mask;
mod memory;
mod network;
mod open_error;
mod redundant;
mod report;
mod stall;
mod subscriptions;
mod trouble;
mod udp;
mod versions;
mod wall_clock;
mod window;

pub use address::{Address, ClusterId, Incarnation};
pub use choice::{LinkChoice, UnknownLink};
pub use envelope::{Envelope, MIN_MTU, Opened, Protocol, Refusal};
pub use ethernet::{ETHER_TYPE, EthernetFacts, Inspection, XdpMode, open};
pub use fault::{FaultControl, FaultError, Faults, FaultyLink};
pub use key::{KeyError, Keyring, SealedLink};
pub use link::{Link, MAX_MTU, TimedSink};
pub use lookout::Lookout;
pub use mask::{MAX_STATIONS, Mask};
pub use memory::{MemoryLan, MemoryLink};
pub use network::Network;
pub use open_error::OpenError;
pub use redundant::{Path, RedundantLink};
pub use report::{LinkReport, Neighbour, PathReport};
pub use trouble::LinkTrouble;
pub use udp::{EndpointError, Listen, Peer};
pub use versions::WireVersions;
pub use wall_clock::WallReading;
