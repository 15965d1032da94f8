//! The stations of a domain. On each new link a station sends all its entries again, and whatever
//! it has not sent by its `Ready` has left meanwhile.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xamp_lse::Time;

use super::{ChildId, Hub};
use crate::Group;
use crate::entry::{Entry, State};
use crate::limits::{MAX_DOMAIN_MEMBERS, MAX_STATIONS};
use crate::link::Links;
use crate::member::{Origin, StationId};
use crate::timing::GRACE;
use crate::wire::News;

struct Station {
    origin: Arc<Origin>,
    link: Option<ChildId>,
    epoch: u64,
    /// Set from the end of a link until it is ready on the next.
    expires_at: Option<Time>,
    /// Those in which it has members.
    groups: BTreeSet<Group>,
}

#[derive(Default)]
pub(super) struct Stations {
    table: BTreeMap<StationId, Station>,
    names: BTreeMap<Arc<str>, StationId>,
    expiries: BTreeSet<(Time, StationId)>,
    pub(super) members: usize,
}

impl Stations {
    pub(super) fn link(&self, id: StationId) -> Option<ChildId> {
        self.table.get(&id)?.link
    }

    pub(super) fn note_unlinked(&mut self, id: StationId, now: Time) {
        if let Some(station) = self.table.get_mut(&id) {
            station.link = None;
            self.expiries.insert((*station.expires_at.get_or_insert(now + GRACE), id));
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.expiries.first().map(|(at, _)| *at)
    }
}

impl Hub {
    pub(in crate::server) fn station_count(&self) -> usize {
        self.stations.table.len()
    }

    pub(super) fn admit_station(
        &mut self,
        link: ChildId,
        name: Arc<str>,
        id: StationId,
        epoch: u64,
        links: &mut Links,
    ) -> Result<(), String> {
        if let Some(&other) = self.stations.names.get(&name).filter(|&&other| other != id) {
            if self.stations.link(other).is_some() {
                return Err(format!("another station of {} is named {name}", self.domain));
            }
            self.remove_station(other, links);
        }
        match self.stations.table.get(&id) {
            Some(known) if known.epoch >= epoch || known.origin.name != name => {
                return Err("the station has made a newer link".to_owned());
            }
            Some(&Station { link: Some(old), .. }) => {
                self.refuse(old, "it has a newer link", links)
            }
            None if self.station_count() >= MAX_STATIONS => {
                return Err(format!("{} already has {MAX_STATIONS} stations", self.domain));
            }
            _ => {}
        }
        self.stations.names.insert(name.clone(), id);
        let station = self.stations.table.entry(id).or_insert_with(|| Station {
            origin: Arc::new(Origin { domain: self.domain.clone(), name, id }),
            link: None,
            epoch,
            expires_at: None,
            groups: BTreeSet::new(),
        });
        (station.link, station.epoch) = (Some(link), epoch);
        Ok(())
    }

    /// `None` if the entries are not the station's own.
    pub(super) fn take_entries(
        &mut self,
        link: ChildId,
        id: StationId,
        group: &Group,
        mut entries: Vec<Entry>,
        links: &mut Links,
    ) -> Option<()> {
        let station = self.stations.table.get(&id)?;
        for entry in &mut entries {
            let is_own = entry.member.origin == station.origin && entry.version > station.epoch;
            (is_own && entry.state != State::Failed).then_some(())?;
            entry.member.origin = station.origin.clone();
        }
        let receipt = entries.last()?.version;
        let room = MAX_DOMAIN_MEMBERS.saturating_sub(self.stations.members);
        self.change_members(id, group, links, |state, context| {
            for refused in state.record(entries, room, context) {
                context.links.counters.directory_members_refused += 1;
                context.down([link], News::Full { serial: refused.serial });
            }
            state.owe_receipt(link, receipt);
        });
        Some(())
    }

    /// Does `work`, and keeps count of what it does to the station's members.
    fn change_members(
        &mut self,
        id: StationId,
        group: &Group,
        links: &mut Links,
        work: impl FnOnce(&mut super::GroupState, &mut super::Context<'_>),
    ) {
        let (before, after, has_any) = self.with(group, links, |state, context| {
            let before = state.member_count();
            work(state, context);
            (before, state.member_count(), state.entries_of(id).next().is_some())
        });
        self.stations.members = self.stations.members + after - before;
        match self.stations.table.get_mut(&id) {
            Some(station) if has_any => drop(station.groups.insert(group.clone())),
            Some(station) => drop(station.groups.remove(group)),
            None => {}
        }
    }

    /// Replaces each of a station's entries with what `end` makes of it.
    fn end_entries(
        &mut self,
        id: StationId,
        links: &mut Links,
        end: impl Fn(&Entry) -> Option<Entry>,
    ) {
        let groups = self.stations.table.get(&id).map(|station| station.groups.clone());
        for group in groups.unwrap_or_default() {
            self.change_members(id, &group, links, |state, context| {
                let ended = state.entries_of(id).filter_map(&end).collect();
                state.record(ended, 0, context);
            });
        }
    }

    pub(super) fn note_station_ready(&mut self, id: StationId, links: &mut Links) {
        let Some(station) = self.stations.table.get_mut(&id) else { return };
        let Some(at) = station.expires_at.take() else { return };
        self.stations.expiries.remove(&(at, id));
        let version = station.epoch;
        self.end_entries(id, links, |old| {
            (old.version < version).then(|| Entry { version, state: State::Left, ..old.clone() })
        });
    }

    fn remove_station(&mut self, id: StationId, links: &mut Links) {
        if let Some(link) = self.stations.link(id) {
            self.refuse(link, "it came back too late", links);
        }
        self.end_entries(id, links, |old| Some(Entry { state: State::Failed, ..old.clone() }));
        if let Some(station) = self.stations.table.remove(&id) {
            self.stations.names.remove(&station.origin.name);
            self.stations.expiries.remove(&(station.expires_at.unwrap_or_default(), id));
            links.counters.directory_stations_lost += 1;
        }
    }

    pub(super) fn expire_stations(&mut self, links: &mut Links) {
        while self.stations.deadline().is_some_and(|at| at <= links.now)
            && let Some((_, id)) = self.stations.expiries.pop_first()
        {
            self.remove_station(id, links);
        }
    }
}
