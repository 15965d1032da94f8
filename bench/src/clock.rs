//! `clock`: how far apart the stations' global clocks truly are.
//!
//! One thread can read all the global clocks of a lab at nearly the same instant. It reads them in
//! order and then in reverse: the mean of a station's two readings is that of the sweep's middle.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fmt, thread};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;
use xamp::{Clock, Event, GlobalTime, JoinOptions, Qos, Station};
use xamp_lab::Lab;

use crate::PATIENCE;
use crate::options::within;
use crate::troupe::Stage;

const SAMPLE_GAP: Duration = Duration::from_millis(2);
/// A sample is the quickest of so many sweeps, which leaves out those that were interrupted.
const SWEEPS: usize = 4;
/// How long a station may sleep before it sees that the load has started or the run has ended.
const LONGEST_SLEEP: Duration = Duration::from_millis(100);
const PAYLOAD: [u8; 1024] = [0; _];

#[derive(Debug, clap::Args)]
pub(crate) struct Options {
    /// Run N stations on a private LAN on this machine
    #[arg(long, value_name = "N", value_parser = within(2, 32))]
    lab: usize,

    #[command(flatten)]
    stage: Stage,

    /// How long the clocks run before they are measured
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = xamp_dialog::parse_time)]
    settle: Duration,

    /// How long they are measured while idle, and then again under load
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = xamp_dialog::parse_time)]
    time: Duration,

    /// Print one JSON object
    #[arg(long)]
    json: bool,
}

#[derive(serde::Serialize)]
struct Report {
    stations: usize,
    link: &'static str,
    idle: Phase,
    loaded: Phase,
}

/// The distance between the two clocks that are furthest apart, and what the stations said of it.
#[derive(serde::Serialize)]
struct Phase {
    samples: u64,
    p50_ns: u64,
    p99_ns: u64,
    max_ns: u64,
    /// Of the widest bound among the stations.
    bound_p50_ns: u64,
    /// Samples in which two clocks were further apart than the sum of their bounds.
    bound_exceeded: u64,
    messages_per_s: f64,
}

#[derive(Default)]
struct Signals {
    is_loaded: AtomicBool,
    is_over: AtomicBool,
    messages: AtomicU64,
}

pub(crate) fn run(options: &Options) -> Result<()> {
    xamp_lab::gain_privileges()?;
    let (lab, signals) = (Lab::new(options.lab)?, Arc::new(Signals::default()));
    let (mut clocks, mut threads, mut link) = (Vec::new(), Vec::new(), "");
    for (index, mut station) in options.stage.open(&lab)?.into_iter().enumerate() {
        let signals = signals.clone();
        clocks.push(station.clock());
        link = station.status().link;
        threads.push(thread::spawn(move || drive(station, index == 0, &signals)));
    }
    let phases = measure_both(options, &clocks, &signals);
    signals.is_over.store(true, Relaxed);
    for thread in threads {
        thread.join().ok().context("a station panicked")??;
    }
    let [idle, loaded] = phases?;
    crate::print_report(&Report { stations: options.lab, link, idle, loaded }, options.json)
}

/// Runs a station with one member, which under load sends as fast as it can if it `is_sender`.
fn drive(mut station: Station, is_sender: bool, signals: &Signals) -> Result<()> {
    let member = station.join("load", JoinOptions::new())?;
    while !signals.is_over.load(Relaxed) {
        while is_sender && signals.is_loaded.load(Relaxed) && !station.is_send_queue_full(member) {
            station.send(member, Qos::Atomic, &PAYLOAD)?;
        }
        station.wait(Some(LONGEST_SLEEP));
        while let Some((_, event)) = station.next_event() {
            if is_sender && matches!(event, Event::Message(_)) {
                signals.messages.fetch_add(1, Relaxed);
            }
        }
    }
    Ok(())
}

