//! `xamp-bench`: xAMp's latency and throughput, beside those of bare frames on the same link.
//!
//! Every station runs the same [`node`], on a thread of a lab or as one process of a real LAN, and
//! the nodes share nothing but frames. They [meet](meeting), and then take turns at the [`floor`]
//! and at the protocol's [`load`], so that the machine's moods fall on both alike.
//!
//! The commands [`soak`] and [`membership`] run a [`cluster`] of real `xampd` processes instead, and
//! [`paper`], [`delta`] and [`urgent`] a [`troupe`] of linked stations in this process. [`compare`] and
//! [`sweep`] put one [`trial`] to xAMp and its peers, or to xAMp as one thing varies.
//! [`key`] puts it to stations with a key and without, and [`failover`] cuts links under it.

mod clock;
mod cluster;
mod compare;
mod delta;
mod failover;
mod floor;
mod key;
mod lab_key;
mod load;
mod manuals;
mod meeting;
mod membership;
mod node;
mod options;
mod paper;
mod plot;
mod port;
mod report;
mod rounds;
mod schedule;
mod sending;
mod soak;
mod speed;
mod spread;
mod state;
mod sweep;
mod tally;
mod tape;
mod trial;
mod troupe;
mod urgent;
mod wire;

use std::fmt::Display;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::{CommandFactory, Parser};
use xamp::{Keyring, Wait};
use xamp_lab::Lab;

use crate::cluster::Interrupted;
use crate::options::{Measure, Options, Via};
use crate::report::Report;

/// How long a node waits for another that should have answered at once.
const PATIENCE: Duration = Duration::from_secs(20);

/// Measures xAMp, and soaks it in faults.
#[derive(Parser)]
#[command(version)]
enum Command {
    /// One message at a time, from its send to the sender's own delivery or confirmation
    Latency(Options),
    /// One sender at full speed, counted at the slowest member
    Throughput(Options),
    /// xAMp beside Corosync and Cyclone DDS, in turns on one private LAN
    Compare(compare::Options),
    /// Latency and throughput with a key and without, in turns
    Key(key::Options),
    /// The longest pause in deliveries when one of a station's two links is cut
    Failover(failover::Options),
    /// Latency, throughput and costs by size, stations, senders, groups, loss and offered load
    Sweep(sweep::Options),
    /// Every quality of service by size and by stations, a bare round trip, a join and a leave
    Paper(paper::Options),
    /// How far apart stations release one delta message
    Delta(delta::Options),
    /// An urgent tight message, in an idle group and behind a backlog
    Urgent(urgent::Options),
    /// How long real stations take over a crash, a clean stop, a join and a merge
    Membership(membership::Options),
    /// How fast a joiner gets a large state, and how long that pauses its group
    State(state::Options),
    /// How far apart the global clocks of drifting stations truly are
    Clock(clock::Options),
    /// Real stations under random faults, judged by the simulator's checker
    Soak(soak::Options),
    /// Write the manual pages and shell completions into a folder
    #[command(hide = true)]
    Manuals { folder: PathBuf },
}

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Latency(options) => run(&options.measuring(Measure::Latency)),
        Command::Throughput(options) => run(&options.measuring(Measure::Throughput)),
        Command::Compare(options) => compare::run(&options),
        Command::Key(options) => key::run(&options),
        Command::Failover(options) => failover::run(&options),
        Command::Sweep(options) => sweep::run(&options),
        Command::Paper(options) => paper::run(&options),
        Command::Delta(options) => delta::run(&options),
        Command::Urgent(options) => urgent::run(&options),
        Command::Membership(options) => membership::run(&options),
        Command::State(options) => state::run(&options),
        Command::Clock(options) => clock::run(&options),
        Command::Soak(options) => soak::run(&options),
        Command::Manuals { folder } => manuals::write(Command::command(), &folder),
    };
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<Interrupted>() => ExitCode::from(130),
        Err(error) => {
            eprintln!("xamp-bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    options.sending.options().check()?;
    let is_latency = options.measure == Measure::Latency;
    anyhow::ensure!(is_latency || options.rate.is_none(), "--rate is for `latency`");
    let keyring = options.keyring()?;
    let report = match &options.interface {
        Some(interface) => node::run(options, interface, keyring)?,
        None => run_lab(options, keyring)?,
    };
    print_report(&report, options.json)
}

fn print_report(report: &(impl Display + serde::Serialize), json: bool) -> Result<()> {
    if json { print(serde_json::to_string(report)?) } else { print(report) }
}

fn print(text: impl Display) -> Result<()> {
    writeln!(io::stdout(), "{text}").context("cannot write the report")
}

fn run_lab(options: &Options, keyring: Option<Keyring>) -> Result<Report> {
    xamp_lab::gain_privileges()?;
    let lab = Lab::new(options.stations())?;
    let clients = if options.via == Via::Socket { options.stations() } else { 0 };
    let (threads, cores) = (options.stations() + clients, options::cores());
    if options.wait == Wait::Spin && threads > cores {
        eprintln!("xamp-bench: {threads} busy threads will starve each other on {cores} cores");
    }

    let (outcome, outcomes) = mpsc::channel();
    for host in lab.hosts() {
        let (options, keyring, outcome) = (options.clone(), keyring.clone(), outcome.clone());
        host.spawn(move || _ = outcome.send(node::run(&options, xamp_lab::INTERFACE, keyring)))?;
    }
    drop(outcome);
    // The first failure is the cause of the others.
    let mut reports = outcomes.iter().collect::<Result<Vec<_>>>()?;
    reports.pop().filter(|_| reports.len() + 1 == options.stations()).context("a station panicked")
}
