//! The members of groups beyond one LAN. `docs/directory.md` is the manual.
//!
//! A group is a name in a *scope*: a domain, such as `/eu`, that contains its members' stations.
//! The directory carries membership, not messages, so a member says how to reach it in its
//! attributes.
//!
//! ```no_run
//! use xamp_dialog::directory::{Register, Roster};
//! use xamp_dialog::{Client, DEFAULT_PATH};
//!
//! let mut client = Client::connect(DEFAULT_PATH)?;
//! let request = client.register(Register::new("cache", "/eu").attribute("port", "6379"))?;
//! client.wait(request)?;
//!
//! for member in client.resolve("cache", Some("/eu"))?.members {
//!     println!("{member} is in {}, on port {:?}", member.domain(), member.attribute("port"));
//! }
//!
//! let request = client.watch("cache", "/eu")?;
//! client.wait(request)?;
//! let mut roster = Roster::new("cache", "/eu");
//! while let Some(incoming) = client.receive()? {
//!     if roster.apply(&incoming) {
//!         println!("there are {} now", roster.len());
//!     }
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod event;
mod listing;
mod member;
mod register;
mod requests;
mod roster;
mod tree;

pub use event::{AgreedView, Event};
pub(super) use event::{VERBS, decode};
pub use listing::Listing;
pub use member::{Member, Members};
pub use register::Register;
pub use roster::Roster;
pub use tree::{DomainHealth, ParentLink, ServerHealth, Tree};
