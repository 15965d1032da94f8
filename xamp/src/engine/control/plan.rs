//! The monitor's decision: from everybody's report, the next views and how each old one ends.
//!
//! There is one next view for the group, and one more for each cohort that its `fate` keeps apart.

use std::collections::BTreeMap;

use xamp_abstract_net::Mask;
use xamp_mgs::StationView;

use super::cohort::{Cohort, cohorts};
use super::fate::{Fate, fates};
use super::message::{Applicant, Cut, Report, Round};
use super::roles::{self, Candidate};
use crate::engine::clock::Moment;
use crate::engine::roster::{Listed, Roster, Site};
use crate::engine::state::{Claim, Role, Will, heir_tag};
use crate::{MemberName, Rules, ViewId};

/// A next view. Stations are given by their rank in the station view.
pub(super) struct Plan {
    pub(super) roster: Roster,
    /// The stations that have members in it.
    pub(super) seated: Mask,
    /// All that are to record it. Those that come from no view have no cut.
    pub(super) cuts: Vec<(Mask, Option<Cut>)>,
}

struct Planner<'a> {
    stations: &'a StationView,
    round: Round,
    reports: &'a BTreeMap<usize, Report>,
    cohorts: Vec<Cohort<'a>>,
    /// By cohort.
    fates: Vec<Fate>,
}

/// A member of a next view.
struct Seated<'a> {
    listed: Listed,
    /// Its cohort and its index in their view, if it comes from one.
    age: Option<(usize, usize)>,
    /// Its cohort, if it has the history that this carries.
    carrier: Option<usize>,
    is_catching_up: bool,
    is_leaving: bool,
    claim: Option<&'a Claim>,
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

impl<'a> Planner<'a> {
    /// The rules of the first cohort that goes on, or else those that the first founder asks for.
    fn rules(&self, cohorts: &[usize], ranks: Mask) -> Rules {
        let first = cohorts.iter().find(|&&index| self.fates[index].goes_on);
        let applicants = ranks.iter().flat_map(|rank| &self.reports[&rank].applicants);
        let asked = applicants.filter(|it| it.index.is_none()).find_map(|it| it.asked.as_ref());
        first.map(|&it| &self.cohorts[it].past().rules).or(asked).cloned().unwrap_or_default()
    }

