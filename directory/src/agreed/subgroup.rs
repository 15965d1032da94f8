//! The members that share a view, and the view that follows it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xamp::{Condition, Partition};

use super::proposal::{Candidate, Cause, Charter, Decision, Proposal, Vote};
use super::standing::{Quorum, Standing};
use crate::member::StationId;
use crate::wire::Tag;
use crate::{Domain, Member, Removal, ViewId};

pub(super) type Dismissal<'a> = (&'a Candidate, Option<Removal>);

pub(super) struct Subgroup<'a> {
    pub(super) view: &'a Decision,
    /// Those of its members whose stations are in reach and have this view.
    pub(super) present: Vec<&'a Candidate>,
    /// Those on the same stations that are in no view.
    pub(super) newcomers: Vec<&'a Candidate>,
}

pub(super) fn stations_of(members: &[&Candidate]) -> BTreeSet<StationId> {
    members.iter().map(|it| it.member.origin.id).collect()
}

pub(super) fn meets<'a>(
    condition: &Condition,
    members: impl ExactSizeIterator<Item = &'a Member> + Clone,
) -> bool {
    let is_there = |name: &str| {
        let (name, station) = name.split_once('@').map_or((name, None), |(a, b)| (a, Some(b)));
        members.clone().any(|it| it.name() == name && station.is_none_or(|s| it.station() == s))
    };
    members.len() >= condition.size() && condition.required().all(is_there)
}

/// The next view of a subgroup, before its rules have had their say.
pub(super) struct Draft<'a> {
    /// The view whose history goes on. A founding has none.
    pub(super) previous: Option<&'a Decision>,
    pub(super) charter: Charter,
    pub(super) cause: Cause,
    pub(super) kept: Vec<&'a Candidate>,
    pub(super) added: Vec<&'a Candidate>,
    pub(super) dismissed: Vec<Dismissal<'a>>,
    pub(super) is_apart: bool,
}

impl<'a> Subgroup<'a> {
    /// A view of those that are present, with nothing else changed.
    pub(super) fn draft(&self, cause: Cause) -> Draft<'a> {
        Draft {
            previous: Some(self.view),
            charter: self.view.charter.clone(),
            cause,
            kept: self.present.clone(),
            added: Vec::new(),
            dismissed: Vec::new(),
            is_apart: self.view.is_apart,
        }
    }

    pub(super) fn meets(&self, condition: &Condition) -> bool {
        meets(condition, self.present.iter().map(|it| &it.member))
    }
}

impl<'a> Draft<'a> {
    pub(super) fn dismiss(&mut self, why: impl Fn(&Candidate) -> Option<Option<Removal>>) {
        self.kept.retain(|&it| why(it).map(|why| self.dismissed.push((it, why))).is_none());
    }

    pub(super) fn members(&self) -> Vec<&'a Candidate> {
        [&self.kept[..], &self.added].concat()
    }
}

/// Turns drafts into proposals.
pub(super) struct Clerk<'a> {
    pub(super) votes: &'a BTreeMap<StationId, Arc<Vote>>,
    pub(super) domain: Option<&'a Domain>,
    pub(super) tag: u64,
}

