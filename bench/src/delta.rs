//! `delta`: how far apart in true time the stations release one delta message.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use xamp::{JoinOptions, Qos, SendOptions};

use crate::options::within;
use crate::spread::{Samples, Spread};
use crate::troupe::{Seat, Stage, Troupe};

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", value_parser = within(2, 32))]
    lab: usize,

    #[command(flatten)]
    stage: Stage,

    /// The time from sending to delivery, at most 10s
    #[arg(long, value_name = "TIME", default_value = "2ms", value_parser = short_time)]
    delta: Duration,

    /// How long the clocks run before the first message
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = xamp_dialog::parse_time)]
    settle: Duration,

    /// How many messages to send, one after another
    #[arg(long, value_name = "N", default_value_t = 3000, value_parser = within(1, 1_000_000))]
    samples: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn short_time(text: &str) -> Result<Duration> {
    let time = xamp_dialog::parse_time(text)?;
    anyhow::ensure!(time <= crate::PATIENCE / 2, "it is at most {:?}", crate::PATIENCE / 2);
    Ok(time)
}

#[derive(serde::Serialize)]
struct Report {
    stations: usize,
    link: &'static str,
    wait: String,
    /// From the first member's delivery to the last one's.
    apart: Spread,
    /// Messages that any member was given as late.
    late: usize,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let mut troupe = Troupe::start(&options.stage, options.lab, &JoinOptions::new())?;
    troupe.rest(options.settle)?;
    let timed = SendOptions::new(Qos::Delta).delta(options.delta);
    let (mut apart, mut late) = (Samples::default(), 0);
    for number in 1..=options.samples as u64 {
        troupe.send(&timed, &[0; 64])?;
        troupe.until("a delivery", |it| it.seats().iter().all(|seat| seat.number() == number))?;
        let mut arrivals = Vec::from_iter(troupe.seats().iter().map(Seat::arrival));
        arrivals.sort_by_key(|arrival| arrival.at);
        apart.add(arrivals[options.lab - 1].at - arrivals[0].at);
        late += usize::from(arrivals.iter().any(|arrival| arrival.is_late));
    }
    let (stations, link, wait) = (options.lab, troupe.link, options.stage.wait.to_string());
    crate::print_report(&Report { stations, link, wait, apart: apart.spread(), late }, options.json)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, link, wait, apart, late } = self;
        writeln!(
            f,
            "{stations} stations on {link}, wait {wait}, drifting by ±100 ppm; {late} late"
        )?;
        Spread::write_heading(f)?;
        apart.write_row(f, "first to last")
    }
}
