//! `xamp lead`: runs a command at one member of a group.
//!
//! This process holds the `election`, one `candidacy` for each connection. A second process, the
//! `keeper`, is the command's parent and shares the connection. Whichever of the two dies, the other
//! stops the command, and the group sees the member go only after that.

mod candidacy;
mod election;
mod family;
pub(super) mod keeper;
mod leash;
mod note;

use std::ffi::OsString;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::Duration;

use nix::poll::{PollFd, PollFlags, ppoll};

use self::candidacy::{Candidacy, Ending};
use super::Socket;
use crate::daemon::{signals, value};
use crate::exit::{self, Stop};

/// What makes a member a candidate. The group's other members are passed over.
const CANDIDATE_PREFIX: &str = "lead.";
const RECONNECT_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(super) struct Arguments {
    /// The group
    #[arg(value_parser = value::name)]
    group: String,
    /// Join as lead.NAME [default: this process's id]
    #[arg(long = "as", value_name = "NAME", value_parser = member_name)]
    member: Option<String>,
    /// The least fencing token to hand out, for when the clocks have been set back
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(i64).range(1..1 << 62))]
    min_token: i64,
    /// Run on a cluster without --expect, where each part of a split network has a leader
    #[arg(long)]
    allow_split: bool,
    #[command(flatten)]
    socket: Socket,
    #[command(flatten)]
    job: Job,
}

/// What the keeper needs to know.
#[derive(clap::Args)]
pub(super) struct Job {
    /// How long the command has between SIGTERM and SIGKILL
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = grace)]
    grace: Duration,
    /// Stop the command when the station has not answered for this long
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = timeout)]
    timeout: Duration,
    /// The command and its arguments; it finds its token in XAMP_FENCING_TOKEN
    #[arg(last = true, required = true)]
    command: Vec<OsString>,
}

fn member_name(text: &str) -> Result<String, String> {
    value::name(text)?;
    value::name(&format!("{CANDIDATE_PREFIX}{text}"))
}

fn grace(text: &str) -> Result<Duration, String> {
    time_from(Duration::ZERO, text)
}

fn timeout(text: &str) -> Result<Duration, String> {
    time_from(Duration::from_millis(50), text)
}

fn time_from(least: Duration, text: &str) -> Result<Duration, String> {
    let range = least..=Duration::from_secs(24 * 3600);
    (xamp_dialog::parse_time(text).ok().filter(|time| range.contains(time))).ok_or_else(|| {
        format!("give a time from {}ms to 24h with its unit, not {text:?}", least.as_millis())
    })
}

pub(super) fn run(arguments: Arguments) -> Result<(), Stop> {
    let signals = signals::stop_signals()?;
    family::adopt_orphans()?;
    let mut client = arguments.socket.connect()?;
    let mut highest_token = arguments.min_token - 1;
    let mut is_first = true;
    loop {
        let candidacy = Candidacy::new(&arguments, client, highest_token, is_first);
        match candidacy.run(signals.as_fd(), &mut highest_token)? {
            Ending::Signalled | Ending::Exited(0) => return Ok(()),
            Ending::Exited(status) => return Err(Stop::Said(status)),
            Ending::Lost(why) => exit::say(format_args!("xamp: {why}; joining again")),
        }
        is_first = false;
        client = loop {
            if let [true] = await_input([Some(signals.as_fd())], RECONNECT_INTERVAL) {
                return Ok(());
            }
            if let Ok(client) = arguments.socket.connect() {
                break client;
            }
        };
    }
}

/// Which of the descriptors have input or have ended. It may return early with none.
fn await_input<const N: usize>(sources: [Option<BorrowedFd<'_>>; N], limit: Duration) -> [bool; N] {
    let watch = |source: &_| PollFd::new(*source, PollFlags::POLLIN);
    let mut watched = Vec::from_iter(sources.iter().flatten().map(watch));
    _ = ppoll(&mut watched, Some(limit.into()), None);
    let mut results = watched.iter().map(|it| it.any().unwrap_or(true));
    sources.map(|source| source.is_some() && results.next() == Some(true))
}