    /// Those of a station's applicants that get a place.
    fn admitted(&self, rank: usize, fate: Fate, rules: &Rules) -> Vec<&'a Applicant> {
        let mut applicants = Vec::from_iter(&self.reports[&rank].applicants);
        applicants.retain(|it| it.asked.as_ref().is_none_or(|asked| asked == rules));
        applicants.retain(|it| it.index.is_none() || fate.expulsion.is_none());
        // Newcomers alone keep no station apart. They apply again, to the group itself.
        if fate.apart && applicants.iter().all(|it| it.index.is_none()) {
            applicants.clear();
        }
        applicants
    }

    /// Whether a member from this cohort has the history that `next` would go on with.
    fn carries(&self, cohort: usize, rank: usize, applicant: &Applicant, next: &Roster) -> bool {
        let cohort = &self.cohorts[cohort];
        if !next.primary {
            return next.continues() && cohort.past().continues() && applicant.index.is_some();
        }
        let is_heir = self.reports[&rank].past.as_ref().is_some_and(|past| past.heir);
        applicant.has_history
            && (cohort.decides(self.stations) || (cohort.carries_history && is_heir))
    }

    /// Fills an empty roster from these stations, and returns those that have a place in it.
    fn seat(&self, roster: &mut Roster, ranks: Mask) -> Mask {
        let (mut seated, mut members) = (Mask::EMPTY, Vec::new());
        for rank in ranks.iter() {
            let seat = &self.stations.seats()[rank];
            let cohort = self.cohorts.iter().position(|it| it.ranks().contains(rank));
            let fate = cohort.map_or(Fate::default(), |index| self.fates[index]);
            for applicant in self.admitted(rank, fate, &roster.rules) {
                seated |= Mask::only(rank);
                let name = MemberName::new(&applicant.name, self.stations.name_of(seat));
                let age = cohort.zip(applicant.index);
                let (site, serial) = (roster.sites.len(), applicant.serial);
                let (fresh, role) = (age.is_none(), Role::Bystander);
                members.push(Seated {
                    listed: Listed { site, serial, name, fresh, behind: false, role },
                    age,
                    carrier: cohort.filter(|&it| self.carries(it, rank, applicant, roster)),
                    is_catching_up: applicant.is_catching_up,
                    is_leaving: applicant.is_leaving,
                    claim: applicant.claim.as_ref(),
                });
            }
            if seated.contains(rank) {
                let blocked = self.reports[&rank].blocked;
                roster.sites.push(Site { incarnation: seat.incarnation, blocked });
            }
        }
        members.sort_by_key(|member| member.age.unwrap_or((usize::MAX, 0)));

        // Where each cohort has a history of its own, the first one's goes on. A member that is
        // leaving can send no more, and so is no help to those who stay.
        let all_leave = members.iter().all(|it| it.is_leaving || it.listed.fresh);
        let can_give_state = |it: &&Seated| !it.is_catching_up && (all_leave || !it.is_leaving);
        let first = members.iter().filter(can_give_state).find_map(|it| it.carrier);
        let has_one_history = roster.primary && self.stations.expect().is_some();
        roster.new_history = roster.takes_atomics() && first.is_none();
        let has_all =
            |it: &Seated| it.carrier == first || (it.carrier.is_some() && has_one_history);
        let candidate = |(index, it): (usize, &Seated<'a>)| {
            // Here it is known who has the state, so one that is catching up may have it too.
            let has_history = it.carrier.is_some() && (first.is_none() || has_all(it));
            let (from, claim, is_leaving) = (it.age, it.claim?, it.is_leaving);
            let tag = heir_tag(roster.identity(&it.listed));
            Some(Candidate { index, from, tag, claim, has_history, is_leaving })
        };
        let candidates = Vec::from_iter(members.iter().enumerate().filter_map(candidate));
        roster.members.extend(members.into_iter().map(|it| Listed {
            behind: first.is_some() && !it.listed.fresh && !has_all(&it),
            ..it.listed
        }));
        roles::cast(roster, self.round, &candidates);
        seated
    }

    /// The next view of these cohorts, and of these stations that come from no view.
    fn view(&self, id: ViewId, cuts: &[Cut], cohorts: &[usize], newcomers: Mask) -> Plan {
        let ranks = cohorts.iter().fold(newcomers, |ranks, &it| ranks | self.cohorts[it].ranks());
        let mut fates = cohorts.iter().map(|&index| self.fates[index]);
        let apart = fates.clone().any(|fate| fate.apart);
        let sent = Vec::from_iter(ranks.iter().filter_map(|rank| self.reports[&rank].latest_sent));
        let mut roster = Roster {
            id,
            primary: self.stations.is_primary() && !apart,
            new_history: false,
            apart,
            split: fates.any(|fate| fate.split && fate.goes_on),
            paced: ranks.iter().any(|rank| self.reports[&rank].paced),
            latest_sent: Moment::latest(sent.into_iter()),
            rules: self.rules(cohorts, ranks),
            mtu: self.stations.mtu(),
            wire_version: self.stations.wire_version(),
            sites: Vec::new(),
            members: Vec::new(),
            will: Will::default(),
        };
        let seated = self.seat(&mut roster, ranks);
        let cuts = cohorts.iter().map(|&it| (self.cohorts[it].ranks(), Some(cuts[it].clone())));
        Plan { roster, seated, cuts: cuts.chain([(newcomers, None)]).collect() }
    }
}

pub(super) fn plan(
    stations: &StationView,
    round: Round,
    reports: &BTreeMap<usize, Report>,
) -> Vec<Plan> {
    let cohorts = cohorts(stations, reports);
    let fates = fates(stations, &cohorts, reports);
    let may_need_interim = cohorts.iter().any(|cohort| {
        (stations.is_primary() && cohort.past().primary && !cohort.decides(stations))
            || (!cohort.is_whole() && cohort.ranks().len() < reports.len())
    });
    let next_number = 1 + cohorts.iter().map(|cohort| cohort.past().view.number).max().unwrap_or(0);
    let mut ids = 0;
    let mut id = |number| {
        ids += 1;
        ViewId { number, token: token(stations, round, ids) }
    };
    let cut = |(cohort, fate): (&Cohort<'_>, &Fate)| Cut {
        expulsion: fate.expulsion,
        ..cohort.cut(stations, reports, may_need_interim.then(|| id(next_number)))
    };
    let cuts: Vec<_> = cohorts.iter().zip(&fates).map(cut).collect();

    let (apart, together): (Vec<_>, Vec<_>) = (0..cohorts.len()).partition(|&it| fates[it].apart);
    let newcomers = reports.iter().filter(|(_, it)| it.past.is_none()).map(|(rank, _)| *rank);
    let planner = Planner { stations, round, reports, cohorts, fates };
    let number = next_number + u64::from(may_need_interim);
    let mut plans = vec![planner.view(id(number), &cuts, &together, newcomers.collect())];
    plans.extend(apart.into_iter().map(|it| planner.view(id(number), &cuts, &[it], Mask::EMPTY)));
    plans
}
