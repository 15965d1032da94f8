//! `xamp-sim`: runs many seeds, or replays one.

#![forbid(unsafe_code)]

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::ops::Range;
use std::process::{self, ExitCode};
use std::sync::Mutex;
use std::sync::mpsc::{self, Sender};
use std::time::{Duration, Instant};
use std::{fmt, panic, thread};

use clap::Parser;
use xamp_sim::{ChangeCost, Costs, IdleCost, Report, Tally, Trace, run_seed, run_sick_seed};

/// Runs xAMp's engine on a simulated LAN, with faults drawn from a seed, and judges every guarantee.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// How many seeds to run [default: 1000, or as many as fit in --seconds]
    #[arg(long, value_name = "N")]
    seeds: Option<u64>,
    /// The first seed
    #[arg(long, value_name = "S", default_value_t = 0)]
    from: u64,
    /// Start no seed after this long
    #[arg(long, value_name = "T")]
    seconds: Option<u64>,
    /// How many seeds to run at a time [default: one for each core]
    #[arg(long, value_name = "J")]
    jobs: Option<NonZeroUsize>,
    /// Replay this seed and print its trace
    #[arg(long, value_name = "S", conflicts_with_all = ["seeds", "from", "seconds", "jobs"])]
    seed: Option<u64>,
    /// Show frames in the trace, too
    #[arg(long, requires = "seed")]
    frames: bool,
    /// Make every seed a sick run: one station has one lasting sickness, and the rest must do well
    #[arg(long)]
    sick: bool,
    /// Print what view changes, messages and idling cost in frames, at 4, 32 and 128 stations
    #[arg(long, exclusive = true)]
    costs: bool,
}

impl Arguments {
    fn run(&self, seed: u64, trace: Trace) -> Report {
        if self.sick { run_sick_seed(seed, trace) } else { run_seed(seed, trace) }
    }
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let passed = match arguments.seed {
        Some(seed) => replay(&arguments, seed),
        None if arguments.costs => print_costs(),
        None => run_batch(&arguments),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a line. A reader that has gone, such as `head`, ends the program.
fn say(line: fmt::Arguments<'_>) {
    if writeln!(io::stdout(), "{line}").is_err() {
        process::exit(1);
    }
}

fn replay(arguments: &Arguments, seed: u64) -> bool {
    let report = arguments.run(seed, Trace::to(say).frames(arguments.frames));
    for problem in &report.problems {
        say(format_args!("seed {seed}: {problem}"));
    }
    if report.problems.is_empty() {
        say(format_args!("seed {seed} passes"));
    }
    report.problems.is_empty()
}

fn print_costs() -> bool {
    const SIZES: [usize; 3] = [4, 32, 128];
    let costs: Vec<Costs> = match SIZES.into_iter().map(Costs::measure).collect() {
        Ok(costs) => costs,
        Err(problem) => {
            say(format_args!("{problem}"));
            return false;
        }
    };
    let row = |title: &str, cell: &dyn Fn(usize) -> String| {
        let cells: String = (0..SIZES.len()).map(|it| format!("{:>14}", cell(it))).collect();
        say(format_args!("{title:<44}{cells}"));
    };
    let change = |cost: ChangeCost| format!("{} / {}", cost.station_frames, cost.all_frames);
    let idle = |cost: IdleCost| format!("{:.1} / {:.1}", cost.mean, cost.most);
    row("Stations", &|it| SIZES[it].to_string());
    say(format_args!("Frames for a change: about stations / all"));
    row("  A station crashes", &|it| change(costs[it].crash));
    row("  A station stops", &|it| change(costs[it].leave));
    row("  A station starts", &|it| change(costs[it].join));
    row("  A member joins a group of all stations", &|it| change(costs[it].wide_group_join));
    row("  A member joins a group of two stations", &|it| change(costs[it].narrow_group_join));
    say(format_args!("Frames for an atomic message of 64 B"));
    row("  Alone", &|it| costs[it].lone_message_frames.to_string());
    row("  In a stream", &|it| format!("{:.3}", costs[it].streamed_message_frames));
    say(format_args!("Idle frames a second at a station: mean / most"));
    row("  Sent", &|it| idle(costs[it].idle_sent));
    row("  Received", &|it| idle(costs[it].idle_received));
    true
}

fn run_batch(arguments: &Arguments) -> bool {
    let started = Instant::now();
    let limit = arguments.seconds.map_or(Duration::MAX, Duration::from_secs);
    let count =
        arguments.seeds.unwrap_or(if arguments.seconds.is_some() { u64::MAX } else { 1000 });
    let seeds = Mutex::new(arguments.from..arguments.from.saturating_add(count));
    let jobs = arguments.jobs.or(thread::available_parallelism().ok()).map_or(1, usize::from);
    // A seed's report has the panic's message, and its replay has the place.
    panic::set_hook(Box::new(|_| {}));
    let (mut tally, mut ran, mut failed) = (Tally::default(), 0, Vec::new());
    thread::scope(|scope| {
        let (sender, reports) = mpsc::channel();
        for sender in vec![sender; jobs] {
            scope.spawn(|| work(arguments, &seeds, || started.elapsed() < limit, sender));
        }
        for (seed, report) in reports {
            ran += 1;
            tally.merge(&report.tally);
            if let Some(problem) = report.problems.first() {
                say(format_args!("seed {seed}: {problem}"));
                failed.push(seed);
            }
        }
    });
    let (passed, seconds) = (ran - failed.len(), started.elapsed().as_secs_f64());
    say(format_args!("{tally}{passed} of {ran} seeds pass, in {seconds:.1} s"));
    if let Some(seed) = failed.iter().min() {
        let sick = if arguments.sick { " --sick" } else { "" };
        say(format_args!("Replay the first that fails with: xamp-sim{sick} --seed {seed}"));
    }
    failed.is_empty()
}

fn work(
    arguments: &Arguments,
    seeds: &Mutex<Range<u64>>,
    in_time: impl Fn() -> bool,
    reports: Sender<(u64, Report)>,
) {
    let next = || seeds.lock().ok()?.next().filter(|_| in_time());
    while let Some(seed) = next() {
        if reports.send((seed, arguments.run(seed, Trace::off()))).is_err() {
            return;
        }
    }
}
