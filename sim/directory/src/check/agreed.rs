//! The members of an agreed group see the same views in the same order.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use rustc_hash::FxHashMap;
use xamp_directory::{Group, Ticket, ViewId};

use super::told::numbers;
use super::{Checker, Kind, RunId, SeenView, Weather};

/// Time for a change to go up four levels and down again.
const SPREADING: Duration = Duration::from_millis(1_500);

/// Every view that anybody has installed.
pub(super) type Views = FxHashMap<(Group, ViewId), Known>;

pub(super) struct Known {
    /// What all its members share.
    view: SeenView,
    /// Who joined, left and failed, for those that come from each view.
    changes: BTreeMap<ViewId, [Vec<Ticket>; 3]>,
    /// Each member that has installed it, and the view that it came from.
    pub(super) came_from: BTreeMap<Ticket, Option<ViewId>>,
    /// The view that a member came from, according to another that saw no change in it.
    said_from: BTreeMap<Ticket, ViewId>,
    /// The first view of its history, if it is primary and that is known.
    pub(super) history: Option<ViewId>,
}

fn content(view: &SeenView) -> SeenView {
    SeenView { joined: Vec::new(), left: Vec::new(), failed: Vec::new(), ..view.clone() }
}

impl Checker {
    pub(super) fn view_installed(&mut self, member: Ticket, view: &SeenView) {
        let record = self.record(member);
        let group = record.group().expect("a member").clone();
        let previous = record.views().next_back().cloned();
        let members = self.set_of(member, &group, &view.members);
        if !members.contains(&member) || members.iter().any(|&it| !self.record(it).is_agreed()) {
            self.blame(Kind::Invented, member, format!("has a view of {:?}", numbers(&members)));
        }
        self.demand_identity(member, &group, view, previous.as_ref());
        if let Some(previous) = &previous {
            self.demand_changes(member, view, previous);
        }
        self.demand_rules(member, &group, view, previous.as_ref());
    }

    fn demand_identity(
        &mut self,
        member: Ticket,
        group: &Group,
        view: &SeenView,
        previous: Option<&SeenView>,
    ) {
        let key = (group.clone(), view.id);
        if !self.agreed.contains_key(&key) {
            view.flags().for_each(|flag| self.tally.add("view", flag, 1));
            self.demand_decider(member, group, view);
        }
        let known = self.agreed.entry(key).or_insert_with(|| Known {
            view: content(view),
            changes: BTreeMap::new(),
            came_from: BTreeMap::new(),
            said_from: BTreeMap::new(),
            history: None,
        });
        let from = previous.map(|it| it.id);
        let changes = [&view.joined, &view.left, &view.failed].map(Vec::clone);
        let is_same = known.view == content(view)
            && from.is_none_or(|from| {
                *known.changes.entry(from).or_insert(changes.clone()) == changes
            });
        known.came_from.insert(member, from);
        let mut strays = Vec::new();
        if let Some(previous) = previous {
            let stayed = previous
                .members
                .iter()
                .filter(|it| view.members.contains(it) && !view.joined.contains(it));
            for &other in stayed {
                if *known.said_from.entry(other).or_insert(previous.id) != previous.id {
                    strays.push(other);
                }
            }
        }
        let is_stray = |(it, from): &(&Ticket, &ViewId)| {
            known.came_from.get(it).is_some_and(|it| *it != Some(**from))
        };
        strays.extend(known.said_from.iter().filter(is_stray).map(|it| it.0));
        if !is_same {
            self.blame(Kind::ViewIdentity, member, format!("has another content in {}", view.id));
        }
        if !strays.is_empty() {
            let text = format!(
                "has {}, in which {:?} seem to come along and do not",
                view.id,
                numbers(&strays)
            );
            self.blame(Kind::Sequence, member, text);
        }
    }

