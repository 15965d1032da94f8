//! This station's members, from their join until their last event has been taken.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut, Range};
use std::sync::Arc;

use xamp_abstract_net::Incarnation;
use xamp_lse::Pool;

use super::circles::Circles;
use super::inbox::{Fullness, Inbox, Item, Skimmed, Taken};
use super::record::Discipline;
use super::slab::Slab;
use super::state::Keeper;
use crate::status::Holding;
use crate::{
    Event, Failure, JoinOptions, MemberId, MemberName, Removal, Rules, SendError, SendOptions,
    WhenFull,
};

/// A member may queue another message while it has less than this waiting to be sent. Urgent
/// messages have as much again.
const SEND_QUEUE_BYTES: usize = 256 << 10;
/// The same in a group with a prefetch limit, where an urgent message must be able to get past.
const PACED_SEND_QUEUE_BYTES: usize = 8 << 20;
const PACED_URGENT_QUEUE_BYTES: usize = 3 << 20;
/// Each step of priority adds this, so that a backlog of urgent messages can be overtaken too.
const PRIORITY_STEP_BYTES: usize = 4 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Intent {
    Stay,
    Leave,
    TooSlow,
}

#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) id: MemberId,
    pub(crate) name: MemberName,
    pub(crate) when_full: WhenFull,
    /// The rules that its group must have.
    pub(crate) asked: Option<Box<Rules>>,
    pub(crate) intent: Intent,
    /// Nobody reads its events.
    pub(crate) is_abandoned: bool,
    /// Its group's key, until it is out of the group.
    pub(crate) group: Option<usize>,
    /// An outsider has no key, but its group's name until it has left.
    pub(crate) outside_of: Option<Arc<str>>,
    /// Its index in the group's view, once it is in one.
    pub(crate) index: Option<usize>,
    /// It has been in a primary view, and so knows of the group's history.
    pub(crate) has_history: bool,
    /// A member of the same name that is on its way out, and must be out first.
    pub(crate) namesake: Option<MemberId>,
    pub(crate) requests_made: u64,
    pub(crate) requests_open: u64,
    pub(crate) queued_bytes: usize,
    pub(crate) urgent_bytes: usize,
    /// The pieces of its snapshots that their receivers do not have yet.
    pub(crate) given_bytes: usize,
    /// The snapshots that it is giving.
    pub(crate) snapshots_open: usize,
    pub(crate) keeper: Option<Box<Keeper>>,
    /// Some member of its group has a prefetch limit.
    pub(crate) is_paced: bool,
    /// Its station is stopping, so it does not wait for the time of its own delta messages.
    pub(crate) is_hurried: bool,
    circle: Option<u64>,
    pub(crate) inbox: Inbox,
    /// Rounds of the watch for slow members in which it has held up a full one, itself included.
    /// Any progress clears them.
    pub(crate) stalled_rounds: u32,
    is_listed_ready: bool,
}

impl Member {
    /// Its number among all the members that this station has had.
    pub(crate) fn serial(&self) -> u64 {
        self.id.serial
    }

    pub(crate) fn is_reading(&self) -> bool {
        !self.is_abandoned && self.intent != Intent::TooSlow
    }

    /// Whether it is in its group, or is an outsider that has not left.
    pub(crate) fn is_present(&self) -> bool {
        self.group.is_some() || self.outside_of.is_some()
    }

    /// Numbers a send, which is open until it is confirmed.
    pub(crate) fn open_request(&mut self) -> u64 {
        self.requests_made += 1;
        self.requests_open += 1;
        self.requests_made
    }

    /// Counts a send, whose payload occupies so much, against its queue.
    #[inline]
    pub(crate) fn charge(&mut self, options: &SendOptions, footprint_bytes: usize) {
        *self.queue_for(options) += footprint_bytes + options.list_bytes();
    }

    #[inline]
    pub(crate) fn discharge(&mut self, options: &SendOptions, footprint_bytes: usize) {
        *self.queue_for(options) -= footprint_bytes + options.list_bytes();
    }

    /// The bytes that wait in the queue that takes such sends.
    fn queue_for(&mut self, options: &SendOptions) -> &mut usize {
        if options.is_urgent() { &mut self.urgent_bytes } else { &mut self.queued_bytes }
    }

    /// Whether it may queue another message of this priority.
    #[inline]
    pub(crate) fn check_send_queue(&self, priority: u8) -> Result<(), SendError> {
        // A receiver may hold up the group until it gets pieces, so those must not wait behind sends.
        let is_paced = self.is_paced || self.snapshots_open > 0;
        let (bytes, most_bytes) = match (usize::from(priority), is_paced) {
            (0, false) => (self.queued_bytes, SEND_QUEUE_BYTES),
            (0, true) => (self.queued_bytes, PACED_SEND_QUEUE_BYTES),
            (_, false) => (self.urgent_bytes, SEND_QUEUE_BYTES),
            (steps, true) => {
                (self.urgent_bytes, PACED_URGENT_QUEUE_BYTES + steps * PRIORITY_STEP_BYTES)
            }
        };
        let error = if is_paced { SendError::Busy } else { SendError::Full };
        // Nothing else stops an outsider that does not read its confirmations.
        let is_behind = self.outside_of.is_some() && self.inbox.fullness() > Fullness::HasRoom;
        if bytes < most_bytes && !is_behind { Ok(()) } else { Err(error) }
    }

