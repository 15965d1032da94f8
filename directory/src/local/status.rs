//! What a station's end of the directory is given, and what it says about itself.

use std::sync::Arc;

use crate::Domain;

/// What a [`Local`](super::Local) starts with.
#[derive(Clone, Debug)]
pub struct LocalConfig {
    /// The station's name, which has passed [`check_name`](xamp_lse::check_name).
    pub name: String,
    /// `HOST:PORT` of up to [`MAX_SERVERS`](crate::limits::MAX_SERVERS) servers of its domain.
    pub servers: Vec<String>,
    /// Random, and new at every start: the station's identity is drawn from it.
    pub seed: u64,
}

/// The state of a [`Local`](super::Local).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalStatus {
    /// The station's domain, once a server has said it.
    pub domain: Option<Domain>,
    /// The server that it is linked to.
    pub server: Option<Arc<str>>,
    /// Why it has no link, if it has none and has tried.
    pub trouble: Option<Arc<str>>,
    /// Its members.
    pub members: usize,
    /// Its watches.
    pub watches: usize,
    /// Every counter's name and value. The names start with `directory_`.
    pub counters: Vec<(&'static str, u64)>,
}
