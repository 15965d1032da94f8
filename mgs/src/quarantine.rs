//! Keeps a station that can be heard but not seated from starting one check after another.

use std::collections::BTreeMap;
use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::Time;

use crate::hello::MAX_HEARD;
use crate::pace::Pace;

#[derive(Clone, Copy, Debug)]
struct Term {
    /// Long enough for it to give up and form a view of its own, and no longer: two stations that
    /// each ignored the other for their whole wait might never meet again.
    ignored_until: Time,
    uninvited_until: Time,
    wait: Duration,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Quarantine {
    terms: BTreeMap<Incarnation, Term>,
}

impl Quarantine {
    /// A check ended without `station`. Its beacons start no other for a time that doubles.
    pub(crate) fn put_off(&mut self, station: Incarnation, ignore_for: Duration, now: Time) {
        self.terms.retain(|_, term| now < term.uninvited_until + Pace::LONGEST_WAIT);
        if self.terms.len() >= MAX_HEARD && !self.terms.contains_key(&station) {
            self.terms.pop_first();
        }
        let wait = self.terms.get(&station).map_or(Pace::BEACON / 2, |term| term.wait * 2);
        let wait = wait.min(Pace::LONGEST_WAIT);
        let ignored_until = now + ignore_for.min(Pace::LONGEST_WAIT);
        let uninvited_until = ignored_until.max(now + wait);
        self.terms.insert(station, Term { ignored_until, uninvited_until, wait });
    }

    pub(crate) fn release(&mut self, station: Incarnation) {
        self.terms.remove(&station);
    }

    /// Whether a recent check could not seat it.
    pub(crate) fn holds(&self, station: Incarnation, now: Time) -> bool {
        self.terms.get(&station).is_some_and(|term| now < term.uninvited_until + Pace::LONGEST_WAIT)
    }

    pub(crate) fn heeds_hello(&self, station: Incarnation, now: Time) -> bool {
        self.terms.get(&station).is_none_or(|term| now >= term.ignored_until)
    }

    pub(crate) fn heeds_beacon(&self, station: Incarnation, now: Time) -> bool {
        self.terms.get(&station).is_none_or(|term| now >= term.uninvited_until)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_doubles_up_to_ten_seconds_and_hellos_are_heeded_sooner() {
        let (station, second) = (Incarnation(7), Duration::from_secs(1));
        let mut quarantine = Quarantine::default();
        for _ in 0..20 {
            quarantine.put_off(station, second, Time::ZERO);
        }
        assert!(!quarantine.heeds_hello(station, Time::ZERO));
        assert!(quarantine.heeds_hello(station, Time::ZERO + second));
        assert!(!quarantine.heeds_beacon(station, Time::ZERO + 9 * second));
        assert!(quarantine.heeds_beacon(station, Time::ZERO + 10 * second));
    }
}
