//! What a server is given, and what it says about itself.

use std::net::SocketAddr;

use super::Server;
use super::hub::Hub;
use crate::link::Above;
use crate::{Domain, DomainHealth, Parent, ServerHealth};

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

impl Server {
    /// Its state now.
    pub fn status(&self) -> ServerStatus {
        let own = [("links", self.links.count()), ("ring_servers", self.ring.view.servers.len())];
        let hub = self.hosting.as_ref().map(|hosting| hosting.hub.gauges());
        let hub = Hub::GAUGES.into_iter().zip(hub.unwrap_or_default());
        ServerStatus {
            id: self.ring.me.0,
            health: self.health(),
            is_host: self.hosting.is_some(),
            gauges: own.into_iter().chain(hub).map(|(name, size)| (name, size as u64)).collect(),
            counters: self.links.counters.each().collect(),
        }
    }

    /// Where others reach it, as far as it knows.
    pub(super) fn address(&self) -> SocketAddr {
        let listen = self.config.listen;
        self.peers.seen_at.filter(|_| listen.ip().is_unspecified()).unwrap_or(listen)
    }

    pub(super) fn health(&self) -> DomainHealth {
        let servers = &self.ring.view.servers;
        let up = servers.iter().filter_map(|&server| {
            let own = (server == self.ring.me).then(|| self.address());
            Some(ServerHealth {
                address: own.or(self.peers.address(server))?.to_string().into(),
                is_up: true,
            })
        });
        let parent = match &self.hosting {
            Some(hosting) if hosting.uplink.above() == Above::Linked => Parent::Linked,
            Some(hosting) if hosting.uplink.is_configured() => Parent::Lost,
            _ => Parent::None,
        };
        DomainHealth {
            domain: self.config.domain.clone(),
            servers: up.chain(self.peers.absentees(servers)).collect(),
            stations: self.hosting.as_ref().map_or(0, |it| it.hub.station_count() as u64),
            parent,
            is_lost: false,
        }
    }
}
