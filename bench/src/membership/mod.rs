//! `xamp-bench membership`: how long real stations take over each kind of view change.
//!
//! Every station has a member of one group, and a change has ended when the last of them has read
//! the new view from its socket. Each measurement has a fresh cluster, since a station that keeps
//! failing is held back on purpose.

mod audience;
mod hold;
mod report;

use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use xamp::LinkChoice;
use xamp_abstract_net::MAX_STATIONS;
use xamp_dialog::Incoming;
use xamp_lab::Fault;

use self::audience::{Audience, GROUP};
use self::report::{Changes, Figures, Report};
use crate::cluster::{Cluster, Site, Station, StationOptions, words};
use crate::options::within;

const JOINS_PER_ROUND: usize = 200;

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", value_parser = within(2, MAX_STATIONS))]
    lab: usize,

    #[command(flatten)]
    station: StationOptions,

    /// The link: auto, xdp, packet or udp
    #[arg(long, value_name = "L", default_value_t = LinkChoice::Auto)]
    link: LinkChoice,

    /// How many times to measure each change
    #[arg(long, value_name = "N", default_value_t = 7, value_parser = within(1, 1000))]
    rounds: usize,

    /// Instead, run atomic load for this long, count false views, and then kill a station
    #[arg(long, value_name = "TIME", value_parser = hold, conflicts_with = "rounds")]
    hold: Option<Duration>,

    /// With --hold: the messages a second, of all stations together
    #[arg(long, value_name = "N", default_value_t = 10_000, requires = "hold")]
    #[arg(value_parser = within(1, 10_000_000))]
    rate: usize,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

fn hold(text: &str) -> Result<Duration> {
    let time = xamp_dialog::parse_time(text)?;
    ensure!((1..=86_400_000).contains(&time.as_millis()), "it must be from 1ms to 24h");
    Ok(time)
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let report = Site::with(&options.station, |site| {
        let form =
            || Cluster::form(site, options.lab, |_| words(&format!("--link {}", options.link)));
        let mut cluster = form()?;
        let link = cluster.status(0)?["link"].as_str().unwrap_or_default().to_owned();
        let figures = match options.hold {
            Some(length) => Figures::Hold(hold::run(cluster, length, options.rate)?),
            None => Figures::Changes(changes(cluster, form, options.rounds)?),
        };
        Ok(Report::new(options.lab, link, site.suspect_after, figures))
    })?;
    crate::print_report(&report, options.json)
}

fn changes<'a>(
    first: Cluster<'a>,
    form: impl Fn() -> Result<Cluster<'a>>,
    rounds: usize,
) -> Result<Changes> {
    let joins = joins(first, rounds * JOINS_PER_ROUND).context("timing joins")?;
    let [mut kills, mut stops, mut merges] = [const { Vec::new() }; 3];
    for round in 0..rounds {
        kills.push(departure(form()?, round, Station::kill).context("timing a kill")?);
        stops.push(departure(form()?, round, Station::stop).context("timing a clean stop")?);
        merges.push(merge(form()?, round).context("timing a merge")?);
    }
    Ok(Changes::new([kills, stops, joins, merges]))
}

/// The stations by age, from the one at `first` round to the one before it.
fn by_age(cluster: &mut Cluster<'_>, first: usize) -> Result<Vec<usize>> {
    let names = cluster.status(0)?["stations"].take();
    let age = |&index: &usize| {
        names.as_array()?.iter().position(|name| *name == cluster.stations[index].name)
    };
    let mut indexes: Vec<_> = (0..cluster.stations.len()).collect();
    indexes.sort_by_key(age);
    indexes.rotate_left(first % cluster.stations.len());
    Ok(indexes)
}

/// Long enough to fall anywhere between two beats of the stations' timers.
fn random_wait(cluster: &Cluster<'_>) -> Duration {
    cluster.site.suspect_after.max(Duration::from_millis(500)).mul_f64(0.5 + fastrand::f64())
}

/// From a signal to the view without its victim, which is the oldest station in round 0.
fn departure(
    mut cluster: Cluster<'_>,
    round: usize,
    end: fn(&mut Station) -> Result<()>,
) -> Result<Duration> {
    let stations = by_age(&mut cluster, round)?;
    let mut audience = Audience::gather(&mut cluster, &stations)?;
    audience.listen_for(random_wait(&cluster), &mut cluster)?;
    let start = Instant::now();
    end(&mut cluster.stations[stations[0]])?;
    Ok(audience.await_view(&stations[1..], &mut cluster)?.duration_since(start))
}

/// From the healing of a partition into two halves to the view of all.
fn merge(mut cluster: Cluster<'_>, round: usize) -> Result<Duration> {
    let stations = by_age(&mut cluster, round)?;
    let mut audience = Audience::gather(&mut cluster, &stations)?;
    let (one, other) = stations.split_at(stations.len() / 2);
    cluster.lab.set_faults(&[Fault::partition([one.to_vec()])])?;
    audience.await_view(one, &mut cluster)?;
    audience.await_view(other, &mut cluster)?;
    audience.listen_for(2 * random_wait(&cluster), &mut cluster)?;
    let start = Instant::now();
    cluster.lab.set_faults(&[])?;
    Ok(audience.await_view(&stations, &mut cluster)?.duration_since(start))
}

/// From writing `JOIN` to reading the `VIEW`, at each station in turn, while the group has a member
/// on all the others.
fn joins(mut cluster: Cluster<'_>, count: usize) -> Result<Vec<Duration>> {
    let mut times = Vec::new();
    let turns = cluster.stations.len().min(5);
    for turn in 0..turns {
        let first = turn * cluster.stations.len() / turns;
        let stations = by_age(&mut cluster, first)?;
        let mut audience = Audience::gather(&mut cluster, &stations[1..])?;
        let mut client = cluster.connect(stations[0])?;
        for _ in (turn..count).step_by(turns) {
            client.join(GROUP)?;
            let start = Instant::now();
            while !matches!(client.receive()?.context("the station has gone")?, Incoming::View(_)) {
            }
            times.push(start.elapsed());
            let leave = client.leave(GROUP)?;
            client.wait(leave)?;
            while client.has_buffered() {
                client.receive()?;
            }
            audience.listen_for(Duration::from_millis(1), &mut cluster)?;
            audience.await_view(&stations[1..], &mut cluster)?;
        }
    }
    Ok(times)
}
