//! What a state machine of the directory needs from whatever runs it.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use xamp_lse::Time;

/// One reliable, ordered connection that carries whole messages. A node never uses a number twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u64);

/// What a node wants done.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Connect, and then call [`Node::connected`] or [`Node::closed`]. The node times the attempt.
    Dial {
        /// The new link.
        link: LinkId,
        /// `HOST:PORT`.
        address: Arc<str>,
    },
    /// Send a message. A link that cannot take it must be closed.
    Send {
        /// A link that is open.
        link: LinkId,
        /// From 1 to [`MAX_MESSAGE_BYTES`](crate::limits::MAX_MESSAGE_BYTES), shared between links.
        message: Arc<[u8]>,
    },
    /// Send what is queued if that needs no waiting, and close; or stop dialling.
    Close {
        /// The node has already forgotten it.
        link: LinkId,
    },
}

/// A [`Server`](crate::Server) or a [`Local`](crate::Local).
///
/// After any inputs, call [`poll`](Self::poll) once and then take all the actions. A call that
/// names a link which the node has closed is ignored.
pub trait Node {
    /// Somebody has connected, and has proved that it has the key. `None` turns it away.
    fn accepted(&mut self, now: Time, from: IpAddr) -> Option<LinkId>;

    /// Where an [`Action::Dial`] has led, since its address may be a name. It is about to succeed.
    fn reached(&mut self, _link: LinkId, _address: SocketAddr) {}

    /// An [`Action::Dial`] has succeeded, handshake and all.
    fn connected(&mut self, now: Time, link: LinkId);

    /// A whole message has arrived. It may be any bytes.
    fn received(&mut self, now: Time, link: LinkId, message: &[u8]);

    /// A part of a message has arrived, so a slow link is not a silent one.
    fn heard(&mut self, now: Time, link: LinkId);

    /// A link has ended or could not be made. `reason` is for people.
    fn closed(&mut self, now: Time, link: LinkId, reason: &str);

    /// Does what the inputs and the time call for.
    fn poll(&mut self, now: Time);

    /// When to poll next if nothing else happens.
    fn deadline(&self) -> Option<Time>;

    /// The next thing to do, in order.
    fn next_action(&mut self) -> Option<Action>;
}