    fn demand_changes(&mut self, member: Ticket, view: &SeenView, previous: &SeenView) {
        if view.id.number <= previous.id.number {
            self.blame(Kind::Sequence, member, format!("has {} after {}", view.id, previous.id));
        } else if view.id.number > previous.id.number + 1 {
            self.tally.add("installed", "after a skipped number", 1);
        }
        let mut members = BTreeSet::from_iter(&previous.members);
        let adds_up = view.left.iter().chain(&view.failed).all(|it| members.remove(it))
            && view.joined.iter().all(|it| members.insert(it))
            && members == BTreeSet::from_iter(&view.members);
        let is_over = |it: &Ticket| self.record(*it).over().is_some();
        if !adds_up || !view.left.iter().all(is_over) || view.joined.contains(&member) {
            self.blame(Kind::ViewChanges, member, format!("is told wrong changes in {}", view.id));
        }
        let is_put_out =
            |it: &Ticket| self.record(*it).cancelled.is_none() && self.record(*it).ended.is_some();
        if self.is_unshaken() && !view.failed.iter().all(is_put_out) {
            let text =
                format!("is told that {:?} failed, in {:?}", numbers(&view.failed), self.weather);
            self.blame(Kind::Noticed, member, text);
        }
        if view.failed.iter().any(|it| view.joined.contains(it)) {
            self.tally.add("installed", "with a member that failed and is back", 1);
        }
    }

    /// The first view after a rest is decided by the lowest domain that spans the group, if the
    /// request that caused it leaves that domain as it was.
    fn demand_decider(&mut self, member: Ticket, group: &Group, view: &SeenView) {
        let station = self.record(member).run;
        let (mut old, mut all) = (Vec::new(), Vec::new());
        for (&run, members) in &self.registered[group] {
            if !self.runs[run].is_up || !self.topology.connects(station, run, group.scope()) {
                continue;
            }
            for record in members.iter().map(|&it| self.record(it)).filter(|it| it.is_agreed()) {
                all.extend(record.ended.is_none_or(|it| it > self.rested).then_some(run));
                old.extend((record.began < self.rested && record.over().is_none()).then_some(run));
            }
        }
        let due = self.topology.span(&all);
        if self.weather == Weather::Calm && !old.is_empty() && self.topology.span(&old) == due {
            if view.decided_by.as_ref() != due {
                let text = format!("has {} from {:?}, not {due:?}", view.id, view.decided_by);
                self.blame(Kind::Decider, member, text);
            }
            self.tally.add("checked", "deciders", 1);
        }
    }

    /// Whether an agreed group has work left, or has just finished some.
    pub(crate) fn is_agreeing(&self) -> bool {
        self.open.iter().any(|&it| self.record(it).waits_for_views() && self.is_in_flux(it))
            || self.now < self.last_agreed + SPREADING
            || !self.disagreements().is_empty()
    }

    /// Whether an agreed member's coming or going waits for a view, or may not have spread yet.
    pub(super) fn is_in_flux(&self, member: Ticket) -> bool {
        self.is_waiting(member) || self.now < self.record(member).changed_at + SPREADING
    }

    /// Each component has one view of exactly its members, but for those that are kept apart.
    pub(super) fn disagreements(&self) -> Vec<(Ticket, String)> {
        let mut found = Vec::new();
        let members =
            Vec::from_iter(self.open.iter().copied().filter(|&it| self.record(it).is_agreed()));
        for &member in &members {
            let record = self.record(member);
            let (Some(view), Some(group)) = (record.views().next_back(), record.group()) else {
                continue;
            };
            let is_near = |other: &&Ticket| {
                let other = self.record(**other);
                other.group() == Some(group)
                    && self.topology.connects(record.run, other.run, group.scope())
            };
            let view_of = |it: &Ticket| self.record(*it).views().next_back();
            let near = Vec::from_iter(members.iter().filter(is_near));
            let sharers = BTreeSet::from_iter(
                near.iter().copied().filter(|it| view_of(it).is_some_and(|it| it.id == view.id)),
            );
            let mut others = near
                .iter()
                .filter_map(|it| view_of(it))
                .filter(|it| it.id != view.id && !it.is_apart);
            let is_merge_due =
                others.any(|it| !view.is_apart || self.meets(it.rules.merge(), &view.members));
            if sharers != BTreeSet::from_iter(&view.members) || is_merge_due {
                let (has, near) = (numbers(&view.members), numbers(near));
                let text = format!(
                    "rests in {} of {has:?}, shared by {:?}, near {near:?}",
                    view.id,
                    numbers(sharers)
                );
                found.push((member, text));
            }
        }
        found
    }

    pub(super) fn stations_of(&self, members: &[Ticket]) -> BTreeSet<RunId> {
        members.iter().map(|&it| self.record(it).run).collect()
    }
}
