//! An anonymous network namespace.
//!
//! A network namespace belongs to a thread, not to a process. Only threads started here ever
//! change theirs, so the caller's threads stay on the machine's network.

#![forbid(unsafe_code)]

use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use nix::sched::{CloneFlags, setns, unshare};

use crate::LabError;
use crate::netlink::Netlink;

/// Under `/proc/sys/net`. New interfaces send no IPv6 solicitations or reports, and bridged
/// packets skip the firewall's hooks, which would only add to the latency.
const SETTINGS: [(&str, &str); 4] = [
    ("ipv6/conf/default/disable_ipv6", "1"),
    ("bridge/bridge-nf-call-arptables", "0"),
    ("bridge/bridge-nf-call-ip6tables", "0"),
    ("bridge/bridge-nf-call-iptables", "0"),
];

#[derive(Debug, Clone)]
pub(crate) struct Namespace(Arc<File>);

impl Namespace {
    /// Makes a namespace that has only its loopback interface, which is up.
    pub(crate) fn create() -> Result<Self, LabError> {
        let created = on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            apply_settings(&SETTINGS)?;
            Netlink::open()?.set_up("lo", true)?;
            File::open("/proc/thread-self/ns/net")
        });
        match created {
            Ok(file) => Ok(Self(Arc::new(file))),
            Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
                Err(LabError::Unprivileged)
            }
            Err(cause) => Err(LabError::Kernel { step: "make a network namespace", cause }),
        }
    }

    pub(crate) fn descriptor(&self) -> RawFd {
        self.0.as_raw_fd()
    }

    /// Opens a socket that configures this namespace from any thread.
    pub(crate) fn netlink(&self) -> io::Result<Netlink> {
        self.run(Netlink::open)?
    }

    /// Writes settings under `/proc/sys/net`.
    pub(crate) fn apply(&self, settings: &[(&str, &str)]) -> io::Result<()> {
        self.run(|| apply_settings(settings))?
    }

    pub(crate) fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        on_new_thread(|| self.enter().map(|()| work()))
    }

    pub(crate) fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        // A thread is born in its parent's namespace, so a failure to enter is the caller's
        // error here, and `work` can never start on the machine's network.
        let builder = named_like_this_thread();
        self.run(|| builder.spawn(work))?
    }

    fn enter(&self) -> io::Result<()> {
        Ok(setns(&self.0, CloneFlags::CLONE_NEWNET)?)
    }
}

fn apply_settings(settings: &[(&str, &str)]) -> io::Result<()> {
    use ErrorKind::{NotFound, ReadOnlyFilesystem};
    for (setting, value) in settings {
        match fs::write(format!("/proc/sys/net/{setting}"), value) {
            // The kernel lacks the feature, or a container hides the switch. The LAN still works.
            Err(error) if matches!(error.kind(), NotFound | ReadOnlyFilesystem) => {}
            other => other?,
        }
    }
    Ok(())
}

fn on_new_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let thread = named_like_this_thread().spawn_scoped(scope, work)?;
        thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

/// A test's thread bears the test's name, which a panic or a skip on a host should show too.
fn named_like_this_thread() -> thread::Builder {
    thread::Builder::new().name(thread::current().name().unwrap_or("lab").to_owned())
}
