//! After the faults: heal, and demand progress.

use std::time::Duration;

use xamp::Qos;

use super::{Driver, plan};
use crate::{Faults, Lag, Outcome, Weather};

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

    /// Everybody sends once with each quality, successfully, and then all is quiet.
    fn last_words(&mut self) {
        self.cluster.remark(format_args!("last messages"));
        let (members, views) = (Vec::from_iter(self.cluster.present()), self.cluster.views_read());
        for &member in &members {
            self.cluster.send(member, Qos::Atomic, 16);
            self.cluster.send(member, Qos::Reliable, 16);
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
        for member in members {
            let log = self.cluster.log(member);
            let waits_apart =
                log.views().next_back().is_some_and(|it| it.apart && !it.takes_atomics());
            let done = log.outcomes().rev().take(2).filter(|&it| it == Outcome::Ok).count();
            // A reply of its own may have come after its refused atomic message.
            if done < 2 - usize::from(waits_apart) {
                self.cluster.fail(format!("NoProgress: {}/{} cannot send", log.group, log.name));
            }
        }
    }

    fn expect_no_failed_send(&mut self) {
        let failed = |outcome| matches!(outcome, Outcome::NotPrimary | Outcome::Unknown);
        let mut logs = self.cluster.history().members.iter();
        if let Some(log) =
            logs.find(|log| log.outcomes().any(failed) && !log.views().any(|it| it.apart))
        {
            let (group, name) = (&log.group, &log.name);
            self.cluster.fail(format!("Outcome: a send of {group}/{name} fails with no fault"));
        }
    }
}
