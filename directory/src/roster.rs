//! A group's members, as put together from entries that may come twice, late, or by two ways.
//!
//! For each name and each run of its station, the entry of the highest version is kept, also when
//! it says that the member has gone. A list is renewed by a round: whoever is not confirmed between
//! its start and its end is hidden, and comes back with its next entry.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::entry::{Entry, State};
use crate::limits::MAX_LISTED_MEMBERS;
use crate::{Domain, Member};

/// At least so many of those that have gone are remembered, the latest first.
const REMEMBERED_GONE: usize = 4_096;
/// The runs of a station that are told apart under one name.
const RUNS: usize = 4;

type Name = (Domain, Arc<str>, Arc<str>);

fn name_of(member: &Member) -> Name {
    (member.origin.domain.clone(), member.origin.name.clone(), member.name.clone())
}

struct Slot {
    entry: Entry,
    is_hidden: bool,
    confirmed_at: u64,
}

impl Slot {
    fn is_live(&self) -> bool {
        self.entry.is_present() && !self.is_hidden
    }
}

/// While a restarted station's old members linger, the one that came last stands for the name.
fn shown(slots: &[Slot]) -> Option<&Member> {
    slots.iter().rfind(|slot| slot.is_live()).map(|slot| &slot.entry.member)
}

#[derive(Default)]
pub(crate) struct Difference {
    pub(crate) joined: Vec<Member>,
    pub(crate) left: Vec<Member>,
    pub(crate) failed: Vec<Member>,
}

impl Difference {
    pub(crate) fn is_empty(&self) -> bool {
        self.joined.is_empty() && self.left.is_empty() && self.failed.is_empty()
    }

    fn note(&mut self, before: Option<Member>, slots: &[Slot]) {
        let after = shown(slots);
        if before.as_ref() == after {
            return;
        }
        if let Some(before) = before {
            let is_its_leave = |slot: &Slot| {
                let Entry { member, state, .. } = &slot.entry;
                member.origin.id == before.origin.id
                    && (*state == State::Left || member.serial != before.serial)
            };
            let has_left = slots.iter().any(is_its_leave);
            if has_left { &mut self.left } else { &mut self.failed }.push(before);
        }
        self.joined.extend(after.cloned());
    }
}

#[derive(Default)]
pub(crate) struct Roster {
    names: BTreeMap<Name, Vec<Slot>>,
    slots: usize,
    live: usize,
    /// Counts the entries that were taken.
    clock: u64,
    round_started_at: u64,
    has_overflowed: bool,
}

impl Roster {
    /// The entries that it keeps.
    pub(crate) fn size(&self) -> usize {
        self.slots
    }

