//! Why a lab could not be had.

#![forbid(unsafe_code)]

use std::io;
use std::ops::RangeInclusive;

use nix::errno::Errno;

/// Why a lab could not be built. Each message is one line, with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum LabError {
    /// A setting of the builder is outside its range.
    #[error("a lab's {setting} must be from {} to {}, not {value}", .allowed.start(), .allowed.end())]
    OutOfRange {
        /// The setting, in words.
        setting: &'static str,
        /// What was asked for.
        value: usize,
        /// What may be asked for.
        allowed: RangeInclusive<usize>,
    },
    /// The process lacks the capabilities, and has not entered a user namespace.
    #[error(
        "this process may not make network namespaces: run it as root, or call \
         xamp_lab::gain_privileges first thing in main"
    )]
    Unprivileged,
    /// The process lacks the capabilities, and a user namespace does not grant them either.
    #[error(
        "this process may not make network namespaces, even in a user namespace ({}): run it as \
         root, or allow user namespaces (on Ubuntu, sysctl \
         kernel.apparmor_restrict_unprivileged_userns=0; in Docker, --privileged)",
        denial(.0)
    )]
    UserNamespaceDenied(io::Error),
    /// A user namespace is needed, but the process already has several threads.
    #[error(
        "a process with several threads cannot enter a user namespace: call \
         xamp_lab::gain_privileges before starting any, or run as root"
    )]
    SeveralThreads,
    /// The kernel refused a step.
    #[error("cannot {step}: {cause}{}", cure(.cause))]
    Kernel {
        /// The step, in words.
        step: &'static str,
        /// The kernel's answer.
        cause: io::Error,
    },
}

impl LabError {
    pub(crate) fn during(step: &'static str) -> impl FnOnce(io::Error) -> Self {
        move |cause| Self::Kernel { step, cause }
    }
}

/// The kernel reports a limit on namespaces as a full disk.
fn denial(cause: &io::Error) -> String {
    match cause.kind() {
        io::ErrorKind::StorageFull => "a sysctl user.max_*_namespaces is too low".to_owned(),
        _ => cause.to_string(),
    }
}

fn cure(cause: &io::Error) -> &'static str {
    match cause.raw_os_error().map(Errno::from_raw) {
        Some(Errno::EOPNOTSUPP) => "; load the kernel modules bridge and veth",
        Some(Errno::ENOSPC) => "; raise the sysctl user.max_net_namespaces",
        Some(Errno::EMFILE) => "; raise the limit on open files (ulimit -n)",
        Some(Errno::ENOENT) => "; mount /proc",
        _ => "",
    }
}
