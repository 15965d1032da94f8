//! Judges every station view that any station installs.
//!
//! Views are ordered by the stations that they share: each station's ids only rise. Two primary
//! views of one history that follow each other by id must share a station, or neither would know of
//! the other.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xamp_abstract_net::Incarnation;
use xamp_mgs::{Ballot, Seat, StationView};

use super::host::Host;
use super::{Cluster, Setup};

/// One run of one station.
struct Life {
    name: String,
    cluster: String,
    largest_mtu: usize,
    /// The views that it installed, in order.
    path: Vec<Ballot>,
}

#[derive(Default)]
pub(super) struct Watch {
    views: BTreeMap<Ballot, Arc<StationView>>,
    lives: BTreeMap<Incarnation, Life>,
    /// The primary views of each history.
    histories: BTreeMap<Ballot, BTreeSet<Ballot>>,
    own_views: usize,
    /// The setup no longer says what `expect` is.
    is_reconfigured: bool,
    /// The names that have run twice at once.
    cloned: BTreeSet<String>,
    /// A history has forked in the one way that the guarantees allow.
    pub(super) is_forked_by_namesakes: bool,
}

impl Watch {
    pub(super) fn note_start(&mut self, station: Incarnation, host: &Host) {
        let (name, cluster) = (host.name.clone(), host.cluster.clone());
        self.lives.insert(station, Life { name, cluster, largest_mtu: host.mtu, path: Vec::new() });
    }

    pub(super) fn note_mtu(&mut self, station: Incarnation, mtu: usize) {
        self.lives.entry(station).and_modify(|life| life.largest_mtu = life.largest_mtu.max(mtu));
    }

    pub(super) fn note_namesake(&mut self, name: &str) {
        self.cloned.insert(name.to_owned());
    }

    pub(super) fn note_reconfiguration(&mut self) {
        self.is_reconfigured = true;
    }

    fn judge(
        &mut self,
        station: Incarnation,
        view: &Arc<StationView>,
        setup: &Setup,
    ) -> Result<(), String> {
        let path = &mut self.lives.get_mut(&station).ok_or("belongs to no station")?.path;
        if let Some(last) = path.last().filter(|&&last| last >= view.id()) {
            return Err(format!("comes after {last}"));
        }
        path.push(view.id());
        view.rank_of(station).ok_or("leaves it out")?;
        match self.views.get(&view.id()) {
            Some(known) if known == view => return Ok(()),
            Some(known) => return Err(format!("is not {known:?}")),
            None => self.views.insert(view.id(), view.clone()),
        };
        let cluster = &self.lives[&station].cluster;
        self.judge_seats(view, cluster)?;
        self.judge_addresses(view, station)?;
        if cluster == Cluster::NAME {
            self.own_views += 1;
            self.judge_majority(view, setup)?;
        }
        self.judge_succession(view)
    }

