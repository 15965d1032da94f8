//! Faults that wait for a delicate moment.

use std::time::Duration;

use xamp_abstract_net::Protocol;

use super::Driver;
use super::plan::{Action, Fault};
use crate::{Cluster, Frames};

/// The steps of a view change in order, each with its name in the tally and the frame that shows it.
pub(super) const PHASES: [(&str, Frames); 10] = [
    ("strikes at a hello", Frames::Described(Protocol::Stations, "hello")),
    ("strikes at a proposal", Frames::Described(Protocol::Stations, "propose")),
    ("strikes at an accept", Frames::Described(Protocol::Stations, "accept")),
    ("strikes at a commit", Frames::Described(Protocol::Stations, "commit")),
    ("strikes at an enrolment", Frames::Described(Protocol::Control, "Enrol")),
    ("strikes at a stop", Frames::Described(Protocol::Control, "Stop")),
    ("strikes at a report", Frames::Described(Protocol::Control, "Report")),
    ("strikes at a record", Frames::Described(Protocol::Control, "Record {")),
    ("strikes at a recorded cut", Frames::Described(Protocol::Control, "Recorded")),
    ("strikes at an install", Frames::Described(Protocol::Control, "Install")),
];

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
            let anybody = self.any_station();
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

    /// One station fails, a second in some phase of the change that follows, and then a third.
    pub(super) fn cascade(&mut self) {
        let mut victim = self.any_station();
        self.chatter();
        self.fell(victim);
        for _ in 0..2 {
            let (name, frames) = self.dice.one_of(&PHASES);
            let Some(sender) = self.cluster.run_until_sent(self.suspect_after() * 4, frames) else {
                return;
            };
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.round_trip()));
            let anybody = self.any_station();
            victim = self.dice.one_of(&[sender, anybody]);
            self.tally.add(name, 1);
            self.fell(victim);
        }
    }

    /// Takes a station from the others, one way or another.
    pub(super) fn fell(&mut self, victim: usize) {
        let faults = [Fault::Crash, Fault::Partition, Fault::Pause];
        let fault = if self.may_split() { self.dice.one_of(&faults) } else { Fault::Crash };
        self.strike(fault, victim);
    }

    /// A cut is a consensus value, and this is its worst case: whoever has just acted on a decision
    /// is lost, and a station that holds more than was decided comes back.
    pub(super) fn relay(&mut self) {
        self.cluster.heal();
        self.cluster.run_for(self.suspect_after() * 3);
        let mut victim = self.any_station();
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
            let deaf = self.any_station();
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
}
