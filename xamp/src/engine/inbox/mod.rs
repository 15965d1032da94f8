//! What one member has not read yet. Messages stay in their frames, which members share.
//!
//! A delta message waits in the *agenda* for its time. Any message may then wait in the *backlog*.
//! After that it is *handed over*, and only has to be taken, unless the *gate* keeps it for a snapshot.

mod agenda;
mod backlog;
mod gate;
mod item;

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::ops::Range;

use xamp_lse::{Pool, Time};

use self::agenda::Agenda;
use self::backlog::Backlog;
use self::gate::Gate;
pub(crate) use self::item::{Batch, Item};
use self::item::{Charge, Place};
use super::clock::{GlobalClock, Moment};
use super::record::Discipline;
use crate::{Confirmation, ConsumeError, Event, RequestId};

/// A member with more than this unread is full. What its senders have credit for still comes.
const ROOM_BYTES: usize = 4 << 20;
/// A prefetch limit is there to let a backlog form.
const PREFETCH_ROOM_BYTES: usize = 24 << 20;
/// Urgent messages have this much more.
const RESERVE_BYTES: usize = 8 << 20;
/// A run of confirmations can grow while it is read, so other members get a turn this often.
const SKIMMED_CONFIRMATIONS: u64 = 64;

/// How much of its room a member has used.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fullness {
    #[default]
    HasRoom,
    /// It has room only for urgent messages.
    Full,
    Overfull,
}

