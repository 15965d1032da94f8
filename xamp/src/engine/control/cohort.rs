//! The stations that come from one view are a cohort. This is how that view ends for them.
//!
//! All of a cohort first get whatever any of them holds. What becomes of the undecided atomic
//! messages among that depends on the cohort.
//!
//! A cohort *decides* if its view and the station view are primary and it has an heir: a station
//! that has missed no primary view. It accepts all that it holds and that none refused, unless one
//! of its stations has recorded a decision in an earlier round; then it adopts the latest of those.
//! Nobody delivers from a decision before all have recorded it, and every heir was among them, so
//! a decision that anybody acted on is the only one there will ever be.
//!
//! A view that continues outside the primary component has a history of its own, and each of its
//! cohorts decides for itself. Any other cohort decides nothing, and only catches up with whoever
//! in it delivered furthest. That holds for one that is about to continue, too: the view that it
//! shared with the primary component is not its to end.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use xamp_abstract_net::Mask;
use xamp_mgs::StationView;

use super::message::{Cut, Decision, Departures, Past, Report};
use crate::ViewId;
use crate::engine::flow::{CastId, Target};

/// By their rank in the station view, oldest first.
type Stations<'a> = Vec<(usize, &'a Past)>;

pub(super) struct Cohort<'a> {
    /// Never empty, and all of one view and size.
    stations: Stations<'a>,
    pub(super) carries_history: bool,
}

impl<'a> Cohort<'a> {
    pub(super) fn past(&self) -> &'a Past {
        self.stations[0].1
    }

    fn pasts(&self) -> impl Iterator<Item = &'a Past> {
        self.stations.iter().map(|(_, past)| *past)
    }

    pub(super) fn ranks(&self) -> Mask {
        self.stations.iter().map(|(rank, _)| *rank).collect()
    }

    pub(super) fn is_whole(&self) -> bool {
        self.stations.len() == self.past().positions.len()
    }

    fn has_heir(&self) -> bool {
        self.pasts().any(|past| past.heir)
    }

    fn latest_decision(&self) -> Option<&'a Decision> {
        self.pasts()
            .filter_map(|past| past.decision.as_ref())
            .max_by_key(|it| (it.round, &it.decided))
    }

    /// Takes out the stations that were away when the latest decision was made, if any of them sent
    /// frames that it does not cover. They must not be shown a view in which nothing seems amiss.
    fn split_off_absentees(&mut self) -> Stations<'a> {
        let Some(decision) = self.latest_decision() else { return Vec::new() };
        let was_away = |past: &Past| !decision.cohort.contains(past.site);
        let went_on = |past: &Past| past.positions[past.site].held > decision.decided[past.site];
        if !self.pasts().any(|past| was_away(past) && went_on(past)) {
            return Vec::new();
        }
        self.stations.extract_if(.., |(_, past)| was_away(past)).collect()
    }

    /// Takes out the stations that could not fill their gaps, or those of the rest, because an MTU
    /// has fallen below the size of the view's frames.
    fn split_off_unreachable(&mut self) -> Stations<'a> {
        let is_level = |one: &Past, other: &Past| {
            one.positions.iter().zip(&other.positions).all(|(one, other)| one.held == other.held)
        };
        let first = self.past();
        if !self.pasts().any(|it| it.holds_large) || self.pasts().all(|it| is_level(it, first)) {
            return Vec::new();
        }
        let rank = |past: &&Past| (!past.heir, past.mtu_fell);
        let anchor = self.pasts().min_by_key(rank).unwrap_or(first);
        let stays =
            |past: &Past| if anchor.mtu_fell { is_level(past, anchor) } else { !past.mtu_fell };
        self.stations.extract_if(.., |(_, past)| !stays(past)).collect()
    }

    /// Whether it decides for the primary history.
    pub(super) fn decides(&self, stations: &StationView) -> bool {
        stations.is_primary() && self.past().primary && self.carries_history
    }

    pub(super) fn departures(&self) -> Departures {
        let mut departures = Departures::default();
        self.pasts().for_each(|past| departures.add(&past.departures));
        departures
    }

    fn catching_up(&self, reports: &BTreeMap<usize, Report>) -> Mask {
        let waits = |rank| reports[rank].applicants.iter().any(|it| it.is_catching_up);
        self.stations.iter().filter(|(rank, _)| waits(rank)).map(|(_, past)| past.site).collect()
    }

    /// Each cast's origin serves it, or else the oldest that keeps it.
    fn casts(&self) -> Vec<(CastId, usize)> {
        let mut holders = BTreeMap::new();
        for past in self.pasts() {
            for &id in &past.casts {
                let holder = holders.entry(id).or_insert(past.site);
                if past.site == id.origin {
                    *holder = past.site;
                }
            }
        }
        holders.into_iter().collect()
    }

    pub(super) fn cut(
        &self,
        stations: &StationView,
        reports: &BTreeMap<usize, Report>,
        interim: Option<ViewId>,
    ) -> Cut {
        let sites = 0..self.past().positions.len();
        let target = |origin: usize| {
            // Among equals the origin itself serves, and otherwise the oldest.
            let holdings = self
                .pasts()
                .map(|it| (it.positions[origin].held, it.site == origin, Reverse(it.site)));
            let (held, _, Reverse(holder)) = holdings.max().unwrap_or_default();
            Target { held, holder }
        };
        let targets: Vec<_> = sites.clone().map(target).collect();
        let decides = self.decides(stations) || self.past().continues();
        let furthest = |origin: usize| self.pasts().map(|it| it.positions[origin].ordered).max();
        let decided = match self.latest_decision() {
            _ if !decides => sites.filter_map(furthest).collect(),
            Some(recorded) => recorded.decided.clone(),
            None => targets.iter().map(|target| target.held).collect(),
        };
        Cut {
            cohort: self.pasts().map(|past| past.site).collect(),
            targets,
            decided,
            // No urgent message can have a place without a mark from a station that has no limit.
            limit: self.pasts().try_fold(0, |furthest, past| Some(past.limit?.max(furthest))),
            casts: self.casts(),
            decides,
            has_rivals: decides && !self.is_whole() && may_have_rivals(self.past(), stations),
            carries_history: self.carries_history,
            interim,
            catching_up: self.catching_up(reports),
            departures: self.departures(),
            expulsion: None,
        }
    }
}

