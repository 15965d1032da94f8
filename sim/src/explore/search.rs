//! Visits every state once: in the order of time, and at one time by the fewest steps.
//!
//! Time never goes back, so all that is remembered about one instant is dropped at the next. The
//! memory needed is that of the busiest instant, and not of the whole search.

use std::collections::BTreeMap;
use std::panic::{self, AssertUnwindSafe};
use std::rc::Rc;

use rustc_hash::{FxHashMap, FxHashSet};
use xamp_lse::Time;

use super::identity::hash_of;
use super::runner::{Direct, Memo};
use super::step::Step;
use super::world::World;
use super::{Problem, Scenario};

const STATES_PER_LOOK_AT_MEMORY: u64 = 1024;

/// What a search may use.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Limits {
    /// The states that it may visit.
    pub states: u64,
    /// The resident memory of the whole process.
    pub memory_bytes: u64,
    /// Whether it may skip orders of steps that commute, and merge a station's states that
    /// different inputs led to. Turning this off shows that neither loses an ending.
    pub takes_shortcuts: bool,
}

impl Default for Limits {
    fn default() -> Self {
        Self { states: 100_000_000, memory_bytes: 4 << 30, takes_shortcuts: true }
    }
}

/// The result of a search.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Exploration {
    /// Different states of the whole cluster, not counting those of fair runs.
    pub states: u64,
    /// Steps taken from those states.
    pub transitions: u64,
    /// States from which a fair run was made.
    pub fair_runs: u64,
    /// Different sets of members' logs among those states.
    pub endings: u64,
    /// `None` only if every schedule was explored, and passed.
    pub failure: Option<Failure>,
}

/// Why a scenario has not passed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// A schedule breaks a guarantee.
    Violation {
        /// What went wrong.
        problem: String,
        /// For [`Scenario::replay`]. The shortest of those explored that fail, less any last
        /// steps without which the fair run fails too.
        schedule: String,
    },
    /// The search reached this limit, so some schedules were not explored.
    Incomplete(String),
}

/// A schedule, from its last step back. Schedules share their beginnings.
struct Trail {
    step: Step,
    before: Option<Rc<Trail>>,
}

impl Drop for Trail {
    /// In a loop, since a long schedule would overflow the stack.
    fn drop(&mut self) {
        while let Some(mut before) = self.before.take().and_then(Rc::into_inner) {
            self.before = before.before.take();
        }
    }
}

struct Visit<'a> {
    world: World<'a>,
    identity: u64,
    trail: Option<Rc<Trail>>,
}

struct Search<'a> {
    limits: Limits,
    /// By time and number of steps.
    agenda: BTreeMap<(Time, usize), Vec<Visit<'a>>>,
    /// By time, the fewest steps that are known to lead to each state.
    distances: BTreeMap<Time, FxHashMap<u64, usize>>,
    memo: Memo,
    /// The histories that have passed, and those at which a fair run started.
    judged: FxHashSet<u64>,
    endings: FxHashSet<u64>,
    /// The states in which the second half of a fair run has begun.
    reunited: FxHashSet<u64>,
    /// The steps of the shortest schedule that has failed. Longer ones are no longer of interest.
    shortest_failure: usize,
    result: Exploration,
}

impl Scenario {
    /// Explores every schedule.
    pub fn explore(&self, limits: Limits) -> Exploration {
        let mut search = Search {
            limits,
            agenda: BTreeMap::new(),
            distances: BTreeMap::new(),
            memo: Memo::new(limits.takes_shortcuts),
            judged: FxHashSet::default(),
            endings: FxHashSet::default(),
            reunited: FxHashSet::default(),
            shortest_failure: usize::MAX,
            result: Exploration::default(),
        };
        match catching_panics(|| World::new(self)) {
            Ok(world) => search.plan(world, 0, || None),
            Err(problem) => search.fail(problem, 0, None),
        }
        if let Err(limit) = search.run() {
            search.result.failure.get_or_insert(Failure::Incomplete(limit));
        }
        if let Some(Failure::Violation { problem, schedule }) = &mut search.result.failure {
            (*problem, *schedule) = self.shorten(schedule).unwrap_or_else(|| {
                (
                    format!("Identity: the search met what no replay does: {problem}"),
                    schedule.clone(),
                )
            });
        }
        Exploration { endings: search.endings.len() as u64, ..search.result }
    }
}

