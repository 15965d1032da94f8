//! `key`: what a key costs. Linked stations with one and without take turns within each round, so
//! that the machine's moods fall on both alike.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;
use xamp::MAX_MESSAGE_BYTES;
use xamp_lab::Lab;

use crate::options::within;
use crate::port::Direct;
use crate::report::wide_row;
use crate::rounds::Rounds;
use crate::speed::{self, Speed};
use crate::troupe::Stage;
use crate::{lab_key, trial};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = within(2, 32))]
    lab: usize,

    /// The size of each message
    #[arg(long, value_name = "BYTES", default_value_t = 1024)]
    #[arg(value_parser = within(trial::SMALLEST_BYTES, MAX_MESSAGE_BYTES))]
    size: usize,

    #[command(flatten)]
    stage: Stage,

    /// How many times to measure without a key and with one
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = within(1, 1000))]
    rounds: usize,

    /// How long each figure is measured in a round
    #[arg(long, value_name = "MS", default_value_t = 500, value_parser = within(1, 10_000))]
    round_ms: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(Default, Serialize)]
struct Report {
    stations: usize,
    size: usize,
    link: &'static str,
    wait: String,
    rounds: usize,
    plain: Speed<Rounds>,
    keyed: Speed<Rounds>,
    ratio: Ratios,
}

/// With a key over without, within each round.
#[derive(Default, Serialize)]
struct Ratios {
    p50: Rounds,
    p99: Rounds,
    messages_per_s: Rounds,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let &Options { lab: stations, size, rounds, .. } = options;
    let wait = options.stage.wait.to_string();
    let mut report = Report { stations, size, wait, rounds, ..Report::default() };
    let bar = crate::node::progress_bar(rounds);
    for round in 0..rounds {
        let mut speeds = [Speed::default(); 2];
        // Neither always goes first.
        for has_key in [round % 2 == 1, round % 2 == 0] {
            (speeds[usize::from(has_key)], report.link) = measure(options, has_key)?;
        }
        report.add(speeds);
        bar.inc(1);
    }
    bar.finish_and_clear();
    crate::print_report(&report, options.json)
}

/// Also returns the kind of link.
fn measure(options: &Options, has_key: bool) -> Result<(Speed, &'static str)> {
    let (lab, keyring) = (Lab::new(options.lab)?, has_key.then(lab_key::draw).transpose()?);
    let stations = options.stage.open_with(&lab, keyring.as_ref(), |builder| builder)?;
    let mut ports = Direct::assemble(stations)?;
    let time = Duration::from_millis(options.round_ms as u64);
    Ok((Speed::measure(&mut ports, options.size, time)?, ports[0].station.status().link))
}

impl Report {
    fn add(&mut self, [plain, keyed]: [Speed; 2]) {
        self.plain.add(plain);
        self.keyed.add(keyed);
        self.ratio.p50.add(keyed.p50_ns / plain.p50_ns);
        self.ratio.p99.add(keyed.p99_ns / plain.p99_ns);
        self.ratio.messages_per_s.add(keyed.messages_per_s / plain.messages_per_s);
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, size, link, wait, rounds, plain, keyed, ratio } = self;
        write!(f, "{stations} stations on {link}, wait {wait}, one sender; ")?;
        writeln!(f, "median (least to most) of {rounds} rounds")?;
        speed::write_heading(f, *size)?;
        plain.write_row(f, "without a key")?;
        keyed.write_row(f, "with a key")?;
        let ratios = [&ratio.p50, &ratio.p99, &ratio.messages_per_s];
        wide_row(f, "with / without", ratios.map(|rounds| rounds.summary(1.0)))
    }
}
