//! Chooses who is seated together when not everybody hears everybody.

use std::cmp::Reverse;

use xamp_abstract_net::Incarnation;

use crate::message::Hello;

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
        let view = place.map(|place| (!place.left_behind, place.primary, place.size, place.view));
        (Reverse(view), place.map(|place| place.rank), &self.hello.name, self.incarnation)
    }

    pub(crate) fn can_sit_with(&self, other: &Self) -> bool {
        self.incarnation == other.incarnation
            || (self.hello.hears(other.incarnation)
                && other.hello.hears(self.incarnation)
                && self.hello.name != other.hello.name)
    }
}

/// The fully connected set that `station` belongs in, oldest first.
///
/// The largest such set is hard to find, so this drops the worst connected, and among those the
/// youngest, until the rest is one. Those dropped are then split up in the same way.
pub(crate) fn clique_of(station: Incarnation, mut rest: Vec<Candidate<'_>>) -> Vec<Candidate<'_>> {
    loop {
        rest.sort_by_key(Candidate::seniority);
        let mut clique: Vec<_> = (rest.iter())
            .map(|one| (*one, rest.iter().filter(|other| !one.can_sit_with(other)).count()))
            .collect();
        rest.clear();
        while let Some(worst) =
            (0..clique.len()).filter(|&index| clique[index].1 > 0).max_by_key(|&i| clique[i].1)
        {
            let (dropped, _) = clique.remove(worst);
            for (other, misfits) in &mut clique {
                *misfits -= usize::from(!dropped.can_sit_with(other));
            }
            rest.push(dropped);
        }
        if rest.iter().all(|dropped| dropped.incarnation != station) {
            return clique.into_iter().map(|(candidate, _)| candidate).collect();
        }
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use super::*;

    pub(crate) fn hello(name: &str, heard: &[u64]) -> Hello {
        Hello {
            name: name.to_owned(),
            attempt: 1,
            promised: 0,
            place: None,
            latest_primary: None,
            expect: None,
            mtu: 1500,
            satisfied: true,
            heard: heard.iter().map(|&number| Incarnation(number).into()).collect(),
            suspects: Vec::new(),
            replaced: Vec::new(),
            delete: None,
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
}
