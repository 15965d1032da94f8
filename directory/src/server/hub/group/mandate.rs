//! Where an agreed group is coordinated.
//!
//! The top has the *mandate*. A hub whose agreed members are all below one branch passes it on to
//! that, and takes it back when another turns up. The hub that keeps it is the lowest that spans
//! them, and has the group's *seat*.

use xamp_lse::Time;

use super::{Context, GroupState};
use crate::agreed::{Coordinator, Stations, Vote};
use crate::continuity::Continuity;
use crate::entry::{Entry, State};

use crate::roster::Roster;
use crate::wire::{Holding, News};

/// A coordinator, with its watch on the members below.
#[derive(Default)]
pub(super) struct Seat {
    coordinator: Coordinator,
    roster: Roster,
    continuity: Continuity,
    /// Whether no change can have been missed since the last round started.
    is_current: bool,
    is_in_round: bool,
}

impl Seat {
    pub(super) fn note(&mut self, news: &News) {
        match news {
            News::Changes { entries } => {
                self.continuity.note_changes(entries);
                self.note_entries(entries);
            }
            News::Lost { domain } => drop(self.roster.hide(|it| domain.contains(it.domain()))),
            _ => {
                self.is_current = false;
                self.continuity.note_gap();
            }
        }
    }

    /// To the coordinator, a member that wants no views is one that is not there.
    pub(super) fn note_entries(&mut self, entries: &[Entry]) {
        self.roster.apply(entries.iter().cloned().map(|entry| match entry.state {
            State::Present => Entry { state: State::Left, ..entry },
            _ => entry,
        }));
    }

    pub(super) fn note_vote(&mut self, vote: &Vote) {
        if self.is_ready() {
            self.coordinator.note_vote(vote);
        }
    }

    /// Returns whether it needs one.
    pub(super) fn start_round(&mut self) -> bool {
        if !std::mem::replace(&mut self.is_current, true) {
            self.roster.start_round();
            self.continuity.start_round();
            self.is_in_round = true;
        }
        self.is_in_round
    }

    pub(super) fn end_round(&mut self) {
        self.roster.end_round(|_| false);
        self.coordinator.note_search();
        self.is_current &= self.continuity.end_round();
        self.is_in_round = false;
    }

    fn is_ready(&self) -> bool {
        self.is_current && !self.is_in_round
    }

    pub(super) fn deadline(&self, context: &Context<'_>) -> Option<Time> {
        self.coordinator.deadline().filter(|_| self.is_ready() && context.is_settled)
    }
}

impl GroupState {
    pub(in crate::server::hub) fn coordinates(&self) -> bool {
        self.seat.is_some()
    }

    pub(super) fn settle_mandate(&mut self, context: &mut Context<'_>) {
        let holders = self.holders.iter_mut().filter(|(_, it)| it.holding == Holding::Agreed);
        let holders = Vec::from_iter(holders);
        let is_all_below_one = holders.len() == 1 && self.members.agreed == 0;
        // Until it knows better, a new host leaves the mandate where its predecessor had put it.
        let is_granted = self.mandate.map(|has_it| has_it && is_all_below_one);
        if let Some(is_granted) = is_granted.filter(|&it| !it || context.is_settled) {
            for (&child, holder) in holders {
                if holder.mandate.replace(is_granted) != Some(is_granted) {
                    context.down([child], News::Mandate { is_granted, receipt: holder.receipt });
                }
            }
        }
        if self.mandate == Some(true) && !is_all_below_one {
            self.seat.get_or_insert_default();
        } else if self.seat.take().is_some() {
            self.rounds.forget_seat();
        }
    }

    /// Lets the coordinator act. Returns whether it now needs a round.
    pub(super) fn coordinate(&mut self, context: &mut Context<'_>) -> bool {
        let Some(seat) = self.seat.as_mut().filter(|seat| seat.is_ready() && context.is_settled)
        else {
            return false;
        };
        let mut stations = Stations::new();
        for entry in seat.roster.live_entries() {
            let version = stations.entry(entry.member.origin.id).or_default();
            *version = entry.version.max(*version);
        }
        let out = seat.coordinator.advance(&stations, Some(context.domain), context.links);
        let is_searching = seat.coordinator.is_searching();
        seat.is_current = !is_searching;
        out.into_iter().for_each(|news| self.send_to_voters(news, context));
        is_searching
    }

    pub(super) fn send_to_voters(&self, news: News, context: &mut Context<'_>) {
        let holders = self.holders.iter().filter(|(_, it)| it.holding == Holding::Agreed);
        let own = news.addressees().into_iter().filter(|&it| self.entries_of(it).next().is_some());
        let own = own.filter_map(|station| context.stations.link(station));
        let children = Vec::from_iter(holders.map(|(&child, _)| child).chain(own));
        context.down(children, news);
    }
}
