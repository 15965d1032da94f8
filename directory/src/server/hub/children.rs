//! The links of a hub's children, and what may come over them.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp_lse::Time;

use super::{GroupState, Hub, Out};
use crate::limits::{MAX_CHILD_GROUPS, MAX_SERVER_GROUPS, MAX_STATION_GROUPS};
use crate::link::Links;
use crate::member::StationId;
use crate::wire::{Caller, Message, News, Signal, Tag};
use crate::{Group, LinkId};

const FIRST_WEEDING: usize = 64;
/// Between two looks through the groups of all children, at a hub that is full.
const WEEDING_PAUSE: Duration = Duration::from_secs(10);

/// One link of a child. None is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(in crate::server) enum ChildId {
    Direct(LinkId),
    /// Through a standby, by the number of the link there.
    Relayed(Tag, u64),
}

pub(super) struct Child {
    /// `None` for a domain.
    station: Option<StationId>,
    /// The groups that know of it, and some that no longer do.
    groups: BTreeSet<Group>,
    /// At which size those are weeded out.
    weed_at: usize,
}

impl Child {
    /// Returns how many groups no longer know of it.
    fn weed(&mut self, id: ChildId, groups: &BTreeMap<Group, Box<GroupState>>) -> usize {
        let before = self.groups.len();
        self.groups.retain(|it| groups.get(it).is_some_and(|state| state.knows(id)));
        self.weed_at = FIRST_WEEDING.max(2 * self.groups.len());
        before - self.groups.len()
    }
}

impl Hub {
    pub(in crate::server) fn has_children(&self) -> bool {
        !self.children.is_empty()
    }

    pub(in crate::server) fn linked(&self) -> Vec<ChildId> {
        self.children.keys().copied().collect()
    }

    pub(in crate::server) fn take(&mut self, id: ChildId, message: Message, links: &mut Links) {
        let outcome = match (self.children.get(&id).map(|child| child.station), message) {
            (None, Message::Link(Signal::Hello { hello })) => self.admit(id, hello.caller, links),
            // It crossed the end of its link.
            (None, _) => Ok(()),
            (Some(station), Message::Link(signal)) => {
                self.take_signal(id, station, signal, links).ok_or_else(|| links.misplaced())
            }
            (Some(station), Message::Group(group, news)) if group.scope.contains(&self.domain) => {
                self.take_news(id, station, &group, news, links)
            }
            _ => Err(links.misplaced()),
        };
        if let Err(reason) = outcome {
            self.refuse(id, &reason, links);
        }
    }

    fn admit(&mut self, id: ChildId, caller: Caller, links: &mut Links) -> Result<(), String> {
        let station = match caller {
            Caller::Station { name, id: station, epoch } => {
                self.admit_station(id, name, station, epoch, links).map(|()| Some(station))
            }
            Caller::Child { domain, reign } => {
                self.admit_branch(id, domain, reign, links).map(|()| None)
            }
            Caller::Peer { .. } => Err(links.misplaced()),
        };
        let station = station.inspect_err(|_| links.counters.directory_links_refused += 1)?;
        self.children
            .insert(id, Child { station, groups: BTreeSet::new(), weed_at: FIRST_WEEDING });
        self.send_welcome(vec![id]);
        Ok(())
    }

    fn take_signal(
        &mut self,
        id: ChildId,
        station: Option<StationId>,
        signal: Signal,
        links: &mut Links,
    ) -> Option<()> {
        match (signal, station) {
            (Signal::Ready, Some(station)) => self.note_station_ready(station, links),
            (Signal::Ready, None) => self.note_branch_ready(id, links),
            (Signal::Health { domains }, None) => self.note_health(id, domains)?,
            (Signal::Survey, _) => self.tree.ask(id),
            _ => return None,
        }
        Some(())
    }

    fn take_news(
        &mut self,
        id: ChildId,
        station: Option<StationId>,
        group: &Group,
        news: News,
        links: &mut Links,
    ) -> Result<(), String> {
        self.note_interest(id, group, links.now)?;
        let taken = match (news, station) {
            (News::Changes { entries }, Some(station)) => {
                self.take_entries(id, station, group, entries, links)
            }
            (News::Vote { vote }, Some(station)) if vote.station != station => None,
            (news @ (News::Ask | News::Watch { .. } | News::Vote { .. }), _) => {
                self.with(group, links, |state, context| state.take_from_child(id, news, context))
            }
            (news, None) => self.take_from_branch(id, group, news, links),
            (_, Some(_)) => None,
        };
        taken.ok_or_else(|| links.misplaced())
    }

    fn note_interest(&mut self, id: ChildId, group: &Group, now: Time) -> Result<(), String> {
        if self.children.get(&id).is_none_or(|child| child.groups.contains(group)) {
            return Ok(());
        }
        if self.interests >= MAX_SERVER_GROUPS && self.weed_all_at <= now {
            self.weed_all_at = now + WEEDING_PAUSE;
            for (&id, child) in &mut self.children {
                self.interests -= child.weed(id, &self.groups);
            }
        }
        let Some(child) = self.children.get_mut(&id) else { return Ok(()) };
        let mut is_full = self.interests >= MAX_SERVER_GROUPS;
        if child.groups.len() >= child.weed_at {
            self.interests -= child.weed(id, &self.groups);
            let limit = child.station.map_or(MAX_CHILD_GROUPS, |_| 2 * MAX_STATION_GROUPS);
            is_full |= child.groups.len() > limit;
        }
        if is_full {
            return Err(format!("the servers of {} have no room for more groups", self.domain));
        }
        child.groups.insert(group.clone());
        self.interests += 1;
        Ok(())
    }

    pub(super) fn refuse(&mut self, id: ChildId, reason: &str, links: &mut Links) {
        self.outbox.push(Out::Down(vec![id], Message::refuse(reason)));
        self.drop_child(id, links);
    }

    pub(in crate::server) fn drop_child(&mut self, id: ChildId, links: &mut Links) {
        self.outbox.push(Out::Drop(id));
        self.note_unlinked(id, links);
    }

    pub(in crate::server) fn note_standby_gone(&mut self, standby: Tag, links: &mut Links) {
        let through = ChildId::Relayed(standby, 0)..=ChildId::Relayed(standby, u64::MAX);
        for id in Vec::from_iter(self.children.range(through).map(|(&id, _)| id)) {
            self.note_unlinked(id, links);
        }
    }

    /// What the child wanted is forgotten at once, and what it had after the grace.
    pub(in crate::server) fn note_unlinked(&mut self, id: ChildId, links: &mut Links) {
        let Some(child) = self.children.remove(&id) else { return };
        self.interests -= child.groups.len();
        self.tree.forget_asker(id);
        for group in &child.groups {
            if let Some(state) = self.groups.get_mut(group) {
                state.forget_wishes(id);
                self.touched.insert(group.clone());
            }
        }
        match child.station {
            Some(station) => self.stations.note_unlinked(station, links.now),
            None => self.note_branch_unlinked(id, child.groups, links.now),
        }
    }
}
