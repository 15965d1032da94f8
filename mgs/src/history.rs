//! Which views are primary, given that a restarted station has forgotten everything.
//!
//! A *history* is a chain of primary views. Any two majorities share a station, so each primary
//! view learns of the one before it, but only if that station remembers. Hence only *veterans*,
//! the stations that a primary view of the history has admitted, count toward its majority.
//!
//! A station that was only paused may wake after another of its name has been admitted in its
//! place. Those who saw that admission call it *replaced*, and it does not count.
//!
//! The layer above decides nothing in a view until every member has installed it. A view that no
//! member of the next majority installed therefore had no effect, and can be ignored.

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Put, Reader};

use crate::message::Hello;
use crate::{Ballot, StationView};

/// Forgetting an older proposal only makes this station think that it missed a view.
const REMEMBERED_PROPOSALS: usize = 16;

/// A primary view, and the first view of its history.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Primary {
    pub(crate) history: Ballot,
    pub(crate) view: Ballot,
}

impl Primary {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        self.history.put(out);
        self.view.put(out);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { history: Ballot::read(reader)?, view: Ballot::read(reader)? })
    }
}

/// Where a primary view comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lineage {
    NewHistory,
    Follows(Primary),
}

/// What a station counts for in a majority.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    Newcomer,
    /// With the latest primary view that it remembers.
    Veteran(Primary),
    Replaced,
}

impl Lineage {
    /// The lineage of a view of these stations, if it is primary.
    pub(crate) fn judge(expect: usize, stations: &[Standing]) -> Option<Self> {
        let mut histories = BTreeMap::<Ballot, (usize, Ballot)>::new();
        for standing in stations {
            let Standing::Veteran(primary) = standing else { continue };
            let (veterans, latest) = histories.entry(primary.history).or_insert((0, primary.view));
            *veterans += 1;
            *latest = primary.view.max(*latest);
        }
        let everybody = stations.iter().filter(|&&it| it != Standing::Replaced).count() >= expect;
        let newcomers = stations.iter().filter(|&&standing| standing == Standing::Newcomer).count();
        match histories.into_iter().max_by_key(|&(_, strength)| strength) {
            // With everybody present, half is enough: the other half could not have gone on alone.
            Some((history, (veterans, view))) if 2 * veterans + usize::from(everybody) > expect => {
                Some(Self::Follows(Primary { history, view }))
            }
            _ => (everybody || 2 * newcomers > expect).then_some(Self::NewHistory),
        }
    }

    fn previous(self) -> Option<Primary> {
        match self {
            Self::NewHistory => None,
            Self::Follows(previous) => Some(previous),
        }
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_option(self.previous(), |out, previous| previous.put(out));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(reader.option(Primary::read)?.map_or(Self::NewHistory, Self::Follows))
    }
}

/// What one station remembers of primary views.
#[derive(Clone, Debug, Default)]
pub(crate) struct Memory {
    /// The latest that seated this station and that somebody installed.
    latest: Option<Primary>,
    /// Those accepted since, oldest first, each with whether it follows a view of this station's.
    accepted: VecDeque<(Primary, bool)>,
    missed: bool,
    /// By name, the last two incarnations that an accepted primary view seated, each with its latest.
    seated: BTreeMap<String, Vec<(Incarnation, Primary)>>,
}

impl Memory {
    pub(crate) fn latest(&self) -> Option<Primary> {
        self.latest
    }

    pub(crate) fn accept(&mut self, view: Ballot, lineage: Lineage) {
        let previous = lineage.previous();
        if let Some(previous) = previous {
            self.learn_installed(previous.view);
        }
        let history = previous.map_or(view, |previous| previous.history);
        if self.accepted.len() == REMEMBERED_PROPOSALS {
            self.accepted.pop_front();
        }
        let unbroken = (previous.zip(self.latest)).is_some_and(|(previous, mine)| {
            previous.history == mine.history && previous.view <= mine.view
        });
        self.accepted.push_back((Primary { history, view }, unbroken));
    }

