//! A run that a seed draws: rounds of faults under load, each followed by a rest and its checks.

mod faults;
mod tree;
mod workload;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use xamp_directory::Domain;

use crate::check::{Fault, Kind};
use crate::topology::Topology;
use crate::{Crash, Problem, Tally, World, seconds};
use faults::Trouble;
use workload::Workload;

/// What a seed has found.
pub struct Outcome {
    /// The guarantees that were broken.
    pub problems: Vec<Problem>,
    /// What the run exercised.
    pub tally: Tally,
}

/// Runs one seed, and prints all that happens if it `is_traced`.
pub fn run_seed(seed: u64, is_traced: bool) -> Outcome {
    let mut random = Rng::with_seed(seed);
    let mut world = World::new(random.u64(..));
    if is_traced {
        world.trace();
    }
    let run = AssertUnwindSafe(|| Script::new(&mut world, random).run());
    if let Err(panic) = catch_unwind(run) {
        let text =
            panic.downcast_ref::<String>().map(String::as_str).or(panic.downcast_ref().copied());
        world.checker.report(Kind::Panic, text.unwrap_or_default().to_owned());
    }
    Outcome { problems: world.problems().to_vec(), tally: world.tally() }
}

struct Script<'a> {
    world: &'a mut World,
    random: Rng,
    domains: Vec<Domain>,
    /// The domains that have not been added yet, or have been removed.
    absent: Vec<Domain>,
    workload: Workload,
    /// The kinds of fault that this seed uses.
    troubles: Vec<Trouble>,
}

impl<'a> Script<'a> {
    fn new(world: &'a mut World, mut random: Rng) -> Self {
        let domains = tree::draw(world, &mut random);
        let workload = Workload::draw(world, &domains, &mut random);
        let troubles = Trouble::draw(&mut random);
        let may_come_later = troubles.contains(&Trouble::Domain);
        let absent =
            domains.iter().filter(|_| may_come_later && random.u8(..5) == 0).cloned().collect();
        Self { world, random, domains, absent, workload, troubles }
    }

    fn run(&mut self) {
        let stagger = self.pick(&[0, 0, 20, 300]);
        for process in self.startable() {
            self.world.start(process);
            let wait = self.time(0, stagger);
            self.work_for(wait);
        }
        self.work_for(seconds(4));
        if self.random.bool() {
            self.rest();
        }
        for _ in 0..self.random.u8(1..=3) {
            if !self.world.problems().is_empty() {
                return;
            }
            self.storm();
            self.world.mend_cuts();
            if self.random.bool() {
                self.repair();
            }
            self.rest();
        }
        self.repair();
        self.rest();
        match self.random.u8(..4) {
            0 => self.cut_a_site(),
            1 | 2 => self.kill_replicas(),
            _ => {}
        }
        self.world.settle();
        self.world.expect_idle();
        self.world.expect_empty();
    }

    /// Checks the tree once it has recovered, and then under load with no faults.
    fn rest(&mut self) {
        let time = self.time(0, 3_000);
        self.work_for(time);
        self.world.settle();
        self.probe();
        let time = self.time(0, 2_000);
        self.work_for(time);
    }

    fn repair(&mut self) {
        self.world.heal();
        self.startable().into_iter().for_each(|process| self.world.start(process));
    }

    fn cut_a_site(&mut self) {
        if let Some(site) = self.random.choice(&self.domains[1..]).cloned() {
            self.world.settle();
            self.world.cut_site(&site);
            self.rest();
            self.world.heal();
            self.rest();
        }
    }

    /// Kills servers that have a stand-in, and starts them again, one at a time.
    fn kill_replicas(&mut self) {
        self.world.settle();
        for _ in 0..self.random.u8(1..=3) {
            let mut rings = Topology::of(self.world).rings;
            rings.retain(|it| it.servers.len() > 1);
            let Some(ring) = self.random.choice(&rings) else { return };
            let host = self.world.host_of(&ring.domain).filter(|it| ring.servers.contains(it));
            let victim =
                host.filter(|_| self.random.bool()).unwrap_or_else(|| self.pick(&ring.servers));
            let is_replica = |it: &usize| rings.iter().any(|ring| ring.servers.contains(it));
            let victim = self.await_sender().filter(is_replica).unwrap_or(victim);
            let how = self.pick(&[Crash::Reset, Crash::Silent]);
            self.world.crash_replica(victim, how);
            self.work_for(seconds(6));
            self.world.settle();
            if self.random.bool() {
                self.world.start_as(victim, Fault::Replica);
                self.work_for(seconds(3));
                self.world.settle();
            }
        }
    }

    fn startable(&mut self) -> Vec<usize> {
        let mut down = self.world.select(|it| !it.is_up() && !self.absent.contains(&it.domain));
        self.random.shuffle(&mut down);
        down
    }

    fn pick<T: Clone>(&mut self, choices: &[T]) -> T {
        choices[self.random.usize(..choices.len())].clone()
    }

    /// A time between two numbers of milliseconds.
    fn time(&mut self, least: u64, most: u64) -> Duration {
        Duration::from_micros(self.random.u64(least * 1_000..=most * 1_000))
    }
}
