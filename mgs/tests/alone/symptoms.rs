//! A sick station costs the others one view change, is named, and comes back by itself.

use std::cell::RefCell;
use std::time::Duration;

use fastrand::Rng;

use crate::lan::{Frame, Lan, SECOND, expect};

const NAMES: [&str; 4] = ["a", "b", "c", "d"];

/// Tries the fault on the coordinator and on another station.
#[track_caller]
fn is_left_out_as(symptom: &str, fault: fn(Frame<'_>, usize) -> bool) {
    for sick in [0, 2] {
        let mut lan = Lan::of(4, expect(4));
        let healthy: Vec<_> = (0..4).filter(|&it| it != sick).collect();
        let views = lan.stations[1].views;
        lan.drop_frames(move |frame| fault(frame, sick));
        lan.run_for(8 * SECOND);
        for _ in 0..10 {
            for &station in &healthy {
                assert_eq!(lan.company(station), healthy);
                assert_eq!(lan.troubles(station), [format!("{} {symptom}", NAMES[sick])]);
            }
            lan.run_for(4 * SECOND);
        }
        assert_eq!(lan.stations[1].views, views + 1);
        let log = &lan.stations[1].log;
        assert!(log.len() == 1 && log[0].starts_with(symptom), "{log:#?}");
        lan.heal();
        assert!(lan.run_until(11 * SECOND, |lan| lan.company(1).len() == 4).is_some());
        lan.run_for(6 * SECOND);
        (0..4).for_each(|station| assert_eq!(lan.troubles(station), [""; 0]));
    }
}

/// True for about so many in a hundred calls.
fn percent(share: u8) -> bool {
    thread_local!(static RNG: RefCell<Rng> = const { RefCell::new(Rng::with_seed(1)) });
    RNG.with_borrow_mut(|rng| rng.u8(..100)) < share
}

#[test]
fn a_deaf_station() {
    is_left_out_as("one-way", |frame, sick| frame.to == sick);
}

#[test]
fn a_station_that_cannot_send() {
    is_left_out_as("silent", |frame, sick| frame.from == sick);
}

#[test]
fn a_station_that_cannot_send_knows_it() {
    let mut lan = Lan::of(3, expect(3));
    lan.drop_frames(|frame| frame.from == 2);
    lan.run_for(5 * SECOND);
    assert_eq!(lan.troubles(2), ["c one-way"]);
}

#[test]
fn multicast_filtered() {
    is_left_out_as("no-multicast", |frame, sick| frame.is_multicast && frame.touches(sick));
    is_left_out_as("no-multicast", |frame, sick| frame.is_multicast && frame.to == sick);
    is_left_out_as("no-multicast", |frame, sick| frame.is_multicast && frame.from == sick);
}

#[test]
fn large_frames_filtered() {
    is_left_out_as("no-large-frames", |frame, sick| frame.body.len() > 1400 && frame.touches(sick));
    is_left_out_as("no-large-frames", |frame, sick| frame.body.len() > 1400 && frame.to == sick);
    is_left_out_as("no-large-frames", |frame, sick| frame.body.len() > 1400 && frame.from == sick);
}

#[test]
fn heavy_loss() {
    is_left_out_as("lossy", |frame, sick| frame.touches(sick) && percent(70));
    is_left_out_as("lossy", |frame, sick| frame.to == sick && percent(70));
    is_left_out_as("lossy", |frame, sick| frame.from == sick && percent(70));
}

#[test]
fn a_broken_pair_costs_its_younger_end() {
    for (pair, symptom) in [([0, 2], "c unreachable"), ([1, 3], "d unreachable")] {
        let mut lan = Lan::of(5, expect(5));
        let views = lan.stations[4].views;
        lan.drop_frames(move |frame| frame.touches(pair[0]) && frame.touches(pair[1]));
        lan.run_for(60 * SECOND);
        assert_eq!(lan.company(4), Vec::from_iter((0..5).filter(|&it| it != pair[1])));
        assert_eq!(lan.troubles(4), [symptom]);
        assert_eq!(lan.stations[4].views, views + 1);
        lan.heal();
        assert!(lan.run_until(11 * SECOND, |lan| lan.company(4).len() == 5).is_some());
    }
}

#[track_caller]
fn stays_as(symptom: &str, fault: fn(Frame<'_>) -> bool) -> Lan {
    let mut lan = Lan::of(4, expect(4));
    let views = lan.stations[0].views;
    lan.drop_frames(fault);
    lan.run_for(20 * SECOND);
    assert_eq!(lan.stations[0].views, views);
    (0..4).for_each(|station| assert_eq!(lan.troubles(station), [format!("c {symptom}")]));
    lan
}

#[test]
fn a_station_with_some_loss_is_named_and_stays() {
    stays_as("lossy", |frame| frame.to == 2 && percent(25));
}

#[test]
fn multicast_stands_in_for_filtered_unicast() {
    let mut lan = stays_as("no-unicast", |frame| frame.touches(2) && !frame.is_multicast);
    let reaches = |lan: &Lan| lan.stations[0].mgs.address_of(xamp_abstract_net::Incarnation(2));
    assert_eq!(reaches(&lan), None);
    lan.heal();
    lan.run_for(5 * SECOND);
    assert!(reaches(&lan).is_some());
}

#[test]
fn a_lan_that_is_lossy_everywhere_stays_together() {
    let mut lan = Lan::of(4, expect(4));
    let views = lan.stations[0].views;
    lan.drop_frames(|_| percent(20));
    lan.run_for(60 * SECOND);
    assert_eq!(lan.stations[0].views, views);
}

#[test]
fn a_flapping_link_is_let_back_ever_more_slowly() {
    let mut lan = Lan::of(3, expect(3));
    let views = lan.stations[0].views;
    for _ in 0..60 {
        lan.drop_frames(|frame| frame.touches(2));
        lan.run_for(SECOND / 2);
        lan.heal();
        lan.run_for(SECOND / 2);
    }
    assert!(lan.stations[0].views - views <= 24, "{}", lan.stations[0].views - views);
    assert!(lan.troubles(1).contains(&"c flapping".into()));
    assert!(lan.run_until(11 * SECOND, |lan| lan.company(0).len() == 3).is_some());
}

#[test]
fn a_station_in_a_crash_loop_is_held_back_unless_the_majority_needs_it() {
    let mut lan = Lan::of(3, expect(3));
    let (views, mut looping) = (lan.stations[0].views, 2);
    for _ in 0..30 {
        lan.stations[looping].is_running = false;
        looping = lan.start("c", expect(3));
    }
    assert!(lan.stations[0].views - views <= 14, "{}", lan.stations[0].views - views);
    assert_eq!(lan.company(0), [0, 1]);
    lan.stations[1].is_running = false;
    lan.run_for(2 * SECOND);
    assert_eq!(lan.company(0), [0, looping]);
}

#[test]
fn a_station_that_was_not_run_says_so() {
    let mut lan = Lan::of(3, expect(3));
    let views = lan.stations[0].views;
    lan.stations[1].is_running = false;
    lan.run_for(Duration::from_millis(230));
    lan.stations[1].is_running = true;
    lan.run_for(SECOND);
    assert_eq!((lan.troubles(0), lan.stations[0].views), (vec!["b starved".to_owned()], views));
}

#[test]
fn a_station_whose_mtu_falls_comes_back_by_a_merge() {
    let mut lan = Lan::of(3, expect(3));
    lan.stations[0].mgs.set_mtu(lan.now, 1300);
    lan.drop_frames(|frame| frame.touches(0) && frame.body.len() > 1300);
    assert_eq!(lan.company(0), [0]);
    lan.run_for(SECOND);
    assert_eq!((lan.company(0).len(), lan.stations[1].mgs.view().unwrap().mtu()), (3, 1300));
    assert_eq!(lan.troubles(1), ["a small-mtu"]);
    lan.heal();
    lan.stations[0].mgs.set_mtu(lan.now, 1500);
    lan.run_for(SECOND);
    assert_eq!((lan.troubles(1).len(), lan.stations[1].mgs.view().unwrap().mtu()), (0, 1500));
}

#[test]
fn two_sick_newcomers_do_not_cost_the_quorum() {
    let mut lan = Lan::of(3, expect(5));
    assert_eq!(lan.primaries(), [0, 1, 2]);
    lan.drop_frames(|it| it.touches(0) && (it.touches(3) || it.touches(4)));
    lan.plug("d", expect(5));
    lan.plug("e", expect(5));
    lan.run_for(60 * SECOND);
    assert!(!lan.primaries().is_empty(), "{:?}", lan.company(1));
}

#[test]
fn a_bar_does_not_evict_the_one_that_holds_it() {
    let mut lan = Lan::of(5, expect(5));
    let (mut d, mut e) = (3, 4);
    for _ in 0..7 {
        lan.run_until(11 * SECOND, |lan| {
            lan.company(1).contains(&d) && lan.company(1).contains(&e)
        })
        .unwrap();
        lan.run_for(SECOND / 10);
        [d, e].into_iter().for_each(|it| lan.stations[it].is_running = false);
        lan.run_for(SECOND / 2);
        (d, e) = (lan.plug("d", expect(5)), lan.plug("e", expect(5)));
    }
    for _ in 0..5 {
        lan.stations[0].is_running = false; // shorter than the timeout, but a's bars now end later
        lan.run_for(Duration::from_millis(150));
        lan.stations[0].is_running = true;
        lan.run_for(SECOND / 10);
    }
    assert_eq!(lan.company(1), [0, 1, 2]);
    let evicted = lan.run_until(12 * SECOND, |lan| !lan.primaries().contains(&0));
    assert_eq!(evicted, None, "{:?} {:?}", lan.company(0), lan.primaries());
}

#[test]
fn a_station_that_left_cleanly_during_a_partition_is_not_called_silent() {
    let mut lan = Lan::of(3, expect(3));
    lan.partition(&[0]);
    lan.stations[2].mgs.leave();
    lan.run_for(SECOND);
    lan.heal();
    lan.run_for(60 * SECOND);
    assert_eq!(lan.troubles(0), lan.troubles(1));
}

#[test]
fn the_two_oldest_do_not_duel_when_their_link_breaks() {
    let mut lan = Lan::of(7, expect(7));
    let mut proposals = 0;
    lan.drop_frames(move |frame| {
        // Half of the stations miss each one's first proposal.
        let is_first = frame.is("propose") && {
            proposals += 1;
            proposals <= 12
        };
        (frame.touches(0) && frame.touches(1)) || (is_first && frame.from == frame.to % 2)
    });
    lan.stations[3].mgs.check(lan.now);
    lan.run_for(Duration::from_millis(400));
    assert_eq!(lan.company(3), [0, 2, 3, 4, 5, 6]);
}

#[test]
fn a_station_that_is_back_before_it_could_be_examined_is_named_all_the_same() {
    let mut lan = Lan::of(3, expect(3));
    lan.drop_frames(|frame| frame.touches(2));
    lan.run_for(SECOND / 2);
    lan.heal();
    lan.run_for(SECOND);
    assert_eq!(lan.troubles(1), ["c outage"]);
}

#[test]
fn a_coordinator_whose_link_flaps_costs_no_other_its_seat() {
    for down in (200..320).step_by(7) {
        let mut lan = Lan::of(3, expect(3));
        for _ in 0..12 {
            lan.drop_frames(|frame| frame.touches(0));
            let is_split = |lan: &Lan| !lan.company(1).contains(&2) || !lan.company(2).contains(&1);
            assert_eq!(lan.run_until(Duration::from_millis(down), is_split), None);
            lan.heal();
            assert_eq!(lan.run_until(Duration::from_millis(171), is_split), None);
        }
    }
}