fn may_have_rivals(past: &Past, stations: &StationView) -> bool {
    stations.expect().is_none() || past.continues()
}

/// The cohorts, with those that carry the history first, and then the larger.
pub(super) fn cohorts<'a>(
    stations: &StationView,
    reports: &'a BTreeMap<usize, Report>,
) -> Vec<Cohort<'a>> {
    let mut by_view = BTreeMap::<_, Vec<_>>::new();
    for (&rank, report) in reports {
        if let Some(past) = &report.past {
            by_view.entry((past.view, past.positions.len())).or_default().push((rank, past));
        }
    }
    let has_one_history = stations.expect().is_some();
    let mut cohorts = Vec::new();
    for mut rest in by_view.into_values() {
        let mut is_carried = false;
        while !rest.is_empty() {
            let mut cohort = Cohort { stations: rest, carries_history: false };
            rest = cohort.split_off_absentees();
            rest.extend(cohort.split_off_unreachable());
            rest.sort_by_key(|(rank, _)| *rank);
            // Two cohorts of one view would end it in two ways.
            cohort.carries_history = cohort.has_heir() && !(is_carried && has_one_history);
            is_carried |= cohort.carries_history;
            cohorts.push(cohort);
        }
    }
    // One history has one line of views, so heirs that an interrupted change left in an earlier
    // view yield to those in a later one. With no expected size each has a history of its own.
    let primary_heirs = cohorts.iter().filter(|cohort| cohort.has_heir() && cohort.past().primary);
    let latest = primary_heirs.map(|it| it.past().view).max().filter(|_| has_one_history);
    for cohort in &mut cohorts {
        cohort.carries_history &= latest.is_none_or(|it| it == cohort.past().view);
    }
    cohorts.sort_by_key(|it| (Reverse((it.carries_history, it.stations.len())), it.stations[0].0));
    cohorts
}

/// The stations that have only recorded a view that others have installed. They install it before
/// anything is planned, unless that would leave an heir behind for the sake of no heir, or part
/// them from a companion that can no longer install it.
pub(super) fn stragglers(stations: &StationView, reports: &BTreeMap<usize, Report>) -> Mask {
    let pasts = || reports.values().filter_map(|report| report.past.as_ref());
    let heirs = || reports.values().filter(|report| report.past.as_ref().is_some_and(|it| it.heir));
    let is_straggler = |report: &Report| {
        let Some(token) = report.recorded else { return false };
        let installed = || pasts().filter(|past| past.view.token == token);
        let Some(next) = installed().next() else { return false };
        let own = report.past.as_ref();
        let is_held_back = own.is_some_and(|own| {
            let mut companions =
                pasts().filter(|it| it.view == own.view && it.companions.contains(own.site));
            may_have_rivals(own, stations) && companions.any(|it| it.forsaken.contains(&token))
        });
        let guards_history = own.is_some_and(|own| own.heir) && stations.expect().is_some();
        !is_held_back
            && (installed().any(|past| past.heir)
                || !(next.primary || guards_history)
                || heirs().all(|heir| heir.recorded == Some(token)))
    };
    reports.iter().filter(|(_, report)| is_straggler(report)).map(|(rank, _)| *rank).collect()
}