impl<'a> Search<'a> {
    fn run(&mut self) -> Result<(), String> {
        while let Some(((now, steps), visits)) = self.agenda.pop_first() {
            if let Some(past) = self.distances.first_entry().filter(|it| *it.key() < now) {
                past.remove();
                self.memo = Memo::new(self.limits.takes_shortcuts);
            }
            for visit in visits {
                if steps < self.shortest_failure && self.distances[&now][&visit.identity] == steps {
                    self.keep_to_limits()?;
                    self.visit(&visit, steps);
                }
            }
        }
        Ok(())
    }

    fn visit(&mut self, Visit { world, trail, .. }: &Visit<'a>, steps: usize) {
        self.result.states += 1;
        let mut choices = Vec::new();
        if let Err(problem) = catching_panics(|| self.examine(world, &mut choices)) {
            return self.fail(problem, steps, trail.clone());
        }
        for step in choices {
            self.result.transitions += 1;
            let (mut next, trail) =
                (world.clone(), || Some(Rc::new(Trail { step, before: trail.clone() })));
            match catching_panics(|| next.take(step, &mut self.memo)) {
                Ok(()) => self.plan(next, steps + 1, trail),
                Err(problem) => self.fail(problem, steps + 1, trail()),
            }
        }
    }

    /// Judges a state, lists the steps from it, and makes the fair run if one starts there.
    fn examine(&mut self, world: &World<'_>, choices: &mut Vec<Step>) -> Result<(), Problem> {
        let history = world.history_identity();
        if !self.judged.contains(&history) {
            world.judge(false)?;
            self.judged.insert(history);
        }
        if world.choices(choices)? {
            self.result.fair_runs += 1;
            self.endings.insert(history);
            let mut world = world.clone();
            world.recover(&mut Direct)?;
            let identity = hash_of(&world);
            if !self.reunited.contains(&identity) {
                world.reunite(&mut Direct)?;
                self.reunited.insert(identity);
            }
        }
        if self.limits.takes_shortcuts {
            world.reduce(choices);
        }
        Ok(())
    }

    fn plan(
        &mut self,
        mut world: World<'a>,
        steps: usize,
        trail: impl FnOnce() -> Option<Rc<Trail>>,
    ) {
        let identity = hash_of(&world);
        let fewest = self.distances.entry(world.now).or_default().entry(identity);
        let fewest = fewest.or_insert(usize::MAX);
        if steps < *fewest {
            *fewest = steps;
            let visits = self.agenda.entry((world.now, steps)).or_default();
            visits.push(Visit { world, identity, trail: trail() });
        } else if steps > *fewest {
            // Steps that go round in a circle would never reach a fair run. Each circle has a step
            // like this one, back to a state that is known by a shorter way.
            if let Err(problem) = catching_panics(|| world.finish_instant(&mut self.memo)) {
                self.fail(problem, steps, trail());
            }
        }
    }

    fn fail(&mut self, problem: Problem, steps: usize, trail: Option<Rc<Trail>>) {
        if steps < self.shortest_failure {
            self.shortest_failure = steps;
            let backwards = std::iter::successors(trail.as_deref(), |it| it.before.as_deref());
            let mut words = Vec::from_iter(backwards.map(|it| it.step.to_string()));
            words.reverse();
            self.result.failure = Some(Failure::Violation { problem, schedule: words.join(" ") });
        }
    }

    fn keep_to_limits(&self) -> Result<(), String> {
        let Limits { states, memory_bytes, .. } = self.limits;
        if self.result.states >= states {
            return Err(format!("the limit of {states} states"));
        }
        if self.result.states.is_multiple_of(STATES_PER_LOOK_AT_MEMORY)
            && resident_bytes() > Some(memory_bytes)
        {
            return Err(format!("the limit of {} MiB of memory", memory_bytes >> 20));
        }
        Ok(())
    }
}

fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let line = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// A panic of the engine is a problem like any other, with a schedule that leads to it.
pub(super) fn catching_panics<T>(work: impl FnOnce() -> Result<T, Problem>) -> Result<T, Problem> {
    panic::catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
        let text = cause.downcast_ref::<String>().map(String::as_str);
        Err(format!("Panic: {}", text.or(cause.downcast_ref().copied()).unwrap_or("no message")))
    })
}
