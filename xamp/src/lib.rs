//! Group communication for Linux, straight over Ethernet.
//!
//! Programs on one LAN join named groups and multicast to them. All members of a group agree on
//! who is in it and, with [`Qos::Atomic`], on one order of its messages, whatever is lost and
//! whoever crashes. [`Qos`] has six more qualities of service, and [`Clock`] is a clock that they share.
//!
//! ```
//! use xamp::{Event, Qos, Station};
//!
//! let station = Station::builder().spawn()?; // On a LAN: .interface("eth0")
//! let member = station.join("orders")?;
//! member.send(Qos::Atomic, b"hello")?;
//! member.leave();
//! for event in member.events() {
//!     if let Event::Message(message) = event {
//!         println!("{} sent {:?}", message.sender(), message.payload());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! A *station* is one running stack, usually one per host; stations find each other by themselves.
//! A *member* is one presence in a group, and a station carries many. A member gets one stream of
//! [`Event`]s: [`View`]s that say who is in the group, [`Message`]s, its own among them, and one
//! [`Confirmation`] for each send. **Every member must read its events**: one that does not first
//! slows its group, and after 5 s is removed.
//!
//! For a replicated service, start with [`Replica`]. [`Member::call`] collects a group's replies.
//! To find a group's members on other LANs, use the directory, through `xamp-dialog`.
//!
//! # Two forms
//!
//! | | Start with | Good for |
//! | --- | --- | --- |
//! | Spawned | [`Builder::spawn`], which gives a [`Handle`] and [`Member`]s | Most programs. The station has its own thread, so it stays alive while yours are busy. |
//! | Driven | [`Builder::open`], which gives a [`Station`] | The least latency, or your own event loop. There is no hand-off between threads, and messages are lent. |
//!
//! A spawned member can also make [group calls](Member::call). With the feature `tokio` it is a
//! `Stream` of its events, and what would block has a twin whose name ends in `_async`.
//!
//! # Links
//!
//! On a [`Builder::interface`], raw Ethernet needs `CAP_NET_RAW`, and more for AF_XDP. UDP needs no
//! privilege, and with a [`Builder::peer`] no multicast either; see [`LinkChoice`]. A second
//! interface makes the links redundant, and [`Builder::keys`] encrypts them. With no interface and
//! no peer, a station serves its own process. For tests, a
//! [`MemoryLan`] joins several stations in one process with no privilege, and [`Faults`] makes any
//! link lose, repeat and reorder frames.
//!
//! Stations log through [`tracing`], under targets that start with `xamp`.

#![forbid(unsafe_code)]

mod call;
mod clock;
#[cfg(feature = "unstable-engine")]
pub mod engine;
#[cfg(not(feature = "unstable-engine"))]
#[allow(unreachable_pub, reason = "the feature above exports it")]
mod engine;
mod error;
mod event;
mod handle;
mod limits;
mod member;
mod operator;
mod qos;
mod replica;
mod rules;
mod send;
mod send_text;
mod state;
mod station;
mod station_view;
mod status;
mod tag;
mod view;

pub use call::{CallError, CallOutcome, Collect, Collector, Reply};
pub use clock::{Clock, ClockError, GlobalTime};
pub use error::{ConsumeError, JoinError, RulesConflict, RulesError, SendError};
pub use event::{Appointment, Confirmation, Event, Failure, Message, Removal};
pub use handle::{Circle, Handle, HandleError, Member, MemberSendError, RecvError, Sender};
pub use limits::{
    MAX_CALL_NUMBER, MAX_DELTA, MAX_GROUPS, MAX_MEMBERS, MAX_MESSAGE_BYTES, MAX_NAMED_MEMBERS,
    MAX_REQUIRED_MEMBERS,
};
pub use member::{JoinOptions, MemberId, MemberName, MemberNameError, RequestId, WhenFull};
pub use operator::{DeleteError, ExpectError, ForceError};
pub use qos::{Qos, UnknownQos};
pub use replica::{Pending, Replica, ReplicaError, StateMachine};
pub use rules::{Condition, Partition, Rules};
pub use send::{OptionError, SendOptions};
pub use state::{Piece, Snapshot, State};
pub use station::{Builder, OrderError, ShutDownError, StartError, Station, UnknownWait, Wait};
pub use station_view::StationView;
pub use status::{ClockStatus, GroupStatus, Holdup, LinkStatus, PeerStatus, Status, Trouble};
pub use view::{View, ViewId};
pub use xamp_abstract_net::{
    EndpointError, FaultError, Faults, KeyError, Keyring, LinkChoice, Listen, MemoryLan, OpenError,
    Peer, UnknownLink, WireVersions,
};
pub use xamp_lse::NameError;

/// For this repository's own crates. Like all that is hidden, it may change in any release.
#[doc(hidden)]
pub mod internal {
    pub use crate::replica::transport::{Inlet, Input, Membership, Outlet};
    pub use crate::station::TappedFrame;
    pub use crate::status::{Holding, Survey};
}

/// Compiles the README's example.
#[cfg(doctest)]
#[doc = include_str!(concat!("../", env!("CARGO_PKG_README")))]
struct Readme;
