//! Makes a station that fails again and again wait longer and longer to return.
//!
//! It goes by name, so that it holds across the restarts of a crash loop.

use std::collections::BTreeMap;
use std::time::Duration;

use xamp_abstract_net::MAX_STATIONS;
use xamp_lse::Time;

use crate::pace::Pace;

/// A failure and a botched first return are common, and no reason to delay a merge.
const FREE_FAILURES: u32 = 2;
const FIRST_WAIT: Duration = Duration::from_millis(500);
/// A station that has not failed for this long after its wait starts afresh.
const PROBATION: Duration = Duration::from_secs(15);

#[derive(Clone, Copy, Debug)]
struct Strike {
    failures: u32,
    barred_until: Time,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Strikes {
    by_name: BTreeMap<String, Strike>,
}

impl Strikes {
    fn failures(&self, name: &str, now: Time) -> u32 {
        let recent = self.by_name.get(name).filter(|it| now < it.barred_until + PROBATION);
        recent.map_or(0, |strike| strike.failures)
    }

    /// How long the station would have to wait if it failed now.
    pub(crate) fn next_wait(&self, name: &str, now: Time) -> Duration {
        match self.failures(name, now).checked_sub(FREE_FAILURES) {
            None => Duration::ZERO,
            Some(doublings) => (FIRST_WAIT * (1 << doublings.min(8))).min(Pace::LONGEST_WAIT),
        }
    }

    /// Counts a failure, and returns how long the station must wait.
    pub(crate) fn add(&mut self, name: &str, now: Time) -> Duration {
        self.by_name.retain(|_, strike| now < strike.barred_until + PROBATION);
        if self.by_name.len() >= 2 * MAX_STATIONS && !self.by_name.contains_key(name) {
            self.by_name.pop_first();
        }
        let (wait, failures) =
            (self.next_wait(name, now), self.failures(name, now).saturating_add(1));
        self.by_name.insert(name.to_owned(), Strike { failures, barred_until: now + wait });
        wait
    }

    pub(crate) fn bars(&self, name: &str, now: Time) -> bool {
        self.by_name.get(name).is_some_and(|strike| now < strike.barred_until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_ten_seconds_and_is_forgiven_after_a_good_run() {
        let (mut strikes, mut now, mut waits) = (Strikes::default(), Time::ZERO, Vec::new());
        for _ in 0..9 {
            let wait = strikes.add("a", now);
            assert_eq!(strikes.bars("a", now), !wait.is_zero());
            now += wait;
            assert!(!strikes.bars("a", now));
            waits.push(wait.as_millis());
        }
        assert_eq!(waits, [0, 0, 500, 1000, 2000, 4000, 8000, 10_000, 10_000]);
        assert_eq!(strikes.add("a", now + PROBATION), Duration::ZERO);
    }
}
