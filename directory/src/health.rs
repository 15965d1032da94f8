//! What operators are told about the tree.

use std::fmt;
use std::sync::Arc;

use xamp_lse::{Malformed, Reader};

use crate::Domain;
use crate::wire::{Text, Wire, choice, record};

/// One domain, as its host sees it. A set that has split is listed once for each part in reach.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DomainHealth {
    /// Its name.
    pub domain: Domain,
    /// The servers of its ring, the host first, and then the known peers that are not in it.
    pub servers: Vec<ServerHealth>,
    /// The stations that are linked to its servers.
    pub stations: u64,
    /// Its link upward.
    pub parent: Parent,
    /// Whether its parent has lost it. The rest is then as it was last heard.
    pub is_lost: bool,
}

/// One server of a domain.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerHealth {
    /// `HOST:PORT`.
    pub address: Arc<str>,
    /// Whether it is in the ring.
    pub is_up: bool,
}

/// The state of a domain's link to its parent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Parent {
    /// It was given none.
    None,
    /// It is linked.
    Linked,
    /// It reaches none of the parent's servers.
    Lost,
}

/// Something that a log should say. A node keeps the latest 1,024.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// This server has installed a view of its ring.
    Ring {
        /// Equal at all servers of the view, and never reused.
        id: (u64, u64),
        /// The view that this server had before.
        previous: (u64, u64),
        /// The servers' ids, the host first.
        servers: Vec<u64>,
        /// Whether this server is the host.
        is_host: bool,
    },
    /// The node is linked to a server above.
    Linked {
        /// The domain of that server.
        domain: Domain,
        /// Where it is.
        address: Arc<str>,
    },
    /// The node has reached no server above for too long.
    CutOff,
    /// A child domain has come.
    ChildLinked(Domain),
    /// A child domain has stayed away for too long.
    ChildLost(Domain),
    /// A link has ended or could not be made, for another reason than the last time.
    LinkFailed {
        /// The other end.
        address: Arc<str>,
        /// Why. It has no control characters.
        reason: Arc<str>,
    },
}

impl Notice {
    /// Whether an operator may have to act.
    pub fn is_warning(&self) -> bool {
        matches!(self, Self::CutOff | Self::ChildLost(_) | Self::LinkFailed { .. })
    }
}

impl fmt::Display for Notice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ring { id, servers, is_host, .. } => {
                let (count, role) =
                    (servers.len(), if *is_host { "its host" } else { "a standby" });
                let noun = if count == 1 { "server" } else { "servers" };
                write!(f, "ring {} has {count} {noun}, and this one is {role}", id.0)
            }
            Self::Linked { domain, address } => {
                write!(f, "linked to the directory of {domain} at {address}")
            }
            Self::CutOff => f.write_str("no directory server above answers; going on without one"),
            Self::ChildLinked(domain) => write!(f, "{domain} is linked"),
            Self::ChildLost(domain) => write!(f, "{domain} is lost, and its members with it"),
            Self::LinkFailed { address, reason } => {
                write!(f, "no directory link with {address}: {reason}")
            }
        }
    }
}

record!(DomainHealth { domain, servers, stations, parent, is_lost });
choice!(Parent { 0 None, 1 Linked, 2 Lost });

impl Wire for ServerHealth {
    fn put(&self, out: &mut Vec<u8>) {
        (Text::new(&self.address), self.is_up).put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Wire::read(reader).map(|(Text(address), is_up)| Self { address, is_up })
    }
}
