//! Draws a cluster, a workload and faults from a seed, runs them, and judges the run.
//!
//! Each seed leaves out a random part of the repertoire, so that some seeds dwell on what others
//! would drown. Most faults are *ambushes*: they wait for a view change, or for its next few
//! frames, and strike within microseconds.

mod ambush;
mod clocks;
mod dice;
mod drill;
mod ending;
mod faults;
mod messages;
mod mix;
mod operators;
mod plan;
mod plots;
mod sick;
mod sickness;
mod tally;
mod workload;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use self::dice::Dice;
use self::drill::DRILLS;
use self::plan::{Action, Plan};
use self::sickness::NEW_MTU;
pub use self::tally::Tally;
use crate::{Cluster, Faults, Setup, Trace};

const SEEDS_PER_SICK_RUN: u64 = 16;
const SEEDS_PER_DRILL: u64 = 16;

/// How one seed went.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Report {
    /// What went wrong. A seed passes if this is empty.
    pub problems: Vec<String>,
    /// What it exercised.
    pub tally: Tally,
}

/// Runs one seed. The same seed always makes the same run. A panic is reported as a problem.
pub fn run_seed(seed: u64, trace: Trace) -> Report {
    if seed % SEEDS_PER_SICK_RUN == SEEDS_PER_SICK_RUN - 1 {
        return run_sick_seed(seed, trace);
    }
    if seed % SEEDS_PER_DRILL == SEEDS_PER_DRILL / 2 {
        let drill = DRILLS[(seed / SEEDS_PER_DRILL % DRILLS.len() as u64) as usize];
        return caught(|| {
            Driver::new(seed, |it| drill.draw(it), trace).run(|it| drill.perform(it))
        });
    }
    caught(|| Driver::new(seed, plan::draw, trace).run(Driver::improvise))
}

/// Runs one seed as a sick run: one station has one lasting sickness, and the rest must do well.
pub fn run_sick_seed(seed: u64, trace: Trace) -> Report {
    caught(|| Driver::new(seed, plan::draw_sick, trace).run(Driver::nurse))
}

fn caught(run: impl FnOnce() -> Report) -> Report {
    catch_unwind(AssertUnwindSafe(run)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Report { problems: vec![format!("Panic: {text}")], tally: Tally::default() }
    })
}

struct Driver {
    dice: Dice,
    clock_dice: Dice,
    plan: Plan,
    cluster: Cluster,
    /// The stations that have run ever since a primary view of all of them, if there was one.
    veterans: Vec<usize>,
    /// The stations of another cluster.
    foreigners: Vec<usize>,
    /// How many more bytes may go in large messages, which is what a seed's time goes on.
    bytes_left: usize,
    /// Before this time no station is paused, and no frame dropped, unless it may split the cluster.
    next_hiccup: Duration,
    tally: Tally,
}

impl Driver {
    fn new(seed: u64, draw: impl FnOnce(&mut Dice) -> (Setup, Plan), trace: Trace) -> Self {
        let mut dice = Dice::new(seed);
        let (setup, plan) = draw(&mut dice);
        let mut cluster = Cluster::new(setup.clone(), trace);
        cluster.remark(format_args!("seed {seed}: {setup:?}"));
        cluster.remark(format_args!("{plan:?}"));
        let (veterans, foreigners, next_hiccup, tally) = Default::default();
        Self {
            dice,
            clock_dice: Dice::new(!seed),
            bytes_left: plan.bytes,
            plan,
            cluster,
            veterans,
            foreigners,
            next_hiccup,
            tally,
        }
    }

    fn run(mut self, script: impl FnOnce(&mut Self)) -> Report {
        self.spoil_clocks();
        script(&mut self);
        let mut problems = self.end();
        // These come only of frames that no station sent, and a random run forges none.
        let counters = self.cluster.counters();
        let excused = if self.tally.get(NEW_MTU) > 0 { "frames_oversized" } else { "" };
        for counter in ["control_errors", "frames_oversized"] {
            if counter != excused && counters.get(counter).is_some_and(|&count| count > 0) {
                problems.push(format!("Conduct: an engine counts {counter}"));
            }
        }
        self.tally.add_run(&self.cluster);
        Report { problems, tally: self.tally }
    }

