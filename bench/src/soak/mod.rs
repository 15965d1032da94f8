//! `xamp-bench soak`: real stations under random faults, judged by the simulator's checker.
//!
//! A run is a series of [storms](storm), while a [`workload`] sends, joins and leaves. Each storm
//! heals what it broke, and the cluster must then recover by itself before the next begins, so that
//! no later fault can shake loose what an earlier one left stuck.

mod client;
mod group;
mod member;
mod memory;
mod mishap;
mod storm;
mod tally;
mod transcript;
mod workload;

use std::fs::File;
use std::io::Write;
use std::time::{Duration, Instant, SystemTime};
use std::{process, thread};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use xamp::LinkChoice;

use self::memory::{Footprint, mib};
use self::mishap::Stage;
use self::storm::{Forecast, Storm};
use self::workload::Workload;
use crate::cluster::{Cluster, Interrupted, Site, StationOptions, resident_kib, words};
use crate::options::within;
use crate::{lab_key, print};

const TICK: Duration = Duration::from_millis(10);
const PROGRESS_EVERY: Duration = Duration::from_secs(30);
/// Counters that no fault of a soak may raise.
const FORBIDDEN_COUNTERS: [&str; 3] = ["control_errors", "frames_malformed", "frames_damaged"];

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// How long to go on starting faults; fractions are allowed
    #[arg(long, value_name = "M", default_value = "10", value_parser = minutes)]
    minutes: Duration,

    /// How many stations to run
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = within(2, 32))]
    stations: usize,

    /// Draws the faults and the workload [default: a random one]
    #[arg(long, value_name = "S")]
    seed: Option<u64>,

    /// The link of every station: auto, xdp, packet or udp [default: auto and packet by turns]
    #[arg(long, value_name = "L")]
    link: Option<LinkChoice>,

    /// Encrypt and authenticate every frame, with a random key
    #[arg(long)]
    key: bool,

    #[command(flatten)]
    station: StationOptions,
}

fn minutes(text: &str) -> Result<Duration> {
    let minutes: f64 = text.parse()?;
    ensure!(minutes > 0.0 && minutes <= 10_080.0, "it must be above 0 and at most 10080, a week");
    Ok(Duration::from_secs_f64(60.0 * minutes))
}

struct Soak<'a> {
    cluster: Cluster<'a>,
    workload: Workload,
    footprints: Vec<Footprint>,
    journal: File,
    start: Instant,
    next_sample: Instant,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    let seed = options.seed.unwrap_or_else(|| fastrand::u64(..1_000_000));
    let mut dice = Rng::with_seed(seed);
    let stage = Stage {
        stations: options.stations,
        suspect_after: options.station.suspect_after,
        has_key: options.key,
    };
    Site::with(&options.station, |site| {
        let mut soak = Soak::start(site, options, stage, dice.fork())?;
        let links: Vec<_> = soak.footprints.iter().map(|it| it.link.as_str()).collect();
        let length = humantime::format_duration(Duration::from_secs(options.minutes.as_secs()));
        let (links, key) = (links.join(", "), lab_key::mention(options.key));
        print(format_args!("Seed {seed}, for {length}, on the links {links}{key}."))?;

        let outcome = soak.run(Forecast::new(stage, dice), options.minutes);
        if outcome.as_ref().is_err_and(|error| !error.is::<Interrupted>()) {
            soak.cluster.save_statuses();
            drop(soak.cluster);
            soak.workload.save(site.folder());
        }
        outcome
    })
}

impl<'a> Soak<'a> {
    fn start(site: &'a Site, options: &Options, stage: Stage, dice: Rng) -> Result<Self> {
        let mut common = words("--remove-after 2s");
        if options.key {
            let path = site.folder().join("key");
            lab_key::write(&path)?;
            common.extend(["--key-file".into(), path.into()]);
        }
        let flags = |index: usize| {
            let link = options.link.unwrap_or([LinkChoice::Auto, LinkChoice::Packet][index % 2]);
            [common.clone(), words(&format!("--link {link}"))].concat()
        };
        let mut cluster = Cluster::form(site, stage.stations, flags)?;
        let footprint = |(index, status): (usize, &serde_json::Value)| {
            let [name, link] =
                ["station", "link"].map(|it| status[it].as_str().unwrap_or("?").into());
            Footprint { name, link, lasts: index >= stage.first_lasting(), ..Footprint::default() }
        };
        Ok(Self {
            footprints: cluster.statuses()?.iter().enumerate().map(footprint).collect(),
            cluster,
            workload: Workload::new(dice),
            journal: File::create(site.folder().join("faults.log"))?,
            start: Instant::now(),
            next_sample: Instant::now(),
        })
    }

