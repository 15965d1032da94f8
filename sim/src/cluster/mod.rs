//! Stations on a simulated LAN, run by a script.
//!
//! Time jumps from one happening to the next: a frame arrives, or a station takes a *turn*. A
//! station gets a turn only after an input or at its own deadline, so an engine that forgets to ask
//! for one hangs here as it would in production. All chance comes from one seeded generator.

mod clocks;
mod cycle;
mod flight;
mod host;
mod keepers;
mod members;
mod network;
mod operator;
mod reading;
mod rest;
mod sending;
mod sickness;
mod station;
mod trace;
mod turn;
mod watch;

use std::cell::Cell;
use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use xamp_lse::Time;

pub use self::clocks::{ClockFaults, GlobalReading};
use self::host::Host;
pub use self::host::LogLine;
use self::keepers::Keepers;
pub use self::keepers::{Keeper, KeeperLog};
pub use self::members::Member;
use self::members::Program;
use self::network::Network;
pub use self::network::{Traffic, Weather};
pub use self::reading::{Appetite, Lag};
use self::sending::Payloads;
pub use self::sickness::{Frames, Passage, Path};
use self::station::Station;
pub use self::trace::Trace;
use self::trace::trace;
use self::watch::Watch;
use crate::{Faults, History, Rule};

/// More turns than any run needs; a cluster that uses them up is in a livelock.
const MAX_TURNS: u64 = 5_000_000;

/// What is fixed for a cluster's life.
#[derive(Clone, Debug)]
pub struct Setup {
    /// The source of all chance.
    pub seed: u64,
    /// Each station's MTU. Station 0 is called `s0`, and so on.
    pub mtus: Vec<usize>,
    /// Whether the stations are told how many they are.
    pub expect: bool,
    /// The station that makes exactly half of them primary.
    pub tie_breaker: Option<usize>,
    /// The silence after which a station is checked.
    pub suspect_after: Duration,
    /// How long a member that has no room may go without reading.
    pub remove_after: Duration,
    /// The time that a link takes to send a byte.
    pub byte_time: Duration,
    /// A link has room while it is less than this far behind.
    pub link_queue: Duration,
    /// The longest that a station takes to react to an input. Inputs meanwhile share its turn.
    pub reaction: Duration,
}

impl Setup {
    /// So many stations on gigabit Ethernet, without `expect`.
    pub fn new(stations: usize) -> Self {
        Self {
            seed: 0,
            mtus: vec![1500; stations],
            expect: false,
            tie_breaker: None,
            suspect_after: Duration::from_millis(200),
            remove_after: Duration::from_secs(5),
            byte_time: Duration::from_nanos(8),
            link_queue: Duration::from_micros(200),
            reaction: Duration::from_micros(5),
        }
    }
}

/// Simulated stations, their members and the LAN between them. Stations are numbered from 0.
///
/// Calls take no simulated time; only the `run` and `settle` methods do. The first sign of a broken
/// engine ends all running, and [`problems`](Self::problems) then tells of it.
pub struct Cluster {
    setup: Setup,
    now: Time,
    rng: Rng,
    hosts: Vec<Host>,
    /// By host, and `None` while a station is down.
    stations: Vec<Option<Station>>,
    network: Network,
    /// What each member of `history` does.
    programs: Vec<Program>,
    keepers: Keepers,
    payloads: Payloads,
    history: History,
    watch: Watch,
    /// The sums of the counters of engines that have gone.
    past_counters: BTreeMap<&'static str, u64>,
    /// The frame that is being sent.
    frame: Vec<u8>,
    turns: u64,
    /// Counts all sends and events.
    ticks: u64,
    /// Of the messages that were sent since the cluster last settled.
    longest_delta: Option<Duration>,
    views_read: u64,
    rejections_read: u64,
    problem: Option<String>,
    trace: Trace,
}

impl Cluster {
    /// The name of every simulated cluster.
    pub const NAME: &str = "sim";

