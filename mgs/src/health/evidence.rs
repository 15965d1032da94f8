//! The findings that follow from the hellos of a check.

use xamp_abstract_net::Incarnation;

use super::{Finding, Symptom};
use crate::StationView;
use crate::clique::Candidate;
use crate::hello::{Configured, Hello, Marks};

/// What keeps an outsider from sitting with `member`, if it is their link.
pub(crate) fn misfit(
    station: Incarnation,
    hello: &Hello,
    member: &Candidate<'_>,
) -> Option<Finding> {
    let symptom = match (hello.opinion_of(member.incarnation), member.hello.opinion_of(station)) {
        (None, None) => Symptom::Unreachable,
        (None, Some(_)) => Symptom::Deaf,
        (Some(_), None) => Symptom::Unheard,
        (Some(one), Some(other)) => {
            (one | other).has_any(Marks::FAINT).then_some(Symptom::Lossy)?
        }
    };
    Some(Finding::new(&hello.name, symptom, 0).toward(&member.hello.name))
}

/// The stations whose settings differ from what the view uses, or hold it back.
pub(crate) fn odd_settings(seated: &[Candidate<'_>], view: &StationView) -> Vec<Finding> {
    let hellos = || seated.iter().map(|candidate| candidate.hello);
    let quorum = view.charter.map(|charter| charter.quorum);
    let odd_quorums = hellos().filter_map(|hello| {
        let (symptom, amount) = match (hello.configured, quorum.filter(|_| !view.obeys_order)?) {
            (Configured::Without, _) => (Symptom::OtherExpect, 0),
            (Configured::With(own), all) if own.expect != all.expect => {
                (Symptom::OtherExpect, own.expect)
            }
            (Configured::With(own), all) if own != all => (Symptom::OtherTieBreaker, 0),
            _ => return None,
        };
        Some(Finding::new(&hello.name, symptom, amount as u32))
    });
    let is_mixed = hellos().any(|hello| hello.mtu > view.mtu);
    let smallest = hellos().filter(|hello| is_mixed && hello.mtu == view.mtu);
    odd_quorums
        .chain(smallest.map(|it| Finding::new(&it.name, Symptom::SmallMtu, it.mtu as u32)))
        .collect()
}
