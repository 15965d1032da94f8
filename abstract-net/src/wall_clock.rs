//! The one place that reads the wall clock.
//!
//! The kernel stamps frames by the wall clock, and stations count in monotonic time. The two run at
//! the same rate, so they differ by a constant until somebody steps the wall clock. A stamp from
//! around a step could be on either side of it, and is thrown away.

#![forbid(unsafe_code)]

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::time::{Duration, Instant, SystemTime};

/// A reading that took longer was interrupted, or found the caches cold, and is tried again.
const QUICK: Duration = Duration::from_nanos(200);
const MAX_TRIES: usize = 4;

/// What the wall clock read between two instants.
#[derive(Clone, Copy, Debug)]
pub struct WallReading {
    before: Instant,
    after: Instant,
    since_epoch: Duration,
}

impl WallReading {
    /// Reads the wall clock. One that is set before 1970 reads zero.
    #[allow(clippy::disallowed_methods, reason = "stamps and the first global time need it")]
    pub fn take() -> Self {
        let read = || {
            let (before, wall, after) = (Instant::now(), SystemTime::now(), Instant::now());
            let since_epoch = wall.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
            Self { before, after, since_epoch }
        };
        let took = |reading: &Self| reading.after - reading.before;
        (1..MAX_TRIES).fold(read(), |best, _| {
            if took(&best) <= QUICK { best } else { std::cmp::min_by_key(best, read(), took) }
        })
    }

    /// About when it was read.
    pub fn instant(self) -> Instant {
        self.after
    }

    /// The time since the Unix epoch.
    pub fn since_epoch(self) -> Duration {
        self.since_epoch
    }

    /// When the wall clock read `stamp`, if that is no later and it has not been stepped since.
    fn when(self, stamp: Duration) -> Option<RangeInclusive<Instant>> {
        let age = self.since_epoch.checked_sub(stamp)?;
        Some(self.before.checked_sub(age)?..=self.after.checked_sub(age)?)
    }
}

/// Turns one queue's stamps into instants.
#[derive(Debug)]
pub(crate) struct StampReader {
    latest: Cell<WallReading>,
    /// Whether the queue may hold stamps from before a step.
    is_in_doubt: Cell<bool>,
}

impl StampReader {
    pub(crate) fn new(now: WallReading) -> Self {
        Self { latest: now.into(), is_in_doubt: false.into() }
    }

    /// The instants between which the wall clock read `stamp`.
    pub(crate) fn convert(
        &self,
        stamp: Duration,
        now: WallReading,
    ) -> Option<RangeInclusive<Instant>> {
        let earlier = self.latest.replace(now);
        let is_unbroken = (now.when(earlier.since_epoch))
            .is_some_and(|then| *then.start() <= earlier.after && earlier.before <= *then.end());
        self.is_in_doubt.set(self.is_in_doubt.get() || !is_unbroken);
        now.when(stamp).filter(|_| !self.is_in_doubt.get())
    }

    /// Says that the queue is empty, so that all further stamps are later than the last reading.
    pub(crate) fn note_drained(&self) {
        self.is_in_doubt.set(false);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_from_around_a_step_are_thrown_away() {
        let (origin, seconds) = (Instant::now(), Duration::from_secs);
        for stepped in [8000, 2000] {
            let reading = |elapsed, wall| {
                let instant = origin + seconds(elapsed);
                WallReading { before: instant, after: instant, since_epoch: seconds(wall) }
            };
            let reader = StampReader::new(reading(0, 5000));
            let convert = |stamp, now| Some(*reader.convert(seconds(stamp), now)?.end() - origin);
            assert_eq!(convert(5001, reading(2, 5002)), Some(seconds(1)));
            assert_eq!(convert(5003, reading(10, stepped)), None);
            assert_eq!(convert(5004, reading(11, stepped + 1)), None);
            reader.note_drained();
            assert_eq!(convert(stepped + 2, reading(13, stepped + 3)), Some(seconds(12)));
        }
    }
}
