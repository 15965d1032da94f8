//! `failover`: how long deliveries pause when one of a station's two links is cut.
//!
//! Linked stations run one unbroken [`trial`] at a steady rate, which fails on a lost message or a
//! new view. Meanwhile another thread makes each [`cut`] and repairs it, and divides the time into
//! [`windows`]. Each member's [`stopwatch`] keeps its longest gap in each window.

mod cut;
mod report;
mod stopwatch;
mod windows;

use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use xamp::MAX_MESSAGE_BYTES;
use xamp_lab::{Lab, SecondNetwork};

use self::cut::Cut;
use self::report::Report;
use self::stopwatch::Stopwatch;
use self::windows::{Phase, Windows};
use crate::cluster::suspect_after;
use crate::lab_key;
use crate::options::within;
use crate::port::Direct;
use crate::trial::{self, Load, Pace};
use crate::troupe::Stage;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on two private LANs on this machine
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = within(2, 32))]
    lab: usize,

    #[command(flatten)]
    stage: Stage,

    /// Encrypt and authenticate every frame, with a random key
    #[arg(long)]
    key: bool,

    /// The silence after which a station is checked
    #[arg(long, value_name = "TIME", default_value = "250ms", value_parser = suspect_after)]
    suspect_after: Duration,

    /// How many messages to send a second
    #[arg(long, value_name = "N", default_value_t = 5000, value_parser = within(10, 1_000_000))]
    rate: usize,

    /// The size of each message
    #[arg(long, value_name = "BYTES", default_value_t = 64)]
    #[arg(value_parser = within(trial::SMALLEST_BYTES, MAX_MESSAGE_BYTES))]
    size: usize,

    /// How many times to cut each link in each way; every round takes the next host
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = within(1, 1000))]
    rounds: usize,

    /// How long to watch before a cut, from the cut, and from its repair
    #[arg(long, value_name = "MS", default_value_t = 1000, value_parser = within(1, 10_000))]
    window_ms: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let lab = Lab::builder().hosts(options.lab).second_network(SecondNetwork::OwnSwitch).build()?;
    let keyring = options.key.then(lab_key::draw).transpose()?;
    let stations = (options.stage)
        .open_with(&lab, keyring.as_ref(), |it| it.suspect_after(options.suspect_after))?;
    let cuts = Vec::from_iter((0..options.rounds).flat_map(|it| Cut::all_at(it % options.lab)));
    let windows = Windows::new(options.lab, cuts.len());
    let watch = |(index, port)| Stopwatch::new(port, index, &windows);
    let mut members =
        Vec::from_iter(Direct::assemble(stations)?.into_iter().enumerate().map(watch));

    let views_before = station_views(&mut members);
    let pace = Pace::Rate(options.rate as f64);
    let load = Load { size: options.size, senders: 1, pace, time: Duration::ZERO };
    let outcome = thread::scope(|scope| {
        let cutter = scope.spawn(|| make_cuts(&lab, &cuts, &windows, options));
        let outcome = trial::run_while(&mut members, load, || !cutter.is_finished());
        windows.abandon();
        let cutting = cutter.join().ok().context("the cutter panicked")?;
        outcome.and_then(|outcome| cutting.map(|()| outcome))
    });
    let outcome = outcome.with_context(|| match windows.latest_cut() {
        Some(index) => format!("after cutting {}", cuts[index]),
        None => "before the first cut".to_owned(),
    })?;
    ensure!(station_views(&mut members) == views_before, "the stations' view changed");

    let link = members[0].status().link;
    let mut report = Report::new(options, link, outcome.messages);
    for (index, cut) in cuts.iter().enumerate() {
        report.add(cut, |phase| {
            let gaps = members.iter().map(|it| it.longest_gap(Windows::number(index, phase)));
            gaps.max().unwrap_or_default()
        });
    }
    crate::print_report(&report, options.json)
}

fn station_views(members: &mut [Stopwatch<'_>]) -> Vec<Option<String>> {
    members.iter_mut().map(|member| member.status().view).collect()
}

fn make_cuts(lab: &Lab, cuts: &[Cut], windows: &Windows, options: &Options) -> Result<()> {
    let length = Duration::from_millis(options.window_ms as u64);
    let bar = crate::node::progress_bar(options.rounds);
    windows.await_whole_links(0)?;
    for (index, cut) in cuts.iter().enumerate() {
        windows.hold(index, Phase::Uncut, length, || Ok(()))?;
        windows.hold(index, Phase::Cut, length, || cut.set_whole(lab, false))?;
        windows.hold(index, Phase::Repair, length, || cut.set_whole(lab, true))?;
        windows.await_whole_links(index + 1)?;
        bar.set_position(((index + 1) * options.rounds / cuts.len()) as u64);
    }
    bar.finish_and_clear();
    Ok(())
}
