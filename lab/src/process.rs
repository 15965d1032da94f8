//! A program on a host, which cannot outlive its owner.
//!
//! The kernel can kill a child when its parent dies, but the parent it means is the *thread* that
//! forked. So each child is started by a keeper thread of its own, which sleeps until the
//! [`Process`] is dropped or the whole process ends, however it ends.

#![forbid(unsafe_code)]

use std::io;
use std::mem;
use std::process::{Child, ChildStderr, ChildStdin, ChildStdout, Command, ExitStatus};
use std::sync::mpsc::{self, SyncSender};

use nix::errno::Errno;
use nix::sys::signal::{Signal, kill};
use nix::sys::wait::{Id, WaitPidFlag, waitid};
use nix::unistd::Pid;

use crate::namespace::Namespace;
use crate::sys;

/// A program started by [`Host::start`](crate::Host::start). Dropping this kills it.
///
/// Signalling a program that has already ended does nothing.
#[derive(Debug)]
#[must_use = "dropping a Process kills it"]
pub struct Process {
    child: Child,
    /// The keeper thread lives until this is dropped.
    _keeper: SyncSender<()>,
}

impl Process {
    pub(crate) fn start(namespace: &Namespace, command: &mut Command) -> io::Result<Self> {
        let (lend, borrowed) = mpsc::sync_channel::<Command>(1);
        let (give_back, returned) = mpsc::sync_channel(1);
        let (keeper, released) = mpsc::sync_channel(0);
        namespace.spawn(move || {
            let mut command = borrowed.recv().ok()?;
            let child = command.spawn();
            give_back.send((command, child)).ok()?;
            released.recv().ok()
        })?;

        // The keeper outlives this borrow, so the command travels there and back by value.
        sys::die_with_parent(command);
        lend.send(mem::replace(command, Command::new(""))).map_err(io::Error::other)?;
        let child;
        (*command, child) = returned.recv().map_err(io::Error::other)?;
        Ok(Self { child: child?, _keeper: keeper })
    }

    /// The process id.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Sends `SIGKILL`, and returns once the program is gone.
    pub fn kill(&mut self) -> io::Result<()> {
        self.child.kill()?;
        self.child.wait().map(drop)
    }

    /// Sends `SIGTERM`. Follow it with [`wait`](Self::wait) to see how the program ends.
    pub fn terminate(&mut self) -> io::Result<()> {
        self.signal(Signal::SIGTERM)
    }

    /// Sends `SIGSTOP`, and returns once the program has stopped.
    pub fn pause(&mut self) -> io::Result<()> {
        if self.try_wait()?.is_some() {
            return Ok(());
        }
        kill(self.pid(), Signal::SIGSTOP)?;
        // WNOWAIT leaves an exit for `wait` to collect.
        let flags = WaitPidFlag::WSTOPPED | WaitPidFlag::WEXITED | WaitPidFlag::WNOWAIT;
        loop {
            match waitid(Id::Pid(self.pid()), flags) {
                Err(Errno::EINTR) => {}
                outcome => return Ok(outcome.map(drop)?),
            }
        }
    }

    /// Sends `SIGCONT`, which ends a [`pause`](Self::pause).
    pub fn resume(&mut self) -> io::Result<()> {
        self.signal(Signal::SIGCONT)
    }

    /// Closes the program's standard input, unless it was taken, and waits for the program to end.
    pub fn wait(&mut self) -> io::Result<ExitStatus> {
        self.child.wait()
    }

    /// How the program ended, or `None` if it has not.
    pub fn try_wait(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()
    }

    /// Takes the pipe to the program's standard input, if the command asked for one.
    pub fn take_stdin(&mut self) -> Option<ChildStdin> {
        self.child.stdin.take()
    }

    /// Takes the pipe from the program's standard output, if the command asked for one.
    pub fn take_stdout(&mut self) -> Option<ChildStdout> {
        self.child.stdout.take()
    }

    /// Takes the pipe from the program's standard error, if the command asked for one.
    pub fn take_stderr(&mut self) -> Option<ChildStderr> {
        self.child.stderr.take()
    }

    fn signal(&mut self, signal: Signal) -> io::Result<()> {
        // Once the exit is collected, the id may be another process's.
        if self.try_wait()?.is_none() {
            kill(self.pid(), signal)?;
        }
        Ok(())
    }

    fn pid(&self) -> Pid {
        Pid::from_raw(self.id().cast_signed())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Should this fail, the keeper's end kills the program all the same.
        let _ = self.kill();
    }
}
