//! Resolving. A hub runs at most one *gathering* below it, and whoever asks meanwhile shares the
//! next. So an answer is never older than its request.
//!
//! A hub below the top passes its children's asks on as a *question*, without waiting for the last
//! to be answered: that would double the wait at every level. Answers come in the order of the
//! asks, and one that is for several says so first.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::time::Duration;

use xamp_lse::Time;

use super::{ChildId, Context, GroupState};
use crate::entry::{Entry, State, batches};
use crate::limits::MAX_ANSWER_BYTES;
use crate::link::Above;
use crate::wire::News;

/// While a question is open, the next waits this long for more asks to share it.
const QUESTION_PAUSE: Duration = Duration::from_millis(100);
const MAX_OPEN_QUESTIONS: usize = 32;

/// Children that share an answer, each with the number of its asks that this is for.
#[derive(Default)]
struct Askers(BTreeMap<ChildId, u64>);

impl Askers {
    fn absorb(&mut self, other: Self) {
        other.0.into_iter().for_each(|(child, count)| *self.0.entry(child).or_default() += count);
    }

    fn answer(&mut self, news: News, context: &mut Context<'_>) {
        for (&child, count) in self.0.iter_mut().filter(|(_, count)| **count > 1) {
            context.down([child], News::Combine { asks: std::mem::replace(count, 1) });
        }
        context.down(self.0.keys().copied(), news);
    }
}

struct Gathering {
    /// A branch that dies stays here until it is replaced or lost.
    awaited: BTreeSet<ChildId>,
    is_for_parent: bool,
    is_for_seat: bool,
    /// Only the top gathers for its children.
    askers: Askers,
    bytes: usize,
    is_whole: bool,
}

#[derive(Default)]
pub(super) struct Rounds {
    gathering: Option<Box<Gathering>>,
    /// Whether the parent waits for the next gathering.
    is_gather_wanted: bool,
    /// The children for which the parent has been asked, the oldest question first.
    questions: VecDeque<Askers>,
    asked_at: Time,
    /// The children that wait for the next round.
    waiting: Askers,
}

impl Rounds {
    pub(super) fn is_idle(&self) -> bool {
        self.gathering.is_none()
            && !self.is_gather_wanted
            && self.questions.is_empty()
            && self.waiting.0.is_empty()
    }

    pub(super) fn knows(&self, child: ChildId) -> bool {
        let gathered = self.gathering.iter().map(|it| &it.askers);
        gathered.chain(&self.questions).chain([&self.waiting]).any(|it| it.0.contains_key(&child))
            || self.gathering.as_ref().is_some_and(|it| it.awaited.contains(&child))
    }

    pub(super) fn note_ask(&mut self, child: ChildId, context: &mut Context<'_>) {
        context.links.counters.directory_resolves += 1;
        *self.waiting.0.entry(child).or_default() += 1;
    }

    pub(super) fn note_gather(&mut self) {
        self.is_gather_wanted = true;
    }

    pub(super) fn forget_asker(&mut self, child: ChildId) {
        let gathered = self.gathering.iter_mut().map(|it| &mut it.askers);
        for askers in gathered.chain(&mut self.questions).chain([&mut self.waiting]) {
            askers.0.remove(&child);
        }
    }

    pub(super) fn forget_parent(&mut self) {
        self.is_gather_wanted = false;
        if let Some(gathering) = &mut self.gathering {
            gathering.is_for_parent = false;
            self.waiting.absorb(std::mem::take(&mut gathering.askers));
        }
        std::mem::take(&mut self.questions).into_iter().for_each(|it| self.waiting.absorb(it));
    }

    pub(super) fn forget_seat(&mut self) {
        self.gathering.iter_mut().for_each(|gathering| gathering.is_for_seat = false);
    }

    /// A branch that comes during a gathering may stand in for one that has died in it.
    pub(super) fn include(&mut self, child: ChildId, context: &mut Context<'_>) {
        if self.gathering.as_mut().is_some_and(|gathering| gathering.awaited.insert(child)) {
            context.down([child], News::Gather);
        }
    }

    pub(super) fn stop_awaiting(&mut self, child: ChildId) -> bool {
        self.gathering.as_mut().is_some_and(|gathering| gathering.awaited.remove(&child))
    }

    pub(super) fn note_gathered(&mut self, child: ChildId, is_whole: bool) -> Option<()> {
        self.stop_awaiting(child).then_some(())?;
        self.gathering.as_mut()?.is_whole &= is_whole;
        Some(())
    }

