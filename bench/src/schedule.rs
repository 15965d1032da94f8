//! When each message of a fixed rate is due, whatever became of those before it.

use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub(crate) struct Schedule {
    start: Instant,
    per_s: f64,
}

impl Schedule {
    pub(crate) fn new(start: Instant, per_s: f64) -> Self {
        Self { start, per_s }
    }

    /// The first has the number 0, and is due at the start.
    pub(crate) fn time_of(self, number: u64) -> Instant {
        self.start + Duration::from_nanos((number as f64 * 1e9 / self.per_s) as u64)
    }

    pub(crate) fn due_after(self, time: Duration) -> u64 {
        (time.as_secs_f64() * self.per_s) as u64 + 1
    }

    pub(crate) fn due_by(self, now: Instant) -> u64 {
        now.checked_duration_since(self.start).map_or(0, |time| self.due_after(time))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stall_moves_no_message() {
        let start = Instant::now() + Duration::from_secs(1);
        let schedule = Schedule::new(start, 1000.0);
        assert_eq!(schedule.due_by(start - Duration::from_nanos(1)), 0);
        assert_eq!(schedule.due_by(start), 1);
        assert_eq!(schedule.due_by(start + Duration::from_micros(50_500)), 51);
        assert_eq!(schedule.time_of(20), start + Duration::from_millis(20));
    }
}
