//! The station that runs a view's rounds, and carries its time.

use std::collections::VecDeque;
use std::time::Duration;

use xamp_mgs::Ballot;

use crate::choice::{Candidate, choose};
use crate::dial::Base;
use crate::line::{END_OF_TIME, Line, Rate};
use crate::message::{Agreed, Receipt, Report, Tick};
use crate::steering::Steering;

/// The gap between rounds starts here in each view and doubles, so that a newcomer's rate is soon
/// known well enough to bridge the next gap.
const FIRST_GAP: Duration = Duration::from_millis(1);
const LONGEST_GAP: Duration = Duration::from_millis(500);
/// After a pause the first frame finds the caches cold, and takes longer than its answer. That
/// would skew the round trips of two stations, so they run a burst of rounds with no gap.
const BURST_ROUNDS: u64 = 3;
const LONGEST_GAP_BETWEEN_BURSTS: Duration = Duration::from_secs(1);
/// The longest gap while a follower lacks the view's time, for a view's first rounds.
const HURRIED_GAP: Duration = Duration::from_millis(32);
const HURRIED_ROUNDS: u64 = 100;
/// After so many rounds, a majority on one base is enough to choose the time. Any other majority
/// might be outvoted by those that are silent, and waits until the hurried rounds are over.
const PATIENT_ROUNDS: u64 = 8;
/// How many rounds a report or its receipt may lag.
pub(crate) const OPEN_ROUNDS: usize = 16;

#[derive(Clone, Copy, Debug)]
struct Sent {
    written: i64,
    left: i64,
}

/// A follower's latest report.
#[derive(Clone, Copy, Debug)]
struct Answer {
    receipt: Receipt,
    report: Report,
    tick_left: i64,
}

#[derive(Clone, Debug)]
pub(crate) struct Leader {
    round: u64,
    /// The latest ticks, newest first.
    sent: VecDeque<Sent>,
    /// By rank, from rank 1.
    answers: Vec<Option<Answer>>,
    agreed: Option<Agreed>,
    steering: Steering,
}

impl Leader {
    pub(crate) fn new(followers: usize) -> Self {
        Self {
            round: 0,
            sent: VecDeque::new(),
            answers: vec![None; followers],
            agreed: None,
            steering: Steering::default(),
        }
    }

    pub(crate) fn agreed(&self) -> Option<Agreed> {
        self.agreed
    }

    pub(crate) fn take_report(&mut self, rank: usize, receipt: Receipt, report: Report) {
        let answer = &mut self.answers[rank - 1];
        if answer.is_none_or(|it| it.receipt.round < receipt.round)
            && let Some(lag) = self.round.checked_sub(receipt.round)
            && let Some(tick) = usize::try_from(lag).ok().and_then(|lag| self.sent.get(lag))
        {
            *answer = Some(Answer { receipt, report, tick_left: tick.left });
        }
    }

    /// Whether the time is yet to be chosen, and enough stations have reported. The leader is on `own`.
    pub(crate) fn may_choose(&self, own: Option<Base>) -> bool {
        let bases = || self.answers.iter().flatten().map(|it| it.report.base).chain([own]);
        let all = 1 + self.answers.len();
        let has_majority = |base| 2 * bases().filter(|&it| it == Some(base)).count() > all;
        self.agreed.is_none()
            && (bases().count() == all
                || (self.round >= PATIENT_ROUNDS && bases().flatten().any(has_majority))
                || (self.round >= HURRIED_ROUNDS && 2 * bases().count() > all))
    }

    /// Chooses the view's time. `own` is the leader's clock, which runs at `rate`.
    pub(crate) fn choose(&mut self, now: i64, view: Ballot, own: Candidate, rate: Rate) {
        let others = self.answers.iter().flatten().map(|&Answer { receipt, report, tick_left }| {
            let doubt = (receipt.arrived - report.held - tick_left).max(0) / 2;
            let then = Line { from: tick_left + doubt, to: report.reading, rate };
            Candidate { base: report.base, reading: then.at(now), doubt }
        });
        let candidates = Vec::from_iter([own].into_iter().chain(others));
        self.agreed = choose(view, &candidates).map(|(base, reading)| Agreed {
            base,
            line: Line { from: now, to: reading, rate },
            next_rate: rate,
        });
    }

    /// Starts the next round, and returns its number.
    pub(crate) fn tick(&mut self, now: i64) -> (u64, Tick) {
        self.round += 1;
        self.steer(now);
        let receipts = Vec::from_iter(self.answers.iter().map(|it| it.map(|it| it.receipt)));
        // A frame may have arrived since the caller read its clock.
        let written = receipts.iter().flatten().map(|it| it.arrived).fold(now, i64::max);
        let previous_delay = self.sent.front().map_or(0, |it| it.left - it.written);
        self.sent.truncate(OPEN_ROUNDS - 1);
        self.sent.push_front(Sent { written, left: written });
        (self.round, Tick { written, previous_delay, agreed: self.agreed, receipts })
    }

    fn steer(&mut self, now: i64) {
        let Some(agreed) = &mut self.agreed else { return };
        let unknown = [-Rate::LIMIT, Rate::LIMIT].map(Rate::of);
        let others = self.answers.iter().map(|it| it.map_or(unknown, |it| it.report.rates));
        let rates = Vec::from_iter(others.chain([[Rate(0); 2]]));
        let answered = self.answers.iter().map(|it| it.map_or(0, |it| it.receipt.round)).min();
        self.steering.steer(now, agreed, [answered.unwrap_or(0), self.round], &rates);
    }

    pub(crate) fn note_departure(&mut self, left: i64) {
        if let Some(sent) = self.sent.front_mut() {
            sent.left = left.clamp(sent.left, END_OF_TIME);
        }
    }

    /// The time from the latest tick to the next.
    pub(crate) fn gap(&self) -> Duration {
        let is_awaited = self.answers.iter().any(|it| it.is_none_or(|it| !it.report.has_agreed));
        let is_hurried = is_awaited && self.round < HURRIED_ROUNDS;
        let earlier = self.round.saturating_sub(1);
        let (doublings, longest) = match self.answers.len() {
            1 => (earlier / BURST_ROUNDS * 2, LONGEST_GAP_BETWEEN_BURSTS),
            _ => (earlier, LONGEST_GAP),
        };
        (FIRST_GAP * (1 << doublings.min(16))).min(if is_hurried { HURRIED_GAP } else { longest })
    }

    /// Whether the next tick of a burst is to follow at once.
    pub(crate) fn is_in_burst(&self) -> bool {
        matches!(self.answers[..], [Some(answer)] if answer.receipt.round == self.round)
            && !self.round.is_multiple_of(BURST_ROUNDS)
    }
}
