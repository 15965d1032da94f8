//! `sweep`: linked stations, as one thing varies. Each round visits every step, on a new lab.

mod axis;
mod point;
mod report;

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use clap::ValueEnum;

use self::axis::{Axis, Setup};
use self::report::{Report, Sweep};
use crate::options::within;
use crate::plot::Folder;
use crate::troupe::Stage;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// What to vary [default: each in turn]
    #[arg(value_name = "AXIS")]
    axes: Vec<Axis>,

    /// With one axis: its steps
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    steps: Vec<f64>,

    /// Run N stations on a private LAN on this machine, unless their number varies
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = within(2, 128))]
    lab: usize,

    /// The size of each message, unless that varies
    #[arg(long, value_name = "BYTES", default_value_t = 64)]
    #[arg(value_parser = within(crate::trial::SMALLEST_BYTES, xamp::MAX_MESSAGE_BYTES))]
    size: usize,

    #[command(flatten)]
    stage: Stage,

    /// How many times to measure each step
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = within(1, 1000))]
    rounds: usize,

    /// How long each figure is measured in a round
    #[arg(long, value_name = "MS", default_value_t = 300, value_parser = within(1, 60_000))]
    round_ms: usize,

    /// Write AXIS.json and AXIS.svg to this folder
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    ensure!(options.steps.is_empty() || options.axes.len() == 1, "--steps needs exactly one axis");
    let axes = if options.axes.is_empty() { Axis::value_variants() } else { &options.axes };
    let plans = axes.iter().map(|&axis| plan(axis, options)).collect::<Result<Vec<_>>>()?;
    let out = options.out.as_deref().map(Folder::create).transpose()?;
    xamp_lab::gain_privileges()?;
    let (time, mut sweeps) = (Duration::from_millis(options.round_ms as u64), Vec::new());
    for (mut sweep, setups) in plans {
        let bar = crate::node::progress_bar(options.rounds).with_message(sweep.axis.name());
        for _ in 0..options.rounds {
            for (setup, point) in setups.iter().zip(&mut sweep.points) {
                sweep.link = point.measure(*setup, &options.stage, time)?;
            }
            bar.inc(1);
        }
        bar.finish_and_clear();
        out.iter().try_for_each(|out| out.write(&sweep.axis.name(), &sweep, &sweep.plot()?))?;
        sweeps.push(sweep);
    }
    crate::print_report(&Report { sweeps }, options.json)
}

fn plan(axis: Axis, options: &Options) -> Result<(Sweep, Vec<Setup>)> {
    let &Options { lab: stations, size, .. } = options;
    let base = Setup { stations, size, senders: 1, idle_groups: 0, loss: 0.0, offered: None };
    let steps =
        if options.steps.is_empty() { axis.usual_steps(stations) } else { options.steps.clone() };
    let setups = steps.iter().map(|&step| axis.apply(step, base).map_err(|why| anyhow!(why)));
    Ok((Sweep::new(axis, base, &steps, options.stage.wait), setups.collect::<Result<_>>()?))
}
