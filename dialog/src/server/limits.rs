//! What all clients together may have.

use nix::sys::resource::{Resource, getrlimit};

/// A user's half of this passes the largest message, which is in memory several times on its way.
pub(super) const LEAST_BUFFERED_BYTES: usize = 128 << 20;
/// Descriptors that clients leave to the station, whose link needs some to reopen.
const KEPT_DESCRIPTORS: usize = 64;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    pub(super) connections: usize,
    pub(super) members: usize,
    pub(super) buffered_bytes: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self { connections: 4096, members: 1 << 16, buffered_bytes: 1 << 30 }
    }
}

impl Limits {
    /// Users' shares mean nothing if the descriptors run out first.
    pub(super) fn within_open_file_limit(self) -> Self {
        let files = getrlimit(Resource::RLIMIT_NOFILE).ok();
        let files = files.and_then(|(soft, _)| soft.try_into().ok()).unwrap_or(usize::MAX);
        let connections = self.connections.min(files - KEPT_DESCRIPTORS.min(files / 2));
        if connections < self.connections {
            tracing::info!("the limit on open files leaves room for {connections} connections");
        }
        Self { connections, ..self }
    }
}
