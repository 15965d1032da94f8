//! Draws the faults, and aims many of them at a message that is under way.

use fastrand::Rng;

use super::{Script, tree};
use crate::{Crash, ProcessId, Sent, milliseconds};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Trouble {
    Crash,
    Pause,
    Break,
    Stall,
    /// A domain and all below it are cut off.
    Site,
    /// A cut through a set of servers.
    Set,
    /// Any processes make a component.
    Scatter,
    /// Two processes lose each other, one way or both, and others reach both.
    Pair,
    /// A domain is added or removed.
    Domain,
    /// A domain is given a parent, or relieved of it.
    Parent,
}

impl Trouble {
    /// One seed in five has crashes alone. The others leave out some kinds, so that the rest come often.
    pub(super) fn draw(random: &mut Rng) -> Vec<Self> {
        use Trouble::*;
        let mut troubles =
            vec![Crash, Crash, Pause, Break, Stall, Site, Set, Scatter, Pair, Domain, Parent];
        random.shuffle(&mut troubles);
        troubles.truncate(random.usize(1..=troubles.len()));
        if random.u8(..5) == 0 { vec![Crash] } else { troubles }
    }
}

impl Script<'_> {
    /// Some seconds of faults under load.
    pub(super) fn storm(&mut self) {
        let pace = self.pick(&[300, 2_000, 6_000]);
        for _ in 0..self.random.u8(1..=8) {
            match self.random.u8(..8) {
                0 => self.world.heal(),
                1 | 2 => self.startable().into_iter().take(2).for_each(|it| self.world.start(it)),
                3 => self.ask(),
                _ => {
                    let victim = self.victim();
                    let other = self.random.choice(self.world.neighbours(victim)).unwrap_or(victim);
                    self.strike(victim, other);
                }
            }
            if self.random.bool() {
                self.lay_ambush();
            }
            let time = self.time(0, pace);
            self.work_for(time);
        }
        self.world.call_off_ambush();
    }

    /// Every kind of message is as likely to be awaited, so the rare ones are hit too.
    fn lay_ambush(&mut self) {
        let kind =
            self.random.choice(self.world.work().into_keys()).filter(|_| self.random.u8(..4) > 0);
        let skipped = self.random.usize(..if kind.is_some() { 4 } else { 12 });
        self.world.set_ambush(kind, skipped);
    }

    /// Loads the tree for a while, and stops just as somebody has sent a message that matters.
    pub(super) fn await_sender(&mut self) -> Option<ProcessId> {
        self.work_for(milliseconds(500));
        let kind =
            self.pick(&["gather", "part", "changes", "have", "propose", "install", "install"]);
        self.world.set_ambush(Some(kind), self.random.usize(..3));
        let sent = (0..20).find_map(|_| {
            self.ask();
            self.world.run_until_caught(milliseconds(100))
        });
        self.world.call_off_ambush();
        sent.map(|it| it.from)
    }

    pub(super) fn spring(&mut self, Sent { from, to }: Sent) {
        self.world.checker.tally.add("fault", "in an ambush", 1);
        if self.random.u8(..3) == 0 {
            let time = self.time(0, 2);
            self.world.run_for(time);
        }
        let (victim, other) = if self.random.bool() { (from, to) } else { (to, from) };
        self.strike(victim, other);
        if self.random.u8(..3) == 0 {
            self.lay_ambush();
        }
    }

    /// Any process, but a host most often.
    fn victim(&mut self) -> ProcessId {
        let domain = self.domains[self.random.usize(..self.domains.len())].clone();
        let host = self.world.host_of(&domain).filter(|_| self.random.u8(..3) == 0);
        host.unwrap_or_else(|| self.random.usize(..self.world.processes.len()))
    }

    fn strike(&mut self, victim: ProcessId, other: ProcessId) {
        let domain = self.world.processes[victim].domain.clone();
        let most = self.pick(&[500, 3_000, 8_000]);
        let (time, how) = (self.time(10, most), self.pick(&[Crash::Reset, Crash::Silent]));
        match self.troubles[self.random.usize(..self.troubles.len())] {
            Trouble::Crash if self.world.processes[victim].is_up() => {
                self.world.crash(victim, how);
                if self.random.u8(..4) == 0 {
                    self.world.run_for(time / 4);
                    self.world.start(victim);
                }
            }
            Trouble::Pause if self.is_awake(victim) => self.world.pause(victim, time),
            Trouble::Crash | Trouble::Pause => {}
            Trouble::Break => self.world.break_link(victim, other),
            Trouble::Stall => self.world.stall(victim, other, time),
            Trouble::Site => {
                self.world.isolate(&self.world.select(|it| domain.contains(&it.domain)))
            }
            Trouble::Set => {
                self.isolate_some(victim, self.world.select(|it| domain.contains(&it.domain)))
            }
            Trouble::Scatter => self.isolate_some(victim, self.world.select(|_| true)),
            Trouble::Pair => {
                self.world.cut(victim, other);
                if self.random.bool() {
                    self.world.cut(other, victim);
                }
            }
            Trouble::Domain => match self.absent.pop() {
                Some(added) => {
                    let down = self.world.select(|it| it.domain == added && !it.is_up());
                    down.into_iter().for_each(|it| self.world.start(it));
                }
                None => {
                    let up = self.world.select(|it| it.domain == domain && it.is_up());
                    up.into_iter().for_each(|it| self.world.crash(it, how));
                    self.absent.push(domain);
                }
            },
            Trouble::Parent => {
                let orphans = self.world.select(|it| it.is_server() && it.above.is_empty());
                let orphan = &self.world.processes[orphans[orphans.len() - 1]].domain.clone();
                match orphan.parent() {
                    Some(parent) => {
                        let parents =
                            tree::some_of(&self.world.servers_of(&parent), &mut self.random);
                        self.world.set_parents(orphan, &parents);
                    }
                    None => self.world.set_parents(&domain, &[]),
                }
            }
        }
    }

    fn isolate_some(&mut self, victim: ProcessId, mut others: Vec<ProcessId>) {
        let share = self.random.u8(..3);
        others.retain(|&it| it == victim || self.random.u8(..4) < share);
        self.world.isolate(&others);
    }
}
