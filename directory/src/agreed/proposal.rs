//! What a coordinator and the stations tell each other.

use std::num::NonZeroU16;
use std::sync::Arc;

use xamp::Rules;
use xamp_lse::{Malformed, Reader};

use super::standing::{History, Quorum, Standing};
use crate::member::StationId;
use crate::wire::{Tag, Wire, choice, record};
use crate::{Domain, Member, Removal, Terms, ViewId};

/// What all members of a view are bound by.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Charter {
    pub(crate) rules: Rules,
    pub(crate) expect: Option<NonZeroU16>,
}

/// A view has one cause, which says what became of those that came and went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cause {
    Failures,
    Merge,
    Requests,
    /// Those are put out that cannot take part in the merge which follows.
    Purge,
}

/// A view, the same for all its members.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Decision {
    pub(crate) id: ViewId,
    pub(crate) members: Vec<Member>,
    /// How many of the first members come from the view whose history goes on.
    pub(crate) kept: u64,
    pub(crate) cause: Cause,
    pub(crate) charter: Charter,
    pub(crate) is_primary: bool,
    /// `None` in a group that expects no number of stations.
    pub(crate) quorum: Quorum,

    pub(crate) is_apart: bool,
    pub(crate) starts_history: bool,
    /// Whether it, or a view before it, lost a member that had not asked to go.
    pub(crate) is_scarred: bool,
    /// The number of the latest primary view that it comes from, or 0; and that one's history.
    pub(crate) lineage: u64,
    pub(crate) history: Option<History>,
    pub(crate) decided_by: Option<Domain>,
}

/// One step of one subgroup.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Proposal {
    /// That of the view, if it has one.
    pub(crate) id: ViewId,
    /// The stations that must accept, each with the [`Vote::turn`] that this rests on.
    pub(crate) turns: Vec<(StationId, u64)>,
    pub(crate) view: Option<Arc<Decision>>,
    /// By station and serial, with no reason for one that has asked to go.
    pub(crate) dismissed: Vec<((StationId, u64), Option<Removal>)>,
}

/// A member of an agreed group, in a view or not yet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Candidate {
    pub(crate) member: Member,
    pub(crate) terms: Terms,
    pub(crate) is_leaving: bool,
}

/// All that a station has to say of a group. It is the answer to everything.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Vote {
    pub(crate) station: StationId,
    /// From the station's clock, as the versions of its entries are.
    pub(crate) version: u64,
    /// Changes whenever the station accepts or installs a proposal.
    pub(crate) turn: u64,
    pub(crate) installed: Option<ViewId>,
    /// A proposal that is accepted and not installed.
    pub(crate) accepted: Option<ViewId>,
    pub(crate) standing: Standing,
    pub(crate) candidates: Vec<Candidate>,
    /// The installed view, if it was asked for.
    pub(crate) view: Option<Arc<Decision>>,
}

impl Terms {
    /// What the member insists on.
    pub(super) fn charter(&self) -> Option<Charter> {
        let insists = self.rules.is_some() || self.expect.is_some();
        insists
            .then(|| Charter { rules: self.rules.clone().unwrap_or_default(), expect: self.expect })
    }
}

record!(Terms { rules, expect, must_be_new });
record!(Charter { rules, expect });
choice!(Cause { 0 Failures, 1 Merge, 2 Requests, 3 Purge });
record!(Decision {
    id,
    members,
    kept,
    cause,
    charter,
    is_primary,
    quorum,
    is_apart,
    starts_history,
    is_scarred,
    lineage,
    history,
    decided_by
});
record!(Proposal { id, turns, view, dismissed });
record!(Candidate { member, terms, is_leaving });
record!(Vote { station, version, turn, installed, accepted, standing, candidates, view });
choice!(Removal {
    0 NotPrimary,
    1 SurviveRule,
    2 RulesConflict,
    3 NameTaken,
    4 GroupExists,
    5 Unexpected,
    6 TooLarge,
    7 DomainChanged
});

impl Wire for ViewId {
    fn put(&self, out: &mut Vec<u8>) {
        (self.number, Tag(self.tag)).put(out);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Wire::read(reader).map(|(number, Tag(tag))| Self { number, tag })
    }
}
