//! `xamp-bench state`: how fast a joiner gets a large state, and what that costs its group.
//!
//! Three real stations each have a replica behind their socket. The oldest sends commands, the
//! second is the donor, and the third joins anew in each round. A *pause* is the time between two
//! commands being applied at the oldest.

mod machine;

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, ensure};
use xamp::{LinkChoice, Replica, ReplicaError};
use xamp_dialog::Join;

use self::machine::{Machine, Window};
use crate::PATIENCE;
use crate::cluster::{Cluster, Site, StationOptions, words};
use crate::options::within;
use crate::report::row;

const UNANSWERED_COMMANDS: usize = 4096;
/// Pauses are also measured for this long with no transfer, to show what the machine adds.
const QUIET_TIME: Duration = Duration::from_secs(2);

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    #[command(flatten)]
    station: StationOptions,

    /// The link: auto, xdp, packet or udp
    #[arg(long, value_name = "L", default_value_t = LinkChoice::Auto)]
    link: LinkChoice,

    /// The state's size in MiB
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = within(1, 1 << 20))]
    mib: usize,

    /// The commands a second, or as many as the group takes if that is fewer
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = within(1000, 10_000_000))]
    rate: usize,

    /// A command's size
    #[arg(long, value_name = "BYTES", default_value_t = 1024, value_parser = within(8, 1 << 16))]
    size: usize,

    /// How many times to join
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = within(1, 1000))]
    rounds: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Round {
    /// From the join until the joiner is a holder.
    bytes_per_s: f64,
    during: Window,
    before: Window,
}

#[derive(serde::Serialize)]
struct Report {
    link: String,
    state_bytes: usize,
    rounds: Vec<Round>,
    /// Of the oldest's station, the donor's and the joiner's.
    peak_resident_kib: Vec<Option<u64>>,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let report = Site::with(&options.station, |site| {
        let mut cluster = Cluster::form(site, 3, |_| words(&format!("--link {}", options.link)))?;
        let link = cluster.status(0)?["link"].as_str().unwrap_or_default().to_owned();
        let state_bytes = options.mib << 20;
        let oldest = join(&mut cluster, 0, Machine::of_size(state_bytes))?;
        let _donor = join(&mut cluster, 1, Machine::of_size(0))?;
        let is_over = AtomicBool::new(false);
        let rounds = thread::scope(|scope| {
            let load = scope.spawn(|| send(options, &oldest, &is_over));
            let rounds = (0..options.rounds).map(|_| round(&mut cluster, &oldest, state_bytes));
            let rounds = rounds.collect::<Result<Vec<_>>>();
            is_over.store(true, Ordering::Relaxed);
            load.join().ok().context("the sender panicked")?.and(rounds)
        })?;
        let peak_resident_kib = cluster.stations.iter().map(|it| it.peak_resident_kib()).collect();
        Ok(Report { link, state_bytes, rounds, peak_resident_kib })
    })?;
    crate::print_report(&report, options.json)
}

/// Returns once the replica is a holder.
fn join(cluster: &mut Cluster<'_>, station: usize, initial: Machine) -> Result<Replica<Machine>> {
    let replica = cluster.connect(station)?.into_replica(Join::new("state"), initial)?;
    loop {
        match replica.wait_until_ready(Duration::from_millis(100)) {
            Err(ReplicaError::NotReady) => cluster.watch()?,
            outcome => return Ok(outcome.map(|()| replica)?),
        }
    }
}

fn round(
    cluster: &mut Cluster<'_>,
    oldest: &Replica<Machine>,
    state_bytes: usize,
) -> Result<Round> {
    oldest.inspect(Machine::take_window);
    thread::sleep(QUIET_TIME);
    let (before, start) = (oldest.inspect(Machine::take_window), Instant::now());
    let joiner = join(cluster, 2, Machine::of_size(0))?;
    let bytes_per_s = state_bytes as f64 / start.elapsed().as_secs_f64();
    let digest = joiner.execute(machine::MARK, PATIENCE)?;
    let during = oldest.inspect(Machine::take_window);
    ensure!(
        oldest.inspect(Machine::marked_digest) == digest,
        "WRONG STATE: the joiner's differs from the oldest's"
    );
    Ok(Round { bytes_per_s, during, before })
}

fn send(options: &Options, replica: &Replica<Machine>, is_over: &AtomicBool) -> Result<()> {
    let (mut command, mut unanswered) = (vec![1; options.size], VecDeque::new());
    let (start, mut sent) = (Instant::now(), 0_u64);
    while !is_over.load(Ordering::Relaxed) {
        if sent as f64 > start.elapsed().as_secs_f64() * options.rate as f64 {
            thread::sleep(Duration::from_micros(500));
            continue;
        }
        sent += 1;
        command[..8].copy_from_slice(&sent.to_le_bytes());
        unanswered.push_back(replica.submit(&command)?);
        if unanswered.len() == UNANSWERED_COMMANDS {
            unanswered.pop_front().map(|it| it.wait(PATIENCE)).transpose()?;
        }
    }
    Ok(())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "a state of {} MiB, on {}", self.state_bytes >> 20, self.link)?;
        row(f, "", ["transfer", "longest", "pause, ms", "commands", "a second"])?;
        row(f, "", ["MB/s", "during", "before", "during", "before"])?;
        for (number, Round { bytes_per_s, during, before }) in self.rounds.iter().enumerate() {
            let pauses =
                [during, before].map(|it| format!("{:.1}", it.longest_pause_ns as f64 / 1e6));
            let rates = [during, before].map(|it| format!("{:.0}", it.commands_per_s));
            let cells =
                [format!("{:.0}", bytes_per_s / 1e6)].into_iter().chain(pauses).chain(rates);
            row(f, &format!("round {}", number + 1), cells)?;
        }
        let peaks = self
            .peak_resident_kib
            .iter()
            .map(|kib| kib.map_or("?".into(), |it| (it >> 10).to_string()));
        write!(
            f,
            "\n\npeak memory of the stations (oldest, donor, joiner): {} MiB",
            Vec::from_iter(peaks).join(", ")
        )
    }
}
