//! The monitor's decision: from everybody's report, the next view and how each old one ends.
//!
//! The stations that come from one view are a cohort. All of a cohort first get whatever any of
//! them holds. What becomes of the undecided atomic messages among that depends on the cohort.
//!
//! A cohort *decides* if both its view and the next are primary and it has an heir: a station that
//! has missed no primary view. It accepts all that it holds and that none refused, unless one of
//! its stations has recorded a decision in an earlier round; then it adopts the latest of those.
//! Nobody delivers from a decision before all have recorded it, and every heir was among them, so
//! a decision that anybody acted on is the only one there will ever be.
//!
//! Any other cohort decides nothing, and only catches up with whoever in it delivered furthest.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use xamp_mgs::StationView;

use super::message::{Cut, Decision, Departures, Past, Report, Round};
use crate::engine::flow::Target;
use crate::engine::roster::{Listed, Roster, Site};
use crate::{MemberName, ViewId};

/// Stations are given by their rank in the station view.
pub(super) struct Plan {
    pub(super) roster: Roster,
    pub(super) cuts: Vec<(Vec<usize>, Cut)>,
}

struct Cohort<'a> {
    /// Never empty, oldest first, and all of one view and size.
    stations: Vec<(usize, &'a Past)>,
    carries_history: bool,
}

impl<'a> Cohort<'a> {
    fn past(&self) -> &'a Past {
        self.stations[0].1
    }

    fn pasts(&self) -> impl Iterator<Item = &'a Past> {
        self.stations.iter().map(|(_, past)| *past)
    }

    fn has_heir(&self) -> bool {
        self.pasts().any(|past| past.heir)
    }

    fn latest_decision(&self) -> Option<&'a Decision> {
        self.pasts().filter_map(|past| past.decision.as_ref()).max()
    }

    /// Takes out the stations that sent frames which the latest decision does not cover. They were
    /// away when it was made, and must not be shown a view in which nothing seems amiss.
    fn split_off_absentees(&mut self) -> Vec<(usize, &'a Past)> {
        let Some(decision) = self.latest_decision() else { return Vec::new() };
        let was_away = |(_, past): &mut (usize, &Past)| {
            past.decision.as_ref() != Some(decision)
                && past.positions[past.site].held > decision.decided[past.site]
        };
        self.stations.extract_if(.., was_away).collect()
    }

    fn decides(&self, next_is_primary: bool) -> bool {
        next_is_primary && self.past().primary && self.carries_history
    }

    fn cut(&self, stations: &StationView, interim: Option<ViewId>) -> Cut {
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
        let decides = self.decides(stations.is_primary());
        let is_whole = self.stations.len() == sites.len();
        let furthest = |origin: usize| self.pasts().map(|it| it.positions[origin].ordered).max();
        let decided = match self.latest_decision() {
            _ if !decides => sites.filter_map(furthest).collect(),
            Some(recorded) => recorded.decided.clone(),
            None => targets.iter().map(|target| target.held).collect(),
        };
        let mut departures = Departures::default();
        self.pasts().for_each(|past| departures.add(&past.departures));
        Cut {
            cohort: self.pasts().map(|past| past.site).collect(),
            targets,
            decided,
            decides,
            has_rivals: decides && !is_whole && stations.expect().is_none(),
            carries_history: self.carries_history,
            interim,
            departures,
        }
    }
}

/// The cohorts, with those that carry the history first.
fn cohorts<'a>(stations: &StationView, reports: &'a BTreeMap<usize, Report>) -> Vec<Cohort<'a>> {
    let mut by_view = BTreeMap::<_, Vec<_>>::new();
    for (&rank, report) in reports {
        if let Some(past) = &report.past {
            by_view.entry((past.view, past.positions.len())).or_default().push((rank, past));
        }
    }
    let mut cohorts = Vec::new();
    for mut rest in by_view.into_values() {
        while !rest.is_empty() {
            let mut cohort = Cohort { stations: rest, carries_history: false };
            rest = cohort.split_off_absentees();
            cohorts.push(cohort);
        }
    }
    // One history has one line of views, so heirs that an interrupted change left in an earlier
    // view yield to those in a later one. With no expected size each has a history of its own.
    let primary_heirs = cohorts.iter().filter(|cohort| cohort.has_heir() && cohort.past().primary);
    let latest =
        primary_heirs.map(|it| it.past().view).max().filter(|_| stations.expect().is_some());
    for cohort in &mut cohorts {
        cohort.carries_history =
            cohort.has_heir() && latest.is_none_or(|it| it == cohort.past().view);
    }
    cohorts.sort_by_key(|it| (Reverse((it.carries_history, it.stations.len())), it.stations[0].0));
    cohorts
}

