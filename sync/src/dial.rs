//! The global clock, as a function of one station's own time.

use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::Time;
use xamp_mgs::Ballot;

use crate::line::{END_OF_TIME, Line, Rate, signed};

/// A time base: one unbroken run of global time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Base {
    pub(crate) id: u64,
    /// Its first reading, which tells its age.
    pub(crate) born: i64,
}

/// What a station takes the leader's global clock to be, and how far off that may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Course {
    pub(crate) line: Line,
    /// The bound at the start of the line, and how fast it grows.
    pub(crate) error: i64,
    pub(crate) growth: Rate,
}

impl Course {
    /// The leader's own.
    pub(crate) fn exact(line: Line) -> Self {
        Self { line, error: 0, growth: Rate(0) }
    }
}

/// One reading of a [`Dial`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// Since the Unix epoch.
    pub nanoseconds: u64,
    /// The most by which it differs from the time that the leader of the dial's view carries.
    pub error: Duration,
}

/// Turns a station's own time into global time.
///
/// A dial that finds itself behind jumps forward. One that is ahead runs at half speed until its
/// course has caught up, so that it never goes back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Dial {
    pub(crate) view: Ballot,
    pub(crate) base: Base,
    pub(crate) course: Course,
    /// The least that it reads at the start of its course.
    pub(crate) floor: i64,
    pub(crate) is_agreed: bool,
}

impl Dial {
    pub(crate) const WORDS: usize = 11;

    /// The latest station view whose agreed time this station has taken up.
    pub fn view(&self) -> Ballot {
        self.view
    }

    /// Whether that is still the station's view. If not, the time may be about to step.
    pub fn is_agreed(&self) -> bool {
        self.is_agreed
    }

    /// Names the time base. Within one, readings never decrease, and stations can compare theirs.
    pub fn base(&self) -> u64 {
        self.base.id
    }

    /// The global time at `now`.
    pub fn read(&self, now: Time) -> Reading {
        let Course { line, error, growth } = self.course;
        let elapsed = (signed(now) - line.from).max(0);
        let aim = line.at(line.from + elapsed);
        let shown = aim.max(self.floor + elapsed / 2).min(END_OF_TIME - 1);
        let error = error.saturating_add(growth.gain(elapsed)).saturating_add(shown - aim);
        Reading { nanoseconds: shown as u64, error: Duration::from_nanos(error as u64) }
    }

    /// When it will first read `nanoseconds`, unless it is corrected before.
    pub fn reaches(&self, nanoseconds: u64) -> Time {
        let (line, reading) = (self.course.line, nanoseconds.min(END_OF_TIME as u64) as i64);
        let slowed = line.from.saturating_add((reading - self.floor).saturating_mul(2));
        Time::from_nanoseconds(line.reaches(reading).min(slowed).max(0) as u64)
    }

    /// How much faster the station's own clock runs than the global one, in parts per million.
    pub fn drift_ppm(&self) -> f64 {
        self.course.line.inverse().rate.fraction() * 1e6
    }

    pub(crate) fn to_words(self) -> [u64; Self::WORDS] {
        let Self { view, base, course: Course { line, error, growth }, floor, is_agreed } = self;
        [
            view.epoch,
            view.proposer.0,
            base.id,
            base.born as u64,
            line.from as u64,
            line.to as u64,
            line.rate.0 as u64,
            error as u64,
            growth.0 as u64,
            floor as u64,
            is_agreed.into(),
        ]
    }

    pub(crate) fn from_words(words: [u64; Self::WORDS]) -> Self {
        let [epoch, proposer, id, born, from, to, rate, error, growth, floor, is_agreed] = words;
        let line = Line { from: from as i64, to: to as i64, rate: Rate(rate as i32) };
        Self {
            view: Ballot { epoch, proposer: Incarnation(proposer) },
            base: Base { id, born: born as i64 },
            course: Course { line, error: error as i64, growth: Rate(growth as i32) },
            floor: floor as i64,
            is_agreed: is_agreed != 0,
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    /// A dial that aims at `to` at time 0, and has already shown `floor`.
    pub(crate) fn dial(base: u64, to: i64, floor: i64) -> Dial {
        Dial {
            view: Ballot { epoch: 1, proposer: Incarnation(1) },
            base: Base { id: base, born: 0 },
            course: Course::exact(Line { from: 0, to, rate: Rate(0) }),
            floor,
            is_agreed: true,
        }
    }

    #[test]
    fn a_dial_that_is_ahead_slows_down_and_counts_its_lead_as_error() {
        let dial = dial(1, 5000, 5100);
        let read = |now| {
            let reading = dial.read(Time::from_nanoseconds(now));
            (reading.nanoseconds, reading.error.as_nanos())
        };
        assert_eq!([0, 100, 200, 300].map(read), [(5100, 100), (5150, 50), (5200, 0), (5300, 0)]);
        assert_eq!([5150, 5300].map(|it| dial.reaches(it).nanoseconds()), [100, 300]);
    }
}
