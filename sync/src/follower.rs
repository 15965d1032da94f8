//! A station that answers the leader's ticks, and learns its time from them.

use std::collections::VecDeque;

use crate::dial::Course;
use crate::leader::OPEN_ROUNDS;
use crate::line::{Line, Rate};
use crate::message::{Agreed, Tick};
use crate::tracker::{Pair, Sample, Tracker};

/// How many followers multicast their reports in a round. With two, each of them hears one too.
const SPEAKERS: usize = 2;
/// Covers the rounding in a course.
const ROUNDING_NANOSECONDS: i64 = 10;
const ROUNDING_RATE: f64 = 1e-8;

/// A round that waits for the leader's half of its times.
#[derive(Clone, Debug)]
struct Round {
    number: u64,
    /// When the tick left the leader, and when it arrived.
    tick: Pair,
    report_left: Option<i64>,
    /// The ranks of others whose reports were heard, and when.
    overheard: [Option<(usize, i64)>; SPEAKERS],
}

#[derive(Clone, Debug)]
pub(crate) struct Follower {
    rank: usize,
    followers: usize,
    /// Newest first.
    rounds: VecDeque<Round>,
    /// The latest round whose report is known to have arrived.
    receipted: u64,
    pub(crate) tracker: Tracker,
}

impl Follower {
    pub(crate) fn new(rank: usize, followers: usize, tracker: Tracker) -> Self {
        Self { rank, followers, rounds: VecDeque::new(), receipted: 0, tracker }
    }

    /// The number of the latest tick that it has taken, or 0.
    pub(crate) fn round(&self) -> u64 {
        self.rounds.front().map_or(0, |it| it.number)
    }

    /// Takes a tick of a later round than any before, and returns the sample that it completes.
    pub(crate) fn take_tick(&mut self, number: u64, arrived: i64, tick: &Tick) -> Option<Sample> {
        if let Some(previous) = self.rounds.front_mut().filter(|it| it.number + 1 == number) {
            previous.tick.leader += tick.previous_delay;
        }
        let sample = self.complete(tick);
        let tick = Pair { own: arrived, leader: tick.written };
        self.rounds.truncate(OPEN_ROUNDS - 1);
        self.rounds.push_front(Round { number, tick, report_left: None, overheard: [None; _] });
        sample
    }

    fn complete(&mut self, tick: &Tick) -> Option<Sample> {
        let receipt_of = |rank: usize| *tick.receipts.get(rank - 1)?;
        let receipt = receipt_of(self.rank).filter(|it| it.round > self.receipted)?;
        let round = self.rounds.iter().find(|it| it.number == receipt.round)?;
        let report = Pair { own: round.report_left?, leader: receipt.arrived };
        let common = round.overheard.iter().flatten().find_map(|&(rank, own)| {
            let receipt = receipt_of(rank).filter(|it| it.round == round.number)?;
            Some(Pair { own, leader: receipt.arrived })
        });
        self.receipted = receipt.round;
        Some(Sample { tick: round.tick, report, common })
    }

    /// Notes the arrival of another follower's report.
    pub(crate) fn overhear(&mut self, rank: usize, number: u64, arrived: i64) {
        if let Some(round) = self.rounds.iter_mut().find(|it| it.number == number)
            && let Some(free) = round.overheard.iter_mut().find(|it| it.is_none())
        {
            *free = Some((rank, arrived));
        }
    }

    /// Notes that the latest tick is answered at `now`, and returns how long after its arrival.
    pub(crate) fn answer(&mut self, now: i64) -> i64 {
        let Some(round) = self.rounds.front_mut() else { return 0 };
        *round.report_left.insert(now.max(round.tick.own)) - round.tick.own
    }

    pub(crate) fn note_departure(&mut self, left: i64) {
        if let Some(noted) = self.rounds.iter_mut().find_map(|it| it.report_left.as_mut()) {
            *noted = left.max(*noted);
        }
    }

    /// Whether the latest report is to be multicast: in its turn, or since two have gone missing.
    pub(crate) fn speaks_to_all(&self, takes_turns: bool) -> bool {
        let first = (self.round() % self.followers as u64) as usize * SPEAKERS % self.followers;
        // Between two stations, a unicast might take another way than the tick did.
        (takes_turns && (self.rank - 1 + self.followers - first) % self.followers < SPEAKERS)
            || self.rounds.get(2).is_some_and(|it| it.number > self.receipted)
    }

    /// The course to steer from `now` on, by a tick that was `written` then. `present` is the
    /// station's line so far, if that is on the agreed base.
    pub(crate) fn course(
        &mut self,
        now: i64,
        written: i64,
        agreed: Agreed,
        present: Option<Line>,
    ) -> Option<Course> {
        let guess = present.map(|it| it.bent(now, it.rate).then(agreed.line.inverse()));
        let Course { line, error, growth } = self.tracker.estimate(now, guess)?;
        let speed = 1.0 + agreed.line.rate.fraction();
        let turn = (agreed.next_rate.fraction() - agreed.line.rate.fraction()).abs();
        let since_tick = (line.to as f64 + error as f64 - written as f64).max(0.0);
        let error = error as f64 * speed + turn * since_tick;
        let fastest = 1.0 + line.rate.fraction() + growth.fraction();
        Some(Course {
            line: line.then(agreed.line),
            error: (error as i64).saturating_add(ROUNDING_NANOSECONDS),
            growth: Rate::of(growth.fraction() * speed + turn * fastest + ROUNDING_RATE),
        })
    }
}
