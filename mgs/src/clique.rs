//! Chooses who is seated together when not everybody hears everybody.

use std::cmp::Reverse;

use xamp_abstract_net::Incarnation;

use crate::hello::{Hello, Marks};

/// A station that takes part in a check.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Candidate<'a> {
    pub(crate) incarnation: Incarnation,
    pub(crate) hello: &'a Hello,
}

impl<'a> Candidate<'a> {
    /// Lowest for the oldest. It rests on the hello alone, so that all stations rank alike.
    pub(crate) fn seniority(&self) -> impl Ord + use<'a> {
        let place = self.hello.place;
        let view = place.map(|place| (!place.left_behind, place.primary, place.size, place.id));
        (Reverse(view), place.map(|place| place.rank), &self.hello.name, self.incarnation)
    }

    fn can_sit_with(&self, other: &Self, objections: Marks) -> bool {
        let welcomes = |one: &Self, other: &Self| {
            one.hello.opinion_of(other.incarnation).is_some_and(|it| !it.has_any(objections))
        };
        self.incarnation == other.incarnation
            || (welcomes(self, other)
                && welcomes(other, self)
                && self.hello.name != other.hello.name)
    }
}

/// The fully connected set that `station` belongs in, oldest first.
///
/// Faint links count as broken only if that leaves a majority. Where most links are lossy, a
/// slow cluster is better than none.
pub(crate) fn clique_of(station: Incarnation, all: Vec<Candidate<'_>>) -> Vec<Candidate<'_>> {
    let has_station = |set: &[Candidate<'_>]| set.iter().any(|it| it.incarnation == station);
    let is_faint = |it: &Candidate<'_>| it.hello.heard.iter().any(|it| it.1.has_any(Marks::FAINT));
    let mut rest = all.clone();
    if all.iter().any(is_faint) {
        let (clear, others) = split(all, Marks::BARRED | Marks::FAINT);
        if clear.len() > others.len() && keeps_quorum(&clear) {
            if has_station(&clear) {
                return clear;
            }
            rest = others;
        }
    }
    loop {
        let (clique, others) = split(rest, Marks::BARRED);
        if has_station(&clique) || others.is_empty() {
            return clique;
        }
        rest = others;
    }
}

fn keeps_quorum(stations: &[Candidate<'_>]) -> bool {
    let veterans = || stations.iter().filter_map(|it| Some((it.hello.record?, &*it.hello.name)));
    let latest = veterans().map(|(record, _)| record).max_by_key(|record| record.latest.view);
    latest.is_none_or(|it| it.charter.quorum.is_met_by(veterans().map(|(_, name)| name)))
}

/// A fully connected set, and the rest.
///
/// The largest such set is hard to find, so this drops one station after another until what is left
/// is one: outsiders before the members of a working view, then the worst connected, then the youngest.
fn split(
    mut all: Vec<Candidate<'_>>,
    objections: Marks,
) -> (Vec<Candidate<'_>>, Vec<Candidate<'_>>) {
    all.sort_by_key(Candidate::seniority);
    let home = all.first().and_then(|it| it.hello.place).filter(|it| it.primary);
    let is_outsider = |Candidate { hello, .. }: Candidate<'_>| {
        home.is_some_and(|home| {
            let missed_commit = hello.promised == home.ballot.epoch
                && hello.place.is_some_and(|it| it.ballot.epoch < hello.promised);
            !missed_commit && hello.place.is_none_or(|it| it.id != home.id)
        })
    };
    let misfits =
        |one: &Candidate<'_>, marks| all.iter().filter(|it| !one.can_sit_with(it, marks)).count();
    let mut clique: Vec<_> = (all.iter())
        .map(|one| match misfits(one, objections) {
            0 => (*one, 0, 0),
            count => (*one, count, misfits(one, objections | Marks::WEAK)),
        })
        .collect();
    let mut rest = Vec::new();
    let guilt = |&(one, misfits, weak_links): &(Candidate<'_>, usize, usize)| {
        (misfits > 0).then_some((is_outsider(one), misfits, weak_links))
    };
    while let Some((_, worst)) =
        (clique.iter().enumerate()).filter_map(|(index, it)| Some((guilt(it)?, index))).max()
    {
        let (dropped, ..) = clique.remove(worst);
        for (other, misfits, _) in &mut clique {
            *misfits -= usize::from(!dropped.can_sit_with(other, objections));
        }
        rest.push(dropped);
    }
    // Some were dropped for the sake of one that was dropped later.
    let mut clique: Vec<_> = clique.into_iter().map(|(candidate, ..)| candidate).collect();
    rest.sort_by_key(Candidate::seniority);
    rest.retain(|dropped| {
        let fits = clique.iter().all(|it| it.can_sit_with(dropped, objections));
        clique.extend(fits.then_some(*dropped));
        !fits
    });
    clique.sort_by_key(Candidate::seniority);
    (clique, rest)
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;
    use crate::hello::Configured;

    pub(crate) fn hello(name: &str, heard: &[u64]) -> Hello {
        Hello {
            name: name.to_owned(),
            attempt: 1,
            serial: 1,
            promised: 0,
            place: None,
            record: None,
            configured: Configured::Without,
            mtu: 1500,
            satisfied: true,
            thorough: false,
            has_measured: false,
            renews: false,
            heard: heard.iter().map(|&it| (Incarnation(it).into(), Marks::default())).collect(),
            suspects: Vec::new(),
            order: None,
            versions: Default::default(),
        }
    }

    pub(crate) fn candidates(hellos: &[Hello]) -> Vec<Candidate<'_>> {
        (0..)
            .zip(hellos)
            .map(|(n, hello)| Candidate { incarnation: Incarnation(n), hello })
            .collect()
    }

    fn clique(station: u64, hellos: &[Hello]) -> Vec<u64> {
        let clique = clique_of(Incarnation(station), candidates(hellos));
        clique.iter().map(|candidate| candidate.incarnation.0).collect()
    }

    #[test]
    fn one_broken_link_costs_its_younger_end() {
        let hellos = [hello("a", &[1, 2]), hello("b", &[0, 2]), hello("c", &[1])];
        assert_eq!(clique(1, &hellos), [0, 1]);
        assert_eq!(clique(2, &hellos), [2]);
    }

    #[test]
    fn a_deaf_station_is_left_out_however_old() {
        let hellos = [hello("a", &[]), hello("b", &[0, 2]), hello("c", &[0, 1])];
        assert_eq!(clique(2, &hellos), [1, 2]);
    }

    #[test]
    fn two_stations_of_one_name_are_never_seated_together() {
        let hellos = [hello("a", &[1, 2]), hello("b", &[0, 2]), hello("b", &[0, 1])];
        assert_eq!(clique(0, &hellos), [0, 1]);
    }

    #[test]
    fn one_lossy_station_is_left_out_but_a_lossy_lan_stays_together() {
        let mut hellos = [hello("a", &[1, 2]), hello("b", &[0, 2]), hello("c", &[0, 1])];
        hellos[0].heard.iter_mut().for_each(|(_, marks)| *marks = Marks::FAINT);
        assert_eq!((clique(0, &hellos), clique(1, &hellos)), (vec![0], vec![1, 2]));
        hellos[1].heard[1].1 = Marks::FAINT;
        assert_eq!(clique(0, &hellos), [0, 1, 2]);
    }
}
