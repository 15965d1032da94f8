//! The command's parent. It runs the command for as long as its candidate keeps vouching for the
//! station, and holds their connection open until the command has ended.

use std::ffi::OsString;
use std::io::{self, ErrorKind, IoSliceMut, Read, Write};
use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::{CommandExt, parent_id};
use std::process::{self, Command, Stdio};
use std::time::Instant;

use nix::sys::prctl;
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};
use nix::sys::socket::{ControlMessageOwned, MsgFlags, Shutdown, recvmsg, shutdown};

use super::family::{self, Family};
use super::leash::{ALIVE, Report};
use super::{Job, await_input};
use crate::exit::{self, Stop};

/// The hidden commands of `xamp` that are the keeper, and the first steps of its child.
pub(in crate::client) const KEEP: &str = "lead-keeper";
pub(in crate::client) const LAUNCH: &str = "lead-launch";

const TOKEN_VARIABLE: &str = "XAMP_FENCING_TOKEN";

pub(in crate::client) fn keep(job: &Job) -> Result<(), Stop> {
    family::adopt_orphans()?;
    let failed = |cause| Stop::Failed(format!("cannot keep the command: {cause}"));
    let mut line = UnixStream::from(io::stdin().as_fd().try_clone_to_owned().map_err(failed)?);
    let connection = receive_connection(&line).map_err(failed)?;
    let mut command = None;
    let last = watch(job, &mut line, &mut command);
    command.into_iter().for_each(|command| command.stop(job.grace));
    if let Ok(Some((report, number))) = last {
        tell(&mut line, report, number);
    }
    // A candidate that is paused still has it open, and would keep its place.
    _ = shutdown(connection, Shutdown::Both);
    last.map(drop).map_err(failed)
}

/// It stays open until this process ends.
fn receive_connection(line: &UnixStream) -> io::Result<RawFd> {
    let (mut byte, mut space) = ([0], nix::cmsg_space!(RawFd));
    let (mut bytes, flags) = ([IoSliceMut::new(&mut byte)], MsgFlags::MSG_CMSG_CLOEXEC);
    let message = recvmsg::<()>(line.as_raw_fd(), &mut bytes, Some(&mut space), flags)?;
    match message.cmsgs()?.next() {
        Some(ControlMessageOwned::ScmRights(shared)) if shared.len() == 1 => Ok(shared[0]),
        _ => Err(io::Error::other("this is a part of `xamp lead`")),
    }
}

/// Starts the command when told to, and returns when it is to end, with what to report.
fn watch(
    job: &Job,
    line: &mut UnixStream,
    command: &mut Option<Family>,
) -> io::Result<Option<(Report, i32)>> {
    let watched =
        SigSet::from_iter([Signal::SIGTERM, Signal::SIGINT, Signal::SIGHUP, Signal::SIGCHLD]);
    watched.thread_block()?;
    let signals = SignalFd::with_flags(&watched, SfdFlags::SFD_CLOEXEC)?;
    let mut expiry = Instant::now() + job.timeout;
    loop {
        let left = expiry.saturating_duration_since(Instant::now());
        let [signal, word] = await_input([Some(signals.as_fd()), Some(line.as_fd())], left);
        // First, since a word that has waited through a pause says nothing about now.
        if Instant::now() >= expiry {
            return Ok(Some((Report::Expired, 0)));
        }
        if signal && signals.read_signal()?.is_some_and(|it| it.ssi_signo != Signal::SIGCHLD as u32)
        {
            return Ok(None);
        }
        if word {
            let mut word = [0; 8];
            match line.read_exact(&mut word).map(|()| i64::from_ne_bytes(word)) {
                Err(_) => return Ok(None),
                Ok(ALIVE) => expiry = Instant::now() + job.timeout,
                Ok(token) => {
                    let group = start(job, token)?;
                    *command = Some(Family::new(group));
                    tell(line, Report::Started, group);
                }
            }
        }
        if let Some(status) = command.as_ref().and_then(Family::reap) {
            return Ok(Some((Report::Exited, status)));
        }
    }
}

fn start(job: &Job, token: i64) -> io::Result<i32> {
    let mut launch = family::this_program(LAUNCH);
    launch.arg(process::id().to_string()).arg("--").args(&job.command);
    Ok(launch
        .env(TOKEN_VARIABLE, token.to_string())
        .stdin(Stdio::null())
        .spawn()?
        .id()
        .cast_signed())
}

/// A candidate that has died needs no report.
fn tell(line: &mut UnixStream, report: Report, number: i32) {
    _ = line.write_all(&[&[report as u8][..], &number.to_ne_bytes()].concat());
}

#[derive(clap::Args)]
pub(in crate::client) struct Launch {
    keeper: u32,
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

/// Becomes the command, which the kernel is to kill if its keeper dies, unless it changes its user.
pub(in crate::client) fn launch(Launch { keeper, command }: Launch) -> Result<(), Stop> {
    prctl::set_pdeathsig(Signal::SIGKILL).map_err(Stop::failed)?;
    if parent_id() != keeper {
        return Err(Stop::Said(1));
    }
    SigSet::empty().thread_set_mask().map_err(Stop::failed)?;
    let cause = Command::new(&command[0]).args(&command[1..]).exec();
    exit::say(format_args!("xamp: cannot run {:?}: {cause}", command[0]));
    // As in a shell.
    Err(Stop::Said(if cause.kind() == ErrorKind::NotFound { 127 } else { 126 }))
}
