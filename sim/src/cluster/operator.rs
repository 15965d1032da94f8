//! What operators do to a running station. A call to a station that is down does nothing.

use xamp::engine::Engine;
use xamp::{DeleteError, ExpectError, ForceError};
use xamp_lse::Time;

use super::{Cluster, trace};
use crate::Faults;

impl Cluster {
    /// Has a station start a check.
    pub fn check(&mut self, station: usize) {
        trace!(self, "CHECK at s{station}");
        self.operate(station, Engine::check);
    }

    /// Has `station` delete `gone` from the table.
    pub fn delete(&mut self, station: usize, gone: usize) -> Option<Result<(), DeleteError>> {
        let name = self.hosts[gone].name.clone();
        let result = self.operate(station, |engine, now| engine.delete_station(now, &name));
        trace!(self, "DELETE {name} at s{station}: {result:?}");
        result
    }

    /// Has `station` change the cluster's `expect` and tie-breaker. No configuration changes.
    pub fn set_expect(
        &mut self,
        station: usize,
        expect: usize,
        tie_breaker: Option<usize>,
    ) -> Option<Result<(), ExpectError>> {
        let name = tie_breaker.map(|it| self.hosts[it].name.clone());
        self.watch.note_reconfiguration();
        let result = self.operate(station, |it, now| it.set_expect(now, expect, name.as_deref()));
        trace!(self, "EXPECT {expect} with tie-breaker {name:?} at s{station}: {result:?}");
        result
    }

    /// Declares the component of `station` primary.
    pub fn force_primary(&mut self, station: usize) -> Option<Result<(), ForceError>> {
        self.admit(Faults::Splits);
        self.watch.note_reconfiguration();
        let result = self.operate(station, Engine::force_primary);
        trace!(self, "FORCE at s{station}: {result:?}");
        result
    }

    /// Changes the MTU of a station's link, also for its later starts.
    pub fn set_mtu(&mut self, station: usize, mtu: usize) {
        trace!(self, "MTU of s{station} is now {mtu}");
        self.admit(Faults::Splits);
        self.hosts[station].mtu = mtu;
        if let Some(running) = &self.stations[station] {
            self.watch.note_mtu(running.incarnation, mtu);
        }
        self.operate(station, |engine, now| engine.set_mtu(now, mtu));
    }

    fn operate<T>(
        &mut self,
        station: usize,
        call: impl FnOnce(&mut Engine, Time) -> T,
    ) -> Option<T> {
        let running = self.stations[station].as_mut()?;
        let result = call(&mut running.engine, running.clocks.local(self.now));
        self.look_at(station);
        self.wake(station);
        Some(result)
    }
}
