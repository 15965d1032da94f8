//! What a station remembers of primary views. `succession` judges a view from these memories.
//!
//! A *history* is a chain of primary views. Any two majorities share a station, so each primary
//! view learns of the one before it, but only if that station remembers. Hence only *veterans*,
//! the stations that a primary view of the history has admitted, count toward its majority.
//!
//! A station that was only paused may wake after another of its name has been admitted in its
//! place. Those who saw that admission call it *replaced*, and it does not count.
//!
//! The layer above decides nothing in a view until every member has installed it. A view that no
//! member of the next majority installed therefore had no effect on groups. It may still have
//! changed the charter for those who did install it, so whoever accepted it keeps to both charters.

mod record;

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use xamp_abstract_net::{Incarnation, MAX_STATIONS};

pub(crate) use self::record::{Amendment, Charter, Lineage, Primary, Record};
use crate::hello::Hello;
use crate::roll::{self, Entries, Roll};
use crate::{Ballot, StationView};

/// Forgetting an older proposal only makes this station think that it missed a view.
const REMEMBERED_PROPOSALS: usize = 16;

#[derive(Clone, Debug)]
struct Accepted {
    primary: Primary,
    charter: Charter,
    /// It follows a view that seated this station.
    unbroken: bool,
    names: Entries,
}

/// What one station remembers of primary views.
#[derive(Clone, Debug, Default)]
pub(crate) struct Memory {
    record: Option<Record>,
    /// The proposals accepted since the record's view, oldest first.
    accepted: VecDeque<Accepted>,
    /// While the record's amendment has a barrier: those who would count after it.
    past_barrier: Option<BTreeSet<Incarnation>>,
    /// The entries that the record's roll stands for.
    roll: Entries,
    last_accepted: Option<Ballot>,
    missed: bool,
    /// By name, the last two incarnations that an accepted primary view seated, each with its latest.
    seated: BTreeMap<String, Vec<(Incarnation, Primary)>>,
}

impl Memory {
    pub(crate) fn record(&self) -> Option<Record> {
        self.record
    }

    /// Takes note of a proposal, which may come to be installed without this station's knowledge.
    pub(crate) fn accept(&mut self, view: &StationView) {
        let (Some(lineage), Some(charter)) = (view.lineage, view.charter) else { return };
        let previous = lineage.previous();
        if let Some(previous) = previous {
            self.learn_installed(previous.view);
        }
        let history = previous.map_or(view.ballot, |previous| previous.history);
        let primary = Primary { history, view: view.ballot };
        if self.accepted.len() == REMEMBERED_PROPOSALS {
            self.accepted.pop_front();
        }
        let unbroken = (previous.zip(self.record)).is_some_and(|(previous, mine)| {
            previous.history == mine.latest.history && previous.view <= mine.latest.view
        });
        let names = roll::entries(&view.table);
        if let Some(record) = self.record.as_mut().filter(|it| it.latest.history == history) {
            // More names than a table holds match no table either way.
            self.roll.extend(names.iter().take((2 * MAX_STATIONS).saturating_sub(self.roll.len())));
            (record.accepted, record.roll) = (view.ballot.epoch, Roll::of(&self.roll));
        }
        self.accepted.push_back(Accepted { primary, charter, unbroken, names });
        self.last_accepted = Some(view.ballot);
        self.note_amendment(view, primary, charter);
        self.witness(view, primary);
    }

    fn note_amendment(&mut self, view: &StationView, primary: Primary, charter: Charter) {
        let is_amended = |record: &&mut Record| {
            record.latest.history == primary.history && record.charter != charter
        };
        let Some(record) = self.record.as_mut().filter(is_amended) else { return };
        if charter.barrier == Some(primary.view) {
            let seated = view.seats.iter().map(|seat| seat.incarnation);
            let past_earlier =
                |it: &_| self.past_barrier.as_ref().is_none_or(|past| past.contains(it));
            self.past_barrier = Some(seated.filter(past_earlier).collect());
        }
        record.amendment = Some(Amendment {
            view: primary.view,
            quorum: record.amendment.map_or(charter.quorum, |it| it.quorum.and(charter.quorum)),
            has_barrier: self.past_barrier.is_some(),
        });
    }

    fn witness(&mut self, view: &StationView, primary: Primary) {
        self.seated.retain(|name, _| view.table.values().any(|known| known == name));
        for seat in &view.seats {
            let seated = self.seated.entry(view.name_of(seat).to_owned()).or_default();
            seated.retain(|(incarnation, _)| *incarnation != seat.incarnation);
            seated.insert(0, (seat.incarnation, primary));
            seated.truncate(2);
        }
    }

