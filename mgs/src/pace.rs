use std::time::Duration;

use xamp_lse::Time;

/// Every interval of the protocol, derived from the one that the operator sets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pace {
    /// No station is left out of a view before it has been silent for this long.
    pub(crate) suspect_after: Duration,
}

impl Pace {
    pub(crate) const BEACON: Duration = Duration::from_millis(250);
    /// The longest that a sick station waits for another try.
    pub(crate) const LONGEST_WAIT: Duration = Duration::from_secs(10);

    /// A check's last chance makes up for this, so that a pause shorter than the timeout is survived.
    pub(crate) fn heartbeat(self) -> Duration {
        self.suspect_after / 4
    }

    /// Between repeats of a frame that wants an answer.
    pub(crate) fn repeat(self) -> Duration {
        self.last_chance() / 5
    }

    /// The same for one of a crowd, who must not all speak at once and in the same order each time:
    /// a full switch would always drop the same ones. Any `salt` that differs between them will do.
    pub(crate) fn scattered_repeat(self, crowd: usize, salt: u64) -> Duration {
        let step = (salt.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 56) as u32;
        if crowd > 4 { self.repeat() - self.repeat() * step / 1024 } else { self.repeat() }
    }

    /// How long a check waits for a station that is already suspected, or that may not exist.
    pub(crate) fn last_chance(self) -> Duration {
        (self.suspect_after / 4).min(Duration::from_millis(100))
    }
}

/// A clock that stands still while this station is not run.
///
/// All timers use it, so a station that was paused accuses nobody of the silence it slept through.
#[derive(Clone, Debug)]
pub(crate) struct AwakeClock {
    tolerance: Duration,
    slept: Duration,
    /// The longest sleep since the last call of `take_longest_sleep`.
    longest_sleep: Duration,
    /// In this clock's time.
    alarm: Option<Time>,
}

impl AwakeClock {
    pub(crate) fn new(pace: Pace, now: Time) -> Self {
        let (slept, longest_sleep) = (Duration::ZERO, Duration::ZERO);
        Self { tolerance: pace.repeat(), slept, longest_sleep, alarm: Some(now) }
    }

    pub(crate) fn read(&mut self, now: Time) -> Time {
        if let Some(deadline) = self.deadline() {
            let sleep = now.since(deadline + self.tolerance);
            self.slept += sleep;
            self.longest_sleep = self.longest_sleep.max(sleep);
        }
        now - self.slept
    }

    pub(crate) fn take_longest_sleep(&mut self) -> Duration {
        std::mem::take(&mut self.longest_sleep)
    }

    pub(crate) fn set_alarm(&mut self, alarm: Option<Time>) {
        self.alarm = alarm;
    }

    /// The alarm, in the caller's time.
    pub(crate) fn deadline(&self) -> Option<Time> {
        self.alarm.map(|alarm| alarm + self.slept)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_slept_past_the_alarm_does_not_count() {
        let at = |milliseconds| Time::ZERO + Duration::from_millis(milliseconds);
        let mut clock = AwakeClock::new(Pace { suspect_after: Duration::from_millis(200) }, at(0));
        clock.set_alarm(Some(at(50)));
        assert_eq!(clock.read(at(55)), at(55));
        assert_eq!(clock.read(at(5000)), at(60));
        clock.set_alarm(Some(at(100)));
        assert_eq!(clock.read(at(5010)), at(70));
        assert_eq!(clock.deadline(), Some(at(5040)));
    }
}