    /// A cluster whose stations are all down, in clear weather.
    pub fn new(setup: Setup, trace: Trace) -> Self {
        let mut cluster = Self {
            now: Time::ZERO,
            rng: Rng::with_seed(setup.seed),
            hosts: Vec::new(),
            stations: Vec::new(),
            network: Network::new(),
            programs: Vec::new(),
            keepers: Keepers::default(),
            payloads: Payloads::default(),
            history: History { expect: setup.expect, faults: Faults::Mild, ..History::default() },
            watch: Watch::default(),
            past_counters: BTreeMap::new(),
            frame: Vec::new(),
            turns: 0,
            ticks: 0,
            longest_delta: None,
            views_read: 0,
            rejections_read: 0,
            problem: None,
            trace,
            setup,
        };
        for _ in 0..cluster.setup.mtus.len() {
            cluster.add_station();
        }
        cluster
    }

    /// What it was made with.
    pub fn setup(&self) -> &Setup {
        &self.setup
    }

    /// The simulated time since it was made.
    pub fn elapsed(&self) -> Duration {
        self.now.since(Time::ZERO)
    }

    /// What the members have sent and read. Its `faults` follow from what the script has done.
    pub fn history(&self) -> &History {
        &self.history
    }

    /// How many views all members together have read.
    pub fn views_read(&self) -> u64 {
        self.views_read
    }

    /// How many sends all members together have seen rejected.
    pub fn rejections_read(&self) -> u64 {
        self.rejections_read
    }

    /// Everything that has gone wrong: in the history, and in the engines' conduct.
    pub fn problems(&self) -> Vec<String> {
        let mut violations = self.history.check();
        violations.retain(|it| !(it.rule == Rule::Lineage && self.watch.is_forked_by_namesakes));
        violations.iter().map(ToString::to_string).chain(self.problem.clone()).collect()
    }

    /// Takes back the problem that has ended the run, for a script that has caused it on purpose.
    pub fn take_problem(&mut self) -> Option<String> {
        self.problem.take()
    }

    /// Lets time pass.
    pub fn run_for(&mut self, duration: Duration) {
        self.run_until(duration, |_| false);
    }

    /// Runs until `done`, which is asked after every turn, or for `limit`. Returns whether it is done.
    pub fn run_until(&mut self, limit: Duration, mut done: impl FnMut(&Self) -> bool) -> bool {
        let end = self.now + limit;
        self.history.settled = false;
        while !done(self) {
            if self.problem.is_some() || !self.run_to_next_turn(end) {
                self.now = end;
                return false;
            }
        }
        true
    }

    /// Runs until a station has sent one of these frames, or for `limit`. Returns that station.
    pub fn run_until_sent(&mut self, limit: Duration, frames: Frames) -> Option<usize> {
        let sender = Rc::new(Cell::new(None));
        let found = sender.clone();
        self.set_tap(Some(Box::new(move |sent| {
            found.set(found.get().or_else(|| frames.include(sent).then_some(sent.from)));
        })));
        self.run_until(limit, |_| sender.get().is_some());
        self.set_tap(None);
        sender.get()
    }

    /// Returns false if no turn is due by `end`.
    fn run_to_next_turn(&mut self, end: Time) -> bool {
        let turn_of = |cluster: &Self, station: usize| {
            let time = cluster.stations[station].as_ref()?.next_turn(cluster.now)?;
            (time <= end).then_some((time, station))
        };
        let mut turn = (0..self.stations.len()).filter_map(|it| turn_of(self, it)).min();
        while let Some(arrival) =
            self.network.in_flight.next_arrival(turn.map_or(end, |(time, _)| time))
        {
            let receiver = arrival.to;
            self.now = arrival.time;
            self.arrive(arrival);
            turn = turn.into_iter().chain(turn_of(self, receiver)).min();
        }
        let Some((time, station)) = turn else { return false };
        self.now = time;
        self.turns += 1;
        if self.turns > MAX_TURNS {
            self.fail(format!("Livelock: {MAX_TURNS} turns are used up"));
        }
        self.take_turn(station);
        true
    }

    /// Ends the run with a problem, unless it already has one.
    pub(crate) fn fail(&mut self, problem: String) {
        if self.problem.is_none() {
            trace!(self, "PROBLEM {problem}");
            self.problem = Some(problem);
        }
    }

    fn admit(&mut self, faults: Faults) {
        self.history.faults = self.history.faults.max(faults);
    }
}
