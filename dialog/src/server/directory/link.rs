use std::fmt;
use std::io::{self, ErrorKind};

use xamp::Keyring;
use xamp_directory::limits::MAX_SERVERS;

/// Describes how a [`Server`](crate::Server) reaches the directory of its station's domain.
#[derive(Clone)]
#[must_use]
pub struct DirectoryLink {
    pub(super) servers: Vec<String>,
    pub(super) keys: Option<Keyring>,
}

impl DirectoryLink {
    /// Takes `HOST:PORT` of 1 to 16 servers of the domain. One is enough to find the rest.
    pub fn new(servers: impl IntoIterator<Item: ToString>) -> Self {
        Self { servers: servers.into_iter().map(|it| it.to_string()).collect(), keys: None }
    }

    /// Encrypts and authenticates the connections. The servers must have one of the keys.
    pub fn keys(mut self, keys: Keyring) -> Self {
        self.keys = Some(keys);
        self
    }

    pub(super) fn check(&self) -> io::Result<()> {
        let invalid = |text| io::Error::new(ErrorKind::InvalidInput, text);
        if !(1..=MAX_SERVERS).contains(&self.servers.len()) {
            return Err(invalid(format!("give from 1 to {MAX_SERVERS} directory servers")));
        }
        Ok(())
    }
}

impl fmt::Debug for DirectoryLink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DirectoryLink").field("servers", &self.servers).finish_non_exhaustive()
    }
}
