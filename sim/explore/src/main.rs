//! `xamp-explore`: explores every schedule of each scenario, or replays one.

#![forbid(unsafe_code)]

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::process::{self, ExitCode};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::mpsc;
use std::time::Instant;
use std::{fmt, thread};

use clap::builder::PossibleValuesParser;
use clap::error::ErrorKind;
use clap::{CommandFactory, Parser};
use xamp_sim::explore::{Exploration, Failure, Limits, Scenario, deep_scenarios, small_scenarios};

/// Explores every schedule of small scenarios on xAMp's engine, and judges every guarantee.
#[derive(Parser)]
#[command(version)]
struct Arguments {
    /// Explore only these [default: all small ones]
    #[arg(value_name = "SCENARIO", value_parser = scenario_names())]
    scenarios: Vec<String>,
    /// Explore the deep scenarios as well as the small ones
    #[arg(long, conflicts_with = "scenarios")]
    deep: bool,
    /// How many scenarios to explore at a time [default: one for each core]
    #[arg(long, value_name = "J")]
    jobs: Option<NonZeroUsize>,
    /// Fail a scenario that has more states than this
    #[arg(long, value_name = "N", default_value_t = Limits::default().states)]
    max_states: u64,
    /// Take these steps in one scenario, and print the trace
    #[arg(long, value_name = "STEPS", requires = "scenarios")]
    replay: Option<String>,
    /// Show the frames of the fair run in a trace, too
    #[arg(long)]
    frames: bool,
}

fn all_scenarios() -> Vec<Scenario> {
    [small_scenarios(), deep_scenarios()].concat()
}

fn scenario_names() -> PossibleValuesParser {
    PossibleValuesParser::new(all_scenarios().iter().map(|it| &*it.name().to_owned().leak()))
}

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    let names = &arguments.scenarios;
    let mut scenarios =
        if arguments.deep || !names.is_empty() { all_scenarios() } else { small_scenarios() };
    scenarios.retain(|it| names.is_empty() || names.iter().any(|name| name == it.name()));
    let passed = match (&arguments.replay, &scenarios[..]) {
        (None, _) => explore_all(&scenarios, &arguments),
        (Some(schedule), [scenario]) => replay(scenario, schedule, arguments.frames),
        (Some(_), _) => Arguments::command()
            .error(ErrorKind::TooManyValues, "--replay takes one scenario")
            .exit(),
    };
    if passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Prints a line. A reader that has gone, such as `head`, ends the program.
fn say(line: fmt::Arguments<'_>) {
    if writeln!(io::stdout(), "{line}").is_err() {
        process::exit(1);
    }
}

fn replay(scenario: &Scenario, schedule: &str, frames: bool) -> bool {
    let result = scenario.replay(schedule, frames, say);
    let verdict = result.as_ref().err().map_or("this schedule has no problem", String::as_str);
    say(format_args!("{}: {verdict}", scenario.name()));
    result.is_ok()
}

fn explore_all(scenarios: &[Scenario], arguments: &Arguments) -> bool {
    let mut limits = Limits::default();
    limits.states = arguments.max_states;
    let jobs = arguments.jobs.or(thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
    let (started, taken) = (Instant::now(), &AtomicUsize::new(0));
    let (sender, receiver) = mpsc::channel();
    let mut results = vec![Exploration::default(); scenarios.len()];
    thread::scope(|scope| {
        for sender in vec![sender; jobs.min(scenarios.len())] {
            // The largest come last, and are started first so that the cores finish together.
            let next =
                move || scenarios.len().checked_sub(1 + taken.fetch_add(1, Ordering::Relaxed));
            scope.spawn(move || {
                while let Some(index) = next() {
                    let started = Instant::now();
                    _ = sender.send((index, scenarios[index].explore(limits), started.elapsed()));
                }
            });
        }
        for (index, result, elapsed) in receiver {
            let (name, states) = (scenarios[index].name(), grouped(result.states));
            say(format_args!("{name}: {states} states in {elapsed:.1?}"));
            result.failure.iter().for_each(|it| explain(&scenarios[index], it, arguments.frames));
            results[index] = result;
        }
    });
    print_table(scenarios, &results);
    let (all, passed) = (results.len(), results.iter().filter(|it| it.failure.is_none()).count());
    say(format_args!("\n{passed} of {all} scenarios pass, in {:.0?}", started.elapsed()));
    passed == all
}

fn explain(scenario: &Scenario, failure: &Failure, frames: bool) {
    let name = scenario.name();
    match failure {
        Failure::Incomplete(limit) => {
            say(format_args!("{name}: INCOMPLETE: the search stopped at {limit}"));
        }
        Failure::Violation { problem, schedule } => {
            say(format_args!("{name}: FAILED: {problem}"));
            replay(scenario, schedule, frames);
            say(format_args!("to replay: xamp-explore {name} --replay '{schedule}'"));
        }
    }
}

/// In Markdown, as `docs/model-checking.md` has it.
fn print_table(scenarios: &[Scenario], results: &[Exploration]) {
    let counts = |it: &Exploration| [it.states, it.transitions, it.fair_runs];
    say(format_args!("\n| {} | States | Transitions | Fair runs |", Scenario::HEADINGS));
    say(format_args!("| --- | --- | --- | --- | --- | ---: | ---: | ---: |"));
    for (scenario, result) in scenarios.iter().zip(results) {
        let verdict = match result.failure {
            None => "",
            Some(Failure::Violation { .. }) => "FAILED ",
            Some(Failure::Incomplete(_)) => "INCOMPLETE ",
        };
        say(format_args!("| {verdict}{scenario} | {} |", counts(result).map(grouped).join(" | ")));
    }
    let total = |column: usize| grouped(results.iter().map(|it| counts(it)[column]).sum());
    say(format_args!("| Total | | | | | {} |", [0, 1, 2].map(total).join(" | ")));
}

/// With commas between the thousands.
fn grouped(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}
