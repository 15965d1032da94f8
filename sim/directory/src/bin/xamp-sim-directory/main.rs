//! Runs the directory's simulator. `docs/simulator.md` is the manual.

mod figures;
mod large;

use std::num::NonZeroUsize;
use std::process::ExitCode;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::thread;

use clap::Parser;
use xamp_sim_directory::{Problem, Tally, run_seed};

/// Runs xAMp's directory in simulated time, under faults, and checks its guarantees.
#[derive(Parser)]
#[command(version)]
struct Options {
    /// How many seeds to run
    #[arg(long, value_name = "N", default_value_t = 100, group = "task")]
    seeds: u64,
    /// The first of the seeds
    #[arg(long, value_name = "S", default_value_t = 0)]
    from: u64,
    /// How many seeds to run at once [default: one on each core]
    #[arg(long, value_name = "N")]
    jobs: Option<NonZeroUsize>,
    /// Run this one seed
    #[arg(long, value_name = "S", group = "task")]
    seed: Option<u64>,
    /// Print all that happens in it
    #[arg(long, requires = "seed", conflicts_with_all = ["seeds", "figures", "large"])]
    trace: bool,
    /// Measure messages, memory and times
    #[arg(long, group = "task")]
    figures: bool,
    /// Run 10,000 stations with 100,000 members
    #[arg(long, group = "task")]
    large: bool,
}

fn main() -> ExitCode {
    let options = Options::parse();
    let has_passed = if let Some(seed) = options.seed {
        print_problems(&run_seed(seed, options.trace).problems)
    } else if options.figures {
        figures::print()
    } else if options.large {
        large::run()
    } else {
        run_batch(&options)
    };
    if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Says whether there were none.
fn print_problems(problems: &[Problem]) -> bool {
    problems.iter().for_each(|problem| println!("{problem}"));
    problems.is_empty()
}

fn run_batch(options: &Options) -> bool {
    let jobs = options.jobs.or(thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let (taken, failed) = (AtomicU64::new(0), AtomicU64::new(0));
    let tally = Mutex::new(Tally::default());
    let work = || {
        while let index = taken.fetch_add(1, Ordering::Relaxed)
            && index < options.seeds
        {
            let seed = options.from.wrapping_add(index);
            let outcome = run_seed(seed, false);
            tally.lock().expect("no panic").merge(&outcome.tally);
            if let Some(problem) = outcome.problems.first() {
                println!("seed {seed}: {problem}");
                failed.fetch_add(1, Ordering::Relaxed);
            }
        }
    };
    thread::scope(|scope| (0..jobs).for_each(|_| drop(scope.spawn(work))));
    let failed = failed.into_inner();
    println!("{}{failed} of {} seeds failed", tally.into_inner().expect("no panic"), options.seeds);
    failed == 0
}
