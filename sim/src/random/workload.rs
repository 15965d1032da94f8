//! What programs and operators do.

use std::num::NonZeroUsize;
use std::time::Duration;

use xamp::{JoinError, JoinOptions, MAX_MESSAGE_BYTES, Rules, WhenFull};

use super::Driver;
use super::dice::Dice;
use crate::{Appetite, Faults, Lag, Member};

/// What a station keeps for a member that does not read.
pub(super) const UNREAD_LIMIT_BYTES: usize = 4 << 20;
/// The same, under a prefetch limit.
const BACKLOG_LIMIT_BYTES: usize = 24 << 20;
const FLOOD_BYTES: usize = 6 << 20;
const MAX_PRESENT_MEMBERS: usize = 30;

impl Driver {
    pub(super) fn join(&mut self) {
        let Some(station) = self.any_active_station() else { return };
        if self.cluster.present().count() >= MAX_PRESENT_MEMBERS {
            return;
        }
        let number = self.dice.below(self.plan.groups);
        let (group, asked) = (format!("g{number}"), self.rules_to_ask(number));
        // Few names, so that new members often bear those of old ones.
        let name = self.dice.one_of(&[Some("a"), Some("a"), Some("b"), None]);
        let rejects = self.dice.chance(self.plan.rejecting);
        let when_full = if rejects { WhenFull::Reject } else { WhenFull::Block };
        let options =
            name.into_iter().fold(self.way_of_reading(station, &group), JoinOptions::name);
        let options = asked.into_iter().fold(options, JoinOptions::rules);
        if self.dice.chance(self.plan.mix.outside) {
            self.join_from_outside(&group);
        }
        match self.cluster.join_with(station, &group, options.when_full(when_full)) {
            Ok(member) => {
                self.whet_appetite(member);
                self.cluster.reply(member, self.dice.one_of(&[0, 0, 3, 20]));
                if self.dice.chance(0.3) {
                    self.send_from(member);
                }
            }
            Err(JoinError::NameTaken) if self.has_member(&group, name, station) => {}
            Err(JoinError::Conflict(conflict))
                if self.has_rules(&group, conflict.group(), station)
                    && conflict.asked() != conflict.group() =>
            {
                self.tally.add("joins refused at once for their rules", 1);
            }
            Err(error) => self.cluster.fail(format!("Conduct: s{station} refuses a join: {error}")),
        }
    }

    fn join_from_outside(&mut self, group: &str) {
        let Some(station) = self.any_active_station() else { return };
        match self.cluster.join_with(station, group, JoinOptions::new().outside()) {
            Ok(outsider) if self.dice.chance(0.3) => self.send_from(outsider),
            Ok(_) => {}
            Err(error) => self.cluster.fail(format!("Conduct: s{station} refuses a join: {error}")),
        }
    }

    /// With a prefetch limit, in a circle, or neither. Like a connection, a circle joins a group once.
    fn way_of_reading(&mut self, station: usize, group: &str) -> JoinOptions {
        let logs = self.cluster.history().members.iter().enumerate();
        let earlier = logs.filter(|&(index, log)| {
            let is_here = self.cluster.station_of(Member(index)) == station;
            is_here && log.group == group && log.circle.is_some() && !log.crashed
        });
        let options = match self.dice.chance(self.plan.mix.circling) {
            true => JoinOptions::new().circle(earlier.count() as u64),
            false => JoinOptions::new(),
        };
        let limit = NonZeroUsize::new(self.dice.one_of(&[1, 1, 2, 5, 40]));
        let limit = limit.filter(|_| self.dice.chance(self.plan.mix.prefetching));
        limit.into_iter().fold(options, JoinOptions::prefetch)
    }

