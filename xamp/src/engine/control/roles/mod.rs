//! Who has the group's state in a next view, and who gets it from whom.
//!
//! Two members have the same state if they had at the start of their last view, and end that view
//! in one cohort. They are of one *kind*. A view that takes atomic messages has one kind of holder:
//! one that has the view's history, or else, as its founder, an heir of the latest will that a
//! member knows of (`state::will`). If no heir is there, the view has no holder, and waits for one.
//! Any other view decides nothing, so all its holders stay as they are, and no transfer starts.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::Round;
use crate::engine::roster::Roster;
use crate::engine::state::{Claim, Role, Will};
use crate::state::Keeping;

/// A member of the next view that keeps the state.
pub(super) struct Candidate<'a> {
    /// In the next view.
    pub(super) index: usize,
    /// Its cohort and its index in their view, if it comes from one.
    pub(super) from: Option<(usize, usize)>,
    pub(super) tag: u64,
    pub(super) claim: &'a Claim,
    /// It has been handed every message of the history that the view goes on with.
    pub(super) has_history: bool,
    pub(super) is_leaving: bool,
}

impl Candidate<'_> {
    fn kind(&self) -> Option<(usize, usize)> {
        Some((self.from?.0, self.claim.like?))
    }

    fn is_like(&self, other: &Self) -> bool {
        self.index == other.index || (self.kind().is_some() && self.kind() == other.kind())
    }
}

/// The latest will that the candidates know of, as all that have it remember it.
struct Estate {
    round: Option<Round>,
    heirs: BTreeSet<u64>,
    witnesses: BTreeSet<u64>,
    is_witnessed: bool,
}

impl Estate {
    fn of(candidates: &[Candidate<'_>]) -> Self {
        let mut wills = Vec::from_iter(candidates.iter().map(|it| &it.claim.will));
        let round = wills.iter().filter_map(|it| it.round).max();
        wills.retain(|it| it.round == round);
        let mut witnesses = BTreeSet::from_iter(wills.iter().flat_map(|it| &it.witnesses).copied());
        let is_installed = |will: &Will| will.round == round && will.witnesses.is_empty();
        let testifies =
            |&tag: &u64| candidates.iter().any(|it| it.tag == tag && !is_installed(&it.claim.will));
        let mut is_witnessed = witnesses.iter().all(testifies);
        if !is_witnessed && wills.iter().any(|it| is_installed(it)) {
            wills.retain(|it| is_installed(it));
            (witnesses, is_witnessed) = (BTreeSet::new(), true);
        }
        let heirs = wills.into_iter().flat_map(Will::heirs).collect();
        Self { round, heirs, witnesses, is_witnessed }
    }

    fn goes_to(&self, candidate: &Candidate<'_>) -> bool {
        let is_heir = self.is_witnessed && self.heirs.contains(&candidate.tag);
        self.round.is_none() || (candidate.claim.is_whole && is_heir)
    }

    /// The will of a view with these holders.
    fn will(&self, round: Round, holders: &[&Candidate<'_>], founds: bool) -> Will {
        let heirs = Vec::from_iter(holders.iter().filter(|it| self.goes_to(it)).map(|it| it.tag));
        let round = if holders.is_empty() { self.round } else { Some(round) };
        if !founds && !heirs.is_empty() {
            return Will::new(round, heirs);
        }
        // One that was no receiver may answer for old commands as soon as it installs the view.
        let returning = holders.iter().filter(|it| !founds && it.claim.attempts == 0);
        let witnesses = returning.map(|it| it.tag).chain(self.witnesses.iter().copied()).collect();
        Will::new(round, heirs.iter().chain(&self.heirs).copied()).witnessed_by(witnesses)
    }
}

/// The member whose state the view goes on with, and whether it founds it.
fn model<'a>(
    candidates: &'a [Candidate<'a>],
    estate: &Estate,
) -> Option<(&'a Candidate<'a>, bool)> {
    // One that is leaving would take the state with it.
    let merit = |it: &&Candidate<'_>| {
        let &Claim { age, is_whole, ordered, .. } = it.claim;
        (!it.is_leaving, age, is_whole, ordered, it.kind().is_some(), Reverse(it.index))
    };
    let current = candidates.iter().filter(|it| it.kind().is_some() && it.has_history);
    let is_forced = candidates.iter().any(|it| it.claim.keeping == Keeping::Force);
    let founders = candidates.iter().filter(|it| {
        (it.claim.age.is_some() || it.claim.keeping != Keeping::Copy)
            && (is_forced || estate.goes_to(it))
    });
    let current = current.max_by_key(merit).map(|it| (it, false));
    current.or_else(|| Some((founders.max_by_key(merit)?, true)))
}

/// The candidates are in the order of the roster.
pub(super) fn cast(roster: &mut Roster, round: Round, candidates: &[Candidate<'_>]) {
    let (is_open, estate) = (roster.takes_atomics(), Estate::of(candidates));
    let model = model(candidates, &estate).filter(|_| is_open);
    let founds = model.is_some_and(|(_, founds)| founds);
    let holds = |it: &&Candidate<'_>| match model {
        Some((model, _)) => it.is_like(model),
        None => !is_open && it.kind().is_some(),
    };
    let (holders, others): (Vec<_>, Vec<_>) = candidates.iter().partition(holds);

    if is_open {
        roster.will = estate.will(round, &holders, founds);
    }
    let mut first_of_kind = BTreeMap::new();
    for holder in &holders {
        let like = *first_of_kind.entry(holder.kind()).or_insert(holder.index);
        roster.members[holder.index].role = Role::Holds { like, founds };
    }
    let by_origin: BTreeMap<_, _> = holders.iter().map(|it| (it.from, it.index)).collect();
    // The youngest first, since the oldest often has other duties.
    let donors = Vec::from_iter(holders.iter().rev().filter(|it| is_open && !it.is_leaving));
    for other in others {
        let donor = other.from.zip(other.claim.donor).map(|((cohort, _), donor)| (cohort, donor));
        // A founder may change its state on hearing that it is one.
        let present = donor.and_then(|it| by_origin.get(&Some(it))).filter(|_| !founds);
        let next = (other.claim.attempts as usize).checked_rem(donors.len());
        roster.members[other.index].role = match (present, next) {
            (Some(&donor), _) => Role::Receives { donor, is_new: false },
            (None, Some(next)) if !other.is_leaving => {
                Role::Receives { donor: donors[next].index, is_new: true }
            }
            (None, _) => Role::Waits,
        };
    }
}
