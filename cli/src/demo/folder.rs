//! The folder for a demo's sockets, which no signal leaves behind.

use std::path::Path;

use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use tempfile::TempDir;

use super::cannot;
use crate::exit::Stop;

/// Drop it as soon as the clients have connected. Until then, signals are held back.
pub(super) struct SocketFolder {
    folder: TempDir,
    /// Dropped after the folder.
    _held: HeldSignals,
}

impl SocketFolder {
    /// Call it while the process has only one thread.
    pub(super) fn new() -> Result<Self, Stop> {
        let held = HeldSignals::new()?;
        let folder = (tempfile::Builder::new().prefix("xamp-demo-").tempdir())
            .map_err(cannot("make a folder for its sockets (set TMPDIR to a writable one)"))?;
        Ok(Self { folder, _held: held })
    }

    pub(super) fn path(&self) -> &Path {
        self.folder.path()
    }
}

/// A signal that comes while this lives takes effect when it is dropped.
struct HeldSignals {
    earlier_mask: SigSet,
}

impl HeldSignals {
    fn new() -> Result<Self, Stop> {
        SigSet::from_iter([Signal::SIGHUP, Signal::SIGINT, Signal::SIGQUIT, Signal::SIGTERM])
            .thread_swap_mask(SigmaskHow::SIG_BLOCK)
            .map(|earlier_mask| Self { earlier_mask })
            .map_err(cannot("hold back signals"))
    }
}

impl Drop for HeldSignals {
    fn drop(&mut self) {
        _ = self.earlier_mask.thread_set_mask();
    }
}
