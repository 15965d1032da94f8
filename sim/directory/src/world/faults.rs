//! What can go wrong.

use std::time::Duration;

use xamp_directory::{Domain, Server};

use super::{Due, ProcessId, Role, World};
use crate::check::Fault;

/// How a process dies.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    /// Its host resets its connections.
    Reset,
    /// Its host dies with it, and nobody is told.
    Silent,
}

impl World {
    /// Kills a process. Some of what it last sent may be lost.
    pub fn crash(&mut self, id: ProcessId, how: Crash) {
        self.crash_as(id, how, Fault::Crash);
    }

    /// Kills a server of a set that has others, in a tree that is at rest. The checker goes on
    /// demanding that nobody notices.
    pub fn crash_replica(&mut self, id: ProcessId, how: Crash) {
        self.crash_as(id, how, Fault::Replica);
    }

    /// Takes a server out of the world, so that its memory can be measured.
    pub fn take_server(&mut self, id: ProcessId) -> Option<Box<Server>> {
        let Role::Server(server) = &mut self.processes[id].role else { return None };
        let server = server.take();
        self.crash(id, Crash::Reset);
        server
    }

    fn crash_as(&mut self, id: ProcessId, how: Crash, fault: Fault) {
        self.say(format_args!("CRASH {} ({how:?})", self.processes[id].name));
        self.checker.fault(fault);
        let process = &mut self.processes[id];
        process.add_counters(&mut self.checker.tally);
        self.checker.crashed(process.run);
        process.role = if process.is_server() { Role::Server(None) } else { Role::Station(None) };
        (process.is_silent, process.paused_until) = (how == Crash::Silent, None);
        for pipe in std::mem::take(&mut process.links).into_values() {
            self.abort(pipe, (how == Crash::Reset).then_some("reset"));
        }
        self.release(false);
    }

    /// Stops a process for a time. Its connections stay open.
    pub fn pause(&mut self, id: ProcessId, time: Duration) {
        self.say(format_args!("PAUSE {} for {time:?}", self.processes[id].name));
        self.checker.fault(Fault::Pause);
        self.checker.faulty_until(self.now + time);
        self.processes[id].paused_until = Some(self.now + time);
        self.plan(self.now + time, Due::Resumption(id));
    }

    pub(super) fn resume(&mut self, id: ProcessId) {
        if self.processes[id].paused_until.take_if(|time| *time == self.now).is_some() {
            self.say(format_args!("RESUME {}", self.processes[id].name));
            // It may see the time before it sees what has arrived, or after.
            if self.random.bool() {
                self.turn(id);
            }
            self.stir(id);
            self.release(false);
        }
    }

    /// Ends the connections between two processes. The first learns of it at once.
    pub fn break_link(&mut self, first: ProcessId, second: ProcessId) {
        self.say(format_args!("BREAK {first} - {second}"));
        self.checker.fault(Fault::Break);
        for (link, pipe, _) in self.open_links(first).into_iter().filter(|it| it.2 == second) {
            let process = &mut self.processes[first];
            process.links.remove(&link);
            process.node().expect("it has links").closed(self.now, link, "broken");
            let is_told = self.random.bool();
            self.abort(pipe, is_told.then_some("broken"));
            self.stir(first);
        }
    }

    /// Holds up what `from` sends to `to` on the connections that they have now.
    pub fn stall(&mut self, from: ProcessId, to: ProcessId, time: Duration) {
        self.say(format_args!("STALL {from} > {to} for {time:?}"));
        self.checker.fault(Fault::Stall);
        self.checker.faulty_until(self.now + time);
        for (_, pipe, _) in self.open_links(from).into_iter().filter(|it| it.2 == to) {
            self.stall_pipe(pipe, time);
        }
    }

    /// Makes a component of these processes.
    pub fn isolate(&mut self, processes: &[ProcessId]) {
        self.isolate_as(processes, Fault::Partition);
    }

    /// Cuts a domain off, with all that is below it. If the tree was at rest, the checker demands
    /// that each watcher hears of it in one notice.
    pub fn cut_site(&mut self, site: &Domain) {
        self.isolate_as(&self.select(|it| site.contains(&it.domain)), Fault::Site);
    }

    fn isolate_as(&mut self, processes: &[ProcessId], fault: Fault) {
        self.say(format_args!("ISOLATE {processes:?}"));
        self.checker.fault(fault);
        self.sides += 1;
        processes.iter().for_each(|&id| self.processes[id].side = self.sides);
        self.release(true);
    }

    /// Holds all that `from` sends to `to`, and nothing else.
    pub fn cut(&mut self, from: ProcessId, to: ProcessId) {
        self.say(format_args!("CUT {from} > {to}"));
        self.checker.fault(Fault::OneWay);
        self.cuts.insert((from, to));
    }

    /// Ends every [`cut`](Self::cut), so that the components are clean.
    pub fn mend_cuts(&mut self) {
        if !self.cuts.is_empty() {
            self.say(format_args!("MEND"));
            self.checker.fault(Fault::Healing);
            self.cuts.clear();
            self.release(true);
        }
    }

    /// Ends every cut and partition.
    pub fn heal(&mut self) {
        self.mend_cuts();
        if self.processes.iter().any(|it| it.side != 0) {
            self.say(format_args!("HEAL"));
            self.checker.fault(Fault::Healing);
            self.processes.iter_mut().for_each(|it| it.side = 0);
            self.release(true);
        }
    }
}