/// The tokens of views that some have installed and others have only recorded. Those others install
/// them before anything is planned, unless that would leave an heir behind for the sake of no heir.
pub(super) fn unfinished_views(reports: &BTreeMap<usize, Report>) -> Vec<u64> {
    let is_in =
        |report: &Report, token| report.past.as_ref().is_some_and(|it| it.view.token == token);
    let heirs = || reports.values().filter(|report| report.past.as_ref().is_some_and(|it| it.heir));
    let recorded: BTreeSet<_> = reports.values().filter_map(|report| report.recorded).collect();
    let is_unfinished = |&token: &u64| {
        heirs().any(|heir| is_in(heir, token))
            || (reports.values().any(|report| is_in(report, token))
                && heirs().all(|heir| heir.recorded == Some(token)))
    };
    recorded.into_iter().filter(is_unfinished).collect()
}

/// A token that no other view has, short of a collision among 64 random bits.
fn token(stations: &StationView, round: Round, index: usize) -> u64 {
    // The finaliser of SplitMix64.
    let mix = |mut bits: u64| {
        bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        bits ^ bits >> 31
    };
    let parts = [stations.id().proposer.0, round.epoch, round.number, index as u64];
    parts.into_iter().fold(0, |token, part| mix(token ^ part))
}

/// The next view's sites and members, and whether any of those has all of the group's history.
fn seat(
    stations: &StationView,
    cohorts: &[Cohort<'_>],
    reports: &BTreeMap<usize, Report>,
) -> (Vec<Site>, Vec<Listed>, bool) {
    let primary = stations.is_primary();
    let (mut sites, mut members) = (Vec::new(), Vec::new());
    for (&rank, report) in reports.iter().filter(|(_, report)| !report.applicants.is_empty()) {
        let seat = &stations.seats()[rank];
        let cohort = cohorts.iter().position(|it| it.stations.iter().any(|(it, _)| *it == rank));
        let is_heir = report.past.as_ref().is_some_and(|past| past.heir);
        let carrier = cohort.filter(|&index| {
            cohorts[index].decides(primary) || (cohorts[index].carries_history && is_heir)
        });
        for applicant in &report.applicants {
            let name = MemberName::new(&applicant.name, stations.name_of(seat));
            let age = cohort.zip(applicant.index);
            let (site, serial) = (sites.len(), applicant.serial);
            let listed = Listed { site, serial, name, fresh: age.is_none(), behind: false };
            members.push((
                age.unwrap_or((usize::MAX, 0)),
                carrier.filter(|_| applicant.has_history),
                listed,
            ));
        }
        sites.push(Site { incarnation: seat.incarnation, blocked: report.blocked });
    }
    members.sort_by_key(|(age, ..)| *age);

    // Where each cohort has a history of its own, the first one's goes on.
    let first = members.iter().find_map(|(_, carrier, _)| *carrier).filter(|_| primary);
    let members = members.into_iter().map(|(_, carrier, listed)| {
        let has_all = carrier == first || (carrier.is_some() && stations.expect().is_some());
        Listed { behind: first.is_some() && !listed.fresh && !has_all, ..listed }
    });
    (sites, members.collect(), first.is_some())
}

pub(super) fn plan(
    stations: &StationView,
    round: Round,
    reports: &BTreeMap<usize, Report>,
) -> Plan {
    let primary = stations.is_primary();
    let cohorts = cohorts(stations, reports);
    let may_need_interim = cohorts.iter().any(|cohort| {
        let present = cohort.stations.len();
        (primary && cohort.past().primary && !cohort.decides(primary))
            || (present < cohort.past().positions.len() && present < reports.len())
    });
    let next_number = 1 + cohorts.iter().map(|cohort| cohort.past().view.number).max().unwrap_or(0);
    let id = ViewId {
        number: next_number + u64::from(may_need_interim),
        token: token(stations, round, 0),
    };

    let (sites, members, has_history) = seat(stations, &cohorts, reports);

    let cuts = cohorts.iter().enumerate().map(|(index, cohort)| {
        let interim = ViewId { number: next_number, token: token(stations, round, 1 + index) };
        let ranks = cohort.stations.iter().map(|(rank, _)| *rank).collect();
        (ranks, cohort.cut(stations, may_need_interim.then_some(interim)))
    });
    let new_history = primary && !has_history;
    Plan {
        cuts: cuts.collect(),
        roster: Roster { id, primary, new_history, mtu: stations.mtu(), sites, members },
    }
}
