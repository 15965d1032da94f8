//! Plots: a few steps each, which put one quality of service in the spot that is hardest for it.
//! Unlike a drill, a plot takes the cluster as it finds it.

use std::time::Duration;

use xamp::{Qos, SendOptions};
use xamp_abstract_net::Protocol;

use super::Driver;
use super::plan::Fault;
use crate::{Cluster, Faults, Member};

impl Driver {
    /// A member's last messages reach only some, and it fails. One who got them may answer, and
    /// fail too.
    pub(super) fn last_gasp(&mut self) {
        let Some(first) = self.any_member() else { return };
        let Some(second) = self.any_fellow(first) else { return };
        let [station, witness] = [first, second].map(|it| self.cluster.station_of(it));
        self.hide(station, |to| to != witness);
        (0..self.dice.count(1, 3)).for_each(|_| self.send_from(first));
        self.wait_round_trips(2);
        if self.dice.chance(0.6) {
            (0..self.dice.count(1, 3)).for_each(|_| self.send_from(second));
            self.wait_round_trips(1);
            self.fell(witness);
        }
        self.fell(station);
    }

    /// A causal chain runs through members and circles, while one station is slow to hear its start.
    pub(super) fn chain(&mut self) {
        let Some(mut speaker) = self.any_member() else { return };
        let deaf = self.any_station();
        self.hide(self.cluster.station_of(speaker), |to| to == deaf);
        for _ in 0..self.dice.count(2, 6) {
            let options = self.options_for(speaker, Qos::Causal);
            self.cluster.send(speaker, options, self.dice.count(8, 2000));
            if self.dice.chance(0.7) {
                self.wait_round_trips(1);
                speaker = self.any_fellow(speaker).unwrap_or(speaker);
            }
            speaker = self.dice.one_of(&self.cluster.circle_of(speaker));
        }
    }

    /// Urgent messages follow a backlog, and a fault may strike while they find their places.
    pub(super) fn rush(&mut self) {
        let Some(sender) = self.any_member() else { return };
        for _ in 0..self.dice.count(4, 60) {
            let qos = self.dice.one_of(&[Qos::Atomic, Qos::Tight]);
            self.cluster.send(sender, qos, self.dice.count(1, 200));
        }
        self.wait_round_trips(4);
        let mut last = sender;
        for _ in 0..self.dice.count(1, 5) {
            last = self.any_fellow(sender).unwrap_or(sender);
            let urgent = SendOptions::new(Qos::Tight).priority(self.dice.count(1, 4) as u8);
            self.cluster.send(last, urgent, self.dice.count(1, 2000));
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.round_trip()));
        }
        self.perhaps_fell(&[last, sender]);
    }

    /// An outsider sends, and the station that first delivers the message fails just then.
    pub(super) fn lose_relay(&mut self) {
        let outsiders = self.cluster.present().filter(|&it| self.cluster.log(it).outside);
        let Some(outsider) = self.dice.any(outsiders) else { return };
        let home = self.cluster.station_of(outsider);
        let members = Vec::from_iter(self.fellows(outsider));
        let events = |cluster: &Cluster, it| cluster.log(it).events.len();
        let before = Vec::from_iter(members.iter().map(|&it| (it, events(&self.cluster, it))));
        let first = |cluster: &Cluster| {
            before.iter().find(|&&(it, count)| events(cluster, it) > count).map(|it| it.0)
        };
        (0..self.dice.count(1, 4)).for_each(|_| self.send_from(outsider));
        let patience = self.round_trip() * self.dice.one_of(&[1, 8, 8]);
        self.cluster.run_until(patience, |cluster| first(cluster).is_some());
        let relay = first(&self.cluster).or(members.first().copied());
        if let Some(relay) = relay.filter(|&it| self.cluster.station_of(it) != home) {
            self.perhaps_fell(&[relay]);
        }
    }

    fn perhaps_fell(&mut self, members: &[Member]) {
        if self.plan.faults > Faults::Mild && self.dice.chance(0.5) {
            let victim = self.cluster.station_of(self.dice.one_of(members));
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.round_trip()));
            match self.dice.chance(0.8) {
                true => self.fell(victim),
                false => self.strike(Fault::DropFrames, victim),
            }
        }
    }

    /// Loses a station's next few frames of groups, on their way to those that are `deaf`.
    fn hide(&mut self, station: usize, deaf: impl Fn(usize) -> bool) {
        if self.plan.faults == Faults::Mild || !self.may_hiccup() {
            return;
        }
        let count = self.dice.count(1, if self.may_split() { 30 } else { 3 });
        for to in (0..self.cluster.setup().mtus.len()).filter(|&to| to != station && deaf(to)) {
            self.cluster
                .remark(format_args!("DROP {count} frames of Group from {station} to {to}"));
            self.cluster.drop_frames(count, move |passage| {
                (passage.from, passage.to, passage.protocol) == (station, to, Protocol::Group)
            });
        }
    }

    fn any_fellow(&mut self, of: Member) -> Option<Member> {
        let fellows = Vec::from_iter(self.fellows(of));
        self.dice.any(fellows.into_iter())
    }

    fn wait_round_trips(&mut self, most: u32) {
        self.cluster.run_for(self.dice.duration(self.round_trip() / 2, self.round_trip() * most));
    }
}
