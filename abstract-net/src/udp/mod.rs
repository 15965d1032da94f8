//! The UDP link, which needs no privilege.
//!
//! The [`mesh`] decides, with no I/O, who the other stations are and how a frame reaches them. The
//! link moves its datagrams through a key's guard and two sockets, and leaves whatever may block to
//! the [`watcher`] and the [`resolver`].

mod datagram;
mod endpoint;
#[cfg(test)]
mod golden;
mod inbox;
mod link;
mod mesh;
mod outbox;
mod resolver;
mod sockets;
mod sys;
mod watcher;

pub use self::endpoint::{EndpointError, Listen, Peer};
pub(crate) use self::link::{Role, UdpLink, UdpSettings};
#[cfg(feature = "unstable-fuzzing")]
pub(crate) use self::{datagram::Datagram, mesh::mangling::mangle_datagrams};
