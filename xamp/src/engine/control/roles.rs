//! Who has the group's state in a next view, and who gets it from whom.
//!
//! Two members have the same state if they had at the start of their last view, and end that view
//! in one cohort. They are of one *kind*. A view that takes atomic messages has one kind of holder:
//! one that has the view's history, or else, as its founder, an heir of the latest view that a
//! member knows of (`state::keeper`). If no heir is there, the view has no holder, and waits for one.
//! Any other view decides nothing, so all its holders stay as they are, and no transfer starts.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use crate::engine::roster::Roster;
use crate::engine::state::{Claim, Role};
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

/// The member whose state the view goes on with, and whether it founds it.
fn model<'a>(candidates: &'a [Candidate<'a>]) -> Option<(&'a Candidate<'a>, bool)> {
    let merit = |it: &&Candidate<'_>| {
        let &Claim { age, is_whole, ordered, .. } = it.claim;
        (age, is_whole, ordered, it.kind().is_some(), !it.is_leaving, Reverse(it.index))
    };
    let current = candidates.iter().filter(|it| it.kind().is_some() && it.has_history);
    if let Some(current) = current.max_by_key(merit) {
        return Some((current, false));
    }
    let claims = || candidates.iter().map(|it| it.claim);
    let is_forced = claims().any(|it| it.keeping == Keeping::Force);
    let latest = claims().map(|it| it.known).max()?;
    let heirs =
        BTreeSet::from_iter(claims().filter(|it| it.known == latest).flat_map(|it| &it.heirs));
    let may_found = |it: &&Candidate<'_>| {
        (it.claim.age.is_some() || it.claim.keeping != Keeping::Copy)
            && (is_forced || latest.is_none() || (it.claim.is_whole && heirs.contains(&it.tag)))
    };
    Some((candidates.iter().filter(may_found).max_by_key(merit)?, true))
}

/// The candidates are in the order of the roster.
pub(super) fn cast(roster: &mut Roster, candidates: &[Candidate<'_>]) {
    let is_open = roster.takes_atomics();
    let model = model(candidates).filter(|_| is_open);
    let founds = model.is_some_and(|(_, founds)| founds);
    let holds = |it: &&Candidate<'_>| match model {
        Some((model, _)) => it.is_like(model),
        None => !is_open && it.kind().is_some(),
    };
    let (holders, others): (Vec<_>, Vec<_>) = candidates.iter().partition(holds);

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
