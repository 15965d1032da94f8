//! Getting the right to make network namespaces.

#![forbid(unsafe_code)]

use std::time::Duration;
use std::{fmt, thread};

use nix::errno::Errno;

use crate::LabError;
use crate::namespace::Namespace;
use crate::sys::UserNamespace;

/// By what right this process makes network namespaces.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Privilege {
    /// It had the capabilities already: it is root, or was started inside a user namespace.
    Root,
    /// It has entered a user namespace. Packet sockets work there, but loading an XDP program
    /// needs the machine's real root.
    UserNamespace,
}

impl fmt::Display for Privilege {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Root => "root",
            Self::UserNamespace => "user namespace",
        })
    }
}

/// Makes sure that this process may build a [`Lab`](crate::Lab). Call it first thing in `main`,
/// while there is only one thread.
///
/// A process that lacks the capabilities enters a new user namespace, as root of that namespace,
/// so that its children have them too. Where that is not allowed, the process stays as it was.
pub fn gain_privileges() -> Result<Privilege, LabError> {
    match Namespace::create() {
        Err(LabError::Unprivileged) => {}
        outcome => return outcome.map(|_| Privilege::Root),
    }
    // There is no way back out, and Ubuntu lets a process in only to deny it every capability.
    let user_namespace = UserNamespace::prepare();
    user_namespace.rehearse().map_err(LabError::UserNamespaceDenied)?;

    // The kernel still counts the thread that tried above for a moment after it was joined.
    for _ in 0..200 {
        match user_namespace.enter() {
            Ok(()) => return Ok(Privilege::UserNamespace),
            Err(Errno::EINVAL) => thread::sleep(Duration::from_millis(10)),
            Err(errno) => return Err(LabError::UserNamespaceDenied(errno.into())),
        }
    }
    Err(LabError::SeveralThreads)
}