    fn run(&mut self, mut forecast: Forecast, length: Duration) -> Result<()> {
        let mut next_progress = PROGRESS_EVERY;
        loop {
            let number = self.workload.tally.storms + 1;
            let storm = if number == 1 { forecast.warm_up() } else { forecast.next_storm() };
            // A station's death shows first at its clients, but is the better explanation.
            if let Err(error) = self.weather(&storm).and_then(|()| self.recover()) {
                thread::sleep(10 * TICK);
                return self.cluster.watch().and(Err(error)).context(format!("storm {number}"));
            }
            if self.start.elapsed() >= length {
                return self.finish();
            }
            self.workload.resume();
            if self.start.elapsed() >= next_progress {
                next_progress = self.start.elapsed() + PROGRESS_EVERY;
                self.show_progress()?;
            }
        }
    }

    fn weather(&mut self, storm: &Storm) -> Result<()> {
        let start = Instant::now();
        self.workload.tally.storms += 1;
        for mishap in &storm.mishaps {
            *self.workload.tally.mishaps.entry(mishap.kind).or_default() += 1;
        }
        for (position, step) in storm.steps.iter().enumerate() {
            while let Some(rest) = step.at.checked_sub(start.elapsed()) {
                self.cluster.watch()?;
                self.workload.churn(&mut self.cluster)?;
                self.sample();
                thread::sleep(rest.min(TICK));
            }
            let (mishap, turn) = (&storm.mishaps[step.mishap], if step.on { "on " } else { "off" });
            self.note(&format!("{turn} {mishap}"))?;
            (storm.strike(position, &mut self.cluster, &mut self.workload))
                .with_context(|| format!("turning {} {mishap}", turn.trim_end()))?;
        }
        Ok(())
    }

    fn recover(&mut self) -> Result<()> {
        let healed_at = Instant::now();
        self.cluster.await_one_view()?;
        self.workload.await_rest(&mut self.cluster)?;
        let (slowest, took) = (&mut self.workload.tally.slowest_recovery, healed_at.elapsed());
        *slowest = took.max(*slowest);
        for status in self.cluster.statuses()? {
            for counter in FORBIDDEN_COUNTERS {
                let (station, count) = (&status["station"], &status["counters"][counter]);
                ensure!(*count == 0, "{station} counts {count} {counter}");
            }
        }
        self.note(&format!("recovered from storm {} in {took:.1?}", self.workload.tally.storms))
    }

    /// Catches up on the seconds that were spent waiting.
    fn sample(&mut self) {
        while self.next_sample <= Instant::now() {
            self.next_sample += Duration::from_secs(1);
            for (footprint, station) in self.footprints.iter_mut().zip(&self.cluster.stations) {
                footprint.samples_kib.extend(station.resident_kib());
            }
        }
    }

    #[expect(clippy::disallowed_methods, reason = "to be read beside the stations' logs")]
    fn note(&mut self, line: &str) -> Result<()> {
        let now = humantime::format_rfc3339_micros(SystemTime::now());
        writeln!(self.journal, "{now} {line}").context("cannot write faults.log")
    }

    fn show_progress(&self) -> Result<()> {
        let (seconds, tally) = (self.start.elapsed().as_secs(), &self.workload.tally);
        let lasting = self.footprints.iter().filter(|footprint| footprint.lasts);
        let memory: Vec<_> = lasting
            .filter_map(|it| Some(format!("{} has {}", it.name, mib(*it.samples_kib.last()?))))
            .collect();
        print(format_args!(
            "{:3}:{:02}  {} storms, {} faults, {} groups checked; {}",
            seconds / 60,
            seconds % 60,
            tally.storms,
            tally.mishaps.values().sum::<usize>(),
            tally.groups,
            memory.join(", ")
        ))
    }

    fn finish(&mut self) -> Result<()> {
        self.workload.finish()?;
        self.cluster.stations.iter_mut().try_for_each(|station| station.stop())?;
        (0..self.footprints.len()).try_for_each(|index| self.cluster.await_exit(index))?;

        let own = mib(resident_kib(process::id(), "VmHWM:").unwrap_or_default());
        print(format_args!("\n{}; this program took at most {own}\n", self.workload.tally))?;
        print(memory::HEADING)?;
        self.footprints.iter().try_for_each(print)?;
        self.footprints.iter().try_for_each(Footprint::judge)?;
        print("\nPassed: no guarantee was broken, and the cluster recovered from every storm.")
    }
}