    /// Takes note that some station, perhaps this one, installed `view`.
    pub(crate) fn learn_installed(&mut self, view: Ballot) {
        if let Some(index) = self.accepted.iter().position(|(primary, _)| primary.view == view) {
            let (primary, unbroken) = self.accepted[index];
            self.accepted.drain(..=index);
            self.latest = Some(primary);
            self.missed |= !unbroken;
        }
    }

    /// Takes note of who is seated in the primary view that was just accepted. It may come to be
    /// installed without this station's knowledge.
    pub(crate) fn witness(&mut self, view: &StationView) {
        let Some(&(primary, _)) = self.accepted.back() else { return };
        self.seated.retain(|name, _| view.table.values().any(|known| known == name));
        for seat in &view.seats {
            let seated = self.seated.entry(view.name_of(seat).to_owned()).or_default();
            seated.retain(|(incarnation, _)| *incarnation != seat.incarnation);
            seated.insert(0, (seat.incarnation, primary));
            seated.truncate(2);
        }
    }

    /// Whether another incarnation of this name was seated after the last view that this one remembers.
    pub(crate) fn is_replaced(&self, station: Incarnation, hello: &Hello) -> bool {
        let Some(theirs) = hello.latest_primary else { return false };
        self.seated.get(&hello.name).into_iter().flatten().any(|(other, primary)| {
            *other != station && primary.history == theirs.history && primary.view > theirs.view
        })
    }

    /// Whether a primary view may have gone on without this station, since the last call.
    pub(crate) fn take_missed(&mut self) -> bool {
        std::mem::take(&mut self.missed)
    }
}

#[cfg(test)]
mod tests {
    use super::Standing::{Newcomer, Replaced, Veteran};
    use super::*;

    fn ballot(epoch: u64) -> Ballot {
        Ballot { epoch, proposer: Incarnation(1) }
    }

    fn primary(history: u64, view: u64) -> Primary {
        Primary { history: ballot(history), view: ballot(view) }
    }

    #[test]
    fn a_majority_of_veterans_follows_the_latest_view_that_any_remembers() {
        let members = [Veteran(primary(1, 4)), Veteran(primary(1, 7))];
        assert_eq!(Lineage::judge(3, &members), Some(Lineage::Follows(primary(1, 7))));
        assert_eq!(Lineage::judge(4, &members), None);
    }

    #[test]
    fn a_restarted_station_does_not_make_a_majority() {
        assert_eq!(Lineage::judge(3, &[Veteran(primary(1, 4)), Newcomer]), None);
        assert_eq!(Lineage::judge(3, &[Veteran(primary(1, 4)), Veteran(primary(2, 2))]), None);
    }

    #[test]
    fn a_replaced_station_counts_neither_as_a_veteran_nor_as_a_newcomer() {
        assert_eq!(Lineage::judge(3, &[Veteran(primary(1, 4)), Replaced]), None);
        assert_eq!(Lineage::judge(3, &[Newcomer, Replaced, Replaced]), None);
    }

    #[test]
    fn with_everybody_present_half_carries_the_history_and_less_does_not() {
        let veteran = Veteran(primary(1, 4));
        assert_eq!(Lineage::judge(2, &[veteran, Newcomer]), Some(Lineage::Follows(primary(1, 4))));
        assert_eq!(Lineage::judge(3, &[veteran, Newcomer, Newcomer]), Some(Lineage::NewHistory));
    }

    #[test]
    fn a_majority_of_newcomers_starts_a_history() {
        assert_eq!(Lineage::judge(3, &[Newcomer, Newcomer]), Some(Lineage::NewHistory));
        assert_eq!(Lineage::judge(3, &[Newcomer]), None);
    }

    #[test]
    fn a_lost_commit_is_no_missed_view_but_a_view_elsewhere_is() {
        let mut memory = Memory::default();
        memory.accept(ballot(1), Lineage::NewHistory);
        memory.learn_installed(ballot(1));
        assert!(memory.take_missed());

        memory.accept(ballot(2), Lineage::Follows(primary(1, 1)));
        memory.accept(ballot(3), Lineage::Follows(primary(1, 2)));
        memory.learn_installed(ballot(3));
        assert!(!memory.take_missed());

        memory.accept(ballot(5), Lineage::Follows(primary(1, 4)));
        memory.learn_installed(ballot(5));
        assert!(memory.take_missed());
    }
}