fn measure_both(options: &Options, clocks: &[Clock], signals: &Signals) -> Result<[Phase; 2]> {
    let start = Instant::now();
    while sweep(clocks).is_err() {
        ensure!(start.elapsed() < PATIENCE, "the clocks do not come to one time base");
        thread::sleep(SAMPLE_GAP);
    }
    thread::sleep(options.settle.saturating_sub(start.elapsed()));
    let idle = measure(options.time, clocks, signals)?;
    signals.is_loaded.store(true, Relaxed);
    Ok([idle, measure(options.time, clocks, signals)?])
}

fn measure(time: Duration, clocks: &[Clock], signals: &Signals) -> Result<Phase> {
    let (mut spreads, mut bounds) = (Histogram::<u64>::new(3)?, Histogram::<u64>::new(3)?);
    let (start, mut bound_exceeded) = (Instant::now(), 0);
    while start.elapsed() < time || spreads.is_empty() {
        thread::sleep(SAMPLE_GAP);
        let sweeps = (0..SWEEPS).map(|_| sweep(clocks)).collect::<Result<Vec<_>>>()?;
        let span = |[first, last]: [GlobalTime; 2]| last.nanoseconds() - first.nanoseconds();
        let readings = sweeps.into_iter().min_by_key(|it| span(it[0])).unwrap_or_default();
        let extremes = |value: &dyn Fn([GlobalTime; 2]) -> u64| {
            let values = readings.iter().map(|&it| value(it));
            (values.clone().min().unwrap_or(0), values.max().unwrap_or(0))
        };
        let error = |reading: GlobalTime| reading.error().as_nanos() as u64;
        let (least, most) = extremes(&|[a, b]| a.nanoseconds().midpoint(b.nanoseconds()));
        spreads.record(most - least)?;
        bounds.record(extremes(&|[first, _]| error(first)).1)?;
        let (_, highest_floor) = extremes(&|[first, _]| first.nanoseconds() - error(first));
        let (lowest_ceiling, _) = extremes(&|[_, last]| last.nanoseconds() + error(last));
        bound_exceeded += u64::from(highest_floor > lowest_ceiling);
    }
    Ok(Phase {
        samples: spreads.len(),
        p50_ns: spreads.value_at_quantile(0.5),
        p99_ns: spreads.value_at_quantile(0.99),
        max_ns: spreads.max(),
        bound_p50_ns: bounds.value_at_quantile(0.5),
        bound_exceeded,
        messages_per_s: signals.messages.swap(0, Relaxed) as f64 / start.elapsed().as_secs_f64(),
    })
}

/// Each clock's reading on the way there, and on the way back.
fn sweep(clocks: &[Clock]) -> Result<Vec<[GlobalTime; 2]>> {
    let mut readings = Vec::with_capacity(2 * clocks.len());
    for clock in clocks.iter().chain(clocks.iter().rev()) {
        readings.push(clock.now()?);
    }
    ensure!(readings.iter().all(|it| it.base() == readings[0].base()), "the time base has changed");
    let pairs = readings.iter().zip(readings.iter().rev()).take(clocks.len());
    Ok(pairs.map(|(&there, &back)| [there, back]).collect())
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, link, idle, loaded } = self;
        writeln!(
            f,
            "{stations} stations on {link}, drifting by ±100 ppm: the furthest two, in µs"
        )?;
        write!(f, "{:8}{:>9}{:>9}{:>9}", "", "p50", "p99", "max")?;
        write!(f, "{:>12}{:>11}{:>13}", "bound p50", "exceeded", "messages/s")?;
        for (name, phase) in [("idle", idle), ("loaded", loaded)] {
            let [p50, p99, max, bound] =
                [phase.p50_ns, phase.p99_ns, phase.max_ns, phase.bound_p50_ns]
                    .map(|nanoseconds| nanoseconds as f64 / 1000.0);
            write!(f, "\n{name:8}{p50:9.2}{p99:9.2}{max:9.2}{bound:12.2}")?;
            write!(f, "{:11}{:13.0}", phase.bound_exceeded, phase.messages_per_s)?;
        }
        Ok(())
    }
}
