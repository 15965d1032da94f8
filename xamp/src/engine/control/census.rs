//! What the monitor knows of one group between its changes: which station is in which view.

use std::collections::BTreeMap;

use xamp_abstract_net::Mask;

use super::message::{Location, Summary};
use crate::Rules;

/// Stations are given by their rank in the station view.
#[derive(Clone, Debug, Default)]
pub(super) struct Census {
    /// It includes those that wait for their first view.
    stations: Mask,
    /// By token. No station is in two.
    views: BTreeMap<u64, (Summary, Mask)>,
}

impl Census {
    pub(super) fn stations(&self) -> Mask {
        self.stations
    }

    pub(super) fn add(&mut self, stations: Mask, view: Option<Summary>) {
        self.remove(stations);
        self.stations |= stations;
        if let Some(view) = view.filter(|_| !stations.is_empty()) {
            self.views.entry(view.token).or_insert((view, Mask::EMPTY)).1 |= stations;
        }
    }

    pub(super) fn remove(&mut self, stations: Mask) {
        self.stations = self.stations - stations;
        self.views.retain(|_, (_, holders)| {
            *holders = *holders - stations;
            !holders.is_empty()
        });
    }

    fn views(&self, apart: bool) -> impl Iterator<Item = &(Summary, Mask)> {
        self.views.values().filter(move |(view, _)| view.apart == apart)
    }

    /// The stations that are not kept apart.
    pub(super) fn together(&self) -> Mask {
        self.views(true).fold(self.stations, |rest, (_, apart)| rest - *apart)
    }

    /// The stations whose views end if those of `stations` do.
    pub(super) fn concerned(&self, stations: Mask) -> Mask {
        let subgroups = self.views(true).map(|(_, apart)| *apart).chain([self.together()]);
        subgroups.filter(|&it| it - stations != it).fold(Mask::EMPTY, |all, it| all | it)
    }

    /// The stations whose view has lost a site, or has another to merge with.
    pub(super) fn unsettled(&self) -> Mask {
        let merges = self.views(false).count() > 1;
        let is_unsettled = |(view, holders): &&(Summary, Mask)| {
            view.sites != holders.len() || (merges && !view.apart)
        };
        self.views.values().filter(is_unsettled).fold(Mask::EMPTY, |all, (_, it)| all | *it)
    }

    /// The group's view, or else that of a subgroup.
    pub(super) fn location(&self) -> Option<Location> {
        let (view, ranks) = self.views(false).chain(self.views(true)).next()?;
        Some(Location {
            token: view.token,
            ranks: *ranks,
            is_apart: view.apart,
            is_paced: view.paced,
        })
    }

    /// The group's rules, unless it has none yet or a merge has to choose.
    pub(super) fn rules(&self) -> Option<&Rules> {
        let mut all = self.views(false).map(|(view, _)| &view.rules);
        all.next().filter(|&first| all.all(|other| other == first))
    }
}
