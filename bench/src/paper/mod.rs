//! `paper`: the measurements of the xAMp paper. They are each quality of service by size and by
//! stations, to delivery and to confirmation; the bare round trip; and a join and a leave.

mod report;
mod ways;

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use xamp::JoinOptions;

use self::report::{Cell, Report, RoundTrip, Visit};
use self::ways::{Audience, Way};
use crate::options::within;
use crate::spread::Samples;
use crate::troupe::{OTHERS, Stage, Troupe};

const SIZES: [usize; 6] = [0, 100, 200, 500, 1000, 1450];
/// Messages of one way and size in a row. Runs are short and take turns, so that the machine's
/// moods fall on all alike.
const RUN: usize = 10;
/// Lets a run's last responses pass before the next begins.
const GAP: Duration = Duration::from_micros(300);

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run 2 stations, then 3, and so on up to N, on a private LAN on this machine
    #[arg(long, value_name = "N", default_value_t = 6, value_parser = within(2, 32))]
    lab: usize,

    #[command(flatten)]
    stage: Stage,

    /// How many times to measure each figure
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = within(RUN, 100_000))]
    samples: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let mut report = Report::new(options.stage.wait);
    for size in SIZES {
        let time = crate::floor::time_in_lab(&options.stage, size, options.samples)?;
        report.round_trips.push(RoundTrip { size, time });
    }
    for stations in 2..=options.lab {
        let mut troupe = Troupe::start(&options.stage, stations, &JoinOptions::new())?;
        report.link = troupe.link;
        report.messages.extend(time_messages(&mut troupe, options.samples)?);
        if stations == 2 {
            report.visits.push(time_visits(&mut troupe, "empty", 0, options.samples)?);
        }
        report.visits.push(time_visits(&mut troupe, OTHERS, stations - 1, options.samples)?);
    }
    crate::print_report(&report, options.json)
}

fn time_messages(troupe: &mut Troupe, samples: usize) -> Result<Vec<Cell>> {
    let outsider = troupe.leader.station.join(OTHERS, JoinOptions::new().outside())?;
    let (ways, payload) = (Way::all()?, [0; SIZES[SIZES.len() - 1]]);
    let cases = SIZES.iter().flat_map(|&size| ways.iter().map(move |way| (size, way)));
    let mut cases = Vec::from_iter(cases.map(|case| (case, <[Samples; 2]>::default())));
    for _ in 0..samples / RUN {
        for ((size, way), samples) in &mut cases {
            let member =
                if way.audience == Audience::Others { outsider } else { troupe.leader.member };
            troupe.rest(GAP)?;
            // The first finds everything cold.
            way.time(troupe, member, &payload[..*size])?;
            for _ in 0..RUN {
                let times = way.time(troupe, member, &payload[..*size])?;
                samples.iter_mut().zip(times).for_each(|(samples, time)| samples.add(time));
            }
        }
    }
    troupe.leader.station.abandon(outsider);
    let stations = troupe.seats().len();
    let cells = cases.into_iter().map(|((size, way), samples)| {
        let [delivery, confirmation] = samples.map(Samples::spread);
        Cell { way: way.name, size, stations, delivery, confirmation }
    });
    Ok(cells.collect())
}

/// The leader joins a group that lives on `others` other stations, and leaves it.
fn time_visits(troupe: &mut Troupe, group: &str, others: usize, samples: usize) -> Result<Visit> {
    let await_move = |troupe: &mut Troupe, start: Instant| -> Result<Duration> {
        troupe.until("a view", |it| it.leader.visitor_moved_at.is_some())?;
        let end = troupe.leader.visitor_moved_at.take().context("no view came")?;
        troupe.rest(GAP)?;
        Ok(end - start)
    };
    let [mut joins, mut leaves] = <[Samples; 2]>::default();
    for _ in 0..samples {
        let start = Instant::now();
        let member = troupe.leader.station.join(group, JoinOptions::new())?;
        joins.add(await_move(troupe, start)?);
        let start = Instant::now();
        troupe.leader.station.leave(member);
        leaves.add(await_move(troupe, start)?);
    }
    Ok(Visit { others, join: joins.spread(), leave: leaves.spread() })
}
