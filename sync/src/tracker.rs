//! Works out the leader's own clock from this station's, over the latest rounds.
//!
//! The *offset* is the leader's time less this station's. A tick puts a floor under it, and a
//! report a ceiling over it. Any floor and ceiling at different times limit the rate, and the
//! limits on the rate carry each floor and ceiling forward to the present. That is the bound.
//!
//! Within it, the estimate is a line through the measured offsets. It is fitted by medians, since a
//! timestamp is now and then late by far more than the precision sought.

use std::collections::VecDeque;

use crate::dial::Course;
use crate::line::{END_OF_TIME, Line, Rate};

const MAX_SAMPLES: usize = 24;
/// A sample is dropped once there is another this much later.
const MAX_AGE_NANOSECONDS: i64 = 15_000_000_000;
/// How much the rate between two oscillators is taken to vary while a sample is kept.
const WANDER: f64 = 10e-6;
/// How far a timestamp may be on the wrong side of its event, from converting it between clocks.
const STAMP_NANOSECONDS: f64 = 100.0;
/// With fewer samples, one late timestamp could spoil a clock that is already right.
const FEWEST_TO_FIT: usize = 4;
/// While the rate's limits are further apart than this, its fit is mostly noise.
const WIDEST_TO_FIT: f64 = 1000e-6;

/// The times of two stations.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Pair {
    pub(crate) own: i64,
    pub(crate) leader: i64,
}

/// What one round has measured.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    /// Its arrival here, and its departure there.
    pub(crate) tick: Pair,
    /// Its departure here, and its arrival there.
    pub(crate) report: Pair,
    /// The arrivals of a third station's frame.
    pub(crate) common: Option<Pair>,
}

/// A pair as a point in a plane whose origin is another pair, so that an `f64` holds it exactly.
#[derive(Clone, Copy)]
struct Point {
    time: f64,
    offset: f64,
}

impl Point {
    fn of(pair: Pair, origin: Pair) -> Self {
        let time = (pair.own - origin.own) as f64;
        Self { time, offset: (pair.leader - origin.leader) as f64 - time }
    }

