//! `xamp-bench`: xAMp's latency and throughput, beside those of bare frames on the same link.
//!
//! Every station runs the same [`node`], on a thread of a lab or as one process of a real LAN, and
//! the nodes share nothing but frames. They [meet](meeting), and then take turns at the [`floor`]
//! and at the protocol's [`load`], so that the machine's moods fall on both alike.

#![forbid(unsafe_code)]

mod floor;
mod load;
mod meeting;
mod node;
mod options;
mod report;
mod tally;
mod wire;

use std::io::{self, Write};
use std::process::ExitCode;
use std::sync::mpsc;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::Parser;
use xamp::Wait;
use xamp_lab::Lab;

use crate::options::{Options, Via};
use crate::report::Report;

/// How long a node waits for another that should have answered at once.
const PATIENCE: Duration = Duration::from_secs(20);

fn main() -> ExitCode {
    match run(&Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("xamp-bench: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: &Options) -> Result<()> {
    let report = match &options.interface {
        Some(interface) => node::run(options, interface)?,
        None => run_lab(options)?,
    };
    let text = if options.json { serde_json::to_string(&report)? } else { report.to_string() };
    writeln!(io::stdout(), "{text}").context("cannot write the report")
}

fn run_lab(options: &Options) -> Result<Report> {
    xamp_lab::gain_privileges()?;
    let lab = Lab::new(options.stations())?;
    let clients = if options.via == Via::Socket { options.stations() } else { 0 };
    let (threads, cores) = (options.stations() + clients, options::cores());
    if options.wait == Wait::Spin && threads > cores {
        eprintln!("xamp-bench: {threads} busy threads will starve each other on {cores} cores");
    }

    let (outcome, outcomes) = mpsc::channel();
    for host in lab.hosts() {
        let (options, outcome) = (options.clone(), outcome.clone());
        host.spawn(move || _ = outcome.send(node::run(&options, xamp_lab::INTERFACE)))?;
    }
    drop(outcome);
    // The first failure is the cause of the others.
    let mut reports = outcomes.iter().collect::<Result<Vec<_>>>()?;
    reports.pop().filter(|_| reports.len() + 1 == options.stations()).context("a station panicked")
}
