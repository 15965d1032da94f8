//! One clock as a linear function of another. Times are signed nanoseconds.

use xamp_lse::Time;

/// Times stay below this, in the year 2116, so that sums of two cannot overflow.
pub(crate) const END_OF_TIME: i64 = 1 << 62;

const FRACTION_BITS: u32 = 32;
const ONE: i64 = 1 << FRACTION_BITS;

pub(crate) fn signed(time: Time) -> i64 {
    time.nanoseconds().min(END_OF_TIME as u64 - 1) as i64
}

/// How much faster one clock runs than another, in units of 2⁻³². It is within ±50%.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Rate(pub(crate) i32);

impl Rate {
    /// The most by which two stations' oscillators differ: each is within 5% of the truth.
    pub(crate) const LIMIT: f64 = 0.11;

    pub(crate) fn of(fraction: f64) -> Self {
        Self((fraction * ONE as f64) as i32)
    }

    pub(crate) fn fraction(self) -> f64 {
        f64::from(self.0) / ONE as f64
    }

    /// What the faster clock gains in `span`, rounded down.
    pub(crate) fn gain(self, span: i64) -> i64 {
        ((i128::from(span) * i128::from(self.0)) >> FRACTION_BITS) as i64
    }

    /// The least span of the slower clock in which the faster one covers `span`.
    pub(crate) fn undo(self, span: i64) -> i64 {
        let speed = i128::from(ONE + i64::from(self.0));
        let least = ((i128::from(span) << FRACTION_BITS) + speed - 1).div_euclid(speed);
        least.clamp((-END_OF_TIME).into(), END_OF_TIME.into()) as i64
    }
}

/// A clock that reads `to` when another reads `from`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Line {
    pub(crate) from: i64,
    pub(crate) to: i64,
    pub(crate) rate: Rate,
}

impl Line {
    pub(crate) fn at(self, time: i64) -> i64 {
        let span = time.saturating_sub(self.from);
        self.to.saturating_add(span).saturating_add(self.rate.gain(span)).clamp(0, END_OF_TIME - 1)
    }

    /// The first time at which it reads `reading`.
    pub(crate) fn reaches(self, reading: i64) -> i64 {
        self.from.saturating_add(self.rate.undo(reading.saturating_sub(self.to)))
    }

    /// The line that goes on from this one at `time`, at another rate.
    pub(crate) fn bent(self, time: i64, rate: Rate) -> Self {
        Self { from: time, to: self.at(time), rate }
    }

    /// This line, followed by `next`.
    pub(crate) fn then(self, next: Self) -> Self {
        let speed = (1.0 + self.rate.fraction()) * (1.0 + next.rate.fraction());
        Self { from: self.from, to: next.at(self.to), rate: Rate::of(speed - 1.0) }
    }

    pub(crate) fn inverse(self) -> Self {
        let rate = Rate::of(1.0 / (1.0 + self.rate.fraction()) - 1.0);
        Self { from: self.to, to: self.from, rate }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_line_reaches_a_reading_neither_sooner_nor_later_than_it_says(
            rate: i32,
            span in 0..1i64 << 56,
            shift in 0..56u32,
        ) {
            let line = Line { from: 1000, to: 1 << 60, rate: Rate(rate) };
            let reading = line.to + (span >> shift);
            let time = line.reaches(reading);
            prop_assert!(line.at(time - 1) < reading && reading <= line.at(time));
        }
    }
}
