//! One station's part in a run.

use anyhow::{Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use xamp::Keyring;

use crate::meeting::Party;
use crate::options::{Measure, Options};
use crate::report::Report;
use crate::tally::Tally;
use crate::wire::{EVERYBODY, Wire};
use crate::{floor, load};

/// Every node returns the leader's figures.
pub(crate) fn run(options: &Options, interface: &str, keyring: Option<Keyring>) -> Result<Report> {
    let mut wire = Wire::open(interface, options.link, keyring, options.wait)?;
    wire.link.subscribe(EVERYBODY).context("cannot listen for the other hosts")?;

    // A bar draws only on a terminal, and only when it is told to, so it disturbs no measurement.
    let mut bar = ProgressBar::hidden();
    if options.interface.is_some() {
        bar = progress_bar(options.rounds);
        bar.set_message("waiting for the other hosts");
    }
    let mut party = Party::gather(&mut wire, options.stations(), &options.shared_flags())?;
    if options.interface.is_none() && party.is_led_from_here() {
        bar = progress_bar(options.rounds);
    }

    let (mut bare, mut protocol) = (Tally::new(), Tally::new());
    for _ in 0..options.rounds {
        bar.set_message("bare frames");
        party.meet(&mut wire, "")?;
        match options.measure {
            _ if !party.is_led_from_here() => floor::respond(&mut wire, &party, options)?,
            Measure::Latency => floor::time_round_trips(&mut wire, &party, options, &mut bare)?,
            Measure::Throughput => floor::flood(&mut wire, &party, options, &mut bare)?,
        }

        bar.set_message("xAMp");
        party.meet(&mut wire, "")?;
        wire = load::run(wire, &party, options, &mut protocol)?;
        bar.inc(1);
    }

    let figures = serde_json::to_string(&protocol.figures_beside(&bare, options))?;
    let figures = serde_json::from_str(&party.meet(&mut wire, &figures)?);
    let figures = figures.context("the leader's figures are unreadable; use one version")?;
    Ok(Report::new(options, &*wire.link, figures))
}

pub(crate) fn progress_bar(rounds: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{bar:32} {pos}/{len} rounds  {msg}");
    ProgressBar::new(rounds as u64).with_style(style.expect("the template is valid"))
}
