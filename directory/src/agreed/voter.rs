//! A station's part in the agreement of one group.

use std::collections::BTreeSet;
use std::sync::Arc;

use super::proposal::{Candidate, Cause, Decision, Proposal, Vote};
use super::standing::Standing;
use crate::member::StationId;
use crate::{Member, Removal, View, ViewId};

/// What an installed proposal means for this station.
pub(crate) struct Outcome {
    pub(crate) view: Option<Arc<View>>,
    /// By serial.
    pub(crate) dismissed: Vec<(u64, Option<Removal>)>,
}

pub(crate) struct Voter {
    station: StationId,
    turn: u64,
    installed: Option<Arc<Decision>>,
    accepted: Option<Arc<Proposal>>,
    pub(crate) standing: Standing,
}

impl Voter {
    /// Each `turn` given to this and its methods must be new for the station.
    pub(crate) fn new(station: StationId, turn: u64, standing: Standing) -> Self {
        Self { station, turn, installed: None, accepted: None, standing }
    }

    pub(crate) fn vote(&self, version: u64, candidates: Vec<Candidate>, shows_view: bool) -> Vote {
        Vote {
            station: self.station,
            version,
            turn: self.turn,
            installed: self.installed.as_ref().map(|view| view.id),
            accepted: self.accepted.as_ref().map(|proposal| proposal.id),
            standing: self.standing,
            candidates,
            view: self.installed.clone().filter(|_| shows_view),
        }
    }

    pub(crate) fn consider(&mut self, proposal: &Arc<Proposal>, turn: u64) {
        if !proposal.turns.contains(&(self.station, self.turn)) {
            return;
        }
        if let Some(view) = self.own_view(proposal) {
            if view.id.number <= self.standing.highest {
                return;
            }
            self.standing.highest = view.id.number;
        }
        proposal.view.iter().for_each(|view| self.standing.accept(view.quorum));
        (self.accepted, self.turn) = (Some(proposal.clone()), turn);
    }

    pub(crate) fn install(&mut self, id: ViewId, turn: u64) -> Option<Outcome> {
        let proposal = self.accepted.take_if(|proposal| proposal.id == id)?;
        self.turn = turn;
        let view = self.own_view(&proposal).map(|view| {
            self.standing.install(view);
            Arc::new(as_seen(view, self.installed.replace(view.clone()).as_deref()))
        });
        let own = proposal.dismissed.iter().filter(|((station, _), _)| *station == self.station);
        Some(Outcome { view, dismissed: own.map(|&((_, serial), why)| (serial, why)).collect() })
    }

    /// Drops the view if no member that is left here is in it.
    pub(crate) fn note_departure(&mut self, is_here: impl Fn(&Member) -> bool, turn: u64) {
        if self.installed.take_if(|view| !view.members.iter().any(&is_here)).is_some() {
            self.turn = turn;
        }
    }

    fn own_view<'a>(&self, proposal: &'a Proposal) -> Option<&'a Arc<Decision>> {
        let is_here = |member: &Member| member.origin.id == self.station;
        proposal.view.as_ref().filter(|view| view.members.iter().any(is_here))
    }
}

fn as_seen(view: &Decision, previous: Option<&Decision>) -> View {
    let added = view.members.get(view.kept as usize..).unwrap_or_default();
    let (joined, gone) = match previous {
        Some(previous) => {
            (without(&view.members, &previous.members), without(&previous.members, &view.members))
        }
        None => (added.to_vec(), Vec::new()),
    };
    let (left, failed) =
        if view.cause == Cause::Requests { (gone, Vec::new()) } else { (Vec::new(), gone) };
    View {
        id: view.id,
        members: view.members.clone(),
        joined,
        left,
        failed,
        behind: if view.cause == Cause::Merge { added.to_vec() } else { Vec::new() },
        rules: view.charter.rules.clone(),
        expect: view.charter.expect,
        is_primary: view.is_primary,
        is_apart: view.is_apart,
        starts_history: view.starts_history,
        decided_by: view.decided_by.clone(),
    }
}

fn without(members: &[Member], others: &[Member]) -> Vec<Member> {
    let others = BTreeSet::from_iter(others.iter().map(Member::key));
    members.iter().filter(|member| !others.contains(&member.key())).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_proposal_that_rests_on_an_earlier_vote_is_not_accepted() {
        let station = StationId(1);
        let proposal = |tag, turn| {
            let (id, turns) = (ViewId { number: 0, tag }, vec![(station, turn)]);
            Arc::new(Proposal { id, turns, view: None, dismissed: Vec::new() })
        };
        let (first, rival) = (proposal(1, 10), proposal(2, 10));
        let mut voter = Voter::new(station, 10, Standing::default());
        voter.consider(&first, 11);
        voter.consider(&rival, 12);
        assert!(voter.install(rival.id, 13).is_none());
        assert!(voter.install(first.id, 14).is_some());
    }
}
