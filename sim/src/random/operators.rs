//! What operators do to the quorum, and by mistake.

use std::time::Duration;

use super::Driver;

impl Driver {
    /// Any number is tried. The station must refuse those that are not safe.
    pub(super) fn set_expect(&mut self) {
        let (station, expect) = (self.any_station(), 1 + self.any_station());
        let expect = self.dice.one_of(&[expect, self.cluster.seated_with(station).max(1)]);
        let tie_breaker = Some(self.any_station()).filter(|_| self.dice.chance(0.4));
        if self.cluster.set_expect(station, expect, tie_breaker) == Some(Ok(())) {
            self.tally.add("changes of expect", 1);
            self.veterans.clear();
        }
    }

    /// All but one component that is not primary die, and that one is forced to be.
    pub(super) fn force_primary(&mut self) {
        let statuses: Vec<_> =
            self.cluster.running().filter_map(|it| Some((it, self.cluster.status(it)?))).collect();
        let stranded = statuses.iter().filter(|(_, it)| it.view.is_some() && !it.primary);
        let Some((station, chosen)) = self.dice.any(stranded) else { return };
        for (other, _) in statuses.iter().filter(|(_, it)| it.view != chosen.view) {
            self.cluster.crash(*other);
        }
        self.veterans.clear();
        let is_forced = self.cluster.force_primary(*station) == Some(Ok(()));
        self.tally.add("components forced to be primary", is_forced.into());
    }

    /// A second host runs under a station's name for a while, whatever else is wrong.
    pub(super) fn clone_station(&mut self) {
        let original = self.any_station();
        self.tally.add("namesakes", 1);
        self.veterans.retain(|&veteran| veteran != original);
        let clone = self.cluster.start_namesake(original);
        // Apart from each other, either of the two may be the one that the rest admit.
        if self.dice.chance(0.5) {
            self.cluster.partition(&[self.dice.one_of(&[original, clone])]);
        }
        for _ in 0..2 {
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.suspect_after()));
            self.cluster.run_for(self.suspect_after() * self.dice.below(6) as u32);
            self.cluster.heal();
        }
        let exits = [original, clone].into_iter().filter(|&it| self.cluster.has_yielded_name(it));
        self.tally.add("namesakes that exited", exits.count() as u64);
        self.cluster.crash(clone);
    }
}
