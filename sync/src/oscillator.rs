use std::time::Duration;

use crate::line::{END_OF_TIME, Rate};

/// A clock that runs fast or slow on purpose, for tests and simulations. The default runs true.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Oscillator(Rate);

impl Oscillator {
    /// One that gains so many parts per million, or loses them if they are negative.
    pub fn drifting(ppm: f64) -> Self {
        Self(Rate::of(ppm / 1e6))
    }

    /// What it counts while `elapsed` truly passes.
    #[inline]
    pub fn count(self, elapsed: Duration) -> Duration {
        self.convert(elapsed, |span| span + self.0.gain(span))
    }

    /// The least true time in which it counts `counted`.
    #[inline]
    pub fn time_to_count(self, counted: Duration) -> Duration {
        self.convert(counted, |span| self.0.undo(span))
    }

    #[inline]
    fn convert(self, span: Duration, convert: impl FnOnce(i64) -> i64) -> Duration {
        if self == Self::default() {
            return span;
        }
        Duration::from_nanos(convert(span.as_nanos().min(END_OF_TIME as u128) as i64) as u64)
    }
}
