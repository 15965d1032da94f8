//! Narrow schedules for the qualities of service other than `reliable` and `atomic`.

use std::time::Duration;

use xamp::{Qos, SendOptions};
use xamp_abstract_net::Protocol;
use xamp_sim::{ClockFaults, Frames, Outcome, Path, Setup};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, started, traced};

fn saying(text: &'static str) -> Frames {
    Frames::Described(Protocol::Group, text)
}

fn delta(delta: Duration) -> SendOptions {
    SendOptions::new(Qos::Delta).delta(delta)
}

#[test]
fn send_times_stay_in_order_while_the_clocks_learn_of_a_new_station_one_by_one() {
    let (mut cluster, [a, b, c]) = group_of(false);
    cluster.run_for(5 * SECOND);
    cluster.block(Path::To(2), Frames::Described(Protocol::Clock, ""));
    let newcomer = cluster.add_station();
    cluster.start(newcomer);
    cluster.run_for(3 * SECOND);
    cluster.block(Path::OneWay(0, 2), saying("data("));
    cluster.send(a, delta(50 * MILLISECOND), 20);
    cluster.run_for(MILLISECOND);
    cluster.send(c, delta(50 * MILLISECOND), 30);
    cluster.run_for(MILLISECOND);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, b), [20, 30]);
}

#[test]
fn a_fast_oscillator_does_not_cut_the_longest_delta_short() {
    let mut cluster = traced(Setup::new(3));
    cluster.set_clock_faults(2, ClockFaults { drift_ppm: 50_000.0, ..ClockFaults::default() });
    (0..3).for_each(|station| cluster.start(station));
    let [a, c] = [0, 2].map(|station| join(&mut cluster, station, "g"));
    cluster.run_for(10 * SECOND);
    cluster.send(a, delta(60 * SECOND), 20);
    cluster.run_for(60 * SECOND - 100 * MILLISECOND);
    assert_eq!(delivered(&cluster, c), []);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, c), [20]);
}

#[test]
fn a_long_datagram_leaves_before_its_sender_does() {
    let (mut cluster, [a, b]) = group_of(false);
    cluster.send(a, SendOptions::new(Qos::BestEffort).acks(0), 60_000);
    cluster.leave(a);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, b), [60_000]);
}

#[test]
fn a_cast_that_was_half_fetched_in_small_frames_is_finished_in_large_ones() {
    let mut cluster = started(Setup { mtus: vec![9000; 3], ..Setup::new(3) });
    let [a, b, _] = [0, 1, 2].map(|station| join(&mut cluster, station, "g"));
    cluster.block(Path::To(1), saying(" of 7,"));
    cluster.block(Path::To(1), saying("part 40 of"));
    cluster.send(a, Qos::AtLeast, 60_000);
    cluster.run_for(MILLISECOND);
    cluster.set_mtu(2, 1500);
    assert!(cluster.run_until_sent(SECOND, saying("part 40 of")).is_some());
    cluster.run_for(5 * MILLISECOND);
    cluster.set_mtu(2, 9000);
    assert!(cluster.run_until(SECOND, |it| it.status(0).unwrap().mtu == 9000));
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, b), [60_000]);
}

#[test]
fn a_lost_cast_is_repeated_while_older_ones_wait_for_a_silent_station() {
    let (mut cluster, [a, _, _]) = group_of(false);
    cluster.pause(2, 150 * MILLISECOND);
    (0..8).for_each(|_| cluster.send(a, Qos::AtLeast, 1000));
    cluster.run_for(50 * MILLISECOND);
    cluster.drop_frames(1, |it| (it.to, it.protocol) == (1, Protocol::Group));
    cluster.send(a, SendOptions::new(Qos::AtLeast).acks(2), 30);
    cluster.run_for(50 * MILLISECOND);
    assert_eq!(outcomes(&cluster, a), [Outcome::Ok]);
    settle(&mut cluster);
}

#[test]
fn one_lost_cast_does_not_make_recipients_keep_all_that_follow() {
    let (mut cluster, [a, _, _]) = group_of(false);
    cluster.drop_frames(1, |it| (it.to, it.protocol) == (2, Protocol::Group));
    cluster.send(a, SendOptions::new(Qos::AtLeast).acks(2), 20);
    let for_b = SendOptions::new(Qos::AtLeast).to(["m@s1".parse().unwrap()]);
    (0..50).for_each(|_| cluster.send(a, &for_b, 60_000));
    settle(&mut cluster);
    cluster.leave(a);
    settle(&mut cluster);
    assert_eq!(cluster.counter(2, "casts_finished"), 0, "a view's end fetches all that is kept");
}
