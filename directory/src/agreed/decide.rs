//! The next step of an agreed group, as a pure function of its stations' votes.
//!
//! Failures come first, all those of a subgroup in one view. So by the time that subgroups merge,
//! each is whole and has had its own rules applied. Joins and leaves come last, in one batch.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use super::proposal::{Candidate, Cause, Charter, Decision, Proposal};
use super::standing::Quorum;
use super::subgroup::{Clerk, Dismissal, Draft, Subgroup, stations_of};
use crate::limits::MAX_AGREED_MEMBERS;
use crate::member::StationId;
use crate::{Domain, Member, Removal, ViewId};

pub(super) enum Step {
    Nothing,
    /// Members of this view are missing, and it is not certain that they were looked for.
    Search,
    Propose(Proposal),
}

/// The views that the stations have installed, each with whether its members were looked for.
pub(super) type Views = BTreeMap<ViewId, (Arc<Decision>, bool)>;

/// `unheard` are the stations in reach whose vote is missing or out of date.
pub(super) fn decide(clerk: &Clerk<'_>, views: &Views, unheard: &BTreeSet<StationId>) -> Step {
    let (mut subgroups, outsiders) = sort_out(clerk, views);
    for subgroup in subgroups.iter().filter(|it| it.present.len() < it.view.members.len()) {
        // A station that is not heard yet may have installed what one of these has only accepted.
        let has_accepted = |it: &&Candidate| clerk.votes[&it.member.origin.id].accepted.is_some();
        let is_in_doubt = !unheard.is_empty() && subgroup.present.iter().any(has_accepted);
        if !is_in_doubt && !subgroup.view.members.iter().any(|it| unheard.contains(&it.origin.id)) {
            if !views[&subgroup.view.id].1 {
                return Step::Search;
            }
            // The missing may have left in a last step that made no view, and so left no trace.
            let leavers = subgroup.present.iter().map(|&it| it.is_leaving.then_some((it, None)));
            return Step::Propose(match Option::<Vec<_>>::from_iter(leavers) {
                Some(all) => clerk.dismiss(&all),
                None => clerk.propose(subgroup.draft(Cause::Failures)),
            });
        }
    }
    if !unheard.is_empty() {
        return Step::Nothing;
    }
    let can_lead = |it: &Subgroup<'_>| !it.view.is_apart || it.meets(it.view.charter.rules.merge());
    let leader = subgroups.iter().enumerate().filter(|(_, it)| can_lead(it));
    let leader = leader.max_by_key(|(_, it)| rank(clerk, it)).map(|(place, _)| place);
    let main = leader.map(|place| subgroups.remove(place));
    let merged = main.as_ref().and_then(|main| merge(clerk, main, &subgroups));
    let proposal = merged.map(|draft| clerk.propose(draft)).or_else(|| {
        let charter = main.as_ref().or(subgroups.first()).map(|it| &it.view.charter);
        let serve_apart = |it| serve(clerk, Some(it), Vec::new(), charter);
        serve(clerk, main.as_ref(), outsiders, charter)
            .or_else(|| subgroups.iter().find_map(serve_apart))
    });
    proposal.map_or(Step::Nothing, Step::Propose)
}

/// The subgroups, and the members on stations that are in none.
fn sort_out<'a>(clerk: &Clerk<'a>, views: &'a Views) -> (Vec<Subgroup<'a>>, Vec<&'a Candidate>) {
    let all = clerk.votes.values().flat_map(|vote| &vote.candidates);
    let mut unseated = BTreeMap::from_iter(all.map(|it| (it.member.key(), it)));
    let mut subgroups = Vec::new();
    for (view, _) in views.values() {
        let has_view = |it: &&Member| {
            clerk.votes.get(&it.origin.id).is_some_and(|vote| vote.installed == Some(view.id))
        };
        let seated = view.members.iter().filter(has_view);
        let present = Vec::from_iter(seated.filter_map(|it| unseated.remove(&it.key())));
        let stations = stations_of(&present);
        let newcomers = unseated.extract_if(.., |key, _| stations.contains(&key.0));
        let newcomers = newcomers.map(|(_, it)| it).collect();
        if !present.is_empty() {
            subgroups.push(Subgroup { view, present, newcomers });
        }
    }
    (subgroups, unseated.into_values().collect())
}

