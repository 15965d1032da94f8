//! Draws a message: its quality of service, its options and its size.

use std::time::Duration;

use xamp::{MAX_DELTA, MemberName, Qos, SendError, SendOptions};

use super::Driver;
use crate::Member;

/// The sizes at which a message starts to travel in another way.
const THRESHOLD_BYTES: [usize; 2] = [64 << 10, 256 << 10];

impl Driver {
    pub(super) fn send_from(&mut self, member: Member) {
        let (options, bytes) = (self.options(member), self.size());
        self.cluster.send(member, options, bytes);
    }

    pub(super) fn options(&mut self, sender: Member) -> SendOptions {
        let qos = self.dice.weighted(&self.plan.mix.qualities);
        self.options_for(sender, qos)
    }

    pub(super) fn options_for(&mut self, sender: Member, qos: Qos) -> SendOptions {
        let mut options = self.for_everybody(qos);
        let is_selective = self.dice.chance(self.plan.mix.selective);
        let is_cast = matches!(qos, Qos::BestEffort | Qos::AtLeast);
        let has_quorum = is_cast && self.dice.chance(self.plan.mix.quorum);
        if !is_selective && !has_quorum {
            return options;
        }
        let mut names = self.names_around(sender);
        self.dice.shuffle(&mut names);
        if is_selective {
            names.truncate(1 + self.dice.below(names.len()));
            options = options.to(names.clone());
        }
        let (count, needed) = (1 + self.dice.below(names.len()), self.dice.count(1, names.len()));
        match has_quorum.then(|| self.dice.below(12)) {
            None => options,
            Some(0 | 1) if qos == Qos::BestEffort => options.acks(0),
            Some(2) => options.acks(names.len() as u32 + self.dice.below(2) as u32),
            Some(3..=5) => options.need(names.drain(..needed)),
            Some(6) => options.need(names.drain(..needed)).acks(count as u32),
            Some(_) => options.acks(count as u32),
        }
    }

    /// Options that name nobody.
    pub(super) fn for_everybody(&mut self, qos: Qos) -> SendOptions {
        let (options, mix) = (SendOptions::new(qos), &self.plan.mix);
        match qos {
            Qos::Tight if self.dice.chance(mix.urgent) => {
                options.priority(self.dice.one_of(&[1, 1, 2, 5, 255]))
            }
            Qos::Delta if self.dice.chance(0.05) => options.delta(Duration::ZERO),
            Qos::Delta => {
                options.delta(self.dice.duration(mix.longest_delta / 256, mix.longest_delta))
            }
            _ => options,
        }
    }

    /// Names that a sender may know, at least one: mostly those of its view, and now and then a
    /// stranger's.
    fn names_around(&mut self, sender: Member) -> Vec<MemberName> {
        let log = self.cluster.log(sender);
        let mut names = match log.views().next_back().filter(|_| self.dice.chance(0.9)) {
            Some(view) => Vec::from_iter(view.members.iter().map(String::as_str)),
            None => self.fellows(sender).map(|it| self.cluster.log(it).name.as_str()).collect(),
        };
        if names.is_empty() || self.dice.chance(0.02) {
            names.push("stranger@s0");
        }
        names.into_iter().flat_map(str::parse).collect()
    }

    /// The members of a member's or an outsider's group that are still there.
    pub(super) fn fellows(&self, of: Member) -> impl Iterator<Item = Member> {
        let group = &self.cluster.log(of).group;
        self.cluster.present().filter(move |&it| {
            let log = self.cluster.log(it);
            log.group == *group && !log.outside
        })
    }

    /// Tries a send whose options make no sense.
    pub(super) fn send_nonsense(&mut self) {
        let Some(member) = self.any_member() else { return };
        let with = SendOptions::new;
        let options = match self.dice.below(6) {
            0 => with(Qos::Atomic).priority(1),
            1 => with(Qos::Causal).acks(1),
            2 => with(Qos::AtLeast).acks(0),
            3 => with(Qos::Delta),
            4 => with(Qos::Delta).delta(MAX_DELTA * 2),
            _ => with(Qos::Reliable).to([]),
        };
        match self.cluster.send_payload(member, &options, b"nonsense") {
            Err(SendError::Option(_)) => self.tally.add("sends refused for their options", 1),
            Err(SendError::NotMember) => {}
            other => self.cluster.fail(format!("Conduct: a send with {options:?} gives {other:?}")),
        }
    }

    fn size(&mut self) -> usize {
        let mtu = self.dice.one_of(&self.cluster.setup().mtus);
        let small = self.dice.count(1, 200);
        let near_frames = mtu * self.dice.one_of(&[1, 1, 2]) + 10 - self.dice.below(200);
        let large = self.dice.count(2000, 64 << 10);
        let near_threshold = self.dice.one_of(&THRESHOLD_BYTES) + 2 - self.dice.count(1, 64);
        let over_window = self.dice.count(256 << 10, 600 << 10);
        let size = self.dice.weighted(&[
            (8, 0),
            (150, small),
            (25, near_frames),
            (8, large),
            (3, near_threshold),
            (2, over_window),
        ]);
        if size <= near_frames {
            return size;
        }
        if size > self.spare_bytes() {
            return small;
        }
        self.bytes_left -= size;
        size
    }
}
