//! A private LAN on one machine, for xAMp's demo, tests and benchmarks.
//!
//! Each host is a network namespace with one interface, [`INTERFACE`]. That is one end of a veth
//! pair; the other is a port of a bridge, the switch, which has a namespace of its own. No
//! namespace has a name. Each lasts as long as a descriptor, socket or thread refers to it, so
//! nothing is left after a drop or a `kill -9`, and the machine's own network is never touched.
//!
//! ```
//! use std::net::UdpSocket;
//! use xamp_lab::Lab;
//!
//! if let Err(why) = xamp_lab::gain_privileges() {
//!     xamp_lab::skip(why);
//!     return Ok(());
//! }
//! let lab = Lab::new(2)?;
//! // A socket stays on the host that opened it, whichever thread uses it later.
//! let sender = lab.host(0).run(|| UdpSocket::bind("0.0.0.0:0"))??;
//! let receiver = lab.host(1).run(|| UdpSocket::bind("0.0.0.0:7000"))??;
//! sender.send_to(b"hello", (lab.host(1).ip_address(), 7000))?;
//! assert_eq!(receiver.recv(&mut [0; 16])?, 5);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! The switch can drop frames by any [`Fault`], a [`Host`] can lose or change its interface, and a
//! [`Process`] can be paused or killed. None of it needs an outside program or the real root.
//!
//! A [`LabBuilder`] can add IPv6 and a second network. The switch floods IP multicast, but hosts
//! have no default route, so a socket must name the interface on which it joins or sends.
//!
//! It can also spread the hosts over [sites](LabBuilder::sites), with a slow [`Wan`] between them.
//!
//! Hosts share the machine's files. In particular `/sys/class/net` still shows the machine's
//! interfaces, so code on a host must ask about [`INTERFACE`] through a socket.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release.

mod address;
mod cable;
mod error;
mod fault;
mod filter;
#[doc(hidden)]
pub mod golden;
mod host;
mod ipv6;
mod lab;
mod namespace;
mod netlink;
mod network;
mod port;
mod privilege;
mod process;
mod relay;
mod statistics;
mod switch;
mod sys;
mod testing;
mod traffic;
mod wan;

pub use cable::Cable;
pub use error::LabError;
pub use fault::{Fault, Frames};
pub use host::Host;
pub use lab::{Lab, LabBuilder};
pub use network::SecondNetwork;
pub use privilege::{Privilege, gain_privileges};
pub use process::Process;
pub use statistics::Statistics;
pub use testing::{lab_or_skip, skip};
pub use traffic::BurstLimit;
pub use wan::Wan;

/// The name of every host's interface to the LAN.
pub const INTERFACE: &str = "lan0";
/// The name of every host's interface to the [second network](LabBuilder::second_network).
pub const SECOND_INTERFACE: &str = "lan1";
