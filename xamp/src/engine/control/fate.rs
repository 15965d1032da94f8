//! What a group's rules make of each cohort. Each is judged alone, by the rules of its own view.

use std::collections::{BTreeMap, BTreeSet};

use xamp_mgs::StationView;

use super::cohort::Cohort;
use super::message::{Expulsion, Report};
use crate::{MemberName, Partition};

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fate {
    /// It gets a view of its own.
    pub(super) apart: bool,
    /// It has lost members by failure or partition, now or before.
    pub(super) split: bool,
    pub(super) expulsion: Option<Expulsion>,
    /// Some of its members go on.
    pub(super) goes_on: bool,
}

/// One fate for each cohort. The first that goes on is the group, which the others may come back to.
pub(super) fn fates(
    stations: &StationView,
    cohorts: &[Cohort<'_>],
    reports: &BTreeMap<usize, Report>,
) -> Vec<Fate> {
    let mut has_group = false;
    let judge = |cohort: &Cohort<'_>| {
        let (past, departures) = (cohort.past(), cohort.departures());
        let mut accounted: BTreeSet<_> = &departures.leaving - &departures.removed;
        let mut staying = Vec::new();
        for rank in cohort.ranks().iter() {
            let station = stations.name_of(&stations.seats()[rank]);
            for applicant in reports[&rank].applicants.iter().filter(|it| it.index.is_some()) {
                accounted.extend(applicant.index);
                staying.push(MemberName::new(&applicant.name, station));
            }
        }
        let has_lost = accounted.len() < past.members;
        let split = past.split || has_lost;
        let is_unfit = split && !past.rules.merge().is_met_by(staying.iter());
        let apart = past.apart || (has_group && is_unfit);

        let is_cut_off = past.primary && (apart || !cohort.decides(stations));
        let expulsion = if is_cut_off && past.rules.partition() == Partition::Leave {
            Some(Expulsion::NotPrimary)
        } else if has_lost && past.viable && !past.rules.survive().is_met_by(staying.iter()) {
            Some(Expulsion::SurviveRule)
        } else {
            None
        };
        let goes_on = expulsion.is_none() && !staying.is_empty();
        has_group |= goes_on && !apart;
        Fate { apart, split, expulsion, goes_on }
    };
    cohorts.iter().map(judge).collect()
}
