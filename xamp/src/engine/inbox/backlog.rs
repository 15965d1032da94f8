//! What has been delivered to a member's station, but not yet handed to the member.
//!
//! Messages wait here for room under the member's prefetch limit, or for an urgent message to find
//! its place. Only here can they be overtaken. Each ordered message has an *index* in its view's
//! total order, which counts the messages for other members too. An insertion moves those behind
//! it, so an entry stores only the gap since the one before.

use std::collections::VecDeque;
use std::num::NonZeroUsize;

use super::item::{Batch, Charge, Item};

#[derive(Clone, Debug)]
struct Entry {
    item: Item,
    /// For ordered messages of the present view: how many for other members come just before them.
    gap: Option<u64>,
}

impl Entry {
    fn count(&self) -> usize {
        if let Item::Messages(batch) = &self.item { batch.count() } else { 0 }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Backlog {
    entries: VecDeque<Entry>,
    pub(super) charge: Charge,
    pub(super) prefetch: Option<NonZeroUsize>,
    /// Handed over and not yet consumed. It stays 0 without a prefetch limit.
    pub(super) unconsumed: usize,
    /// The entries up to and including the last view. Nothing overtakes them.
    sealed: usize,
    /// The index after the last ordered message that was handed over, and after the last entry.
    pub(super) handed: u64,
    pub(super) end: u64,
    /// No ordered message from this index on may be handed over yet.
    pub(super) limit: u64,
    /// Since the last ordered message was handed over, one for other members has overtaken the rest.
    pub(super) is_passed_over: bool,
}

impl Backlog {
    pub(super) fn new(prefetch: Option<NonZeroUsize>) -> Self {
        Self {
            entries: VecDeque::new(),
            charge: Charge::default(),
            prefetch,
            unconsumed: 0,
            sealed: 0,
            handed: 0,
            end: 0,
            limit: u64::MAX,
            is_passed_over: false,
        }
    }

    /// Drops the entries, but not how far the member got.
    pub(super) fn clear(&mut self) {
        *self = Self { handed: self.handed, end: self.handed, ..Self::new(self.prefetch) };
    }

    /// Whether it waits for the member to consume, as opposed to an urgent message's place.
    pub(super) fn awaits_member(&self) -> bool {
        !self.entries.is_empty() && self.room() == 0
    }

    fn room(&self) -> usize {
        self.prefetch.map_or(usize::MAX, |limit| limit.get() - self.unconsumed)
    }

    /// Adds an item that has no place in the total order. It comes back if it need not wait.
    pub(super) fn push(&mut self, item: Item) -> Option<Item> {
        if self.prefetch.is_none() {
            return Some(item);
        }
        let is_view = matches!(item, Item::View(_));
        self.insert(self.entries.len(), item, None);
        if is_view {
            self.sealed = self.entries.len();
        }
        None
    }

    /// `count` messages have entered the total order at `index`, and `batch` has them if they are
    /// for this member. It comes back if it need not wait.
    pub(super) fn order(&mut self, index: u64, count: u64, batch: Option<Batch>) -> Option<Batch> {
        let index = index.max(self.handed);
        if index < self.end {
            self.overtake(index, count, batch);
            return None;
        }
        let (batch, gap) = (batch?, index - self.end);
        self.end = index + count;
        if self.prefetch.is_none() && self.entries.is_empty() && self.end <= self.limit {
            self.handed = self.end;
            return Some(batch);
        }
        let is_urgent = batch.parcel.label.priority > 0;
        let at =
            if is_urgent { self.after_ordered(self.entries.len()) } else { self.entries.len() };
        self.insert(at, Item::Messages(batch), Some(gap));
        None
    }

    /// The first position after a view or an ordered entry from which on, up to `before`, there is
    /// neither. An urgent message goes there, so that it passes other qualities of service too.
    fn after_ordered(&self, before: usize) -> usize {
        let is_unordered = |&at: &usize| self.entries[at].gap.is_none();
        (self.sealed..before).rev().take_while(is_unordered).last().unwrap_or(before)
    }

    fn overtake(&mut self, index: u64, count: u64, batch: Option<Batch>) {
        let (mut at, mut previous_end) = (self.sealed, self.handed);
        let overtaken_gap = loop {
            let Some(entry) = self.entries.get(at) else { return };
            if let Some(gap) = entry.gap {
                let (start, entry_count) = (previous_end + gap, entry.count() as u64);
                if index <= start {
                    break gap;
                }
                self.split(at, index - start);
                previous_end = index.min(start + entry_count);
            }
            at += 1;
        };
        self.end += count;
        self.is_passed_over |= batch.is_none();
        let gap = index - previous_end;
        self.entries[at].gap =
            Some(if batch.is_some() { overtaken_gap - gap } else { overtaken_gap + count });
        if let Some(batch) = batch {
            self.insert(self.after_ordered(at), Item::Messages(batch), Some(gap));
        }
    }

    /// Leaves at most `count` messages in an entry, and the rest in the next. `count` is not 0.
    fn split(&mut self, at: usize, count: u64) {
        let entry = &mut self.entries[at];
        if let Item::Messages(batch) = &mut entry.item
            && count < batch.count() as u64
        {
            let (front, gap) = (batch.split_off_front(count as usize), entry.gap);
            entry.gap = gap.and(Some(0));
            self.sealed += usize::from(at < self.sealed);
            self.insert(at, Item::Messages(front), gap);
        }
    }

    fn insert(&mut self, at: usize, item: Item, gap: Option<u64>) {
        self.charge.add(Charge::of(&item));
        self.entries.insert(at, Entry { item, gap });
    }

    /// The next item that can be handed over.
    pub(super) fn pop(&mut self) -> Option<Item> {
        let entry = self.entries.front()?;
        if entry.count() > 0 {
            let allowed =
                entry.gap.map_or(u64::MAX, |it| self.limit.saturating_sub(self.handed + it));
            self.split(0, Some(allowed.min(self.room() as u64)).filter(|&count| count > 0)?);
        }
        let entry = self.entries.pop_front()?;
        self.sealed = self.sealed.saturating_sub(1);
        self.charge.remove(Charge::of(&entry.item));
        self.handed += entry.gap.map_or(0, |gap| gap + entry.count() as u64);
        self.is_passed_over &= entry.gap.is_none();
        self.unconsumed += self.prefetch.map_or(0, |_| entry.count());
        Some(entry.item)
    }

    /// The index after the last ordered message that the member has been handed or has room for.
    /// Counting its room keeps a steady flow of urgent messages from holding it up for ever.
    pub(super) fn reach(&self) -> u64 {
        if self.prefetch.is_none() {
            return self.end;
        }
        let (mut room, mut reach) = (self.room(), self.handed);
        for entry in &self.entries {
            if room == 0 {
                break;
            }
            let count = entry.count().min(room);
            room -= count;
            reach += entry.gap.map_or(0, |gap| gap + count as u64);
        }
        reach
    }

    /// The view has ended. Ordered messages from index `kept` on are dropped, and the rest stay
    /// where they are.
    pub(super) fn end_view(&mut self, kept: u64) {
        let (mut at, mut previous_end) = (self.sealed, self.handed);
        while let Some(entry) = self.entries.get(at) {
            if let Some(start) = entry.gap.map(|gap| previous_end + gap) {
                if start >= kept {
                    break;
                }
                self.split(at, kept - start);
                previous_end = start + self.entries[at].count() as u64;
                self.entries[at].gap = None;
            }
            at += 1;
        }
        self.entries.retain(|entry| {
            entry.gap.inspect(|_| self.charge.remove(Charge::of(&entry.item))).is_none()
        });
        (self.sealed, self.handed, self.end, self.limit) = (self.entries.len(), 0, 0, u64::MAX);
    }
}
