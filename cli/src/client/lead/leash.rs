//! The candidate's hold on its keeper.
//!
//! The keeper's standard input is a socket. The candidate writes the station's connection to it, and
//! then words of 8 bytes: [`ALIVE`], or a token to start the command with. The end of them says
//! "stop". The keeper writes [`Report`]s, and ends when the command has.

use std::io::{self, ErrorKind, IoSlice, Read, Write};
use std::net::Shutdown;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::process::Child;
use std::time::{Duration, Instant};

use nix::sys::socket::{ControlMessage, MsgFlags, sendmsg};

use super::candidacy::Ending;
use super::family::{self, Family};
use super::{Job, keeper};
use crate::exit::Stop;

/// The station has just answered.
pub(super) const ALIVE: i64 = 0;

/// A keeper that has not ended so long after the command's grace is taken to be paused.
const SLACK: Duration = Duration::from_secs(1);

/// The first byte of a report. An `i32` follows it.
#[derive(Clone, Copy)]
#[repr(u8)]
pub(super) enum Report {
    /// With the command's process group.
    Started,
    /// By itself, with this status.
    Exited,
    /// No word came within `--timeout`.
    Expired,
}

pub(super) struct Leash {
    line: UnixStream,
    keeper: Child,
    reports: Vec<u8>,
    timeout: Duration,
    grace: Duration,
    /// When the keeper is to begin stopping the command.
    expiry: Instant,
    is_let_go: bool,
}

impl Leash {
    /// Starts a keeper, which shares the `connection` from now on.
    pub(super) fn new(job: &Job, connection: BorrowedFd<'_>) -> Result<Self, Stop> {
        let start = || {
            let (line, far_end) = UnixStream::pair()?;
            let shared = [ControlMessage::ScmRights(&[connection.as_raw_fd()])];
            sendmsg::<()>(
                line.as_raw_fd(),
                &[IoSlice::new(&[0])],
                &shared,
                MsgFlags::empty(),
                None,
            )?;
            line.set_nonblocking(true)?;
            let keeper = family::this_program(keeper::KEEP)
                .arg(format!("--grace={}ns", job.grace.as_nanos()))
                .arg(format!("--timeout={}ns", job.timeout.as_nanos()))
                .arg("--")
                .args(&job.command)
                .stdin(OwnedFd::from(far_end))
                .spawn()?;
            let (timeout, grace, reports) = (job.timeout, job.grace, Vec::new());
            let expiry = Instant::now() + timeout;
            io::Result::Ok(Self { line, keeper, reports, timeout, grace, expiry, is_let_go: false })
        };
        start().map_err(|cause| Stop::Failed(format!("cannot start the command's keeper: {cause}")))
    }

    pub(super) fn renew(&mut self) {
        if !self.is_let_go {
            _ = self.line.write(&ALIVE.to_ne_bytes());
            self.expiry = Instant::now() + self.timeout;
        }
    }

    pub(super) fn start(&mut self, token: i64) {
        if self.line.write_all(&token.to_ne_bytes()).is_err() {
            self.let_go();
        }
    }

    /// Has the keeper stop the command, and end.
    pub(super) fn let_go(&mut self) {
        _ = self.line.shutdown(Shutdown::Write);
        (self.is_let_go, self.expiry) = (true, self.expiry.min(Instant::now()));
    }

    /// A keeper that is paused stops nothing. Once it is dead, `read` ends the command.
    pub(super) fn kill_if_overdue(&mut self) {
        if Instant::now() >= self.expiry + self.grace + SLACK {
            _ = self.keeper.kill();
        }
    }

    /// Returns `Some` once the keeper and the command have ended, with the reason if it was theirs.
    pub(super) fn read(&mut self) -> Option<Option<Ending>> {
        let result = self.line.read_to_end(&mut self.reports);
        let find = |report: Report| {
            let found = self.reports.as_chunks::<5>().0.iter().find(|it| it[0] == report as u8);
            found.map(|&[_, number @ ..]| i32::from_ne_bytes(number))
        };
        let silent = "the station did not answer within --timeout, or this process was paused";
        let expired = find(Report::Expired).map(|_| Ending::Lost(silent.into()));
        let ending = find(Report::Exited).map(|status| Ending::Exited(status as u8)).or(expired);
        if ending.is_none() && result.is_err_and(|error| error.kind() == ErrorKind::WouldBlock) {
            return None;
        }
        if !self.keeper.wait().is_ok_and(|status| status.success()) && ending.is_none() {
            find(Report::Started).into_iter().for_each(|group| Family::new(group).kill());
            return Some(Some(Ending::Lost("the command's keeper has died".into())));
        }
        Some(ending)
    }
}

impl AsFd for Leash {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.line.as_fd()
    }
}
