//! SIGTERM and SIGINT as a descriptor to poll, with no handler and no thread.

use std::fmt::Display;

use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::exit::Stop;

/// Holds back the two signals, and returns a descriptor that is readable once one has come.
pub(crate) fn stop_signals() -> Result<SignalFd, Stop> {
    let signals = SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT]);
    signals.thread_block().map_err(unwatchable)?;
    SignalFd::with_flags(&signals, SfdFlags::SFD_CLOEXEC).map_err(unwatchable)
}

pub(super) fn unwatchable(cause: impl Display) -> Stop {
    Stop::Failed(format!("cannot watch for signals: {cause}; check this process's limits"))
}
