//! Waits for the tree to be at rest, and has the checker look at it then.

use std::time::Duration;

use xamp_directory::{Request, Ticket};

use super::{Role, World, milliseconds, seconds};
use crate::check::{Kind, RunId};
use crate::topology::Topology;

/// How long after the last fault every answer must be right.
pub const RECOVERY: Duration = seconds(10);
/// How long requests have to take effect in a tree that has recovered.
const DRAINING: Duration = seconds(6);
/// How much longer agreed groups have. Each view crosses the tree several times, and many may be due.
const AGREEING: Duration = seconds(10);
/// How long tables have to empty.
const FORGETTING: Duration = seconds(20);
/// The gauges that count the tree itself, and not what is registered in it.
const STRUCTURE: [&str; 4] = ["links", "ring_servers", "children", "stations"];

impl World {
    /// Waits until [`RECOVERY`] after the last fault. Every watcher and ring must then be
    /// exactly right, every agreed group soon after, and every answer until the next fault.
    pub fn settle(&mut self) {
        assert!(self.cuts.is_empty(), "only clean partitions have a right answer");
        let until = (self.checker.last_fault + RECOVERY).max(self.checker.last_request + DRAINING);
        self.run_for(until.max(self.now).since(self.now));
        let topology = Topology::of(self);
        self.say(format_args!("AT REST {:?}", topology.rings));
        let identify = |&server: &usize| -> (RunId, u64) {
            (self.processes[server].run, self.status(server).expect("it is up").id)
        };
        let rings = Vec::from_iter(
            topology.rings.iter().map(|ring| Vec::from_iter(ring.servers.iter().map(identify))),
        );
        rings.iter().for_each(|ring| self.checker.ring_at_rest(ring));
        self.checker.recovered(topology);
        let start = self.now;
        while self.checker.is_agreeing() && self.now < start + AGREEING {
            self.run_for(milliseconds(500));
        }
        if self.now > start {
            let late = format!("up to {:2} s later", self.now.since(start).as_secs() + 1);
            self.checker.tally.add("agreed", &late, 1);
        }
        self.checker.at_rest();
    }

    /// Waits for these requests to get their first answers, if their stations are up.
    pub fn await_answers(&mut self, tickets: &[Ticket]) {
        let mut waiting = tickets.to_vec();
        self.run_until(RECOVERY, |world| {
            while waiting.pop_if(|it| !world.checker.is_waiting(*it)).is_some() {}
            waiting.is_empty()
        });
        waiting.into_iter().for_each(|ticket| self.checker.demand_answer(ticket));
    }

    /// Demands that nothing but keep-alives and beacons is sent for a while.
    pub fn expect_idle(&mut self) {
        let before = self.work();
        self.run_for(seconds(3));
        let mut kinds = self.work();
        kinds.retain(|kind, count| before.get(kind) != Some(count));
        if !kinds.is_empty() {
            self.checker.report(Kind::NotQuiet, format!("an idle tree sends {:?}", kinds.keys()));
        }
    }

    /// Cancels everything, and demands that every table empties.
    pub fn expect_empty(&mut self) {
        for ticket in self.checker.open.clone() {
            let record = self.checker.record(ticket);
            if record.cancelled.is_none() && record.request != Request::Tree {
                self.cancel(ticket);
            }
        }
        let deadline = self.now + FORGETTING;
        while !self.leftovers().is_empty() && self.now < deadline {
            self.run_for(seconds(1));
        }
        self.leftovers().into_iter().for_each(|text| self.checker.report(Kind::Leak, text));
    }

    fn leftovers(&self) -> Vec<String> {
        let mut found =
            Vec::from_iter(self.checker.open.iter().map(|it| format!("{it:?} is open")));
        for process in &self.processes {
            let mut gauges = match &process.role {
                Role::Server(Some(server)) => server.status().gauges,
                Role::Station(Some(local)) => {
                    let status = local.status();
                    vec![("members", status.members as u64), ("watches", status.watches as u64)]
                }
                _ => continue,
            };
            gauges.retain(|(name, size)| *size > 0 && !STRUCTURE.contains(name));
            if !gauges.is_empty() {
                found.push(format!("{} keeps {gauges:?}", process.name));
            }
        }
        found
    }
}