/// An event that has been taken. A message is only pointed to, until [`Inbox::lend`].
pub(crate) enum Taken {
    Event(Event<'static>),
    Last(Event<'static>),
    Message(Place),
}

/// An event from the midst of an item, whose taking changes nothing else.
pub(crate) enum Skimmed {
    Message(Range<usize>),
    Success(RequestId),
}

#[derive(Clone, Debug)]
pub(crate) struct Inbox {
    agenda: Agenda,
    backlog: Backlog,
    gate: Gate,
    handed: VecDeque<Item>,
    handed_charge: Charge,
    /// Something has been handed over since this was last asked.
    has_news: bool,
    /// The item that the last message was taken from, if that used it up.
    spent: Option<Item>,
    ordered_in_last_view: u64,
}

impl Inbox {
    pub(crate) fn new(prefetch: Option<NonZeroUsize>) -> Self {
        Self {
            agenda: Agenda::default(),
            backlog: Backlog::new(prefetch),
            gate: Gate::default(),
            handed: VecDeque::new(),
            handed_charge: Charge::default(),
            has_news: false,
            spent: None,
            ordered_in_last_view: 0,
        }
    }

    pub(crate) fn has_prefetch(&self) -> bool {
        self.backlog.prefetch.is_some()
    }

    pub(crate) fn has_event(&self) -> bool {
        !self.handed.is_empty()
    }

    pub(crate) fn take_has_news(&mut self) -> bool {
        std::mem::take(&mut self.has_news)
    }

    /// Whether anything waits for the member, as opposed to its time or its place.
    pub(crate) fn has_unread(&self) -> bool {
        self.has_event() || self.backlog.awaits_member()
    }

    /// Whether it can read nothing but confirmations until it consumes.
    pub(crate) fn is_sated(&self) -> bool {
        self.backlog.awaits_member() && self.handed_charge.is_of_confirmations(self.handed.len())
    }

    pub(crate) fn has_own_appointment(&self) -> bool {
        self.agenda.has_own()
    }

    pub(crate) fn is_causal_next(&self) -> bool {
        matches!(self.handed.front(), Some(Item::Messages(batch)) if batch.is(Discipline::Causal))
    }

    /// Whether the last message that was taken ended a causal batch.
    pub(crate) fn has_spent_causal(&self) -> bool {
        matches!(&self.spent, Some(Item::Messages(batch)) if batch.is(Discipline::Causal))
    }

    pub(crate) fn bytes(&self) -> usize {
        self.handed_charge.bytes + self.backlog.charge.bytes + self.agenda.charge.bytes
    }

    pub(crate) fn fullness(&self) -> Fullness {
        self.fullness_at(self.bytes())
    }

    /// What it would be if every atomic message had been refused.
    pub(crate) fn fullness_of_the_rest(&self) -> Fullness {
        let refusable = self.handed_charge.refusable_bytes + self.backlog.charge.refusable_bytes;
        self.fullness_at(self.bytes() - refusable)
    }

    fn fullness_at(&self, bytes: usize) -> Fullness {
        let room = if self.has_prefetch() { PREFETCH_ROOM_BYTES } else { ROOM_BYTES };
        // One large ordinary message can take a member far past its room, but not its reserve.
        let urgent_bytes = self.handed_charge.urgent_bytes + self.backlog.charge.urgent_bytes;
        match bytes.checked_sub(room + self.gate.allowance_bytes) {
            None | Some(0) => Fullness::HasRoom,
            Some(excess) if excess.min(urgent_bytes) <= RESERVE_BYTES => Fullness::Full,
            Some(_) => Fullness::Overfull,
        }
    }

    /// Adds an item that has no place in the total order.
    pub(crate) fn push(&mut self, item: Item) {
        match item {
            Item::Confirmations { .. } | Item::State(_) => self.hand(item),
            Item::Last(_) => {
                self.give_up_snapshot();
                self.agenda = Agenda::default();
                self.lift_prefetch();
                self.hand(item);
            }
            Item::View(_) | Item::Messages(_) => match self.backlog.push(item) {
                Some(item) => self.hand(item),
                None => self.hand_backlog(),
            },
        }
    }

    /// `count` messages have entered the total order at `index`. `batch` has them, if they are for
    /// this member.
    pub(crate) fn order(&mut self, index: u64, count: u64, batch: Option<Batch>) {
        match self.backlog.order(index, count, batch) {
            Some(batch) => self.hand(Item::Messages(batch)),
            None => self.hand_backlog(),
        }
    }

    /// Ordered messages from this index on may yet be overtaken.
    pub(crate) fn set_limit(&mut self, limit: u64) {
        self.backlog.limit = limit;
        self.hand_backlog();
    }

    /// No urgent message may go before this index any more, for this member's sake.
    ///
    /// What it may not be handed yet is pushed back by each urgent message under way. Without
    /// `slack` for those, a steady stream of them would keep it back for ever. A member with a
    /// prefetch limit gets none, since all beyond its limit must stay open to overtaking, unless
    /// those messages are for others: it would then be handed nothing at all.
    pub(crate) fn reach(&self, slack: u64) -> u64 {
        let reach = self.backlog.reach();
        let may_starve = !self.has_prefetch() || self.backlog.is_passed_over;
        reach + if reach > self.backlog.handed && may_starve { slack } else { 0 }
    }

    /// The view has ended, and its total order is final up to the index `kept`.
    pub(crate) fn end_view(&mut self, kept: u64) {
        self.ordered_in_last_view = self.ordered().min(kept);
        self.backlog.end_view(kept);
        self.hand_backlog();
    }

    /// The index after its last message in the present view's total order.
    pub(crate) fn ordered(&self) -> u64 {
        self.backlog.end
    }

    pub(crate) fn ordered_in_last_view(&self) -> u64 {
        self.ordered_in_last_view
    }

    /// A member that is leaving may be unable to say what it has consumed.
    pub(crate) fn lift_prefetch(&mut self) {
        self.backlog.prefetch = self.backlog.prefetch.and(Some(NonZeroUsize::MAX));
        self.hand_backlog();
    }

    pub(crate) fn consume(&mut self, count: usize) -> Result<(), ConsumeError> {
        self.backlog.prefetch.ok_or(ConsumeError::NoPrefetch)?;
        let unconsumed = &mut self.backlog.unconsumed;
        *unconsumed = unconsumed.checked_sub(count).ok_or(ConsumeError::TooMany(*unconsumed))?;
        self.hand_backlog();
        Ok(())
    }

    pub(crate) fn appoint(&mut self, batch: Batch, sent: Moment) {
        self.agenda.push(batch, sent);
    }

    /// Passes on the delta messages whose time has come. Returns how many of them were late, if
    /// there were any, and when to call again.
    pub(crate) fn keep_appointments(
        &mut self,
        now: Time,
        clock: &GlobalClock,
    ) -> (Option<usize>, Option<Time>) {
        let mut late = None;
        loop {
            match self.agenda.pop(now, clock) {
                Ok(batch) => {
                    let is_late = batch.appointment.is_some_and(|it| it.is_late);
                    *late.get_or_insert(0) += if is_late { batch.count() } else { 0 };
                    self.push(Item::Messages(batch));
                }
                Err(next) => return (late, next),
            }
        }
    }

    fn hand_backlog(&mut self) {
        while let Some(item) = self.backlog.pop() {
            self.hand(item);
        }
    }

    fn hand(&mut self, item: Item) {
        let Some(item) = self.gate.pass(item, &mut self.handed_charge) else { return };
        self.has_news = true;
        if let Item::Confirmations { requests: next, result: same } = &item
            && let Some(Item::Confirmations { requests, result }) = self.handed.back_mut()
            && (requests.end, &*result) == (next.start, same)
        {
            requests.end = next.end;
            return;
        }
        self.handed_charge.add(Charge::of(&item));
        self.handed.push_back(item);
    }

    /// Drops the messages and views, and the confirmations too unless somebody may yet read them.
    pub(crate) fn discard(&mut self, keeps_confirmations: bool) {
        self.backlog.clear();
        (self.agenda, self.gate, self.handed_charge, self.spent) = Default::default();
        for item in std::mem::take(&mut self.handed) {
            if keeps_confirmations && matches!(item, Item::Confirmations { .. }) {
                self.hand(item);
            }
        }
    }

    /// The quick way to most events of a busy group.
    #[inline]
    pub(crate) fn skim(&mut self) -> Option<Skimmed> {
        match self.handed.front_mut()? {
            // A causal batch is in the midst of a series only after `take`, so it is its turn.
            Item::Messages(batch) if self.spent.is_none() => {
                batch.parcel.take_entry().map(Skimmed::Message)
            }
            Item::Confirmations { requests, result: Ok(()) }
                if requests.end - requests.start > 1
                    && !requests.start.is_multiple_of(SKIMMED_CONFIRMATIONS) =>
            {
                requests.next().map(|request| Skimmed::Success(RequestId(request)))
            }
            _ => None,
        }
    }

    #[inline]
    pub(crate) fn lend_skimmed(&self, skimmed: Skimmed) -> Option<Event<'_>> {
        match (skimmed, self.handed.front()?) {
            (Skimmed::Success(request), _) => {
                Some(Event::Confirmation(Confirmation { request, result: Ok(()) }))
            }
            (Skimmed::Message(range), Item::Messages(batch)) => {
                Some(Event::Message(batch.lend_entry(range)))
            }
            (Skimmed::Message(_), _) => None,
        }
    }

    #[inline]
    pub(crate) fn take(&mut self, pool: &mut Pool) -> Option<Taken> {
        if let Some(Item::Messages(batch)) = self.spent.take() {
            batch.parcel.recycle(pool);
        }
        let (taken, is_spent) = match self.handed.front_mut()? {
            Item::View(view) => (Taken::Event(Event::View(view.clone())), true),
            Item::State(event) => (Taken::Event(event.clone()), true),
            Item::Last(event) => (Taken::Last(event.clone()), true),
            Item::Confirmations { requests, result } => {
                let (request, result) = (RequestId(requests.next()?), result.clone());
                let event = Event::Confirmation(Confirmation { request, result });
                (Taken::Event(event), requests.is_empty())
            }
            Item::Messages(batch) => (Taken::Message(batch.take()?), batch.count() == 0),
        };
        if is_spent {
            self.spent = self.handed.pop_front();
            if let Some(item) = &self.spent {
                self.handed_charge.remove(Charge::of(item));
                self.gate.note_read(item, self.handed_charge.bytes);
            }
        }
        Some(taken)
    }

    /// The message that was just taken.
    #[inline]
    pub(crate) fn lend(&self, place: Place) -> Option<Event<'_>> {
        match self.spent.as_ref().or(self.handed.front())? {
            Item::Messages(batch) => Some(Event::Message(batch.lend(place))),
            _ => None,
        }
    }
}
