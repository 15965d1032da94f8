//! `xamp demo`: three stations keep one order through loss and a crash.
//!
//! This file is the script. The stations run in a `cluster`, each serves one of the `members`, and
//! what those were told is judged (`verdict`) and laid side by side (`table`).

mod cluster;
mod folder;
mod member;
mod members;
mod sites;
mod station;
mod table;
mod verdict;

use std::fmt::Display;
use std::time::{Duration, Instant};

use self::cluster::Cluster;
use self::member::Member;
use self::members::{Members, Pace};
use crate::daemon::value;
use crate::exit::{self, Stop};

/// The hidden subcommand that runs one station. No mistyped command is like it, so clap
/// never suggests it.
pub(crate) const STATION_COMMAND: &str = "__xampd";

/// Each station's name, and its member's.
const CAST: [(&str, &str); 3] = [("s1", "ann"), ("s2", "bob"), ("s3", "cat")];
const LOSS: f64 = 0.05;
/// Sent just before the crash, so that it is sure to come in mid-stream.
const BURST_MESSAGES: usize = 50;
const ACT: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub(crate) struct Arguments {
    /// Show the directory instead: a group in two sites, a cut between them and its healing
    #[arg(long, conflicts_with = "suspect_after")]
    sites: bool,
    /// Use a LAN in memory (with --sites, loopback), even where network namespaces are allowed
    #[arg(long)]
    memory: bool,
    /// The silence after which a station is checked; raise it on a very busy machine
    #[arg(long, value_name = "TIME", value_parser = value::suspect_after, default_value = "250ms")]
    suspect_after: Duration,
}

pub(crate) fn run(Arguments { sites, memory, suspect_after }: Arguments) -> Result<(), Stop> {
    if sites {
        return sites::run(memory);
    }
    let (mut cluster, members) = Cluster::start(memory, suspect_after)?;
    let mut members = Members(members);
    tell(format_args!("1. Three stations start on {}.", cluster.place()))?;
    members.run_until("one view of three", Pace::Quiet, Members::share_one_view)?;
    for member in &mut members.0 {
        member.refresh_status()?;
        tell(format_args!(
            "   {} has joined the group, over the {} link.",
            member.name(),
            member.link()
        ))?;
    }

    let percent = LOSS * 100.0;
    tell(format_args!(
        "2. All send atomic messages at once, and each loses {percent}% of its frames."
    ))?;
    members.send_for(ACT)?;

    let victim = members.oldest_station();
    let member = &mut members.0[victim];
    member.refresh_status()?;
    member.send(BURST_MESSAGES)?;
    let killed_at = Instant::now();
    let death = cluster.kill(victim)?;
    member.crash();
    let (station, open) = (CAST[victim].0, member.unconfirmed());
    tell(format_args!(
        "3. {station}, the oldest, is {death}, with {open} of its messages unconfirmed."
    ))?;

    members.run_until("a view of two", Pace::Sending, Members::share_one_view)?;
    let delay = members.last_view_at().duration_since(killed_at).as_millis();
    let patience = humantime::format_duration(suspect_after);
    tell(format_args!(
        "4. After {delay} ms the others have a new view (suspect-after is {patience}), and go on."
    ))?;
    members.send_for(ACT)?;
    members.run_until("the last messages", Pace::Quiet, Members::are_at_rest)?;
    for member in members.0.iter_mut().filter(|member| member.is_alive()) {
        member.refresh_status()?;
    }

    tell(format_args!("\n{}", table::draw(&members.0)))?;
    tell(verdict::judge(members.0.into_iter().map(Member::into_log).collect())?)
}

fn tell(line: impl Display) -> Result<(), Stop> {
    exit::print(format_args!("{line}\n"))
}

/// For errors that do not say what was being done.
fn cannot<E: Display>(action: &str) -> impl FnOnce(E) -> Stop {
    move |cause| Stop::Failed(format!("the demo cannot {action}: {cause}"))
}
