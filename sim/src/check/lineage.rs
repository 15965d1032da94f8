//! The rules about primary views and the histories that they form.
//!
//! With `expect`, primary views are taken by rising number and sorted into histories. One that does
//! not start a history needs a *carrier*: a member that has delivered everything in that history
//! since it last joined it. A fork that delivers leaves the later of its branches without one.

use rustc_hash::FxHashMap;

use super::group::{Group, MessageIndex, Stay};
use super::views::has;
use super::{Findings, broken};
use crate::{Faults, ViewRecord};

pub(super) fn check(group: &Group<'_>, findings: &mut Findings<'_>) {
    let mut histories = Histories::default();
    for stays in group.views() {
        let view = stays[0].view;
        if !view.primary {
            not_primary(group, &stays, findings);
            continue;
        }
        start_flag(group, &stays, findings);
        if group.history.expect {
            missed_primary(group, &stays, findings);
            histories.place(group, &stays, findings);
        }
    }
}

fn not_primary(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    if !group.history.expect {
        broken!(findings, Primary, "there is no expect, yet a {view}");
    }
    if view.starts_history {
        broken!(findings, Lineage, "only a primary view starts a history, not {view}");
    }
    if let Some(&index) = stays.iter().find_map(|stay| stay.atomic.first()) {
        broken!(findings, Primary, "{} is delivered in {view}", group.messages[index]);
    }
}

/// A group's first view starts a history, and an undisturbed view's successor does not.
fn start_flag(group: &Group<'_>, stays: &[&Stay<'_>], findings: &mut Findings<'_>) {
    let view = stays[0].view;
    let all_new =
        stays.iter().any(|it| it.previous.is_none() && it.view.joined.len() == view.members.len());
    if all_new && !view.starts_history {
        broken!(findings, Lineage, "all are new in {view}, which starts no history");
    }
    let harmless = if group.history.expect { Faults::Mild } else { Faults::Crashes };
    let mut previous = stays.iter().filter_map(|stay| stay.previous);
    if view.starts_history
        && group.history.faults <= harmless
        && stays.len() == view.members.len()
        && let Some(first) = previous.next()
        && first.primary
        && previous.all(|other| other.id == first.id)
    {
        broken!(findings, Lineage, "nothing was lost since view {}, yet {view}", first.id);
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

#[derive(Default)]
struct Histories<'a> {
    /// Each history's views so far, with the atomic messages that anybody delivered in them.
    chains: Vec<Vec<(&'a ViewRecord, Vec<MessageIndex>)>>,
    chain_of_view: FxHashMap<&'a str, usize>,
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
        let longest = stays.iter().map(|stay| &stay.atomic).max_by_key(|atomic| atomic.len());
        self.chains[chain].push((view, longest.cloned().unwrap_or_default()));
        self.chain_of_view.insert(&view.id, chain);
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
                let Some((chain, entered)) = self.last_entry(earlier) else { continue };
                // A view that delivers nothing may be a dead end, which answers only for its own past.
                let parent = stay.and_then(|it| it.previous).filter(|it| it.primary && silent);
                let owed = self.chains[chain].iter().filter(|(view, _)| {
                    view.number >= entered
                        && parent.is_none_or(|it| view.number < it.number || view.id == it.id)
                });
                let mut owed = owed.flat_map(|(_, messages)| messages);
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