    /// Makes a member with a prefetch limit a slow consumer, or one that works in bursts.
    fn whet_appetite(&mut self, member: Member) {
        if self.cluster.log(member).prefetch.is_some() && self.dice.chance(0.9) {
            let pause = self.dice.duration(Duration::from_micros(20), Duration::from_millis(8));
            let most = self.dice.one_of(&[1, 1, 3, usize::MAX]);
            self.cluster.set_appetite(member, Appetite::Paced(most, pause));
        }
    }

    /// The seed gives some groups rules. Most of their members ask for those, and a few for others.
    fn rules_to_ask(&mut self, group: usize) -> Option<Rules> {
        let fixed = &mut Dice::new(self.cluster.setup().seed ^ group as u64);
        let usual = fixed.chance(0.4).then(|| draw_rules(fixed))?;
        match fixed.chance(0.6) || self.dice.chance(0.7) {
            true => Some(usual).filter(|_| self.dice.chance(0.9)),
            false => self.dice.chance(0.5).then(|| draw_rules(&mut self.dice)),
        }
    }

    fn has_rules(&self, group: &str, rules: &Rules, station: usize) -> bool {
        let mut groups = self.cluster.status(station).into_iter().flat_map(|it| it.groups);
        groups.any(|it| it.name == group && it.view.is_some_and(|view| view.rules() == rules))
    }

    fn has_member(&self, group: &str, name: Option<&str>, station: usize) -> bool {
        let name = format!("{}@s{station}", name.unwrap_or_default());
        let mut logs = self.cluster.present().map(|member| self.cluster.log(member));
        logs.any(|log| log.group == group && log.name == name && !log.outside)
    }

    pub(super) fn leave(&mut self) {
        let Some(member) = self.any_member() else { return };
        if self.dice.chance(0.5) {
            self.send_from(member);
        }
        if self.dice.chance(0.3) {
            self.cluster.abandon(member);
        } else {
            self.cluster.leave(member);
        }
    }

    pub(super) fn send(&mut self) {
        if let Some(member) = self.any_member() {
            self.send_from(member);
        }
    }

    pub(super) fn burst(&mut self) {
        if let Some(member) = self.any_member() {
            for _ in 0..self.dice.count(2, 100) {
                self.send_from(member);
            }
        }
    }

    pub(super) fn chatter(&mut self) {
        for _ in 0..1 + self.dice.below(6) {
            self.send();
        }
    }

    /// Has a reader lag while its group is sent more than is kept for it.
    pub(super) fn flood(&mut self) {
        let Some(reader) = self.any_member() else { return };
        let limit =
            self.cluster.log(reader).prefetch.map_or(UNREAD_LIMIT_BYTES, |_| BACKLOG_LIMIT_BYTES);
        let bytes = limit + self.dice.count(256 << 10, FLOOD_BYTES - UNREAD_LIMIT_BYTES);
        if bytes > self.bytes_left || self.cluster.log(reader).outside {
            return;
        }
        self.bytes_left -= bytes;
        self.lag_of(reader);
        let group = &self.cluster.log(reader).group;
        let senders: Vec<_> =
            self.cluster.present().filter(|&it| self.cluster.log(it).group == *group).collect();
        let size = self.dice.count(8 << 10, 512 << 10);
        for _ in 0..bytes.div_ceil(size) {
            let (sender, qos) =
                (self.dice.one_of(&senders), self.dice.weighted(&self.plan.mix.qualities));
            let options = self.for_everybody(qos);
            self.cluster.send(sender, options, size);
        }
        // Have the next actions meet a full reader, or one that is about to be.
        let on_the_wire = self.cluster.setup().byte_time * bytes as u32;
        let rejects = self.cluster.log(reader).rejects_when_full;
        if rejects && self.plan.faults > Faults::Mild && self.dice.chance(0.6) {
            self.silence_refuser(
                self.cluster.station_of(reader),
                on_the_wire * 8 + self.suspect_after(),
            );
        } else {
            self.cluster.run_for(self.dice.duration(on_the_wire / 2, on_the_wire * 8));
        }
    }

