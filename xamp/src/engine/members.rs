//! This station's members, from their join until their last event has been taken.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut, Range};

use super::inbox::{Inbox, Item};
use super::slab::Slab;
use crate::{Event, Failure, MemberId, MemberName, Removal, Rules, WhenFull};

/// A member may queue another message while it has less than this waiting to be sent.
const SEND_QUEUE_BYTES: usize = 256 << 10;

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
    /// Its index in the group's view, once it is in one.
    pub(crate) index: Option<usize>,
    /// It has been in a primary view, and so knows of the group's history.
    pub(crate) has_history: bool,
    /// A member of the same name that is on its way out, and must be out first.
    pub(crate) namesake: Option<MemberId>,
    pub(crate) requests_made: u64,
    pub(crate) requests_open: u64,
    pub(crate) queued_bytes: usize,
    pub(crate) inbox: Inbox,
    /// Rounds of the watch for slow members since it last had room or read anything.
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

    pub(crate) fn is_send_queue_full(&self) -> bool {
        self.intent == Intent::Stay && self.queued_bytes >= SEND_QUEUE_BYTES
    }

    /// Even a member on its way out gets its first view, and has its requests finished.
    fn needs_a_place(&self) -> bool {
        self.group.is_some()
            && (self.intent == Intent::Stay || self.index.is_none() || self.requests_open > 0)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Members {
    slab: Slab<Member>,
    serials: u64,
    /// Each member is listed at most once. Forgotten ones are swept out when they are most of it.
    ready: VecDeque<MemberId>,
    /// Some member has become full since this was cleared.
    pub(crate) some_filled: bool,
}

impl Members {
    pub(crate) fn add(&mut self, name: MemberName, when_full: WhenFull, group: usize) -> MemberId {
        self.serials += 1;
        let id = MemberId { serial: self.serials, slot: self.slab.vacant_key() };
        self.slab.insert(Member {
            id,
            name,
            when_full,
            asked: None,
            intent: Intent::Stay,
            is_abandoned: false,
            group: Some(group),
            index: None,
            has_history: false,
            namesake: None,
            requests_made: 0,
            requests_open: 0,
            queued_bytes: 0,
            inbox: Inbox::default(),
            stalled_rounds: 0,
            is_listed_ready: false,
        });
        id
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.serials + 1
    }

    pub(crate) fn get(&self, id: MemberId) -> Option<&Member> {
        self.slab.get(id.slot).filter(|member| member.id == id)
    }

    pub(crate) fn get_mut(&mut self, id: MemberId) -> Option<&mut Member> {
        self.slab.get_mut(id.slot).filter(|member| member.id == id)
    }

    pub(crate) fn iter_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        self.slab.iter_mut().map(|(_, member)| member)
    }

    /// Whether a member belongs in its group's next view.
    pub(crate) fn is_wanted(&self, member: &Member) -> bool {
        let namesake = member.namesake.and_then(|id| self.get(id));
        member.needs_a_place() && !namesake.is_some_and(Member::needs_a_place)
    }

    pub(crate) fn tell(&mut self, id: MemberId, item: Item) {
        let member = &mut self.slab[id.slot];
        if member.is_abandoned {
            return;
        }
        member.inbox.push(item);
        self.some_filled |= member.inbox.is_full();
        if !std::mem::replace(&mut member.is_listed_ready, true) {
            self.ready.push_back(id);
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
        (self[id].group, self[id].index) = (None, None);
        match self[id].intent {
            _ if self[id].is_abandoned => self.forget(id),
            Intent::TooSlow => self.tell(id, Item::Last(Event::Removed(Removal::TooSlow))),
            Intent::Stay | Intent::Leave => {
                self.tell(id, Item::Last(removal.map_or(Event::Left, Event::Removed)))
            }
        }
    }

    pub(crate) fn forget(&mut self, id: MemberId) {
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
            if !member.inbox.is_empty() {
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

    fn index(&self, id: MemberId) -> &Member {
        &self.slab[id.slot]
    }
}

impl IndexMut<MemberId> for Members {
    fn index_mut(&mut self, id: MemberId) -> &mut Member {
        &mut self.slab[id.slot]
    }
}
