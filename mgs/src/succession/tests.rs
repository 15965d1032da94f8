use xamp_abstract_net::Incarnation;

use super::*;
use crate::clique::tests::{candidates, hello};
use crate::hello::Hello;
use crate::history::Amendment;
use crate::history::tests::{ballot, charter, primary};
use crate::quorum::NameKey;
use crate::roll::Roll;

const NOW: u64 = 99;

fn newcomer(name: &str, expect: usize) -> Hello {
    Hello { configured: Configured::With(Quorum::new(expect, None)), ..hello(name, &[]) }
}

fn veteran_under(name: &str, view: u64, charter: Charter) -> Hello {
    let record = Some(Record {
        latest: primary(1, view),
        charter,
        amendment: None,
        accepted: view,
        roll: Roll::of(&Entries::new()),
    });
    Hello { record, configured: Configured::With(charter.quorum), ..hello(name, &[]) }
}

fn veteran(name: &str, view: u64, expect: usize) -> Hello {
    veteran_under(name, view, charter(expect))
}

fn known(count: usize) -> Known {
    Known { after: (0..count).map(|it| (it, NameKey::of("any"))).collect(), ..Known::default() }
}

fn judged(hellos: &[Hello]) -> Succession {
    let expected = hellos.iter().filter_map(|it| it.record).map(|it| it.charter.quorum.expect);
    judge(ballot(NOW), &candidates(hellos), known(expected.fold(hellos.len(), usize::max)))
}

fn lineage(hellos: &[Hello]) -> Option<Lineage> {
    judged(hellos).lineage
}

fn follows(view: u64) -> Option<Lineage> {
    Some(Lineage::Follows(primary(1, view)))
}

#[test]
fn a_majority_of_veterans_follows_the_latest_view_that_any_remembers() {
    assert_eq!(lineage(&[veteran("a", 4, 3), veteran("b", 7, 3)]), follows(7));
    assert_eq!(lineage(&[veteran("a", 4, 4), veteran("b", 7, 4)]), None);
}

#[test]
fn a_restarted_station_does_not_make_a_majority() {
    assert_eq!(lineage(&[veteran("a", 4, 3), newcomer("b", 3)]), None);
}

#[test]
fn a_replaced_station_counts_neither_as_a_veteran_nor_as_a_newcomer() {
    let mut witness = veteran("a", 4, 3);
    witness.heard = vec![(Incarnation(1).into(), Marks::REPLACED)];
    assert_eq!(lineage(&[witness.clone(), veteran("b", 2, 3)]), None);
    let all = [witness, veteran("b", 2, 3), newcomer("c", 3)];
    assert_eq!(judge(ballot(NOW), &candidates(&all), known(4)).lineage, None);
    assert_eq!(lineage(&all), Some(Lineage::NewHistory));
}

#[test]
fn with_everybody_present_half_carries_the_history_and_less_does_not() {
    assert_eq!(lineage(&[veteran("a", 4, 2), newcomer("b", 2)]), follows(4));
    let restarted = [veteran("a", 4, 3), newcomer("b", 3), newcomer("c", 3)];
    assert_eq!(lineage(&restarted), Some(Lineage::NewHistory));
}

#[test]
fn a_majority_of_newcomers_starts_a_history() {
    assert_eq!(lineage(&[newcomer("a", 3), newcomer("b", 3)]), Some(Lineage::NewHistory));
    assert_eq!(lineage(&[newcomer("a", 3)]), None);
}

#[test]
fn the_tie_breaker_goes_on_alone_so_its_peer_cannot_vouch_for_the_history() {
    let charter = Charter { quorum: Quorum::new(2, Some("a")), ..charter(2) };
    let restarted = Hello { record: None, ..veteran_under("a", 0, charter) };
    assert_eq!(lineage(&[veteran_under("a", 4, charter)]), follows(4));
    assert_eq!(lineage(&[veteran_under("b", 4, charter)]), None);
    assert_eq!(lineage(std::slice::from_ref(&restarted)), None);
    assert_eq!(lineage(&[veteran_under("b", 4, charter), restarted]), Some(Lineage::NewHistory));
}

#[test]
fn a_raise_that_was_only_accepted_binds_as_well() {
    let mut doubter = veteran("a", 4, 3);
    let amendment = Amendment { view: ballot(5), quorum: Quorum::new(5, None), has_barrier: false };
    doubter.record.as_mut().unwrap().amendment = Some(amendment);
    assert_eq!(lineage(&[doubter.clone(), veteran("b", 4, 3)]), None);
    assert_eq!(lineage(&[doubter, veteran("b", 6, 3)]), follows(6));
}

#[test]
fn lowering_expect_takes_the_vote_from_the_absent() {
    let mut present = ["a", "b", "c"].map(|name| veteran(name, 4, 5));
    present[1].order = Some(Order::Expect(Quorum::new(3, None)));
    let lowered = judged(&present).charter.unwrap();
    assert_eq!((lowered.quorum.expect, lowered.barrier), (3, Some(ballot(NOW))));
    let back = [veteran_under("c", NOW, lowered), veteran("d", 4, 5), veteran("e", 4, 5)];
    assert_eq!(lineage(&back), None);
}

#[test]
fn a_newcomer_beyond_expect_raises_it_or_takes_an_absent_stations_vote() {
    let all = [veteran("a", 4, 3), veteran("b", 4, 3), veteran("c", 4, 3), newcomer("d", 3)];
    let terms = |hellos| judge(ballot(NOW), &candidates(hellos), known(4)).charter.unwrap();
    assert_eq!(terms(&all), charter(4));
    assert_eq!(terms(&all[1..]), Charter { barrier: Some(ballot(NOW)), ..charter(3) });
}

#[test]
fn a_view_must_satisfy_what_half_are_configured_with_unless_an_operator_overruled_them() {
    assert_eq!(lineage(&[veteran("a", 4, 1), newcomer("b", 5)]), None);
    let decreed = Charter { decreed: true, ..charter(1) };
    let succession = judged(&[veteran_under("a", 4, decreed), newcomer("b", 5)]);
    assert_eq!((succession.lineage, succession.charter.unwrap().quorum.expect), (follows(4), 2));
}
