//! The command's process group, and how it is ended.

use std::os::unix::process::CommandExt;
use std::process::Command;
use std::sync::Once;
use std::thread;
use std::time::{Duration, Instant};

use nix::errno::Errno;
use nix::sys::prctl;
use nix::sys::signal::{Signal, kill, killpg};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

use crate::exit::{self, Stop};

/// No event tells that a process group has become empty.
const LOOK_INTERVAL: Duration = Duration::from_millis(5);

/// A process that has ended stays in its group until its parent has noticed, so this must be that.
pub(super) fn adopt_orphans() -> Result<(), Stop> {
    prctl::set_child_subreaper(true)
        .map_err(|cause| Stop::Failed(format!("cannot follow the command's processes: {cause}")))
}

/// One of this program's hidden commands, in a process group of its own. The path holds even after
/// an upgrade has replaced the file.
pub(super) fn this_program(hidden_command: &str) -> Command {
    let mut command = Command::new("/proc/self/exe");
    command.arg0("xamp").arg(hidden_command).process_group(0);
    command
}

pub(super) struct Family {
    /// That of its first process.
    id: Pid,
    complaint: Once,
}

impl Family {
    pub(super) fn new(group: i32) -> Self {
        Self { id: Pid::from_raw(group), complaint: Once::new() }
    }

    /// Collects every child that has ended. If the first process has, this is its status as a
    /// shell would give it, or 1 if that cannot be told.
    pub(super) fn reap(&self) -> Option<i32> {
        let mut status = None;
        loop {
            match waitpid(None, Some(WaitPidFlag::WNOHANG)) {
                Ok(WaitStatus::Exited(pid, code)) if pid == self.id => status = Some(code),
                Ok(WaitStatus::Signaled(pid, signal, _)) if pid == self.id => {
                    status = Some(128 + signal as i32);
                }
                Ok(WaitStatus::StillAlive) | Err(_) => break,
                Ok(_) => {}
            }
        }
        status.or_else(|| (kill(self.id, None) == Err(Errno::ESRCH)).then_some(1))
    }

    /// Returns when no process is left.
    pub(super) fn stop(self, grace: Duration) {
        // One that is suspended must run to see the first signal.
        [Signal::SIGTERM, Signal::SIGCONT].into_iter().for_each(|it| _ = killpg(self.id, it));
        let end = Instant::now() + grace;
        while self.survives(None) {
            if Instant::now() >= end {
                return self.kill();
            }
            thread::sleep(LOOK_INTERVAL);
        }
    }

    /// Returns when no process is left, however long one takes that cannot be killed.
    pub(super) fn kill(self) {
        while self.survives(Some(Signal::SIGKILL)) {
            thread::sleep(LOOK_INTERVAL);
        }
    }

    fn survives(&self, signal: Option<Signal>) -> bool {
        self.reap();
        let result = killpg(self.id, signal);
        if result == Err(Errno::EPERM) {
            self.complaint.call_once(|| {
                exit::say(format_args!(
                    "xamp: not permitted to stop the command, which has changed its user; nobody \
                     takes over until you end process group {}",
                    self.id
                ));
            });
        }
        result != Err(Errno::ESRCH)
    }
}
