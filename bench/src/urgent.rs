//! `urgent`: how long an urgent tight message takes, in an idle group and behind a backlog.
//!
//! Every member has a prefetch limit of 1. One *runner* consumes as fast as it can from the moment
//! of the send, so it is the furthest ahead, and the time is taken there. The others then catch up.

use std::fmt;
use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::Result;
use xamp::{JoinOptions, Qos, SendOptions};

use crate::options::within;
use crate::spread::{Samples, Spread};
use crate::troupe::{Stage, Troupe};

const RUNNER: usize = 1;
const PAYLOAD: [u8; 64] = [0; _];
/// The two cases take turns, so that the machine's moods fall on both.
const ROUNDS: usize = 4;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", value_parser = within(2, 32))]
    lab: usize,

    #[command(flatten)]
    stage: Stage,

    /// How many messages of priority 0 wait at every member
    #[arg(long, value_name = "N", default_value_t = 10_000, value_parser = within(1, 30_000))]
    backlog: usize,

    /// How many urgent messages to time in each case
    #[arg(long, value_name = "N", default_value_t = 2000, value_parser = within(ROUNDS, 1_000_000))]
    samples: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report {
    stations: usize,
    link: &'static str,
    wait: String,
    backlog: usize,
    idle: Spread,
    behind_backlog: Spread,
    /// The median of how many messages an urgent one went before.
    overtaken: u64,
}

struct Trial {
    troupe: Troupe,
    /// The last urgent message.
    number: u64,
    ordinary_sent: u64,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let join = JoinOptions::new().prefetch(NonZeroUsize::MIN);
    let (mut cases, mut overtaken, mut link) = (<[Samples; 2]>::default(), Vec::new(), "");
    for _ in 0..ROUNDS {
        let troupe = Troupe::start(&options.stage, options.lab, &join)?;
        link = troupe.link;
        let mut trial = Trial { troupe, number: 0, ordinary_sent: 0 };
        for (backlog, samples) in [0, options.backlog].into_iter().zip(&mut cases) {
            for _ in 0..options.samples / ROUNDS {
                trial.fill(backlog as u64)?;
                trial.time_one(samples)?;
                overtaken.extend((backlog > 0).then(|| trial.waiting()));
            }
        }
    }
    overtaken.sort_unstable();
    let [idle, behind_backlog] = cases.map(Samples::spread);
    let report = Report {
        stations: options.lab,
        link,
        wait: options.stage.wait.to_string(),
        backlog: options.backlog,
        idle,
        behind_backlog,
        overtaken: overtaken[overtaken.len() / 2],
    };
    crate::print_report(&report, options.json)
}

impl Trial {
    fn waiting(&self) -> u64 {
        self.ordinary_sent - self.troupe.seats()[RUNNER].arrival().unnumbered
    }

    fn fill(&mut self, backlog: u64) -> Result<()> {
        while self.waiting() < backlog {
            self.troupe.send(&Qos::Tight.into(), &PAYLOAD)?;
            self.ordinary_sent += 1;
        }
        self.troupe.await_confirmations()
    }

    fn time_one(&mut self, samples: &mut Samples) -> Result<()> {
        self.number += 1;
        let (troupe, number) = (&mut self.troupe, self.number);
        troupe.seats()[RUNNER].read_up_to(number);
        let start = Instant::now();
        troupe.send(&SendOptions::new(Qos::Tight).priority(9), &PAYLOAD)?;
        troupe.until("an urgent message", |it| it.seats()[RUNNER].number() == number)?;
        samples.add(troupe.seats()[RUNNER].arrival().at - start);

        troupe.seats().iter().for_each(|seat| seat.read_up_to(number));
        troupe.until("the others", |it| it.seats().iter().all(|seat| seat.number() == number))?;
        let places = Vec::from_iter(troupe.seats().iter().map(|seat| seat.arrival().unnumbered));
        anyhow::ensure!(
            places.iter().all(|&place| place == places[0]),
            "WRONG DELIVERY: the members got an urgent message after {places:?} others"
        );
        Ok(())
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, link, wait, backlog, idle, behind_backlog, overtaken } = self;
        writeln!(f, "{stations} stations on {link}, wait {wait}")?;
        writeln!(f, "an urgent message overtakes {overtaken} of a backlog of {backlog} (median)")?;
        Spread::write_heading(f)?;
        idle.write_row(f, "idle")?;
        behind_backlog.write_row(f, "behind it")?;
        let ratio = behind_backlog.p50_ns as f64 / idle.p50_ns as f64;
        crate::report::row(f, "ratio", [format!("{ratio:.2}×")])
    }
}