    pub(super) fn pass_answer(&mut self, news: News, context: &mut Context<'_>) -> Option<()> {
        let is_last = matches!(news, News::Answered { .. });
        self.questions.front_mut()?.answer(news, context);
        if is_last {
            self.questions.pop_front();
        }
        Some(())
    }

    pub(super) fn combine(&mut self, asks: u64) -> Option<()> {
        for _ in 1..asks {
            let next = self.questions.remove(1)?;
            self.questions.front_mut()?.absorb(next);
        }
        Some(())
    }

    /// When the parent is to be asked.
    pub(super) fn deadline(&self, context: &Context<'_>) -> Option<Time> {
        let is_due = context.above == Above::Linked
            && !self.waiting.0.is_empty()
            && self.questions.len() < MAX_OPEN_QUESTIONS;
        let pause = if self.questions.is_empty() { Duration::ZERO } else { QUESTION_PAUSE };
        is_due.then_some(self.asked_at + pause)
    }
}

impl GroupState {
    pub(super) fn take_part(
        &mut self,
        child: ChildId,
        entries: Vec<Entry>,
        context: &mut Context<'_>,
    ) -> Option<()> {
        self.rounds
            .gathering
            .as_ref()?
            .awaited
            .contains(&child)
            .then(|| self.pass_part(entries, context))
    }

    fn pass_part(&mut self, mut entries: Vec<Entry>, context: &mut Context<'_>) {
        self.release_changes(context);
        let Some(gathering) = &mut self.rounds.gathering else { return };
        if let Some(seat) = self.seat.as_mut().filter(|_| gathering.is_for_seat) {
            seat.note_entries(&entries);
        }
        gathering.bytes += entries.iter().map(Entry::bytes).sum::<usize>();
        gathering.is_whole &= gathering.bytes <= MAX_ANSWER_BYTES;
        if gathering.is_whole {
            if gathering.is_for_parent {
                context.up(News::Part { entries: entries.clone() });
            }
            gathering.askers.answer(News::Part { entries }, context);
        } else if gathering.is_for_parent {
            // A coordinator above would take those that it misses for failed.
            entries.retain(|entry| entry.state == State::Agreed);
            if !entries.is_empty() {
                context.up(News::Part { entries });
            }
        }
    }

    pub(super) fn advance_rounds(&mut self, context: &mut Context<'_>) {
        loop {
            if let Some(done) = self.rounds.gathering.take_if(|it| it.awaited.is_empty()) {
                self.finish_gathering(*done, context);
            }
            if self.rounds.gathering.is_some()
                || !context.is_settled
                || !self.start_gathering(context)
            {
                break;
            }
        }
        let rounds = &mut self.rounds;
        if rounds.deadline(context).is_some_and(|at| at <= context.links.now) {
            context.links.counters.directory_rounds += 1;
            rounds.questions.push_back(std::mem::take(&mut rounds.waiting));
            rounds.asked_at = context.links.now;
            context.up(News::Ask);
        }
    }

    /// Returns whether anybody wanted one.
    fn start_gathering(&mut self, context: &mut Context<'_>) -> bool {
        let is_for_parent = std::mem::take(&mut self.rounds.is_gather_wanted);
        let is_for_seat = self.seat.as_mut().is_some_and(|seat| seat.start_round());
        let is_top = context.above == Above::Absent;
        let askers =
            if is_top { std::mem::take(&mut self.rounds.waiting) } else { Askers::default() };
        if !is_for_parent && !is_for_seat && askers.0.is_empty() {
            return false;
        }
        context.links.counters.directory_rounds += u64::from(!askers.0.is_empty());
        let awaited = BTreeSet::from_iter(self.holders.keys().copied());
        context.down(awaited.iter().copied(), News::Gather);
        let gathering =
            Gathering { awaited, is_for_parent, is_for_seat, askers, bytes: 0, is_whole: true };
        self.rounds.gathering = Some(Box::new(gathering));
        for entries in Vec::from_iter(batches(self.members.entries().cloned())) {
            self.pass_part(entries, context);
        }
        true
    }

    fn finish_gathering(&mut self, mut done: Gathering, context: &mut Context<'_>) {
        self.release_changes(context);
        let is_whole = done.is_whole;
        context.links.counters.directory_answers_too_large += u64::from(!is_whole);
        if done.is_for_parent {
            context.up(News::Gathered { is_whole });
        }
        done.askers.answer(News::Answered { is_whole, reach: context.domain.clone() }, context);
        if let Some(seat) = self.seat.as_mut().filter(|_| done.is_for_seat) {
            seat.end_round();
        }
    }
}
