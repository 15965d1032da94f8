//! Judges what the nodes say against what was asked of them, and against the true topology.
//!
//! It takes plain data, in which a member is the ticket of its registration. Every request and
//! event gets the next *tick*, so "before" is exact even within one instant.

mod agreed;
mod answers;
mod problem;
mod requests;
mod ring;
mod rules;
mod sources;
#[cfg(test)]
mod tests;
mod told;
mod watches;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use xamp_directory::{Domain, Group, Notice, Ticket, ViewId};
use xamp_lse::Time;

use crate::topology::Topology;
pub(crate) use problem::Kind;
pub use problem::{Problem, Tally};
use requests::Record;
pub use told::{SeenList, SeenView, Told};

/// One run of a process, from a start to a crash.
pub(crate) type RunId = usize;
type Tick = u64;

/// The problems that a run keeps. The later ones mostly follow from the first.
const MAX_PROBLEMS: usize = 20;

/// What has disturbed the tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Fault {
    Start,
    Crash,
    /// One server of a replicated set dies or returns.
    Replica,
    /// A domain is cut off with all below it.
    Site,
    Partition,
    OneWay,
    Healing,
    Parents,
    Pause,
    Stall,
    Break,
}

/// What has happened since the tree was last at rest. The less it is, the more is demanded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Weather {
    Calm,
    /// Only [`Fault::Replica`], which nobody may notice.
    Replicas,
    /// One [`Fault::Site`].
    SiteCut,
    #[default]
    Rough,
}

struct Run {
    name: String,
    domain: Domain,
    is_up: bool,
    was_linked: bool,
    rings: Vec<ring::Installed>,
}

#[derive(Default)]
pub(crate) struct Checker {
    pub(crate) now: Time,
    tick: Tick,
    runs: Vec<Run>,
    /// By ticket.
    records: Vec<Record>,
    /// The requests of running stations that are not over.
    pub(crate) open: BTreeSet<Ticket>,
    /// All that ever registered, by group and station, oldest first.
    registered: FxHashMap<Group, BTreeMap<RunId, Vec<Ticket>>>,
    /// How far each station's answers about a group have come, and when.
    resolved: FxHashMap<(RunId, Group), Vec<(Tick, sources::Progress)>>,
    agreed: agreed::Views,
    /// Members that a rule has spared, whom they had lost, and the problem if it should not have.
    spared: Vec<(Ticket, Vec<Ticket>, String)>,
    /// The primary view of each group, history and number.
    primaries: FxHashMap<(Group, ViewId, u64), ViewId>,
    rings: FxHashMap<(u64, u64), Vec<u64>>,
    pub(crate) permanent: BTreeSet<Group>,
    weather: Weather,
    /// Whether any fault so far was more than a crash or a start.
    was_split: bool,
    /// The truth when the tree was last at rest, and the tick of that.
    topology: Topology,
    rested: Tick,
    pub(crate) last_fault: Time,
    pub(crate) last_request: Time,
    /// When an agreed member last came or went.
    last_agreed: Time,
    pub(crate) problems: Vec<Problem>,
    pub(crate) tally: Tally,
}

impl Checker {
    pub(crate) fn started(&mut self, name: &str, domain: &Domain) -> RunId {
        let (name, domain) = (name.to_owned(), domain.clone());
        self.runs.push(Run { name, domain, is_up: true, was_linked: false, rings: Vec::new() });
        self.runs.len() - 1
    }

    pub(crate) fn crashed(&mut self, run: RunId) {
        self.runs[run].is_up = false;
        self.open.retain(|it| self.records[it.0 as usize].run != run);
    }

    pub(crate) fn fault(&mut self, fault: Fault) {
        self.tally.add("fault", &format!("{fault:?}"), 1);
        self.faulty_until(self.now);
        self.was_split |= !matches!(fault, Fault::Start | Fault::Crash | Fault::Replica);
        self.weather = match (self.weather, fault) {
            (Weather::Calm | Weather::Replicas, Fault::Replica) => Weather::Replicas,
            (Weather::Calm, Fault::Site) => Weather::SiteCut,
            _ => Weather::Rough,
        };
    }

    pub(crate) fn faulty_until(&mut self, time: Time) {
        self.last_fault = self.last_fault.max(time);
    }

    pub(crate) fn noticed(&mut self, run: RunId, notice: Notice) {
        match notice {
            Notice::Ring { id, previous, servers, .. } => {
                self.ring_installed(run, id, previous, servers);
            }
            Notice::Linked { .. } => self.runs[run].was_linked = true,
            _ => {}
        }
    }

    pub(crate) fn sent_about(&mut self, group: &Group, kind: &str, from: RunId, to: &Domain) {
        if !group.scope().contains(to) {
            let name = &self.runs[from].name;
            self.report(Kind::Scope, format!("{name} sends {kind} of {group} to {to}"));
        }
    }

    /// The faults are over for long enough that all is right, but what waits for an agreement.
    pub(crate) fn recovered(&mut self, topology: Topology) {
        self.topology = topology;
        for ticket in self.open.clone() {
            if !self.record(ticket).waits_for_views() {
                self.demand_answer(ticket);
                self.watch_at_rest(ticket, true);
            }
        }
    }

    /// The agreed groups have had their time too.
    pub(crate) fn at_rest(&mut self) {
        (self.rested, self.weather) = (self.next_tick(), Weather::Calm);
        self.tally.add("checked", "rests", 1);
        for ticket in self.open.clone() {
            self.demand_answer(ticket);
            self.watch_at_rest(ticket, false);
        }
        self.demand_excuses();
        for (member, text) in self.disagreements() {
            self.blame(Kind::NoAgreement, member, text);
        }
    }

    pub(crate) fn report(&mut self, kind: Kind, text: String) {
        if self.problems.len() < MAX_PROBLEMS {
            self.problems.push(Problem { time: self.now, kind, text });
        }
    }

    /// Whether nobody has been out of reach since the tree was at rest.
    fn is_unshaken(&self) -> bool {
        matches!(self.weather, Weather::Calm | Weather::Replicas)
    }

    fn next_tick(&mut self) -> Tick {
        self.tick += 1;
        self.tick
    }
}