    fn carried(self, time: f64, rate: f64) -> f64 {
        self.offset + rate * (time - self.time)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Tracker {
    /// Oldest first.
    samples: VecDeque<Sample>,
    /// The least and the most that the offset's mean rate can be. They may cross by `WANDER`.
    rates: [f64; 2],
    latest: Option<Line>,
}

impl Default for Tracker {
    fn default() -> Self {
        Self { samples: VecDeque::new(), rates: [-Rate::LIMIT, Rate::LIMIT], latest: None }
    }
}

impl Tracker {
    /// Returns false if the sample contradicts the others, which are then forgotten: one of the
    /// two clocks has jumped, or changed its rate.
    pub(crate) fn add(&mut self, sample: Sample) -> bool {
        self.samples.retain(|it| sample.tick.own - it.tick.own < MAX_AGE_NANOSECONDS);
        if self.samples.len() == MAX_SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(sample);
        self.rates = self.limit_rate(sample.tick);
        let is_consistent = self.rates[0] <= self.rates[1] + WANDER;
        if !is_consistent {
            *self = Self { samples: [sample].into(), ..Self::default() };
        }
        is_consistent
    }

    /// The least and the most by which this station's oscillator is faster than the leader's.
    pub(crate) fn own_rates(&self) -> [Rate; 2] {
        [self.rates[1], self.rates[0]].map(|rate| Rate::of(1.0 / (1.0 + rate) - 1.0))
    }

    /// The floors, and the ceilings.
    fn limits(&self, origin: Pair) -> [Vec<Point>; 2] {
        let widened = |pick: fn(&Sample) -> Pair, slack: f64| {
            let points = self.samples.iter().map(|it| Point::of(pick(it), origin));
            points.map(|it| Point { offset: it.offset + slack, ..it }).collect()
        };
        [widened(|it| it.tick, -STAMP_NANOSECONDS), widened(|it| it.report, STAMP_NANOSECONDS)]
    }

    fn limit_rate(&self, origin: Pair) -> [f64; 2] {
        let [floors, ceilings] = self.limits(origin);
        let [mut least, mut most] = [-Rate::LIMIT, Rate::LIMIT];
        for floor in &floors {
            for ceiling in &ceilings {
                let (rise, span) = (ceiling.offset - floor.offset, ceiling.time - floor.time);
                if span > 0.0 && rise < most * span {
                    most = rise / span;
                } else if span < 0.0 && rise < least * span {
                    least = rise / span;
                }
            }
        }
        [least, most]
    }

    /// The leader's own clock from `now` on. `guess` is what it seemed to be before any sample.
    pub(crate) fn estimate(&mut self, now: i64, guess: Option<Line>) -> Option<Course> {
        let origin = self.samples.back()?.tick;
        let time = (now - origin.own) as f64;
        let [slowest, fastest] = [self.rates[0] - WANDER, self.rates[1] + WANDER];
        let [floors, ceilings] = self.limits(origin);
        let reach = |it: &Point| [it.carried(time, slowest), it.carried(time, fastest)];
        let floor = floors.iter().map(reach).map(|[a, b]| a.min(b)).fold(f64::MIN, f64::max);
        let ceiling = ceilings.iter().map(reach).map(|[a, b]| a.max(b)).fold(f64::MAX, f64::min);

        let guess = self.latest.or(guess);
        let points = self.measurements(origin);
        let is_ripe = self.samples.len() >= FEWEST_TO_FIT;
        let rate = (is_ripe && fastest - slowest < WIDEST_TO_FIT).then(|| slope(&points)).flatten();
        let rate = rate
            .or(guess.map(|it| it.rate.fraction()).filter(|it| (slowest..fastest).contains(it)));
        let rate =
            rate.unwrap_or(if slowest * fastest < 0.0 { 0.0 } else { slowest.midpoint(fastest) });
        let rate = rate.max(slowest).min(fastest);
        let guessed =
            guess.map(|it| Point::of(Pair { own: now, leader: it.at(now) }, origin).offset);
        let offset = guessed.filter(|it| !is_ripe && (floor..ceiling).contains(it));
        let offset = offset.or_else(|| median(points.iter().map(|it| it.carried(time, rate))))?;
        let offset = offset.max(floor).min(ceiling);

        let to = origin.leader.saturating_add((time + offset) as i64).clamp(0, END_OF_TIME - 1);
        let line = *self.latest.insert(Line { from: now, to, rate: Rate::of(rate) });
        let error = (offset - floor).abs().max(ceiling - offset) as i64;
        Some(Course { line, error, growth: Rate::of((rate - slowest).max(fastest - rate)) })
    }

    /// The offsets to fit, oldest first: those of common frames if most rounds have one, or else
    /// the middles of the quicker round trips, which waited least on one way or the other.
    fn measurements(&self, origin: Pair) -> Vec<Point> {
        let common = Vec::from_iter(self.samples.iter().filter_map(|it| it.common));
        if common.len() >= FEWEST_TO_FIT.max(self.samples.len() / 2) {
            return common.into_iter().map(|it| Point::of(it, origin)).collect();
        }
        let trips =
            self.samples.iter().map(|it| [it.tick, it.report].map(|it| Point::of(it, origin)));
        let length = |[out, back]: [Point; 2]| back.offset - out.offset;
        let usual = median(trips.clone().map(length)).unwrap_or(f64::MAX);
        let middle = |[out, back]: [Point; 2]| Point {
            time: out.time.midpoint(back.time),
            offset: out.offset.midpoint(back.offset),
        };
        trips.filter(|&it| length(it) <= usual).map(middle).collect()
    }
}

/// The median of the slopes between points that are far apart.
fn slope(points: &[Point]) -> Option<f64> {
    let least_span = (points.last()?.time - points.first()?.time) / 3.0;
    let pairs = points.iter().flat_map(|early| points.iter().map(move |late| (early, late)));
    let far = pairs.filter(|(early, late)| late.time - early.time > least_span.max(0.0));
    median(far.map(|(early, late)| (late.offset - early.offset) / (late.time - early.time)))
}

fn median(values: impl Iterator<Item = f64>) -> Option<f64> {
    let mut values = Vec::from_iter(values);
    let middle = values.len().checked_sub(1)?.div_ceil(2);
    Some(*values.select_nth_unstable_by(middle, f64::total_cmp).1)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ROUND: i64 = 500_000_000;
    const ONE_WAY: i64 = 5000;

    /// Adds a round against a leader whose clock is `leader`. Its common frame is stamped `late`.
    fn measure(tracker: &mut Tracker, number: i64, leader: Line, late: i64) -> bool {
        let own = number * ROUND;
        let pair = |own, there| Pair { own, leader: leader.at(there) };
        tracker.add(Sample {
            tick: pair(own, own - ONE_WAY),
            report: pair(own, own + ONE_WAY),
            common: Some(pair(own + late, own)),
        })
    }

    /// The true error, and the bound.
    fn errors(tracker: &mut Tracker, number: i64, leader: Line) -> (i64, i64) {
        let course = tracker.estimate(number * ROUND, None).unwrap();
        ((course.line.to - leader.at(number * ROUND)).abs(), course.error)
    }

    #[test]
    fn stamps_that_are_milliseconds_late_now_and_then_change_nothing() {
        let leader = Line { from: 0, to: 1 << 50, rate: Rate::of(200e-6) };
        let mut tracker = Tracker::default();
        for number in 1..=30 {
            assert!(measure(
                &mut tracker,
                number,
                leader,
                if number % 5 == 0 { 3_000_000 } else { 0 }
            ));
        }
        let (error, bound) = errors(&mut tracker, 31, leader);
        assert!(error < 10 && (ONE_WAY..3 * ONE_WAY).contains(&bound), "{error} {bound}");
    }

    #[test]
    fn a_clock_that_changes_its_rate_is_measured_afresh() {
        let before = Line { from: 0, to: 0, rate: Rate(0) };
        let after = before.bent(20 * ROUND, Rate::of(500e-6));
        let mut tracker = Tracker::default();
        assert!((1..=20).all(|number| measure(&mut tracker, number, before, 0)));
        assert!(!measure(&mut tracker, 21, after, 0));
        for number in 22..=25 {
            let (error, bound) = errors(&mut tracker, number, after);
            assert!(error <= bound && measure(&mut tracker, number, after, 0), "{error} {bound}");
        }
        assert!(errors(&mut tracker, 26, after).0 < 10);
    }
}