impl Clerk<'_> {
    fn standings(&self, draft: &Draft<'_>) -> Vec<Standing> {
        stations_of(&draft.members()).iter().map(|it| self.votes[it].standing).collect()
    }

    fn quorum(&self, draft: &Draft<'_>) -> Quorum {
        draft.charter.expect.filter(|_| !draft.is_apart).map_or(Quorum::None, |expected| {
            Quorum::of(&self.standings(draft), (Tag(self.tag), expected), draft.previous)
        })
    }

    /// Whether there may have been a later primary view than the one that the draft goes on from.
    fn is_outdated(&self, draft: &Draft<'_>, quorum: Quorum) -> bool {
        let Some(previous) = draft.previous.filter(|view| !view.is_primary) else { return false };
        let Some((_, expected)) = previous.history else { return true };
        let mut witnesses = self.standings(draft);
        witnesses.retain(|it| it.history == previous.history);
        // Half of the stations are enough to have been in every majority.
        let are_enough = match quorum {
            Quorum::Afresh { .. } => 2 * witnesses.len() >= expected.get().into(),
            _ => quorum.history() == previous.history,
        };
        !are_enough || witnesses.iter().any(|it| it.admitted > previous.lineage)
    }

    pub(super) fn is_primary(&self, draft: &Draft<'_>) -> bool {
        let is_unopposed = draft.charter.expect.is_none() && !draft.is_apart;
        is_unopposed || self.quorum(draft) != Quorum::None
    }

    pub(super) fn propose(&self, mut draft: Draft<'_>) -> Proposal {
        let (is_primary, rules) = (self.is_primary(&draft), draft.charter.rules.clone());
        let quorum = self.quorum(&draft);
        // One that falls short because members chose to go has not been cut off.
        let is_cut_off = draft.previous.is_some_and(|view| view.is_primary)
            && !is_primary
            && (draft.cause == Cause::Failures || draft.is_apart);
        let did_survive =
            draft.previous.is_some_and(|it| meets(rules.survive(), it.members.iter()));
        let survives = meets(rules.survive(), draft.kept.iter().map(|it| &it.member));
        if draft.cause == Cause::Failures && did_survive && !survives {
            draft.dismiss(|_| Some(Some(Removal::SurviveRule)));
        } else if is_cut_off && rules.partition() == Partition::Leave {
            draft.dismiss(|_| Some(Some(Removal::NotPrimary)));
        }
        let members = draft.members();
        let highest = stations_of(&members).iter().map(|it| self.votes[it].standing.highest).max();
        let Some(highest) = highest else { return self.dismiss(&draft.dismissed) };
        let id = ViewId { number: highest + 1, tag: self.tag };
        let goes_on_alone =
            rules.partition() == Partition::Continue && (is_cut_off || draft.previous.is_none());
        let lineage = draft.previous.filter(|_| !goes_on_alone).map_or(0, |view| view.lineage);
        let is_unfounded = lineage == 0
            || draft.kept.is_empty()
            || (quorum != Quorum::None && self.is_outdated(&draft, quorum));
        let history = draft.previous.filter(|_| !goes_on_alone).and_then(|view| view.history);
        let view = Decision {
            id,
            members: members.iter().map(|it| it.member.clone()).collect(),
            kept: draft.kept.len() as u64,
            cause: draft.cause,
            charter: draft.charter,
            is_primary,
            quorum,
            is_apart: draft.is_apart,
            starts_history: if is_primary { is_unfounded } else { goes_on_alone },
            is_scarred: draft.cause == Cause::Failures
                || draft.previous.is_some_and(|view| view.is_scarred),
            lineage: if is_primary { id.number } else { lineage },
            history: quorum.history().or(history),
            decided_by: self.domain.cloned(),
        };
        self.proposal(id, Some(Arc::new(view)), members, &draft.dismissed)
    }

    /// A proposal that makes no view.
    pub(super) fn dismiss(&self, dismissed: &[Dismissal<'_>]) -> Proposal {
        self.proposal(ViewId { number: 0, tag: self.tag }, None, Vec::new(), dismissed)
    }

    fn proposal<'a>(
        &self,
        id: ViewId,
        view: Option<Arc<Decision>>,
        mut touched: Vec<&'a Candidate>,
        dismissed: &[Dismissal<'a>],
    ) -> Proposal {
        touched.extend(dismissed.iter().map(|it| it.0));
        let turns =
            stations_of(&touched).into_iter().map(|it| (it, self.votes[&it].turn)).collect();
        let dismissed = dismissed.iter().map(|(it, why)| (it.member.key(), *why)).collect();
        Proposal { id, turns, view, dismissed }
    }
}