    /// Whether a member was left out for want of room, since the round started.
    pub(crate) fn has_overflowed(&self) -> bool {
        self.has_overflowed
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = &Member> {
        self.names.values().filter_map(|slots| shown(slots))
    }

    pub(crate) fn live_entries(&self) -> impl Iterator<Item = &Entry> {
        self.names.values().flatten().filter(|slot| slot.is_live()).map(|slot| &slot.entry)
    }

    pub(crate) fn apply(&mut self, entries: impl IntoIterator<Item = Entry>) -> Difference {
        let mut touched = BTreeMap::new();
        for entry in entries {
            let name = name_of(&entry.member);
            let before = || self.names.get(&name).and_then(|slots| shown(slots).cloned());
            touched.entry(name.clone()).or_insert_with(before);
            self.take(name, entry);
        }
        let mut difference = Difference::default();
        for (name, before) in touched {
            difference.note(before, self.names.get(&name).map_or(&[], Vec::as_slice));
        }
        self.forget_long_gone();
        difference
    }

    fn take(&mut self, name: Name, entry: Entry) {
        if entry.is_present() && self.live >= MAX_LISTED_MEMBERS {
            let is_known = self.names.get(&name).is_some_and(|slots| shown(slots).is_some());
            if !is_known {
                self.has_overflowed = true;
                return;
            }
        }
        let slots = self.names.entry(name).or_insert_with(|| Vec::with_capacity(1));
        let place = slots.iter().position(|it| it.entry.member.origin.id == entry.member.origin.id);
        let rank = |entry: &Entry| (entry.version, !entry.is_present());
        if place.is_some_and(|place| rank(&entry) < rank(&slots[place].entry)) {
            return;
        }
        self.clock += 1;
        let slot = Slot { entry, is_hidden: false, confirmed_at: self.clock };
        self.live += usize::from(slot.is_live());
        let old = match place {
            Some(place) if slots[place].is_live() => {
                Some(std::mem::replace(&mut slots[place], slot))
            }
            _ => {
                let crowded = (slots.len() == RUNS)
                    .then(|| slots.iter().position(|it| !it.is_live()).unwrap_or(0));
                let old = place.or(crowded).map(|place| slots.remove(place));
                slots.push(slot);
                old
            }
        };
        self.slots += usize::from(old.is_none());
        self.live -= usize::from(old.is_some_and(|old| old.is_live()));
    }

    pub(crate) fn start_round(&mut self) {
        (self.round_started_at, self.has_overflowed) = (self.clock, false);
    }

    /// Hides those that the round has not confirmed, unless they are `spared`.
    pub(crate) fn end_round(&mut self, is_spared: impl Fn(&Member) -> bool) -> Difference {
        let start = self.round_started_at;
        self.hide_slots(|slot| slot.confirmed_at <= start && !is_spared(&slot.entry.member))
    }

    pub(crate) fn hide(&mut self, is_lost: impl Fn(&Member) -> bool) -> Difference {
        self.hide_slots(|slot| is_lost(&slot.entry.member))
    }

    fn hide_slots(&mut self, is_lost: impl Fn(&Slot) -> bool) -> Difference {
        let mut difference = Difference::default();
        for slots in self.names.values_mut() {
            if slots.iter().any(|slot| slot.is_live() && is_lost(slot)) {
                let before = shown(slots).cloned();
                for slot in slots.iter_mut().filter(|slot| slot.is_live() && is_lost(slot)) {
                    slot.is_hidden = true;
                    self.live -= 1;
                }
                difference.note(before, slots);
            }
        }
        difference
    }

    fn forget_long_gone(&mut self) {
        let kept = REMEMBERED_GONE.max(self.live / 2);
        if self.slots - self.live <= 2 * kept {
            return;
        }
        let gone = self.names.values().flatten().filter(|slot| !slot.is_live());
        let mut times = Vec::from_iter(gone.map(|slot| slot.confirmed_at));
        let first_kept = times.len() - kept;
        let oldest = *times.select_nth_unstable(first_kept).1;
        self.names.retain(|_, slots| {
            slots.retain(|slot| slot.is_live() || slot.confirmed_at >= oldest);
            !slots.is_empty()
        });
        self.slots = self.live + kept;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Attributes;
    use crate::member::{Origin, StationId};

    fn entry(name: &str, run: u64, version: u64, state: State) -> Entry {
        let origin = Origin { domain: Domain::root(), name: "s".into(), id: StationId(run) };
        let (name, attributes) = (name.into(), Attributes::default());
        let member = Member { origin: origin.into(), name, serial: 1, attributes };
        Entry { member, version, state }
    }

    #[test]
    fn a_late_entry_revives_nobody_and_a_late_failure_kills_nobody() {
        let mut roster = Roster::default();
        roster.apply([entry("a", 1, 5, State::Left), entry("b", 1, 6, State::Present)]);
        let late = [entry("a", 1, 2, State::Present), entry("b", 1, 3, State::Failed)];
        assert!(roster.apply(late).is_empty());
        assert_eq!(roster.apply([entry("b", 1, 6, State::Failed)]).failed.len(), 1);
        assert!(roster.apply([entry("b", 1, 6, State::Present)]).is_empty());
    }

    #[test]
    fn a_round_hides_whom_it_misses_until_they_are_heard_of_again() {
        let (a, b) = (entry("a", 1, 1, State::Present), entry("b", 1, 2, State::Present));
        let mut roster = Roster::default();
        roster.apply([a.clone(), b.clone()]);
        roster.start_round();
        roster.apply([a]);
        assert_eq!(roster.end_round(|_| false).failed, std::slice::from_ref(&b.member));
        assert_eq!(roster.apply([b.clone()]).joined, [b.member]);
    }

    #[test]
    fn the_end_of_a_stations_old_run_leaves_the_new_runs_member() {
        let new = entry("a", 2, 1, State::Present);
        let mut roster = Roster::default();
        roster.apply([new.clone(), entry("a", 1, 9, State::Present)]);
        assert_eq!(roster.members().count(), 1);
        roster.apply([entry("a", 1, 9, State::Failed)]);
        assert!(roster.members().eq([&new.member]));
    }

    #[test]
    fn only_the_latest_of_those_that_have_gone_are_remembered() {
        let mut roster = Roster::default();
        let last = 3 * REMEMBERED_GONE;
        for index in 0..=last {
            roster.apply([entry(&index.to_string(), 1, 2, State::Left)]);
        }
        assert!(roster.size() <= 2 * REMEMBERED_GONE);
        assert!(roster.apply([entry(&last.to_string(), 1, 1, State::Present)]).is_empty());
    }
}
