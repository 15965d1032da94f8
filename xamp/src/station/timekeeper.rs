//! A station's own clocks, with any injected faults, and the global one that it publishes.

use std::time::{Duration, Instant};

use xamp_abstract_net::{Faults, WallReading};
use xamp_lse::Time;
use xamp_sync::{Dial, DialWriter, Oscillator};

use crate::{Clock, ClockStatus};

/// The monotonic clock, as the engine knows it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct LocalClock {
    /// The instant of `Time::ZERO`.
    origin: Instant,
    oscillator: Oscillator,
}

impl LocalClock {
    pub(crate) fn now(self) -> Time {
        self.time_of(Instant::now())
    }

    pub(super) fn time_of(self, instant: Instant) -> Time {
        Time::ZERO + self.oscillator.count(instant.saturating_duration_since(self.origin))
    }

    pub(super) fn instant_of(self, time: Time) -> Option<Instant> {
        self.origin.checked_add(self.oscillator.time_to_count(time.since(Time::ZERO)))
    }
}

pub(super) struct Timekeeper {
    pub(super) local: LocalClock,
    wall_offset_nanoseconds: i64,
    writer: DialWriter,
}

impl Timekeeper {
    pub(super) fn new(faults: &Faults) -> Self {
        let (wall_offset_nanoseconds, drift_ppm) = faults.of_clock();
        let local =
            LocalClock { origin: Instant::now(), oscillator: Oscillator::drifting(drift_ppm) };
        Self { local, wall_offset_nanoseconds, writer: DialWriter::default() }
    }

    /// The local time, and how long after the Unix epoch the wall clock takes that to be.
    pub(super) fn read_wall_clock(&self) -> (Time, Duration) {
        let reading = WallReading::take();
        let now = self.local.time_of(reading.instant());
        let at_origin = reading.since_epoch().saturating_sub(reading.instant() - self.local.origin);
        let wall =
            (now + at_origin).nanoseconds().saturating_add_signed(self.wall_offset_nanoseconds);
        (now, Duration::from_nanos(wall))
    }

    pub(super) fn publish(&mut self, dial: &Dial) {
        self.writer.publish(dial);
    }

    pub(super) fn close(&self) {
        self.writer.close();
    }

    pub(super) fn clock(&self) -> Clock {
        Clock { local: self.local, dial: self.writer.reader() }
    }

    pub(super) fn status(&self) -> Option<ClockStatus> {
        let (dial, _) = self.writer.reader().read(|| self.local.now()).ok()?;
        let (now, wall) = self.read_wall_clock();
        let reading = dial.read(now);
        Some(ClockStatus {
            base: dial.base(),
            offset_nanoseconds: (wall.as_nanos() as i128 - i128::from(reading.nanoseconds)) as i64,
            drift_ppm: dial.drift_ppm(),
            error: reading.error,
        })
    }
}
