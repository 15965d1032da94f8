//! The abstract network: frames in and out.
//!
//! A [`Link`] moves bare frames between link [`Address`]es. An [`Envelope`] makes them xAMp
//! frames: it adds the cluster, the sender, a checksum and, for a selective send, a [`Mask`].
//!
//! [`open`] gives a link on an Ethernet interface, a [`MemoryLan`] gives links within one process,
//! and a [`FaultyLink`] makes any of them misbehave.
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

mod address;
mod counters;
mod envelope;
mod ethernet;
mod fault;
mod frame_queue;
mod link;
mod mask;
mod memory;
mod subscriptions;
mod trouble;
mod wall_clock;

pub use address::{Address, ClusterId, Incarnation};
pub use envelope::{Envelope, MIN_MTU, Opened, Protocol, Refusal};
pub use ethernet::{ETHER_TYPE, LinkChoice, OpenError, UnknownLink, open};
pub use fault::{FaultControl, FaultError, Faults, FaultyLink};
pub use link::{Link, MAX_MTU, TimedSink};
pub use mask::{MAX_STATIONS, Mask};
pub use memory::{MemoryLan, MemoryLink};
pub use trouble::LinkTrouble;
pub use wall_clock::WallReading;
