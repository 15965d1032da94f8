//! Drafts a view from the hellos of a clique, and carries it across in as many frames as it takes.

use std::collections::BTreeMap;

use xamp_abstract_net::{Envelope, Incarnation, MAX_STATIONS, MIN_MTU};
use xamp_lse::Malformed;

use crate::clique::Candidate;
use crate::hello::Order;
use crate::message::Part;
use crate::quorum::NameKey;
use crate::roll;
use crate::succession::{self, Known, Succession};
use crate::{Ballot, Seat, StationView};

/// Proposals that arrive in parts at the same time. More are rivals that will be repeated.
const MAX_ASSEMBLIES: usize = 4;

/// The view that seats `clique`, whose first is the proposer and had `previous` and `table`.
/// Stations for which the table has no room are left out.
pub(crate) fn draft(
    clique: &[Candidate<'_>],
    previous: Option<&StationView>,
    mut table: BTreeMap<usize, String>,
    whole: bool,
) -> StationView {
    let before = roll::entries(&table);
    let named = |name: &String| clique.iter().any(|candidate| candidate.hello.name == *name);
    let deleted = |name: &String| {
        clique.iter().any(|it| it.hello.order == Some(Order::Delete(NameKey::of(name))))
    };
    table.retain(|_, name| named(name) || !deleted(name));

    // In a merge everybody keeps its address if it can, before anybody is given a new one.
    for Candidate { hello, .. } in clique {
        if let Some(place) = hello.place
            && !table.values().any(|name| *name == hello.name)
        {
            table.entry(place.short_address).or_insert_with(|| hello.name.clone());
        }
    }
    let (mut seats, mut seated) = (Vec::new(), Vec::new());
    for &candidate @ Candidate { incarnation, hello } in clique {
        let known = table.iter().find(|(_, name)| **name == hello.name).map(|(index, _)| *index);
        let free = || (0..MAX_STATIONS).find(|address| !table.contains_key(address));
        if let Some(short_address) = known.or_else(free) {
            table.insert(short_address, hello.name.clone());
            seats.push(Seat { incarnation, short_address, attempt: hello.attempt });
            seated.push(candidate);
        }
    }

    let hellos = || seated.iter().map(|candidate| candidate.hello);
    let epoch = 1 + hellos().map(|hello| hello.promised).max().unwrap_or(0);
    let ballot = Ballot { epoch, proposer: clique[0].incarnation };
    let known = Known { before, after: roll::entries(&table) };
    let Succession { charter, lineage, obeys_order } = succession::judge(ballot, &seated, known);
    let mut view = StationView {
        ballot,
        id: ballot,
        whole: whole && seats.len() == clique.len(),
        seats,
        table,
        mtu: hellos().map(|hello| hello.mtu).min().unwrap_or(MIN_MTU),
        charter,
        lineage,
        obeys_order,
        // They all hear each other, so each two have a version in common, and so all have this one.
        wire_version: (hellos().map(|hello| hello.versions.highest()).min())
            .unwrap_or(clique[0].hello.versions.highest()),
    };
    let all_come_from =
        |id| hellos().all(|it| !it.renews && it.place.is_some_and(|it| it.id == id));
    if let Some(previous) = previous.filter(|it| view.is_like(it) && all_come_from(it.id)) {
        view.id = previous.id;
    }
    view
}

pub(crate) fn split(view: &StationView) -> Vec<Part> {
    let bytes = view.encode();
    let shares = bytes.chunks(view.mtu - Envelope::MAX_BYTES - Part::HEADER_BYTES);
    let (epoch, count) = (view.ballot.epoch, shares.len());
    shares
        .enumerate()
        .map(|(index, share)| Part { epoch, index, count, bytes: share.into() })
        .collect()
}

/// Proposals of which some parts have come.
#[derive(Clone, Debug, Default)]
pub(crate) struct Assembler {
    partial: BTreeMap<Ballot, BTreeMap<usize, Vec<u8>>>,
}

impl Assembler {
    /// Returns the proposed view once `part` completes it.
    pub(crate) fn add(
        &mut self,
        proposer: Incarnation,
        part: Part,
    ) -> Result<Option<StationView>, Malformed> {
        if part.index >= part.count {
            return Err(Malformed("a part is past its proposal's end"));
        }
        let ballot = Ballot { epoch: part.epoch, proposer };
        let mut parts = self.partial.remove(&ballot).unwrap_or_default();
        parts.insert(part.index, part.bytes);
        if parts.len() >= part.count {
            let bytes: Vec<u8> = parts.into_values().flatten().collect();
            return StationView::decode(ballot, &bytes).map(Some);
        }
        if self.partial.len() == MAX_ASSEMBLIES {
            self.partial.pop_first();
        }
        self.partial.insert(ballot, parts);
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::clique::tests::{candidates, hello};
    use crate::hello::Place;
    use crate::message::MAX_PARTS;

    fn addresses(view: &StationView) -> Vec<usize> {
        view.seats.iter().map(|seat| seat.short_address).collect()
    }

    #[test]
    fn a_merge_renumbers_only_those_that_clash() {
        let mut hellos = [hello("a", &[]), hello("b", &[]), hello("c", &[])];
        for (hello, short_address) in hellos.iter_mut().zip([0, 0, 1]) {
            let view = Ballot { epoch: 1, proposer: Incarnation(0) };
            let (primary, left_behind) = (true, false);
            hello.place = Some(Place {
                ballot: view,
                id: view,
                size: 1,
                known: 1,
                rank: 0,
                short_address,
                primary,
                left_behind,
            });
        }
        let view = draft(&candidates(&hellos), None, BTreeMap::from([(0, "a".to_owned())]), true);
        assert_eq!(addresses(&view), [0, 2, 1]);
    }

    #[test]
    fn a_full_table_seats_a_newcomer_only_after_a_delete() {
        let table: BTreeMap<_, _> = (0..MAX_STATIONS).map(|n| (n, format!("s{n}"))).collect();
        let mut hellos = [hello("s5", &[]), hello("new", &[])];
        assert_eq!(addresses(&draft(&candidates(&hellos), None, table.clone(), true)), [5]);
        hellos[0].order = Some(Order::Delete(NameKey::of("s9")));
        assert_eq!(addresses(&draft(&candidates(&hellos), None, table, true)), [5, 9]);
    }

    #[test]
    fn the_largest_view_crosses_in_parts_in_any_order() {
        let mut hellos: Vec<_> =
            (0..MAX_STATIONS).map(|n| hello(&format!("{n:0128}"), &[])).collect();
        hellos[7].mtu = MIN_MTU;
        let view = draft(&candidates(&hellos), None, BTreeMap::new(), true);
        let mut parts = split(&view);
        assert!((2..=MAX_PARTS).contains(&parts.len()));
        let (first, mut assembler) = (parts.remove(0), Assembler::default());
        for part in parts.into_iter().rev() {
            assert_eq!(assembler.add(Incarnation(0), part), Ok(None));
        }
        assert_eq!(assembler.add(Incarnation(0), first), Ok(Some(view)));
    }
}