/// The highest is *the group*: the one with the primary history, or else on more stations. One whose
/// members asked for nothing comes last, or it would put out those that did.
fn rank(clerk: &Clerk<'_>, subgroup: &Subgroup<'_>) -> impl Ord + use<> {
    let view = subgroup.view;
    // The numbers of different histories say nothing of which is later.
    let adherents = clerk.votes.values().filter(|it| it.standing.history == view.history);
    let lineage = view.history.map(|_| (adherents.count(), view.lineage));
    let has_terms = view.charter != Charter::default()
        || subgroup.present.iter().any(|it| it.terms.charter().is_some());
    let stations = stations_of(&subgroup.present).len();
    (view.quorum != Quorum::None, has_terms, !view.is_apart, lineage, stations, view.id)
}

/// The names of a view, each with the domain of its bearer.
#[derive(Default)]
struct Names<'a>(BTreeMap<(&'a str, &'a str), &'a Domain>);

impl<'a> Names<'a> {
    fn extend(&mut self, members: &[&'a Candidate]) {
        let members = members.iter().map(|it| &it.member);
        self.0.extend(members.map(|it| ((it.name(), it.station()), it.domain())));
    }

    fn bearer(&self, member: &'a Member) -> Option<&'a Domain> {
        self.0.get(&(member.name(), member.station())).copied()
    }
}

fn conflicts(candidate: &Candidate, charter: &Charter) -> bool {
    candidate.terms.charter().is_some_and(|asked| asked != *charter)
}

/// The merge with all that can come back, or first the step that one of them needs.
fn merge<'a>(clerk: &Clerk<'_>, main: &Subgroup<'a>, others: &[Subgroup<'a>]) -> Option<Draft<'a>> {
    let mut merged = Draft { is_apart: false, ..main.draft(Cause::Merge) };
    let mut names = Names::default();
    names.extend(&main.present);
    for other in others {
        if other.view.is_scarred && !other.meets(merged.charter.rules.merge()) {
            if other.view.is_apart {
                continue;
            }
            return Some(Draft { is_apart: true, ..other.draft(Cause::Merge) });
        }
        let is_too_large = names.0.len() + other.present.len() > MAX_AGREED_MEMBERS;

        let mut purged = other.draft(Cause::Purge);
        purged.dismiss(|it| {
            let is_taken = names.0.contains_key(&(it.member.name(), it.member.station()));
            let why = (conflicts(it, &merged.charter).then_some(Removal::RulesConflict))
                .or(is_taken.then_some(Removal::NameTaken))
                .or(is_too_large.then_some(Removal::TooLarge));
            why.map(Some)
        });
        if !purged.dismissed.is_empty() {
            return Some(purged);
        }
        names.extend(&other.present);
        merged.added.extend(&other.present);
    }
    let surplus = surplus(clerk, &merged);
    // A leaver may free the place.
    if !surplus.is_empty() && merged.members().iter().any(|it| it.is_leaving) {
        return None;
    }
    let is_surplus = |it: &Candidate| surplus.contains(&it.member.origin.id);
    if let Some(part) =
        others.iter().chain([main]).find(|it| it.present.iter().any(|it| is_surplus(it)))
    {
        let mut purged = part.draft(Cause::Purge);
        purged.dismiss(|it| is_surplus(it).then_some(Some(Removal::Unexpected)));
        return Some(purged);
    }
    // A primary view that could not admit its newcomers is followed by another.
    let is_unadmitted = |station: &StationId| {
        let standing = clerk.votes[station].standing;
        (standing.history, standing.admitted) != (main.view.history, main.view.id.number)
    };
    let admits =
        main.view.quorum != Quorum::None && stations_of(&main.present).iter().any(is_unadmitted);
    (main.view.is_apart || !merged.added.is_empty() || admits).then_some(merged)
}

