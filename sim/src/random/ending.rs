//! After the faults: heal, and demand progress.

use std::time::Duration;

use xamp::{Qos, SendOptions};

use super::{Driver, plan};
use crate::{Entry, Faults, Lag, Member, MemberLog, Outcome, Weather};

impl Driver {
    /// Returns the run's problems.
    pub(super) fn end(&mut self) -> Vec<String> {
        self.cluster.remark(format_args!("the faults are over"));
        self.cluster.heal();
        self.foreigners.iter().for_each(|&station| self.cluster.stop(station));
        let weather = plan::weather(&mut self.dice, Faults::Mild, self.cluster.setup());
        self.cluster.set_weather(Weather { straggling: 0.0, ..weather });
        // A reader that never comes back must not hold up the others.
        self.cluster.settle();
        self.cluster.remark(format_args!("all readers are back"));
        for member in self.cluster.present().collect::<Vec<_>>() {
            self.cluster.reply(member, 0);
            if self.cluster.is_lagging(member) {
                self.cluster.lag(member, Lag::Stalled, Duration::ZERO);
            }
        }
        self.restore_majority();
        self.last_words();
        if self.plan.faults == Faults::Mild {
            self.expect_no_failed_send();
        }
        let problems = self.cluster.problems();
        if !problems.is_empty() || self.dice.chance(0.7) {
            return problems;
        }
        self.cluster.remark(format_args!("all stations stop"));
        self.cluster.set_weather(Weather { straggling: 0.0, ..weather });
        for station in self.cluster.running().collect::<Vec<_>>() {
            self.cluster.stop(station);
            self.cluster.run_for(self.dice.duration(Duration::ZERO, self.round_trip() * 10));
        }
        self.cluster.settle();
        self.cluster.problems()
    }

    fn is_primary(&self) -> bool {
        self.cluster.running().filter_map(|it| self.cluster.status(it)).all(|it| it.primary)
    }

    fn restore_majority(&mut self) {
        let stations = self.cluster.setup().mtus.len();
        if !self.is_primary() && 2 * self.veterans.len() > stations {
            self.cluster.fail(format!("NoProgress: veterans {:?} are not primary", self.veterans));
        }
        if !self.is_primary() || self.dice.chance(0.3) {
            for _ in 0..stations {
                self.restart();
            }
        }
        self.cluster.settle();
        if !self.is_primary() && self.cluster.running().count() == stations {
            self.cluster.fail("NoProgress: all stations are there, and are not primary".into());
        }
    }

    /// Everybody sends a few messages, successfully, and then all is quiet.
    fn last_words(&mut self) {
        self.cluster.remark(format_args!("last messages"));
        let (members, views) = (Vec::from_iter(self.cluster.present()), self.cluster.views_read());
        let earlier = Vec::from_iter(members.iter().map(|&it| self.cluster.log(it).events.len()));
        for &member in &members {
            for qos in [Qos::Atomic, Qos::Reliable, self.dice.weighted(&self.plan.mix.qualities)] {
                let delta = (qos == Qos::Delta).then(|| self.round_trip());
                let options =
                    delta.map_or(self.for_everybody(qos), |it| SendOptions::new(qos).delta(it));
                self.cluster.send(member, options, 16);
            }
        }
        self.cluster.settle();
        self.cluster.set_weather(Weather::CLEAR);
        self.cluster.settle();
        self.expect_clocks_to_agree();
        self.cluster.expect_quiet();
        // In one view, the checker sees to it that all deliver what any did.
        if self.cluster.views_read() != views {
            self.cluster.fail("NoProgress: a view changes for no reason".into());
        }
        for (member, earlier) in members.into_iter().zip(earlier) {
            let log = self.cluster.log(member);
            let is_wrong = |entry: &&Entry| match entry {
                Entry::Confirmation { outcome, .. } => !self.may_end_so(member, *outcome),
                _ => false,
            };
            if let Some(entry) = log.events[earlier..].iter().find(is_wrong) {
                let (group, name) = (&log.group, &log.name);
                self.cluster.fail(format!("NoProgress: {group}/{name} cannot send: {entry}"));
            }
        }
    }

    /// Whether a send may have this outcome in a cluster that is whole again.
    fn may_end_so(&self, sender: Member, outcome: Outcome) -> bool {
        let waits_apart = |member| {
            let view = self.cluster.log(member).views().next_back();
            view.is_some_and(|it| it.apart && !it.takes_atomics())
        };
        match outcome {
            Outcome::NotPrimary if self.cluster.log(sender).outside => {
                self.fellows(sender).any(waits_apart)
            }
            Outcome::NotPrimary => waits_apart(sender),
            Outcome::NoGroup => self.fellows(sender).next().is_none(),
            _ => outcome == Outcome::Ok,
        }
    }

    fn expect_no_failed_send(&mut self) {
        let failed = |outcome| matches!(outcome, Outcome::NotPrimary | Outcome::Unknown);
        let logs = &self.cluster.history().members;
        let meets_apart = |sender: &MemberLog| {
            let speaks_for_it = |it: &&MemberLog| {
                std::ptr::eq(*it, sender) || (sender.outside && it.group == sender.group)
            };
            logs.iter().filter(speaks_for_it).any(|log| log.views().any(|it| it.apart))
        };
        // When all stations of a view stop, nobody is left to say what became of an offer.
        let outlives_a_view = |sender: &MemberLog| {
            let stopped = || logs.iter().filter(|it| it.group == sender.group && it.stopped);
            let has_stopped = |name: &String| stopped().any(|it| it.name == *name);
            let mut views = stopped().filter_map(|log| log.views().last());
            sender.outside && views.any(|view| view.members.iter().all(has_stopped))
        };
        let is_excused = |log| meets_apart(log) || outlives_a_view(log);
        if let Some(log) = logs.iter().find(|log| log.outcomes().any(failed) && !is_excused(log)) {
            let (group, name) = (&log.group, &log.name);
            self.cluster.fail(format!("Outcome: a send of {group}/{name} fails with no fault"));
        }
    }
}
