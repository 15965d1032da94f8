//! What goes wrong.

use std::time::Duration;

use xamp_abstract_net::Protocol;

use super::Driver;
use super::plan::{self, Fault};
use crate::Faults;

impl Driver {
    pub(super) fn strike(&mut self, fault: Fault, victim: usize) {
        match fault {
            Fault::Crash => self.crash(victim),
            Fault::Pause if self.may_hiccup() => self.pause(victim),
            Fault::DropFrames if self.may_hiccup() => self.drop_frames(victim),
            Fault::Pause | Fault::DropFrames => {}
            Fault::Partition => self.partition(victim),
            Fault::Cut => self.cut(victim),
            Fault::Shatter => self.shatter(),
            Fault::Sickness => self.sicken(victim),
            Fault::LostKind => self.lose_a_kind(victim),
        }
    }

    /// The power fails, and all stations start at the same instant.
    pub(super) fn blackout(&mut self) {
        let stations = 0..self.cluster.setup().mtus.len();
        self.tally.add("blackouts", 1);
        self.veterans.clear();
        stations.clone().for_each(|station| self.cluster.crash(station));
        self.cluster.run_for(self.dice.duration(Duration::ZERO, self.suspect_after()));
        stations.clone().for_each(|station| self.cluster.start(station));
        stations.for_each(|_| self.join());
    }

    /// Starts a station or two of another cluster, with names that this one has, too.
    pub(super) fn invite_foreigners(&mut self) {
        self.tally.add("seeds with another cluster", 1);
        for station in 0..self.dice.count(1, 2) {
            self.foreigners.push(self.cluster.start_foreigner("other", &format!("s{station}")));
        }
    }

    pub(super) fn storm(&mut self) {
        self.plan.weather = plan::weather(&mut self.dice, self.plan.faults, self.cluster.setup());
        self.cluster.set_weather(self.plan.weather);
    }

    pub(super) fn may_split(&self) -> bool {
        self.plan.faults == Faults::Splits
    }

    /// Small faults that come close together add up to a split.
    pub(super) fn may_hiccup(&mut self) -> bool {
        if self.may_split() {
            return true;
        }
        let due = self.cluster.elapsed() >= self.next_hiccup;
        if due {
            self.cluster.heal();
            self.next_hiccup = self.cluster.elapsed() + self.suspect_after() * 2;
        }
        due
    }

    fn crash(&mut self, victim: usize) {
        self.tally.add("stations crashed", self.cluster.running().any(|it| it == victim).into());
        self.veterans.retain(|&veteran| veteran != victim);
        self.cluster.crash(victim);
        if self.dice.chance(0.3) {
            // It is back before anybody has missed it.
            let downtime = self.dice.duration(Duration::from_micros(10), self.suspect_after());
            self.cluster.run_for(downtime);
            self.restart();
        }
    }

    fn pause(&mut self, victim: usize) {
        let timeout = self.suspect_after();
        let duration = if self.may_split() && self.dice.chance(0.6) {
            self.dice.duration(timeout / 2, timeout * 5)
        } else {
            self.dice.duration(Duration::from_micros(50), timeout / 4)
        };
        self.tally.add("pauses", 1);
        self.cluster.pause(victim, duration);
    }

    fn drop_frames(&mut self, victim: usize) {
        let count = self.dice.count(1, if self.may_split() { 60 } else { 3 });
        let layers = [Protocol::Stations, Protocol::Control, Protocol::Group].map(Some);
        let layer = self.dice.one_of(&[None, layers[0], layers[1], layers[2]]);
        let other = Some(self.any_station()).filter(|&it| it != victim);
        let (from, to) =
            self.dice.one_of(&[(Some(victim), None), (Some(victim), other), (None, Some(victim))]);
        self.cluster
            .remark(format_args!("DROP {count} frames of {layer:?} from {from:?} to {to:?}"));
        self.tally.add("aimed drops", 1);
        self.cluster.drop_frames(count, move |passage| {
            from.is_none_or(|from| from == passage.from)
                && to.is_none_or(|to| to == passage.to)
                && layer.is_none_or(|layer| layer == passage.protocol)
        });
    }

    fn partition(&mut self, victim: usize) {
        if self.dice.chance(0.5) {
            self.cluster.heal();
        }
        let (stations, company) = (self.cluster.setup().mtus.len(), self.dice.one_of(&[0.0, 0.4]));
        let side: Vec<_> =
            (0..stations).filter(|&it| it == victim || self.dice.chance(company)).collect();
        self.tally.add("partitions", 1);
        self.cluster.partition(&side);
    }

    /// Splits the LAN into three or more components at once.
    fn shatter(&mut self) {
        self.cluster.heal();
        let stations = self.cluster.setup().mtus.len();
        let mut sides = vec![Vec::new(); self.dice.count(3, stations)];
        let first = self.any_station();
        for turn in 0..stations {
            let side = if turn < sides.len() { turn } else { self.dice.below(sides.len()) };
            sides[side].push((first + turn) % stations);
        }
        self.tally.add("partitions into three or more", (stations >= 3).into());
        sides[1..].iter().for_each(|side| self.cluster.partition(side));
    }

    fn cut(&mut self, victim: usize) {
        let (deaf, reach) = (self.dice.chance(0.5), self.dice.one_of(&[0.4, 1.0]));
        self.tally.add("one-way cuts", 1);
        for other in (0..self.cluster.setup().mtus.len()).filter(|&other| other != victim) {
            if self.dice.chance(reach) {
                let (from, to) = if deaf { (other, victim) } else { (victim, other) };
                self.cluster.cut(from, to);
            }
        }
    }
}