/// The stations of a merge beyond those that the group expects: first those that count least.
fn surplus(clerk: &Clerk<'_>, merged: &Draft<'_>) -> BTreeSet<StationId> {
    let (Some(expected), Some(main)) = (merged.charter.expect, merged.previous) else {
        return BTreeSet::new();
    };
    let (own, mut all) =
        (stations_of(&merged.kept), Vec::from_iter(stations_of(&merged.members())));
    let mut adherents = BTreeMap::<_, usize>::new();
    for history in all.iter().filter_map(|station| clerk.votes[station].standing.history) {
        *adherents.entry(history).or_default() += 1;
    }
    all.sort_by_key(|station| {
        let standing = clerk.votes[station].standing;
        let fellows = standing.history.map(|history| adherents[&history]);
        Reverse((main.is_primary && own.contains(station), fellows, standing.admitted))
    });
    all.into_iter().skip(expected.get().into()).collect()
}

/// The joins and leaves of a subgroup, or the founding of one. Refusals go first, and cost no view.
/// `charter` is the group's, if it exists, though only apart.
fn serve<'a>(
    clerk: &Clerk<'a>,
    subgroup: Option<&Subgroup<'a>>,
    mut joiners: Vec<&'a Candidate>,
    charter: Option<&Charter>,
) -> Option<Proposal> {
    joiners.extend(subgroup.iter().flat_map(|it| &it.newcomers));
    joiners.sort_by_key(|it| (it.is_leaving, !it.terms.must_be_new, it.terms.charter().is_none()));
    let mut draft = match subgroup {
        Some(subgroup) => subgroup.draft(Cause::Requests),
        None => Draft {
            previous: None,
            charter: charter.cloned().or(joiners.first()?.terms.charter()).unwrap_or_default(),
            cause: Cause::Requests,
            kept: Vec::new(),
            added: Vec::new(),
            dismissed: Vec::new(),
            is_apart: false,
        },
    };
    let has_leavers = draft.kept.iter().any(|it| it.is_leaving);
    let refused = admit(&mut draft, joiners, charter.is_some(), has_leavers);
    if !refused.is_empty() {
        return Some(clerk.dismiss(&refused));
    }
    let staying = draft.kept.clone();
    draft.dismiss(|it| it.is_leaving.then_some(None));
    // The joiners count toward a majority only from the next view on.
    if !draft.added.is_empty() && !clerk.is_primary(&draft) {
        (draft.kept, draft.dismissed) = (staying, Vec::new());
    }
    (!draft.added.is_empty() || !draft.dismissed.is_empty()).then(|| clerk.propose(draft))
}

/// Adds to the draft those that can join now, and returns those that never can.
fn admit<'a>(
    draft: &mut Draft<'a>,
    joiners: Vec<&'a Candidate>,
    exists: bool,
    has_leavers: bool,
) -> Vec<Dismissal<'a>> {
    // Leavers count: a view and the one before it must together be on at most N stations.
    let (mut names, mut stations) = (Names::default(), stations_of(&draft.kept));
    names.extend(&draft.kept);
    let expected = draft.charter.expect.map_or(usize::MAX, |it| it.get().into());
    let mut refused = Vec::new();
    for joiner in joiners {
        let (station, bearer) = (joiner.member.origin.id, names.bearer(&joiner.member));
        let crowding = [
            (joiner.terms.must_be_new && (exists || !draft.added.is_empty()), Removal::GroupExists),
            (conflicts(joiner, &draft.charter), Removal::RulesConflict),
            (bearer.is_some_and(|domain| domain != joiner.member.domain()), Removal::NameTaken),
            (stations.len() >= expected && !stations.contains(&station), Removal::Unexpected),
            (names.0.len() >= MAX_AGREED_MEMBERS, Removal::TooLarge),
        ];
        match crowding.iter().find(|it| it.0) {
            _ if joiner.is_leaving => refused.push((joiner, None)),
            // The obstacle may be on its way out: a leaver, or the last run of the same station.
            _ if bearer == Some(joiner.member.domain()) => {}
            Some(_) if has_leavers => {}
            Some(&(_, why)) => refused.push((joiner, Some(why))),
            None => {
                names.extend(&[joiner]);
                stations.insert(station);
                draft.added.push(joiner);
            }
        }
    }
    refused.truncate(MAX_AGREED_MEMBERS);
    refused
}