    fn improvise(&mut self) {
        self.begin();
        for _ in 0..self.plan.steps {
            let action = self.dice.weighted(&self.plan.actions);
            self.act(action);
            self.perhaps_step_a_wall_clock();
            if action.stirs() && self.dice.chance(self.plan.ambush) {
                self.ambush();
            }
            let pause = self.dice.duration(Duration::from_micros(1), self.plan.longest_gap);
            self.cluster.run_for(pause);
        }
    }

    fn begin(&mut self) {
        self.cluster.set_weather(self.plan.weather);
        let stations = self.cluster.setup().mtus.len();
        let orderly = self.needs_majority() || self.dice.chance(0.7);
        if self.dice.chance(0.05) {
            self.invite_foreigners();
        }
        let is_staggered = self.dice.chance(0.8);
        for station in 0..stations {
            if orderly || self.dice.chance(0.8) {
                self.cluster.start(station);
            }
            if is_staggered {
                self.cluster.run_for(self.dice.duration(Duration::ZERO, self.suspect_after()));
            }
        }
        if orderly && self.await_everybody() {
            self.veterans = (0..stations).collect();
        }
        for _ in 0..self.plan.first_members {
            self.join();
        }
        let head_start = self.dice.duration(Duration::from_micros(100), self.suspect_after());
        self.cluster.run_for(head_start);
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Send => self.send(),
            Action::Burst => self.burst(),
            Action::Chatter => self.chatter(),
            Action::Nonsense => self.send_nonsense(),
            Action::LastGasp => self.last_gasp(),
            Action::Chain => self.chain(),
            Action::Rush => self.rush(),
            Action::LoseRelay => self.lose_relay(),
            Action::Flood => self.flood(),
            Action::Giants => self.giants(),
            Action::Churn => self.churn(),
            Action::Lag => self.lag(),
            Action::Join => self.join(),
            Action::Leave => self.leave(),
            Action::Check => self.check(),
            Action::Delete => self.delete(),
            Action::Stop => self.stop(),
            Action::Restart => self.restart(),
            Action::Heal => self.cluster.heal(),
            Action::Storm => self.storm(),
            Action::Cascade => self.cascade(),
            Action::Blackout => self.blackout(),
            Action::SetExpect => self.set_expect(),
            Action::Force => self.force_primary(),
            Action::Clone => self.clone_station(),
            Action::Relay => self.relay(),
            Action::Fault(fault) => {
                if self.dice.chance(0.7) {
                    self.chatter();
                    let flight =
                        self.dice.duration(Duration::from_micros(1), self.round_trip() * 2);
                    self.cluster.run_for(flight);
                }
                let victim = self.any_station();
                self.strike(fault, victim);
            }
        }
    }

    /// Whether no send may fail for want of a majority.
    fn needs_majority(&self) -> bool {
        self.plan.faults == Faults::Mild && self.cluster.setup().expect
    }

    /// Waits for all stations to share a primary view, and returns whether they do.
    fn await_everybody(&mut self) -> bool {
        for _ in 0..100 {
            if self.has_everybody() {
                return true;
            }
            self.cluster.run_for(self.suspect_after() / 4);
        }
        if self.plan.faults == Faults::Mild {
            self.cluster.fail("NoProgress: the stations do not find each other".into());
        }
        false
    }

    fn has_everybody(&self) -> bool {
        let stations = self.cluster.setup().mtus.len();
        (0..stations).all(|station| {
            self.cluster.is_active(station)
                && (self.cluster.status(station)).is_some_and(|it| {
                    it.primary && it.view.is_some() && it.stations.len() == stations
                })
        })
    }

    fn any_station(&mut self) -> usize {
        self.dice.below(self.cluster.setup().mtus.len())
    }

    fn suspect_after(&self) -> Duration {
        self.cluster.setup().suspect_after
    }

    fn round_trip(&self) -> Duration {
        (self.plan.weather.latency + self.plan.weather.jitter + self.cluster.setup().reaction) * 2
    }
}
