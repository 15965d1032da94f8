//! The membership of groups across LANs. `docs/directory.md` is the manual.
//!
//! A [`Server`] serves one domain of a tree, and a [`Local`] is a station's own end of it. Both are
//! [`Node`]s: state machines that do no I/O, so the simulator runs them as they ship.
//!
//! This crate is a part of xAMp's inside. Its interface may change in any release. Programs reach
//! the directory through `xamp-dialog`.

#![forbid(unsafe_code)]

mod agreed;
mod continuity;
mod counters;
mod domain;
mod entry;
#[cfg(any(test, feature = "unstable-fuzzing"))]
#[doc(hidden)]
pub mod fuzzing;
mod health;
pub mod limits;
mod link;
mod local;
mod member;
pub mod net;
mod node;
mod roster;
mod server;
pub mod timing;
mod wire;

pub use agreed::{Terms, View, ViewId};
pub use domain::{Domain, DomainError, Group};
pub use health::{DomainHealth, Notice, Parent, ServerHealth};
pub use local::{
    Error, Event, Listing, Local, LocalConfig, LocalStatus, Registration, Removal, Request, Ticket,
};
pub use member::{AttributeError, Attributes, Member};
pub use node::{Action, LinkId, Node};
pub use server::{Server, ServerConfig, ServerStatus};
pub use wire::{Summary, summarize};
