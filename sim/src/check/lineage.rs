//! The rules about primary views and the histories that they form.
//!
//! With `expect`, primary views are taken by rising number and sorted into histories. One that does
//! not start a history needs a *carrier*: a member that has delivered everything in that history
//! since it last joined it. A fork that delivers leaves the later of its branches without one.
//!
//! Numbers do not order rivals, which can even share one. So a view that has *taken hold*, with an
//! atomic delivery or at all of its members, must also descend from the last of its history that did.

use rustc_hash::{FxHashMap, FxHashSet};

use super::group::{Group, MessageIndex, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::ViewRecord;

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    let mut histories = Histories::default();
    for stays in group.views().filter(|stays| group.is_uniform(stays[0].view)) {
        missed_primary(group, &stays, findings);
        histories.place(group, &stays, findings);
    }
}

/// Whoever was left out of a primary view sees one that is not primary before it comes back.
fn missed_primary(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    for stay in stays {
        let Some(previous) = stay.previous.filter(|previous| previous.primary) else { continue };
        let (name, id) = (group.name(stay), &stay.view.id);
        for other in stays.iter().filter(|other| !has(&stay.view.came_along, group.name(other))) {
            let path = group.members[other.member].stays.iter().map(|stay| stay.view);
            let mut between =
                path.skip_while(|view| view.id != previous.id).take_while(|view| view.id != *id);
            if let Some(missed) = between.find(|view| view.primary && !has(&view.members, name)) {
                broken!(
                    findings,
                    Lineage,
                    "{name} stays primary from view {} to {id}, but missed {missed}",
                    previous.id
                );
            }
        }
    }
}

/// Whether members may have passed, by any number of views, from `ancestor` to `view`.
fn may_descend<'a>(group: &Group<'a>, view: &'a ViewRecord, ancestor: &ViewRecord) -> bool {
    let (mut open, mut seen) = (vec![view], FxHashSet::default());
    while let Some(view) = open.pop() {
        if view.id == ancestor.id {
            return true;
        }
        if view.number <= ancestor.number || !seen.insert(&view.id) {
            continue;
        }
        for name in &view.members {
            match group.stay_of(name, view) {
                Some(stay) => open.extend(stay.previous),
                // No log shows where this one came from.
                None => return true,
            }
        }
    }
    false
}

#[derive(Default)]
struct Histories<'a> {
    /// Each history's views so far, with the atomic messages that anybody delivered in them.
    chains: Vec<Vec<(&'a ViewRecord, Vec<MessageIndex>)>>,
    chain_of_view: FxHashMap<&'a str, usize>,
    /// By history: its last view that has taken hold.
    heads: FxHashMap<usize, &'a ViewRecord>,
}

impl<'a> Histories<'a> {
    fn place(&mut self, group: &Group<'a>, stays: &[&Stay<'a>], findings: &mut Findings<'_>) {
        let view = stays[0].view;
        let continued =
            if view.starts_history { None } else { self.carried(group, stays, findings) };
        let chain = continued.unwrap_or_else(|| {
            self.chains.push(Vec::new());
            self.chains.len() - 1
        });
        let mut seen = FxHashSet::default();
        let delivered = stays.iter().flat_map(|stay| &stay.atomic).copied();
        self.chains[chain].push((view, delivered.filter(|&index| seen.insert(index)).collect()));
        self.chain_of_view.insert(&view.id, chain);
        if (!seen.is_empty() || stays.len() == view.members.len())
            && let Some(head) = self.heads.insert(chain, view)
            && !may_descend(group, view, head)
        {
            broken!(findings, Lineage, "{view} and {head} are rivals in one history");
        }
    }

    /// The history that a member was last in, and the number of the view in which it last joined
    /// it. To come back from a view that is not primary is to join again.
    fn last_entry<'b>(
        &self,
        stays: impl DoubleEndedIterator<Item = &'b Stay<'b>>,
    ) -> Option<(usize, u64)> {
        let chain_of = |view: &ViewRecord| self.chain_of_view.get(view.id.as_str()).copied();
        let mut views =
            stays.rev().map(|it| it.view).skip_while(|it| chain_of(it).is_none()).peekable();
        let chain = chain_of(views.peek()?)?;
        Some((chain, views.take_while(|it| chain_of(it) == Some(chain)).last()?.number))
    }

    /// The history that a view continues, if the logs show which.
    fn carried(
        &self,
        group: &Group<'a>,
        stays: &[&Stay<'a>],
        findings: &mut Findings<'_>,
    ) -> Option<usize> {
        let view = stays[0].view;
        let silent = stays.iter().all(|stay| stay.atomic.is_empty());
        let (mut carriers, mut lacks, mut hidden) = (Vec::new(), Vec::new(), false);
        for name in &view.members {
            let stay = group.stay_of(name, view);
            for member in group.bearers(name, view) {
                let stops_early = member.stays.last().is_none_or(|it| it.view.number < view.number);
                if stay.is_none() && !member.complete && stops_early {
                    hidden = true;
                    continue;
                }
                let earlier = member.stays.iter().filter(|stay| stay.view.number < view.number);
                let last_primary = earlier.clone().map(|it| it.view).rfind(|it| it.primary);
                let previous = earlier.clone().next_back().map(|it| it.view);
                let Some((chain, entered)) = self.last_entry(earlier) else { continue };
                // A view that delivers nothing may be a dead end, which answers only for its own past.
                // That holds for a member that only recorded it, too, and then went another way.
                let parent = previous.filter(|it| it.primary && silent);
                let owed = self.chains[chain].iter().filter(|(view, _)| {
                    view.number >= entered
                        && parent.is_none_or(|it| view.number < it.number || view.id == it.id)
                });
                let owed = owed.flat_map(|(_, messages)| messages);
                let mut owed = owed.filter(|&&index| group.messages[index].send.is_for(name));
                match (owed.find(|index| !member.delivered_at.contains_key(index)), stay) {
                    // It never installed the view, and so never delivered the cut that it held.
                    (Some(&missed), None)
                        if !has(&view.behind, name)
                            && group.messages[missed].view.map(|it| &it.id)
                                == last_primary.map(|it| &it.id) =>
                    {
                        hidden = true;
                    }
                    (Some(&missed), _) => {
                        let lack = format!("{name} lacks {}", group.messages[missed]);
                        let is_back = stay.and_then(|it| it.previous).is_some_and(|it| !it.primary);
                        let may_be_dead_end = silent && stays.len() < view.members.len();
                        if is_back && !may_be_dead_end && !has(&view.behind, name) {
                            broken!(findings, Lineage, "{lack}, but is not behind in {view}");
                        }
                        lacks.push(lack);
                    }
                    (None, Some(stay)) => {
                        carriers.push((chain, stay.previous.is_some_and(|it| it.primary)))
                    }
                    (None, None) => hidden = true,
                }
            }
        }
        if carriers.is_empty() && !hidden {
            let lacks = lacks.join("; ");
            broken!(
                findings,
                Lineage,
                "no member of {view} has the history that it continues: {lacks}"
            );
        }
        // A member that never saw the view may have carried any history into it.
        carriers.retain(|&(_, was_primary)| was_primary || !hidden);
        let &(chain, _) = carriers.first()?;
        carriers.iter().all(|&(other, _)| other == chain).then_some(chain)
    }
}
