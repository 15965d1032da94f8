//! Judges station views, as each station's status shows them.

use std::collections::{BTreeMap, BTreeSet};

use xamp::{PeerStatus, Status};

use super::{Cluster, Setup};

/// What all stations in a view must agree on.
#[derive(Debug, PartialEq)]
struct StationView {
    stations: Vec<PeerStatus>,
    absent: Vec<PeerStatus>,
    primary: bool,
    mtu: usize,
}

#[derive(Default)]
pub(super) struct Watch {
    views: BTreeMap<String, StationView>,
    /// The ids of the views that each station was seen in since it started, in order.
    paths: BTreeMap<String, Vec<String>>,
    /// The setup no longer says what `expect` is.
    is_reconfigured: bool,
}

impl Watch {
    pub(super) fn note_start(&mut self, station: usize) {
        self.paths.remove(&format!("s{station}"));
    }

    pub(super) fn note_reconfiguration(&mut self) {
        self.is_reconfigured = true;
    }

    pub(super) fn views_seen(&self) -> usize {
        self.views.len()
    }

    fn judge(&mut self, status: Status, setup: &Setup) -> Result<(), String> {
        let Status { station, view: Some(id), stations, absent, primary, mtu, .. } = status else {
            return Ok(());
        };
        let view = StationView { stations, absent, primary, mtu };
        let blame = |why: &str| Err(format!("{station}'s view {id} {why}: {view:?}"));
        if self.views.get(&id).is_some_and(|known| *known != view) {
            return blame(&format!("is not {:?}", self.views[&id]));
        }
        let path = self.paths.get(&station).map_or(&[][..], Vec::as_slice);
        if path.last() == Some(&id) {
            return Ok(());
        }
        if path.contains(&id) {
            return blame("comes twice");
        }
        if let Some(flaw) = view.flaw(&station, setup, !self.is_reconfigured) {
            return blame(flaw);
        }
        if let Some(previous) = path.last() {
            let comes_along = |peer: &PeerStatus| {
                let mut path = self.paths.get(&peer.name).into_iter().flatten();
                path.rfind(|it| **it != id) == Some(previous)
            };
            let old = &self.views[previous].stations;
            // A view that some never saw may have been followed by a merge that was not logged.
            let shared = old
                .iter()
                .all(|it| self.paths.get(&it.name).is_some_and(|it| it.contains(previous)));
            // Views are sampled, so a name that is new to the table may be all that shows a merge.
            let known = || old.iter().chain(&self.views[previous].absent);
            let has_merged = view.absent.iter().any(|it| known().all(|old| old.name != it.name));
            if shared
                && !has_merged
                && view.stations.iter().all(comes_along)
                && !view.stations.iter().all(|it| old.contains(it))
            {
                return blame(&format!("renumbers a station of view {previous} without a merge"));
            }
        }
        self.paths.entry(station).or_default().push(id.clone());
        self.views.insert(id, view);
        Ok(())
    }
}

impl StationView {
    fn flaw(&self, observer: &str, setup: &Setup, as_set_up: bool) -> Option<&'static str> {
        let table = || self.stations.iter().chain(&self.absent);
        let names: BTreeSet<_> = table().map(|peer| &peer.name).collect();
        let addresses: BTreeSet<_> = table().map(|peer| peer.short_address).collect();
        let seated = |name: &str| self.stations.iter().any(|peer| peer.name == name);
        let mtus = setup.mtus.iter().enumerate().filter(|(index, _)| seated(&format!("s{index}")));
        let majority = 2 * self.stations.len() > setup.mtus.len();
        [
            (!seated(observer), "leaves it out"),
            (names.len() < table().count(), "has a name twice"),
            (addresses.len() < table().count(), "has a short address twice"),
            (mtus.map(|(_, &mtu)| mtu).min() < Some(self.mtu), "has too large an MTU"),
            (
                as_set_up && setup.expect && self.primary && !majority,
                "is primary without a majority",
            ),
            (
                as_set_up && !setup.expect && !self.primary,
                "is not primary, though there is no expect",
            ),
        ]
        .into_iter()
        .find_map(|(flawed, flaw)| flawed.then_some(flaw))
    }
}

impl Cluster {
    /// How many different station views have been seen.
    pub fn station_views_seen(&self) -> usize {
        self.watch.views_seen()
    }

    pub(super) fn look_at(&mut self, station: usize) {
        let Some(status) = self.status(station).filter(|it| it.cluster == Self::NAME) else {
            return;
        };
        if let Err(flaw) = self.watch.judge(status, &self.setup) {
            self.fail(format!("StationView: {flaw}"));
        }
    }
}
