//! The first messages of a link.

use std::net::SocketAddr;
use std::sync::Arc;

use super::{Tag, choice, record};
use crate::Domain;
use crate::member::StationId;

/// The version of the messages that this release speaks.
const VERSION: u64 = 1;

/// From whoever dialled. A peer answers with its own.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    oldest: u64,
    newest: u64,
    pub(crate) caller: Caller,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Caller {
    /// Every entry that it sends on this link has a higher version than `epoch`.
    Station {
        name: Arc<str>,
        id: StationId,
        epoch: u64,
    },
    /// The host of a domain. `reign` is new each time that a server becomes that.
    Child {
        domain: Domain,
        reign: Tag,
    },
    Peer {
        domain: Domain,
        id: Tag,
        listen: SocketAddr,
    },
}

/// From the host to a child, and again whenever it changes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Welcome {
    version: u64,
    pub(crate) domain: Domain,
    pub(crate) servers: Vec<SocketAddr>,
    /// For those of the scopes above that the host has heard from.
    pub(crate) declared: Vec<Declared>,
}

/// The permanent groups of a scope.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Declared {
    pub(crate) scope: Domain,
    /// `None` takes back what was said: the scope is not part of this tree.
    pub(crate) names: Option<Vec<Arc<str>>>,
}

record!(Hello { oldest, newest, caller });
choice!(Caller { 0 Station { name, id, epoch }, 1 Child { domain, reign }, 2 Peer { domain, id, listen } });
record!(Welcome { version, domain, servers, declared });
record!(Declared { scope, names });

impl Hello {
    pub(crate) fn new(caller: Caller) -> Self {
        Self { oldest: VERSION, newest: VERSION, caller }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_versions(self.oldest, self.newest)
    }
}

impl Welcome {
    pub(crate) fn new(domain: Domain, servers: Vec<SocketAddr>, declared: Vec<Declared>) -> Self {
        Self { version: VERSION, domain, servers, declared }
    }

    pub(crate) fn check(&self) -> Result<(), String> {
        check_versions(self.version, self.version)
    }
}

fn check_versions(oldest: u64, newest: u64) -> Result<(), String> {
    if (oldest..=newest).contains(&VERSION) {
        return Ok(());
    }
    Err(format!("one end speaks version {VERSION} and the other {oldest} to {newest}; upgrade"))
}
