//! Resolving. A hub runs at most one *gathering* below it and one *question* above it, and whoever
//! asks meanwhile shares the next. So an answer is never older than its request.

use std::collections::BTreeSet;

use super::{ChildId, Context, GroupState};
use crate::entry::{Entry, batches};
use crate::limits::MAX_ANSWER_BYTES;
use crate::link::Above;
use crate::wire::News;

struct Gathering {
    /// A branch that dies stays here until it is replaced or lost.
    awaited: BTreeSet<ChildId>,
    is_for_parent: bool,
    is_for_seat: bool,
    /// Only the top gathers for its children.
    askers: BTreeSet<ChildId>,
    bytes: usize,
    is_whole: bool,
}

#[derive(Default)]
pub(super) struct Rounds {
    gathering: Option<Box<Gathering>>,
    /// Whether the parent waits for the next gathering.
    is_gather_wanted: bool,
    /// The children for which the parent has been asked.
    question: Option<BTreeSet<ChildId>>,
    /// The children that wait for the next round.
    waiting: BTreeSet<ChildId>,
}

impl Rounds {
    pub(super) fn is_idle(&self) -> bool {
        self.gathering.is_none()
            && !self.is_gather_wanted
            && self.question.is_none()
            && self.waiting.is_empty()
    }

    pub(super) fn knows(&self, child: ChildId) -> bool {
        let gathered = self.gathering.iter().flat_map(|it| [&it.awaited, &it.askers]);
        gathered.chain(&self.question).chain([&self.waiting]).any(|set| set.contains(&child))
    }

    pub(super) fn note_ask(&mut self, child: ChildId, context: &mut Context<'_>) {
        context.links.counters.directory_resolves += 1;
        self.waiting.insert(child);
    }

    pub(super) fn note_gather(&mut self) {
        self.is_gather_wanted = true;
    }

    pub(super) fn forget_asker(&mut self, child: ChildId) {
        let gathered = self.gathering.iter_mut().map(|it| &mut it.askers);
        for set in gathered.chain(&mut self.question).chain([&mut self.waiting]) {
            set.remove(&child);
        }
    }

    pub(super) fn forget_parent(&mut self) {
        self.is_gather_wanted = false;
        self.gathering.iter_mut().for_each(|gathering| gathering.is_for_parent = false);
        self.waiting.extend(self.question.take().unwrap_or_default());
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
        context.down(self.question.as_ref()?.iter().copied(), news);
        if is_last {
            self.question = None;
        }
        Some(())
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

    fn pass_part(&mut self, entries: Vec<Entry>, context: &mut Context<'_>) {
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
            context.down(gathering.askers.iter().copied(), News::Part { entries });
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
        if context.above == Above::Linked && rounds.question.is_none() && !rounds.waiting.is_empty()
        {
            context.links.counters.directory_rounds += 1;
            rounds.question = Some(std::mem::take(&mut rounds.waiting));
            context.up(News::Ask);
        }
    }

    /// Returns whether anybody wanted one.
    fn start_gathering(&mut self, context: &mut Context<'_>) -> bool {
        let is_for_parent = std::mem::take(&mut self.rounds.is_gather_wanted);
        let is_for_seat = self.seat.as_mut().is_some_and(|seat| seat.start_round());
        let is_top = context.above == Above::Absent;
        let askers =
            if is_top { std::mem::take(&mut self.rounds.waiting) } else { BTreeSet::new() };
        if !is_for_parent && !is_for_seat && askers.is_empty() {
            return false;
        }
        context.links.counters.directory_rounds += u64::from(!askers.is_empty());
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

    fn finish_gathering(&mut self, done: Gathering, context: &mut Context<'_>) {
        let is_whole = done.is_whole;
        context.links.counters.directory_answers_too_large += u64::from(!is_whole);
        if done.is_for_parent {
            context.up(News::Gathered { is_whole });
        }
        context.down(done.askers, News::Answered { is_whole, reach: context.domain.clone() });
        if let Some(seat) = self.seat.as_mut().filter(|_| done.is_for_seat) {
            seat.end_round();
        }
    }
}