    pub(super) fn giants(&mut self) {
        for _ in 0..self.dice.count(1, 4) {
            let most = self.spare_bytes().min(MAX_MESSAGE_BYTES);
            let Some(member) = self.any_member().filter(|_| most > 256 << 10) else { return };
            let (options, bytes) = (self.options(member), self.dice.count(most / 4, most));
            self.bytes_left -= bytes;
            self.cluster.send(member, options, bytes);
        }
    }

    pub(super) fn churn(&mut self) {
        for _ in 0..self.dice.count(2, 8) {
            if self.dice.chance(0.55) {
                self.join()
            } else {
                self.leave()
            }
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.round_trip() * 4));
        }
    }

    pub(super) fn lag(&mut self) {
        if let Some(member) = self.any_member() {
            self.lag_of(member);
        }
    }

    fn lag_of(&mut self, member: Member) {
        let limit = self.cluster.setup().remove_after;
        let pace = self.dice.duration(limit / 100, limit / 2);
        let some_time = self.dice.duration(limit / 16, limit * 2);
        let (kind, duration) = self.dice.one_of(&[
            (Lag::Stalled, some_time),
            (Lag::Stalled, limit * 9 / 10),
            (Lag::Stalled, Duration::from_secs(3600)),
            (Lag::Slow(pace), some_time),
            (Lag::Busy(pace), some_time),
        ]);
        self.cluster.lag(member, kind, duration);
    }

    pub(super) fn check(&mut self) {
        if let Some(station) = self.any_active_station() {
            self.cluster.check(station);
        }
    }

    pub(super) fn delete(&mut self) {
        if let Some(station) = self.any_active_station() {
            let gone = self.dice.below(self.cluster.setup().mtus.len());
            let deleted = self.cluster.delete(station, gone) == Some(Ok(()));
            // A deleted station gives up its vote until a primary view takes it back.
            self.veterans.retain(|&veteran| !deleted || veteran != gone);
            self.tally.add("stations deleted", deleted.into());
        }
    }

    pub(super) fn stop(&mut self) {
        let spare = self.cluster.setup().mtus.len() >= 3 && self.has_everybody();
        if let Some(station) = self.any_active_station().filter(|_| spare || !self.needs_majority())
        {
            self.tally.add("stations stopped", 1);
            self.veterans.retain(|&veteran| veteran != station);
            self.cluster.stop(station);
        }
    }

    pub(super) fn restart(&mut self) {
        let stations = 0..self.cluster.setup().mtus.len();
        let down = stations.filter(|&it| self.cluster.running().all(|other| other != it));
        if let Some(station) = self.dice.any(down) {
            self.tally.add("stations restarted", 1);
            self.cluster.start(station);
            if self.needs_majority() {
                self.await_everybody();
            } else if self.dice.chance(0.5) {
                self.join();
            }
        }
    }

    /// What is left for large messages, besides what is kept for a flood.
    pub(super) fn spare_bytes(&self) -> usize {
        self.bytes_left.saturating_sub(if self.plan.bytes > FLOOD_BYTES { FLOOD_BYTES } else { 0 })
    }

    pub(super) fn any_member(&mut self) -> Option<Member> {
        self.dice.any(self.cluster.present())
    }

    fn any_active_station(&mut self) -> Option<usize> {
        self.dice.any(self.cluster.running().filter(|&it| self.cluster.is_active(it)))
    }
}

fn draw_rules(dice: &mut Dice) -> Rules {
    let mut words =
        format!("partition={}", dice.one_of(&["wait", "continue", "continue", "leave"]));
    for (rule, chance) in [("survive", 0.3), ("merge", 0.5)] {
        if dice.chance(chance) {
            let condition = dice.one_of(&["size=2", "size=2", "size=3", "with=b", "with=a@s0"]);
            words += &format!(" {rule}-{condition}");
        }
    }
    words.parse().expect("these are valid rules")
}