    pub(crate) fn is_send_queue_full(&self) -> bool {
        self.intent == Intent::Stay && self.check_send_queue(0) == Err(SendError::Full)
    }

    /// Even a member on its way out gets its first view, and has its requests finished with their
    /// deliveries.
    fn needs_a_place(&self) -> bool {
        self.group.is_some()
            && (self.intent == Intent::Stay
                || self.index.is_none()
                || self.requests_open > 0
                || (self.inbox.has_own_appointment() && !self.is_hurried))
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Members {
    slab: Slab<Member>,
    serials: u64,
    /// Numbers them, so that a piece for an old snapshot is never taken for one of a later.
    pub(crate) snapshots_asked: u64,
    /// Each member is listed at most once. Forgotten ones are swept out when they are most of it.
    ready: VecDeque<MemberId>,
    circles: Circles,
    /// Some member has become full since this was cleared.
    pub(crate) some_filled: bool,
    /// Confirmations for guests, by station and number, until the group that made them takes them.
    pub(crate) guest_results: Vec<(Incarnation, u64, Result<(), Failure>)>,
}

impl Members {
    pub(crate) fn add(
        &mut self,
        name: MemberName,
        options: JoinOptions,
        group: Option<usize>,
    ) -> MemberId {
        self.serials += 1;
        let id = MemberId { serial: self.serials, slot: self.slab.vacant_key() };
        self.slab.insert(Member {
            id,
            name,
            when_full: options.when_full,
            asked: options.rules.map(Box::new),
            intent: Intent::Stay,
            is_abandoned: false,
            group,
            outside_of: None,
            index: None,
            has_history: false,
            namesake: None,
            requests_made: 0,
            requests_open: 0,
            queued_bytes: 0,
            urgent_bytes: 0,
            given_bytes: 0,
            snapshots_open: 0,
            keeper: options.keeping.map(|keeping| Box::new(Keeper::new(keeping))),
            is_paced: options.prefetch.is_some(),
            is_hurried: false,
            circle: options.circle.filter(|_| options.prefetch.is_none()),
            inbox: Inbox::new(options.prefetch),
            stalled_rounds: 0,
            is_listed_ready: false,
        });
        id
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.serials + 1
    }

    #[inline]
    pub(crate) fn get(&self, id: MemberId) -> Option<&Member> {
        self.slab.get(id.slot).filter(|member| member.id == id)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, id: MemberId) -> Option<&mut Member> {
        self.slab.get_mut(id.slot).filter(|member| member.id == id)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.slab.iter_mut().map(|(_, member)| member)
    }

    pub(crate) fn holdings(&self) -> impl Iterator<Item = Holding> {
        let holdings = self.slab.iter().map(|(_, member)| Holding {
            member: member.id,
            group: member.group,
            queued_bytes: member.queued_bytes + member.urgent_bytes + member.given_bytes,
            unread_bytes: member.inbox.bytes(),
        });
        holdings.filter(|holding| holding.queued_bytes + holding.unread_bytes > 0)
    }

    /// Whether a member belongs in its group's next view.
    pub(crate) fn is_wanted(&self, member: &Member) -> bool {
        let namesake = member.namesake.and_then(|id| self.get(id));
        member.needs_a_place() && !namesake.is_some_and(Member::needs_a_place)
    }

    pub(crate) fn tell(&mut self, id: MemberId, item: Item) {
        let member = &self.slab[id.slot];
        if member.is_abandoned {
            return;
        }
        if let (Some(circle), Item::Messages(batch)) = (member.circle, &item)
            && batch.is(Discipline::Causal)
            && member.inbox.is_open()
        {
            self.circles.push(circle, id);
        }
        self.update(id, |inbox| inbox.push(item));
    }

    /// Hands a member what was held back for its snapshot. Only now does that take turns in its circle.
    pub(crate) fn release_held(&mut self, id: MemberId) {
        let causal_batches = self.update(id, Inbox::release_held);
        if let Some(circle) = self[id].circle {
            (0..causal_batches).for_each(|_| self.circles.push(circle, id));
        }
    }

    /// Changes a member's inbox, and follows up on any events that this gives it.
    #[inline]
    pub(crate) fn update<T>(&mut self, id: MemberId, change: impl FnOnce(&mut Inbox) -> T) -> T {
        let inbox = &mut self.slab[id.slot].inbox;
        let bytes = inbox.bytes();
        let outcome = change(inbox);
        self.some_filled |= inbox.bytes() > bytes && inbox.fullness() > Fullness::HasRoom;
        if inbox.take_has_news() {
            self.list_ready(id);
        }
        outcome
    }

    fn list_ready(&mut self, id: MemberId) {
        if !std::mem::replace(&mut self[id].is_listed_ready, true) {
            self.ready.push_back(id);
        }
    }

    /// Whether a member has an event that is not waiting for another member of its circle.
    #[inline]
    fn has_event(&self, member: &Member) -> bool {
        let waits =
            |circle| member.inbox.is_causal_next() && self.circles.first(circle) != Some(member.id);
        member.inbox.has_event() && !member.circle.is_some_and(waits)
    }

    pub(crate) fn has_event_of(&self, id: MemberId) -> bool {
        self.get(id).is_some_and(|member| self.has_event(member))
    }

    /// Who must read for a member to get on: itself, or the one whose turn in its circle it awaits.
    pub(crate) fn awaited_by(&self, id: MemberId) -> MemberId {
        let circle = self[id].circle.filter(|_| self[id].inbox.is_causal_next());
        circle.and_then(|circle| self.circles.first(circle)).unwrap_or(id)
    }

    #[inline]
    pub(crate) fn skim(&mut self, id: MemberId) -> Option<Skimmed> {
        // Only `take` knows what counts as progress.
        self.get_mut(id).filter(|member| member.stalled_rounds == 0)?.inbox.skim()
    }

    /// The member that `rotate_ready` last named, unless another has got events since.
    #[inline]
    pub(crate) fn last_ready(&self) -> Option<MemberId> {
        self.ready.back().copied()
    }

    #[inline]
    pub(crate) fn take(&mut self, id: MemberId, pool: &mut Pool) -> Option<Taken> {
        self.get(id).filter(|member| self.has_event(member))?;
        let member = &mut self.slab[id.slot];
        // Its own sends would bring it confirmations for ever, and those make no room.
        if member.stalled_rounds > 0 && !member.inbox.is_sated() {
            member.stalled_rounds = 0;
        }
        let taken = member.inbox.take(pool)?;
        if let Some(circle) = member.circle.filter(|_| member.inbox.has_spent_causal()) {
            self.circles.pop(circle);
            self.circles.first(circle).into_iter().for_each(|next| self.list_ready(next));
        }
        Some(taken)
    }

    /// Drops the events that a member will not read, now that it is abandoned or too slow.
    pub(crate) fn discard_events(&mut self, id: MemberId) {
        let member = &mut self[id];
        member.inbox.discard(!member.is_abandoned);
        self.leave_circle(id);
    }

    pub(crate) fn leave_circle(&mut self, id: MemberId) {
        if let Some(circle) = self[id].circle.take() {
            self.circles.remove(circle, id);
            self.circles.first(circle).into_iter().for_each(|next| self.list_ready(next));
        }
    }

    pub(crate) fn confirm(
        &mut self,
        id: MemberId,
        requests: Range<u64>,
        result: Result<(), Failure>,
    ) {
        self[id].requests_open -= requests.end - requests.start;
        self.tell(id, Item::Confirmations { requests, result });
    }

    /// The member is out of its group: by the group's rules, or else as it intended.
    pub(crate) fn dismiss(&mut self, id: MemberId, removal: Option<Removal>) {
        (self[id].group, self[id].index, self[id].outside_of) = (None, None, None);
        match self[id].intent {
            _ if self[id].is_abandoned => self.forget(id),
            Intent::TooSlow => self.tell(id, Item::Last(Event::Removed(Removal::TooSlow))),
            Intent::Stay | Intent::Leave => {
                self.tell(id, Item::Last(removal.map_or(Event::Left, Event::Removed)))
            }
        }
    }

    pub(crate) fn forget(&mut self, id: MemberId) {
        self.leave_circle(id);
        self.slab.remove(id.slot);
        if self.ready.len() > 2 * self.slab.len() {
            self.ready.retain(|&id| self.slab.get(id.slot).is_some_and(|it| it.id == id));
        }
    }

    /// Takes the next member that has events off the list.
    pub(crate) fn pop_ready(&mut self) -> Option<MemberId> {
        loop {
            let id = self.ready.pop_front()?;
            let Some(member) = self.get_mut(id) else { continue };
            member.is_listed_ready = false;
            if self.has_event(&self[id]) {
                return Some(id);
            }
        }
    }

    /// Like `pop_ready`, but the member goes to the end of the list.
    pub(crate) fn rotate_ready(&mut self) -> Option<MemberId> {
        let id = self.pop_ready()?;
        self[id].is_listed_ready = true;
        self.ready.push_back(id);
        Some(id)
    }
}

/// For ids that the engine holds itself, which are always live.
impl Index<MemberId> for Members {
    type Output = Member;

    #[inline]
    fn index(&self, id: MemberId) -> &Member {
        &self.slab[id.slot]
    }
}

impl IndexMut<MemberId> for Members {
    fn index_mut(&mut self, id: MemberId) -> &mut Member {
        &mut self.slab[id.slot]
    }
}
