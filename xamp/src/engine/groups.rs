//! This station's groups, and which of them needs a turn. An idle group costs nothing.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::{Index, IndexMut};

use xamp_lse::Time;

use super::group::Group;
use super::slab::Slab;

#[derive(Clone, Debug)]
struct Slot {
    group: Group,
    is_active: bool,
    /// Its entry in `timers`. It may be earlier than need be, which saves moving it for every frame.
    timer: Option<Time>,
    /// Its entries in `by_token`.
    tokens: [Option<u64>; 2],
    /// Its entry in `unsettled`.
    ticket: Option<u64>,
}

/// Groups are given by a key, which a later group may reuse.
#[derive(Clone, Debug, Default)]
pub(crate) struct Groups {
    slots: Slab<Slot>,
    by_name: BTreeMap<String, usize>,
    by_token: BTreeMap<u64, usize>,
    /// Those that may have a frame to send. The keys of removed groups stay until their turn, or
    /// until they are most of it.
    active: VecDeque<usize>,
    timers: BTreeSet<(Time, usize)>,
    /// Each group's oldest causal ticket. Only the first of them can send a causal message.
    unsettled: BTreeSet<(u64, usize)>,
}

impl Groups {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    /// In the order of their names.
    pub(crate) fn keys(&self) -> Vec<usize> {
        self.by_name.values().copied().collect()
    }

    pub(crate) fn named(&self, name: &str) -> Option<usize> {
        self.by_name.get(name).copied()
    }

    pub(crate) fn with_token(&self, token: u64) -> Option<usize> {
        self.by_token.get(&token).copied()
    }

    pub(crate) fn insert(&mut self, group: Group) -> usize {
        self.by_name.insert(group.name.clone(), self.slots.vacant_key());
        self.slots.insert(Slot {
            group,
            is_active: false,
            timer: None,
            tokens: [None; 2],
            ticket: None,
        })
    }

    pub(crate) fn remove(&mut self, key: usize) -> Group {
        self.set_tokens(key, [None; 2]);
        self.set_ticket(key, None);
        let slot = self.slots.remove(key);
        self.by_name.remove(&slot.group.name);
        if self.active.len() > 2 * self.slots.len() {
            let mut seen = BTreeSet::new();
            self.active.retain(|&key| self.slots.contains(key) && seen.insert(key));
        }
        if let Some(at) = slot.timer {
            self.timers.remove(&(at, key));
        }
        slot.group
    }

    /// Says which views' frames are for this group.
    #[inline]
    pub(crate) fn set_tokens(&mut self, key: usize, tokens: [Option<u64>; 2]) {
        if self.slots[key].tokens != tokens {
            let old = std::mem::replace(&mut self.slots[key].tokens, tokens);
            for token in old.iter().flatten() {
                self.by_token.remove(token);
            }
            self.by_token.extend(tokens.into_iter().flatten().map(|token| (token, key)));
        }
    }

    #[inline]
    pub(crate) fn set_ticket(&mut self, key: usize, ticket: Option<u64>) {
        let old = std::mem::replace(&mut self.slots[key].ticket, ticket);
        if old != ticket {
            old.into_iter().for_each(|old| _ = self.unsettled.remove(&(old, key)));
            self.unsettled.extend(ticket.map(|ticket| (ticket, key)));
            self.activate_oldest();
        }
    }

    /// Gives a turn to the group that has the oldest causal ticket.
    pub(crate) fn activate_oldest(&mut self) {
        if let Some(&(_, first)) = self.unsettled.first() {
            self.activate(first);
        }
    }

    pub(crate) fn oldest_ticket(&self) -> u64 {
        self.unsettled.first().map_or(u64::MAX, |(ticket, _)| *ticket)
    }

    /// The oldest causal ticket of any other group.
    pub(crate) fn horizon(&self, key: usize) -> u64 {
        if self.unsettled.is_empty() {
            return u64::MAX;
        }
        self.unsettled
            .iter()
            .find(|(_, other)| *other != key)
            .map_or(u64::MAX, |(ticket, _)| *ticket)
    }

    pub(crate) fn activate(&mut self, key: usize) {
        if !std::mem::replace(&mut self.slots[key].is_active, true) {
            self.active.push_back(key);
        }
    }

    /// The group that is to have a turn, if no other is.
    pub(crate) fn only_active(&self) -> Option<usize> {
        let key = *self.active.front().filter(|_| self.active.len() == 1)?;
        self.slots.get(key).is_some_and(|slot| slot.is_active).then_some(key)
    }

    pub(crate) fn pop_active(&mut self) -> Option<usize> {
        loop {
            let key = self.active.pop_front()?;
            if self.slots.get_mut(key).is_some_and(|slot| std::mem::take(&mut slot.is_active)) {
                return Some(key);
            }
        }
    }

    pub(crate) fn wake_by(&mut self, key: usize, at: Time) {
        let timer = &mut self.slots[key].timer;
        if timer.is_none_or(|set| at < set) {
            if let Some(set) = timer.replace(at) {
                self.timers.remove(&(set, key));
            }
            self.timers.insert((at, key));
        }
    }

    pub(crate) fn pop_due(&mut self, now: Time) -> Option<usize> {
        self.timers.first().filter(|(at, _)| *at <= now)?;
        let (_, key) = self.timers.pop_first()?;
        self.slots[key].timer = None;
        Some(key)
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        match self.active.is_empty() {
            true => self.timers.first().map(|(at, _)| *at),
            false => Some(Time::ZERO),
        }
    }
}

impl Index<usize> for Groups {
    type Output = Group;

    fn index(&self, key: usize) -> &Group {
        &self.slots[key].group
    }
}

impl IndexMut<usize> for Groups {
    fn index_mut(&mut self, key: usize) -> &mut Group {
        &mut self.slots[key].group
    }
}
