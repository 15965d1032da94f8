//! What a server is given, and what it says about itself.

use std::net::SocketAddr;

use crate::{Domain, DomainHealth};

/// What a [`Server`](super::Server) starts with. Lists are cut at their [limits](crate::limits).
#[derive(Clone, Debug)]
pub struct ServerConfig {
    /// The domain that it serves.
    pub domain: Domain,
    /// Where it listens. If the host is unspecified, peers use the one that it connects from.
    pub listen: SocketAddr,
    /// `HOST:PORT` of servers of the domain just above.
    pub parents: Vec<String>,
    /// `HOST:PORT` of other servers of this domain. Its own is harmless.
    pub peers: Vec<String>,
    /// The names of the permanent groups whose scope is this domain.
    pub permanent: Vec<String>,
    /// Random, and new at every start: the server's identity is drawn from it.
    pub seed: u64,
}

/// The state of a [`Server`](super::Server).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ServerStatus {
    /// Its identity, as in [`Notice::Ring`](crate::Notice::Ring).
    pub id: u64,
    /// Its domain. Only the host knows the stations and the link to the parent.
    pub health: DomainHealth,
    /// Whether it is its ring's host. The others relay their children to that.
    pub is_host: bool,
    /// Every table's name and size, such as `links`, `children`, `groups` and `members`.
    pub gauges: Vec<(&'static str, u64)>,
    /// Every counter's name and value. The names start with `directory_`.
    pub counters: Vec<(&'static str, u64)>,
}
