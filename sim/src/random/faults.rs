//! What goes wrong, and when.

use std::time::Duration;

use xamp_abstract_net::Protocol;

use super::Driver;
use super::plan::{self, Action, Fault};
use crate::{Cluster, Faults};

/// A count that rises at a delicate moment.
type Sign = fn(&Cluster) -> u64;

impl Driver {
    /// Waits for a delicate moment and acts in it, and perhaps in the next few as well.
    pub(super) fn ambush(&mut self) {
        for _ in 0..self.dice.count(1, 4) {
            let signs: [(Sign, usize); 5] = [
                (|it| it.traffic().control_frames, 3),
                (|it| it.traffic().control_frames, 30),
                (|it| it.station_views_seen() as u64, 1),
                (|it| it.traffic().station_frames, 30),
                (Cluster::views_read, 3),
            ];
            let (sign, most) = self.dice.one_of(&signs);
            let awaited = sign(&self.cluster) + self.dice.count(1, most) as u64;
            if !self.cluster.run_until(self.suspect_after() * 3, |it| sign(it) >= awaited) {
                return;
            }
            let anybody = self.dice.below(self.cluster.setup().mtus.len());
            let victim = self.dice.one_of(&[self.cluster.traffic().last_sender, anybody]);
            if self.dice.chance(0.6) {
                let delay = self.dice.duration(Duration::from_micros(1), self.round_trip() * 4);
                self.cluster.run_for(delay);
            }
            self.tally.add("ambushes", 1);
            // Draw again for a fault, if the plan has any.
            let mut actions = (0..4).map(|_| self.dice.weighted(&self.plan.actions));
            match actions.find(|action| matches!(action, Action::Fault(_))) {
                Some(Action::Fault(fault)) => self.strike(fault, victim),
                _ => {
                    let action = self.dice.weighted(&self.plan.actions);
                    self.act(action);
                }
            }
        }
    }

    pub(super) fn strike(&mut self, fault: Fault, victim: usize) {
        match fault {
            Fault::Crash => self.crash(victim),
            Fault::Pause if self.may_hiccup() => self.pause(victim),
            Fault::DropFrames if self.may_hiccup() => self.drop_frames(victim),
            Fault::Pause | Fault::DropFrames => {}
            Fault::Partition => self.partition(victim),
            Fault::Cut => self.cut(victim),
        }
    }

    /// A cut is a consensus value, and this is its worst case: whoever has just acted on a decision
    /// is lost, and a station that holds more than was decided comes back.
    pub(super) fn relay(&mut self) {
        self.cluster.heal();
        self.cluster.run_for(self.suspect_after() * 3);
        let mut victim = self.dice.below(self.cluster.setup().mtus.len());
        for _ in 0..self.dice.count(2, 4) {
            self.cluster.heal();
            self.cluster.partition(&[victim]);
            self.tally.add("partitions", 1);
            self.chatter();
            self.chatter();
            // The isolated station's own views do not count.
            let views_elsewhere = |cluster: &Cluster| -> usize {
                let others = cluster.present().filter(|&it| cluster.station_of(it) != victim);
                others.map(|it| cluster.log(it).views().count()).sum()
            };
            let (before, mut read) = (views_elsewhere(&self.cluster), self.cluster.views_read());
            self.cluster.run_until(self.suspect_after() * 5, |it| {
                std::mem::replace(&mut read, it.views_read()) != read
                    && views_elsewhere(it) != before
            });
            victim = self.cluster.traffic().last_sender;
        }
    }

    /// Hides a full station's refusals from another, and strikes it once a sender knows of one.
    pub(super) fn silence_refuser(&mut self, victim: usize, patience: Duration) {
        if self.may_split() && self.dice.chance(0.7) {
            let deaf = self.dice.below(self.cluster.setup().mtus.len());
            self.cluster.remark(format_args!("DROP all frames of Group from {victim} to {deaf}"));
            self.cluster.drop_frames(usize::MAX, move |passage| {
                (passage.from, passage.to, passage.protocol) == (victim, deaf, Protocol::Group)
            });
        }
        let before = self.cluster.rejections_read();
        if self.cluster.run_until(patience, |it| it.rejections_read() > before) {
            let partition = self.may_split() && self.dice.chance(0.5);
            self.strike(if partition { Fault::Partition } else { Fault::Crash }, victim);
        }
    }

    pub(super) fn storm(&mut self) {
        self.plan.weather = plan::weather(&mut self.dice, self.plan.faults, self.cluster.setup());
        self.cluster.set_weather(self.plan.weather);
    }

    fn may_split(&self) -> bool {
        self.plan.faults == Faults::Splits
    }

    /// Small faults that come close together add up to a split.
    fn may_hiccup(&mut self) -> bool {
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
        let other =
            Some(self.dice.below(self.cluster.setup().mtus.len())).filter(|&it| it != victim);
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
