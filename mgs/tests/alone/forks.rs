//! Schedules that try to make one history go on in two places, or past a view that it missed.

use xamp_mgs::Quorum;

use crate::lan::{Lan, SECOND, expect};

#[track_caller]
fn not_one_history(lan: &Lan, one: usize, other: usize) {
    assert!(lan.history(one).is_none() || lan.history(one) != lan.history(other));
}

#[test]
fn newcomers_admitted_by_a_proposer_that_does_not_know_the_absent() {
    let mut lan = Lan::of(5, expect(5));
    lan.split(&[&[5, 6]]);
    lan.start("f", expect(5));
    lan.start("g", expect(5));
    lan.split(&[&[0, 1, 2, 5, 6]]);
    lan.split(&[&[0, 5, 6], &[1, 2, 3, 4]]);
    not_one_history(&lan, 0, 1);
}

#[test]
fn a_newcomer_whose_commit_the_majority_missed() {
    let mut lan = Lan::of(4, expect(5));
    lan.drop_frames(|it| it.is("commit") && it.to != 4);
    lan.plug("e", expect(5));
    lan.run_until(SECOND, |lan| lan.company(4).len() == 5).unwrap();
    lan.split(&[&[0, 4], &[1, 2, 3, 5]]);
    lan.start("f", expect(5));
    lan.split(&[&[0, 4, 1], &[2, 3, 5]]);
    not_one_history(&lan, 0, 2);
}

#[test]
fn half_after_an_interrupted_change_of_tie_breaker() {
    let mut lan = Lan::of(2, expect(2));
    let old = lan.history(1);
    lan.drop_frames(|it| it.is("commit"));
    lan.stations[0].mgs.set_quorum(lan.now, Quorum::new(2, Some("a")));
    lan.run_until(SECOND, |lan| lan.stations[0].mgs.view().unwrap().tie_breaker().is_some())
        .unwrap();
    lan.partition(&[0]);
    assert_eq!((lan.company(0), lan.history(0)), (vec![0], old)); // a works alone
    lan.stations[0].is_running = false;
    lan.heal();
    lan.start("a", expect(2));
    assert_ne!(lan.history(1), old, "b never saw what a did alone");
}

#[test]
fn each_half_filled_up_with_strangers() {
    let mut lan = Lan::of(2, expect(2));
    lan.split(&[&[0, 2], &[1, 3]]);
    lan.start("c", expect(2));
    lan.start("d", expect(2));
    not_one_history(&lan, 0, 1);
}

#[test]
fn a_restart_costs_an_absent_station_no_vote() {
    let mut lan = Lan::of(5, expect(5));
    lan.partition(&[4]);
    lan.stations[3].is_running = false;
    lan.start("d", expect(5));
    lan.split(&[&[0, 1, 4]]);
    assert_eq!(lan.primaries(), [0, 1, 4]);
}
