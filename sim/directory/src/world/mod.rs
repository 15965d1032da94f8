//! Servers and stations, the connections between them, and the time.

mod faults;
mod network;
mod process;
mod quiet;
mod requests;
mod traffic;

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fmt;
use std::time::Duration;

use fastrand::Rng;
use rustc_hash::{FxHashMap, FxHashSet};
use xamp_directory::{Domain, Group};
use xamp_lse::Time;

use crate::check::{Checker, Problem, Tally};
pub use faults::Crash;
use network::{Connection, Pipe};
pub use process::ProcessId;
pub(crate) use process::{Process, Role};
pub use quiet::RECOVERY;
pub use traffic::Sent;
use traffic::Traffic;

/// More turns than this at one instant, for each process, and time would never move on.
const MAX_TURNS_AT_ONCE: usize = 2_000;

/// A short way to write a duration.
pub const fn milliseconds(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// A short way to write a duration.
pub const fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// The domain of that path, which must be valid.
pub fn domain(path: &str) -> Domain {
    path.parse().expect("a domain")
}

/// The group of that name and scope, which must be valid.
pub fn group(name: &str, scope: &str) -> Group {
    Group::new(name, domain(scope)).expect("a name")
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Arrival(Pipe),
    Deadline(ProcessId),
    Resumption(ProcessId),
}

/// A tree of servers with its stations, and a checker that sees all that they say.
pub struct World {
    now: Time,
    random: Rng,
    /// The middle number keeps the order in which things of one instant were planned.
    agenda: BinaryHeap<Reverse<(Time, u64, Due)>>,
    planned: u64,
    pub(crate) processes: Vec<Process>,
    connections: FxHashMap<u64, Connection>,
    dialled: u64,
    /// The pipes that wait for a cut or a pause to end.
    held: Vec<Pipe>,
    /// Pairs of which the first does not reach the second, whatever their sides.
    cuts: FxHashSet<(ProcessId, ProcessId)>,
    sides: u32,
    /// The processes that have had input since they were polled.
    stirred: Vec<ProcessId>,
    /// Arrivals are put off to a multiple of this, so that a node gets many inputs for one poll.
    pub(crate) grain: Duration,
    traffic: Traffic,
    pub(crate) checker: Checker,
    is_traced: bool,
}

impl World {
    /// An empty world. The seed draws identities and jitter.
    pub fn new(seed: u64) -> Self {
        Self {
            now: Time::ZERO,
            random: Rng::with_seed(seed),
            agenda: BinaryHeap::new(),
            planned: 0,
            processes: Vec::new(),
            connections: FxHashMap::default(),
            dialled: 0,
            held: Vec::new(),
            cuts: FxHashSet::default(),
            sides: 0,
            stirred: Vec::new(),
            grain: Duration::from_nanos(1),
            traffic: Traffic::default(),
            checker: Checker::default(),
            is_traced: false,
        }
    }

    /// Prints all that happens from now on.
    pub fn trace(&mut self) {
        self.is_traced = true;
    }

    /// The simulated time.
    pub fn now(&self) -> Time {
        self.now
    }

    /// What the checker has found so far.
    pub fn problems(&self) -> &[Problem] {
        &self.checker.problems
    }

    /// How often each kind of message, event and fault has come, and the nodes' own counters.
    pub fn tally(&self) -> Tally {
        let mut tally = self.checker.tally.clone();
        self.traffic.kinds.iter().for_each(|(kind, &count)| tally.add("sent", kind, count));
        self.processes.iter().for_each(|process| process.add_counters(&mut tally));
        tally
    }

    /// Lets time pass.
    pub fn run_for(&mut self, time: Duration) {
        self.run_until(time, |_| false);
    }

    /// Lets at most `limit` pass, and says whether `is_done` ended the wait.
    pub fn run_until(&mut self, limit: Duration, mut is_done: impl FnMut(&Self) -> bool) -> bool {
        let end = self.now + limit;
        let mut turns = 0;
        loop {
            for process in std::mem::take(&mut self.stirred) {
                self.turn(process);
                turns += 1;
            }
            if is_done(self) {
                return true;
            }
            assert!(turns <= MAX_TURNS_AT_ONCE * self.processes.len(), "a deadline stands still");
            let next = self.agenda.peek().map(|it| it.0.0).filter(|&time| time <= end);
            if next != Some(self.now) {
                turns = 0;
            }
            self.now = next.unwrap_or(end);
            self.checker.now = self.now;
            if next.is_none() {
                return false;
            }
            while let Some(&Reverse((time, _, due))) = self.agenda.peek()
                && time == self.now
            {
                self.agenda.pop();
                match due {
                    Due::Arrival(pipe) => self.arrive(pipe),
                    Due::Deadline(process) => self.wake(process),
                    Due::Resumption(process) => self.resume(process),
                }
            }
        }
    }

    fn plan(&mut self, time: Time, due: Due) {
        self.planned += 1;
        self.agenda.push(Reverse((time.max(self.now), self.planned, due)));
    }

    pub(crate) fn say(&self, line: fmt::Arguments<'_>) {
        if self.is_traced {
            println!("{:10.4} {line}", self.now.since(Time::ZERO).as_secs_f64());
        }
    }

    fn up_to(&mut self, most: Duration) -> Duration {
        most.mul_f64(self.random.f64())
    }
}
