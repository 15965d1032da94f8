//! One workload for any system that has a [`Port`], with one thread for each member.
//!
//! The threads share the machine's clock, so a message is timed from its sender to the last member.
//! Every member audits what it is given, and at the end all must have had the same order.

mod audit;
mod board;
mod member;

use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use hdrhistogram::Histogram;

use self::board::Board;
use self::member::Member;
use crate::port::Port;

pub(crate) const SMALLEST_BYTES: usize = crate::tape::Tape::NUMBER_BYTES;

#[derive(Clone, Copy)]
pub(crate) struct Load {
    pub(crate) size: usize,
    /// The first so many members send.
    pub(crate) senders: usize,
    pub(crate) pace: Pace,
    pub(crate) time: Duration,
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pace {
    /// One member sends, each message once all have delivered the one before.
    OneByOne,
    /// As fast as the system takes them.
    Flood,
    /// So many a second, of all senders together.
    Rate(f64),
}

pub(crate) struct Outcome {
    pub(crate) messages: u64,
    /// From the start until the last member had them all.
    elapsed: Duration,
    /// One by one: from each send to the last delivery. At a rate: from when a message was due to
    /// each of its deliveries.
    latencies_ns: Histogram<u64>,
}

impl Outcome {
    pub(crate) fn messages_per_s(&self) -> f64 {
        self.messages as f64 / self.elapsed.as_secs_f64()
    }

    pub(crate) fn latency_ns(&self, quantile: f64) -> f64 {
        self.latencies_ns.value_at_quantile(quantile) as f64
    }
}

/// Returns once every member has a view of all.
pub(crate) fn assemble(ports: &mut [impl Port + Send]) -> Result<()> {
    let members = ports.len();
    together(ports, |_, port, board| member::await_view(port, members, board)).map(drop)
}

/// Runs the load unmeasured for a fifth of its time.
pub(crate) fn warm_up(ports: &mut [impl Port + Send], load: Load) -> Result<()> {
    run(ports, Load { time: load.time / 5, ..load }).map(drop)
}

pub(crate) fn measure(ports: &mut [impl Port + Send], load: Load) -> Result<Outcome> {
    warm_up(ports, load)?;
    run(ports, load)
}

pub(crate) fn run(ports: &mut [impl Port + Send], load: Load) -> Result<Outcome> {
    run_while(ports, load, || false)
}

/// The senders go on past the load's time for as long as `is_wanted`.
pub(crate) fn run_while(
    ports: &mut [impl Port + Send],
    load: Load,
    is_wanted: impl Fn() -> bool + Sync,
) -> Result<Outcome> {
    let results = together(ports, |index, port, board| {
        Member::new(index, port, load, board).run(&is_wanted)
    })?;
    let (first, mut latencies_ns) = (&results[0], crate::tally::histogram());
    for result in &results {
        ensure!(result.order == first.order, "WRONG DELIVERY: two members had different orders");
        latencies_ns.add(&result.latencies_ns).context("a time is out of range")?;
    }
    let elapsed = results.iter().map(|result| result.elapsed).max().unwrap_or_default();
    Ok(Outcome { messages: first.messages, elapsed, latencies_ns })
}

/// Runs `work` for each port at once. The error is that of the first to fail.
pub(crate) fn together<P: Send, T: Send>(
    ports: &mut [P],
    work: impl Fn(usize, &mut P, &Board) -> Result<T> + Sync,
) -> Result<Vec<T>> {
    // Time for the threads to start.
    let lead = Duration::from_micros(500 * ports.len() as u64);
    let (board, work) = (&Board::new(ports.len(), Instant::now() + lead), &work);
    let results: Vec<_> = thread::scope(|scope| {
        let start = |(index, port)| {
            scope.spawn(move || work(index, port, board).map_err(|error| board.fail(error)).ok())
        };
        let threads: Vec<_> = ports.iter_mut().enumerate().map(start).collect();
        threads.into_iter().map(|thread| thread.join().ok().flatten()).collect()
    });
    board.take_failure().map_or(Ok(()), Err)?;
    results.into_iter().collect::<Option<_>>().context("a member panicked")
}

#[cfg(test)]
mod tests;