    /// Takes note that some station, perhaps this one, installed `view`.
    pub(crate) fn learn_installed(&mut self, view: Ballot) {
        let Some(index) = self.accepted.iter().position(|it| it.primary.view == view) else {
            return;
        };
        let Accepted { primary, charter, unbroken, .. } = self.accepted[index];
        let since =
            || self.accepted.range(index..).filter(|it| it.primary.history == primary.history);
        self.roll = since().flat_map(|it| &it.names).copied().collect();
        let accepted = since().map(|it| it.primary.view.epoch).fold(view.epoch, u64::max);
        self.accepted.drain(..=index);
        let same_history = self.record.filter(|record| record.latest.history == primary.history);
        let amendment = same_history.and_then(|it| it.amendment).filter(|it| it.view > view);
        self.past_barrier.take_if(|_| amendment.is_none());
        self.record = Some(Record {
            latest: primary,
            charter,
            amendment,
            accepted,
            roll: Roll::of(&self.roll),
        });
        self.missed |= !unbroken;
    }

    /// Whether a view that this veteran does not remember gave its place to another.
    pub(crate) fn is_replaced(&self, station: Incarnation, hello: &Hello) -> bool {
        let theirs = hello.record.map(|record| record.latest);
        let Some(theirs) = theirs.filter(|it| Some(it.view) < self.last_accepted) else {
            return false;
        };
        let is_later = |it: Primary| it.history == theirs.history && it.view > theirs.view;
        let by_namesake = (self.seated.get(&hello.name).into_iter().flatten())
            .any(|&(other, primary)| other != station && is_later(primary));
        let amended =
            self.record.and_then(|it| Some(Primary { view: it.amendment?.view, ..it.latest }));
        let by_barrier = amended.is_some_and(is_later)
            && self.past_barrier.as_ref().is_some_and(|past| !past.contains(&station));
        by_namesake || by_barrier
    }

    /// Whether a primary view may have gone on without this station, since the last call.
    pub(crate) fn take_missed(&mut self) -> bool {
        std::mem::take(&mut self.missed)
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::clique::tests::hello;
    use crate::{Quorum, Seat};

    pub(crate) fn ballot(epoch: u64) -> Ballot {
        Ballot { epoch, proposer: Incarnation(0) }
    }

    pub(crate) fn primary(history: u64, view: u64) -> Primary {
        Primary { history: ballot(history), view: ballot(view) }
    }

    pub(crate) fn charter(expect: usize) -> Charter {
        Charter { quorum: Quorum::new(expect, None), decreed: false, forced: 0, barrier: None }
    }

    /// A proposal that seats station 0 alone.
    fn proposal(epoch: u64, previous: Option<u64>, charter: Charter) -> StationView {
        StationView {
            ballot: ballot(epoch),
            id: ballot(epoch),
            seats: vec![Seat { incarnation: Incarnation(0), short_address: 0, attempt: 1 }],
            table: [(0, "a".to_owned())].into(),
            mtu: 1500,
            charter: Some(charter),
            lineage: Some(
                previous.map_or(Lineage::NewHistory, |it| Lineage::Follows(primary(1, it))),
            ),
            obeys_order: false,
            whole: true,
            wire_version: 1,
        }
    }

    fn veteran() -> Memory {
        let mut memory = Memory::default();
        memory.accept(&proposal(1, None, charter(5)));
        memory.learn_installed(ballot(1));
        assert!(memory.take_missed());
        memory
    }

    #[test]
    fn a_lost_commit_is_no_missed_view_but_a_view_elsewhere_is() {
        let mut memory = veteran();
        memory.accept(&proposal(2, Some(1), charter(5)));
        memory.accept(&proposal(3, Some(2), charter(5)));
        memory.learn_installed(ballot(3));
        assert!(!memory.take_missed());

        memory.accept(&proposal(5, Some(4), charter(5)));
        memory.learn_installed(ballot(5));
        assert!(memory.take_missed());
    }

    #[test]
    fn a_barrier_that_was_only_accepted_already_replaces_the_absent() {
        let mut memory = veteran();
        let absentee = Hello { record: memory.record(), ..hello("b", &[]) };
        assert!(!memory.is_replaced(Incarnation(1), &absentee));
        memory.accept(&proposal(2, Some(1), Charter { barrier: Some(ballot(2)), ..charter(1) }));
        assert!(memory.is_replaced(Incarnation(1), &absentee));
        assert!(memory.record().unwrap().amendment.unwrap().has_barrier);
        memory.learn_installed(ballot(2));
        assert_eq!(memory.record().unwrap().amendment, None);
    }
}