    fn judge_seats(&self, view: &StationView, cluster: &str) -> Result<(), &'static str> {
        let mut names: BTreeSet<_> = view.absent().map(|(_, name)| name).collect();
        let mut addresses = BTreeSet::new();
        view.seats().iter().try_for_each(|seat| {
            let life = self.lives.get(&seat.incarnation).ok_or("seats a station that never ran")?;
            first_flaw([
                (life.cluster != cluster, "seats a station of another cluster"),
                (life.name != view.name_of(seat), "gives a station another's name"),
                (life.largest_mtu < view.mtu(), "has too large an MTU"),
                (!names.insert(&life.name), "has a name twice"),
                (!addresses.insert(seat.short_address), "has a short address twice"),
            ])
        })?;
        first_flaw([(names.len() < addresses.len() + view.absent().count(), "has a name twice")])
    }

    /// Stations that all come from one view keep their short addresses.
    fn judge_addresses(&self, view: &StationView, observer: Incarnation) -> Result<(), String> {
        let previous_of = |station| self.lives[&station].path.iter().rfind(|&&it| it < view.id());
        let Some(previous) = previous_of(observer) else { return Ok(()) };
        let old = &self.views[previous];
        let is_kept = |seat: &Seat| {
            let rank = old.rank_of(seat.incarnation);
            rank.is_some_and(|rank| old.seats()[rank].short_address == seat.short_address)
        };
        let seats = || view.seats().iter();
        if seats().all(|it| previous_of(it.incarnation) == Some(previous)) && !seats().all(is_kept)
        {
            return Err(format!("renumbers a station of view {previous} without a merge"));
        }
        Ok(())
    }

    fn judge_majority(&self, view: &StationView, setup: &Setup) -> Result<(), &'static str> {
        let tie_breaker = setup.tie_breaker.map(|it| format!("s{it}"));
        let is_as_set_up = view.expect() == setup.expect.then_some(setup.mtus.len())
            && view.tie_breaker().is_none_or(|it| Some(it) == tie_breaker.as_deref());
        let breaks_tie = view.names().any(|name| Some(name) == view.tie_breaker());
        let is_majority = |expect| 2 * view.seats().len() + usize::from(breaks_tie) > expect;
        first_flaw([
            (!self.is_reconfigured && !is_as_set_up, "has a quorum that nobody gave"),
            (view.is_primary() && !view.expect().is_none_or(is_majority), "is a primary minority"),
            (view.expect().is_none() && !view.is_primary(), "is not primary, with no expect"),
        ])
    }

    fn judge_succession(&mut self, view: &StationView) -> Result<(), String> {
        let Some(history) = view.history() else { return Ok(()) };
        let chain = self.histories.entry(history).or_default();
        let (before, after) =
            (chain.range(..view.id()).next_back(), chain.range(view.id()..).next());
        let seats = || view.seats().iter();
        let is_in = |seat: &Seat, id: &Ballot| self.views[id].rank_of(seat.incarnation).is_some();
        let rival = before.into_iter().chain(after).find(|id| !seats().any(|it| is_in(it, id)));
        if let Some(rival) = rival {
            // With everybody present half carry a history. If all who do have had a namesake,
            // nobody can know that they were replaced.
            let is_cloned = |seat: &Seat| self.cloned.contains(view.name_of(seat));
            let carriers = || seats().filter(|it| chain.iter().any(|id| is_in(it, id)));
            let has_half = 2 * carriers().count() >= view.seats().len();
            let has_everybody = view.expect() == Some(view.seats().len());
            if !(has_everybody && has_half && carriers().all(is_cloned)) {
                return Err(format!("is primary beside {rival}, with no station in common"));
            }
            self.is_forked_by_namesakes = true;
            chain.clear();
        }
        chain.insert(view.id());
        Ok(())
    }
}

fn first_flaw<const N: usize>(flaws: [(bool, &'static str); N]) -> Result<(), &'static str> {
    flaws.into_iter().try_for_each(|(is_flawed, flaw)| if is_flawed { Err(flaw) } else { Ok(()) })
}

impl Cluster {
    /// How many different station views the cluster's stations have installed.
    pub fn station_views_seen(&self) -> usize {
        self.watch.own_views
    }

    /// How many stations are in a station's view: none if it is down, or has no view yet.
    pub fn seated_with(&self, station: usize) -> usize {
        let view = self.stations[station].as_ref().and_then(|it| it.engine.station_view());
        view.map_or(0, |view| view.seats().len())
    }

    /// Judges a station's view and clock if they are new. Call it after each input.
    pub(super) fn look_at(&mut self, station: usize) {
        self.look_at_clock(station);
        let Some(running) = &mut self.stations[station] else { return };
        let Some(view) = running.engine.station_view() else { return };
        if running.judged_view.replace(view.id()) != Some(view.id())
            && let Err(flaw) = self.watch.judge(running.incarnation, view, &self.setup)
        {
            let problem = format!("StationView: s{station}'s view {} {flaw}: {view:?}", view.id());
            self.fail(problem);
        }
    }
}
