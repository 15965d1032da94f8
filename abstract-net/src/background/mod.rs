//! For the threads that do what may block, so that the station's never does.

#![forbid(unsafe_code)]

mod changes;
mod mailbox;

use std::io;
use std::thread::{self, JoinHandle};

use nix::sys::signal::{SigSet, SigmaskHow};

pub(crate) use self::changes::{Changes, route_socket};
pub(crate) use self::mailbox::Mailbox;

/// Starts a thread in the caller's network namespace.
pub(crate) fn spawn(
    name: &str,
    work: impl FnOnce() + Send + 'static,
) -> io::Result<JoinHandle<()>> {
    // A thread is born with its parent's mask, and the program's signals are not for this one.
    let mask = SigSet::all().thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let thread = thread::Builder::new().name(name.into()).spawn(work);
    mask.thread_set_mask()?;
    thread
}
