//! What operators do to `expect`, on purpose or not.

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Put};
use xamp_mgs::Quorum;

use crate::lan::{Lan, SECOND, address, expect};

fn set_expect(lan: &mut Lan, station: usize, stations: usize) {
    lan.stations[station].mgs.set_quorum(lan.now, Quorum::new(stations, None));
    lan.run_for(SECOND);
    assert!(!lan.stations[station].mgs.has_orders());
}

#[test]
fn a_cluster_grows_and_shrinks_while_it_runs() {
    let mut lan = Lan::of(3, expect(3));
    set_expect(&mut lan, 1, 5);
    lan.start("d", expect(5));
    lan.start("e", expect(5));
    lan.partition(&[0, 1]);
    assert_eq!((lan.primaries(), lan.expected_at(0)), (vec![2, 3, 4], Some(5)));

    set_expect(&mut lan, 4, 3);
    lan.partition(&[0, 1, 2]);
    assert_eq!((lan.company(0), lan.primaries()), (vec![0, 1, 2], vec![3, 4]));
}

#[test]
fn a_change_whose_commit_is_lost_binds_those_who_accepted_it() {
    let mut lan = Lan::of(5, expect(5));
    lan.partition(&[3, 4]);
    lan.drop_frames(|it| (it.from > 2) != (it.to > 2) || (it.to == 2 && it.is("commit")));
    lan.stations[0].mgs.set_quorum(lan.now, Quorum::new(3, None));
    assert!(lan.run_until(SECOND, |lan| lan.expected_at(1) == Some(3)).is_some());
    lan.partition(&[2, 3, 4]);
    assert_eq!((lan.company(2), lan.primaries()), (vec![2, 3, 4], vec![0, 1]));
}

#[test]
fn editing_every_config_and_restarting_in_turn_changes_expect() {
    let mut lan = Lan::of(5, expect(5));
    (3..5).for_each(|station| lan.stations[station].mgs.leave());
    for (station, name) in ["a", "b", "c"].into_iter().enumerate() {
        assert_eq!(lan.expected_at(2), Some(5));
        lan.stations[station].mgs.leave();
        lan.start(name, expect(3));
    }
    assert_eq!(lan.expected_at(7), Some(3));
}

#[test]
fn more_stations_than_expected_make_no_second_majority() {
    let mut lan = Lan::of(4, expect(3));
    assert_eq!(lan.troubles(0), ["a expect", "b expect", "c expect", "d expect"]);
    lan.partition(&[0, 1]);
    assert_eq!(lan.primaries(), []);

    let mut lan = Lan::of(3, expect(3));
    lan.partition(&[0]);
    lan.start("d", expect(3));
    lan.partition(&[0, 3]);
    assert_eq!((lan.company(0), lan.primaries()), (vec![0, 3], vec![1, 2]));
}

#[test]
fn a_station_that_expects_too_few_adopts_the_clusters_number_and_is_named() {
    for quorum in [expect(1), None] {
        let mut lan = Lan::of(2, expect(3));
        lan.start("c", quorum);
        (0..3).for_each(|station| assert_eq!(lan.troubles(station), ["c expect"]));
        lan.partition(&[2]);
        assert_eq!(lan.primaries(), [0, 1]);
    }
}

#[test]
fn two_primaries_that_disagree_on_expect_are_named_when_they_meet() {
    let mut lan = Lan::of(2, expect(3));
    lan.partition(&[2]);
    lan.start("c", expect(1));
    assert_eq!(lan.primaries(), [0, 1, 2]);
    lan.heal();
    lan.run_for(SECOND);
    assert!(
        lan.stations
            .iter()
            .all(|it| it.log.iter().any(|it| it.contains("c is configured to expect 1")))
    );
}

#[test]
fn the_tie_breaker_goes_on_without_its_peer_and_not_the_reverse() {
    let mut lan = Lan::of(2, Some(Quorum::new(2, Some("b"))));
    lan.partition(&[0]);
    assert_eq!(lan.primaries(), [1]);
    lan.stations[1].is_running = false;
    lan.start("b", Some(Quorum::new(2, Some("b"))));
    assert_eq!(lan.primaries(), []);
}

#[test]
fn a_forced_history_goes_on_when_the_old_majority_returns() {
    let mut lan = Lan::of(3, expect(3));
    lan.partition(&[2]);
    lan.stations[2].mgs.force_primary(lan.now);
    lan.run_for(SECOND);
    let forced = lan.history(2);
    assert!(forced.is_some() && forced != lan.history(0));
    lan.heal();
    lan.run_for(SECOND);
    assert_eq!((lan.history(0), lan.expected_at(0)), (forced, Some(3)));
    assert_eq!(lan.troubles(0), [""; 0]);
}

#[test]
fn an_epoch_that_would_leave_no_room_for_the_next_is_refused() {
    let mut lan = Lan::of(1, expect(1));
    let mut proposal = vec![4];
    proposal.put_number((1 << 56) - 1);
    proposal.put(&[0, 1]);
    let outcome = lan.stations[0].mgs.handle_frame(lan.now, Incarnation(9), address(9), &proposal);
    assert_eq!(outcome, Err(Malformed("an epoch is impossibly far ahead")));
}

#[test]
fn one_mistyped_expect_leaves_no_trace() {
    let mut lan = Lan::of(3, expect(3));
    lan.stations[2].mgs.leave();
    lan.start("c", expect(5));
    lan.stations[3].mgs.leave();
    lan.start("c", expect(3));
    lan.run_for(20 * SECOND);
    assert_eq!((lan.primaries().contains(&0), lan.expected_at(0)), (true, Some(3)));
}

#[test]
fn one_mistyped_expect_does_not_stop_the_cluster() {
    let mut lan = Lan::of(3, expect(3));
    lan.start("d", expect(30));
    assert!(lan.primaries().contains(&0));
}

#[test]
fn everybody_together_is_primary_whatever_the_barrier() {
    let mut lan = Lan::of(3, expect(3));
    lan.stations[0].mgs.set_quorum(lan.now, Quorum::new(4, None));
    lan.run_for(SECOND);
    lan.start("d", expect(4));
    lan.partition(&[2]);
    lan.stations[0].mgs.set_quorum(lan.now, Quorum::new(4, Some("a")));
    lan.run_for(SECOND);
    for (old, name) in [(0, "a"), (1, "b")] {
        lan.stations[old].is_running = false;
        lan.plug(name, Some(Quorum::new(4, Some("a"))));
    }
    lan.heal();
    lan.run_for(30 * SECOND);
    assert_eq!(lan.company(2), [2, 3, 4, 5]);
    assert_eq!(lan.primaries(), [2, 3, 4, 5]);
}

#[test]
fn a_survivor_of_a_forced_history_does_not_stop_a_working_one() {
    let mut lan = Lan::of(5, expect(5));
    (1..5).for_each(|it| lan.stations[it].is_running = false);
    lan.run_for(SECOND);
    lan.stations[0].mgs.force_primary(lan.now);
    lan.run_for(SECOND);
    for name in ["b", "c", "d", "e"] {
        lan.start(name, expect(5));
    }
    (5..9).for_each(|it| lan.stations[it].is_running = false);
    lan.partition(&[0]);
    for name in ["b", "c", "d"] {
        lan.start(name, expect(5));
    }
    assert_eq!(lan.primaries(), [9, 10, 11]);
    lan.heal();
    lan.run_for(20 * SECOND);
    assert_eq!(lan.primaries(), [0, 9, 10, 11]);
}
