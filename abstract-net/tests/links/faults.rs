use std::thread;
use std::time::{Duration, Instant};

use xamp_abstract_net::{
    ClusterId, Envelope, Faults, FaultyLink, Incarnation, Link, MemoryLan, Protocol,
};
use xamp_lse::Time;

use crate::support::*;

const MILLISECOND: Duration = Duration::from_millis(1);
const MINUTE: Duration = Duration::from_secs(60);

fn links<const COUNT: usize>(faults: &Faults) -> [FaultyLink; COUNT] {
    let lan = MemoryLan::new(1500);
    std::array::from_fn(|_| FaultyLink::new(Box::new(lan.plug()), faults.clone()))
}

#[track_caller]
fn assert_shuffled(mut arrived: Vec<Vec<u8>>, mut sent: Vec<Vec<u8>>) {
    assert!(arrived != sent);
    arrived.sort();
    sent.sort();
    assert!(arrived == sent);
}

#[test]
fn settings_mean_what_the_builder_methods_do() {
    let mut faults = Faults::default();
    faults.set("seed=5").unwrap();
    assert!(faults.is_none());
    for setting in ["loss=0.1", "duplicate=1", "reorder=0.3", "deaf=yes", "dumb=yes", "dumb=no"] {
        faults.set(setting).unwrap();
    }
    assert_eq!(faults, Faults::default().seed(5).loss(0.1).duplicate(7.0).reorder(0.3).deaf(true));
    assert!(!faults.is_none());
    assert!(Faults::default().loss(f64::NAN).reorder(-1.0).is_none());
}

#[test]
fn the_clocks_faults_take_a_sign_and_leave_frames_alone() {
    let mut faults = Faults::default();
    faults.set("clock-offset=-1.5h").unwrap();
    faults.set("clock-drift-ppm=-100").unwrap();
    let behind = Faults::default().clock_behind(Duration::from_secs(5400));
    assert_eq!(faults, behind.clock_drift_ppm(-100.0));
    assert!(faults.spares_frames() && !faults.is_none());
}

#[test]
fn a_bad_setting_says_what_would_do_and_changes_nothing() {
    let mut faults = Faults::default();
    for (setting, cure) in [
        ("loss", "KEY=VALUE"),
        ("los\n=0.1", "use loss, duplicate"),
        ("loss=10", "from 0 to 1"),
        ("reorder=NaN", "from 0 to 1"),
        ("delay=5", "with a unit"),
        ("delay=-1ms", "from 0s to 60s"),
        ("jitter=61s", "from 0s to 60s"),
        ("deaf=true", "yes or no"),
        ("seed=-1", "whole number"),
        ("clock-offset=5", "with a unit"),
        ("clock-offset=9999999999h", "with a unit"),
        ("clock-drift-ppm=50001", "to 50000"),
    ] {
        let complaint = faults.set(setting).unwrap_err().to_string();
        assert!(complaint.contains(cure) && !complaint.contains('\n'), "{complaint}");
    }
    assert_eq!(faults, Faults::default());
}

#[test]
fn each_receiver_loses_its_own_share_and_the_seed_replays_it() {
    let survivors = |seed| {
        let [mut sender, mut first, mut second] = links(&Faults::default().loss(0.2).seed(seed));
        first.subscribe(group(1)).unwrap();
        second.subscribe(group(1)).unwrap();
        send_all(&mut sender, group(1), &frames(1000, 64));
        let heard = [drain(&mut first), drain(&mut second)];
        assert_eq!(heard[0].len() as u64 + counter(&mut first, "fault_lost"), 1000);
        heard
    };
    let [first, second] = survivors(1);
    assert!((750..850).contains(&first.len()) && first != second);
    assert!(survivors(1)[0] == first && survivors(2)[0] != first);
}

#[test]
fn a_short_count_means_that_nothing_waits_even_under_loss() {
    let [mut sender, mut receiver] = links(&Faults::default().loss(0.5));
    send_all(&mut sender, receiver.address(), &frames(1000, 64));
    while receiver.receive(16, &mut |_, _| {}) == 16 {}
    assert!(!is_readable(&receiver));
}

#[test]
fn duplicates_arrive_twice() {
    let [mut sender, mut receiver] = links(&Faults::default().duplicate(0.3));
    let sent = frames(1000, 64);
    send_all(&mut sender, receiver.address(), &sent);
    let mut arrived = drain(&mut receiver);
    assert_eq!(arrived.len() as u64, 1000 + counter(&mut sender, "fault_duplicated"));
    assert!((1250..1350).contains(&arrived.len()));
    arrived.dedup();
    assert!(arrived == sent);
}

#[test]
fn reordering_loses_nothing() {
    for probability in [0.2, 1.0] {
        let [mut sender, mut receiver] = links(&Faults::default().reorder(probability));
        let sent = frames(1000, 64);
        send_all(&mut sender, receiver.address(), &sent);
        assert_shuffled(drain(&mut receiver), sent);
    }
}

#[test]
fn a_held_frame_that_nothing_overtakes_leaves_at_the_deadline() {
    let [mut sender, mut receiver] = links(&Faults::default().reorder(1.0));
    sender.send(receiver.address(), b"last");
    sender.flush();
    let deadline = sender.maintain(Time::ZERO).expect("a frame is held");
    assert_eq!(sender.maintain(Time::ZERO), Some(deadline));
    assert!(drain(&mut receiver).is_empty());

    assert_eq!(sender.maintain(deadline), None);
    assert_eq!(drain(&mut receiver), [b"last"]);
    assert_eq!(counter(&mut sender, "fault_reordered"), 1);
}

#[test]
fn another_thread_makes_a_link_deaf_then_dumb_then_well() {
    let [mut patient, mut peer] = links(&Faults::default());
    let control = patient.control();
    for (faults, hears, is_heard) in [
        (Faults::default().deaf(true), 0, 1),
        (Faults::default().dumb(true), 1, 0),
        (Faults::default(), 1, 1),
    ] {
        let control = control.clone();
        thread::spawn(move || control.set(faults)).join().unwrap();
        send_all(&mut peer, patient.address(), &frames(1, 64));
        send_all(&mut patient, peer.address(), &frames(1, 64));
        assert_eq!((drain(&mut patient).len(), drain(&mut peer).len()), (hears, is_heard));
    }
    assert_eq!((counter(&mut patient, "fault_deaf"), counter(&mut patient, "fault_dumb")), (1, 1));
}

#[test]
fn delay_and_jitter_are_times_and_each_touches_frames() {
    for (setting, meant) in [
        ("delay=5ms", Faults::default().delay(5 * MILLISECOND)),
        ("jitter=60s", Faults::default().jitter(Duration::MAX)),
    ] {
        let mut faults = Faults::default();
        faults.set(setting).unwrap();
        assert!(faults == meant && !faults.spares_frames());
    }
}

#[test]
fn a_delay_counts_from_the_send_however_old_the_turn_is_and_keeps_the_order() {
    let delay = 20 * MILLISECOND;
    let [mut sender, mut receiver] = links(&Faults::default().delay(delay));
    let (turn, sent) = (now(), frames(100, 64));
    thread::sleep(delay);
    let start = Instant::now();
    sent.iter().for_each(|frame| sender.send(receiver.address(), frame));
    sender.flush();
    assert!(sender.maintain(turn).is_none_or(|deadline| deadline <= turn + delay));
    while let Some(deadline) = sender.maintain(now()) {
        assert!(!is_readable(&receiver) || start.elapsed() >= delay);
        thread::sleep(deadline.since(now()));
    }
    assert!(start.elapsed() >= delay);
    assert!(drain(&mut receiver) == sent);
    assert_eq!(counter(&mut sender, "fault_delayed"), 100);
}

#[test]
fn jitter_reorders_frames_and_loses_none() {
    let faults = Faults::default().delay(30 * MILLISECOND).jitter(20 * MILLISECOND);
    let [mut sender, mut receiver] = links(&faults);
    let (start, sent) = (Instant::now(), frames(500, 64));
    sent.iter().for_each(|frame| sender.send(receiver.address(), frame));
    eventually("one arrives", || sender.maintain(now()).is_none() || is_readable(&receiver));
    assert!(start.elapsed() >= 10 * MILLISECOND);
    goes_quiet(&mut sender);
    assert!(start.elapsed() >= 45 * MILLISECOND);
    assert_shuffled(drain(&mut receiver), sent);
}

#[test]
fn a_link_full_of_delayed_frames_has_no_room_and_says_when_it_has_again() {
    let [mut sender, receiver] = links(&Faults::default().delay(MILLISECOND).duplicate(1.0));
    for _ in 0..2048 {
        if sender.has_room() {
            sender.send(receiver.address(), b"twice");
        }
    }
    assert!(!sender.has_room());
    assert_eq!(counter(&mut sender, "link_sent_frames"), 0);

    thread::sleep(MILLISECOND);
    assert_eq!(sender.maintain(Time::ZERO), Some(Time::ZERO));
    assert!(sender.has_room());
    assert_eq!(sender.maintain(Time::ZERO), None);
    assert_eq!(counter(&mut sender, "link_sent_frames"), counter(&mut sender, "fault_delayed"));
}

#[test]
fn a_delayed_frame_departs_when_it_is_sent_and_no_other_frame_speaks_for_it() {
    let [mut sender, receiver] = links(&Faults::default());
    let mut tick = Vec::new();
    Envelope::new(ClusterId::of("c"), Incarnation(1)).seal(Protocol::Clock, None, &[], &mut tick);
    sender.send_timed(receiver.address(), &tick);

    sender.control().set(Faults::default().delay(MILLISECOND));
    let before = Instant::now();
    sender.send_timed(receiver.address(), &tick);
    let after = Instant::now();
    goes_quiet(&mut sender);
    assert!((before..=after).contains(&sender.take_departure().unwrap()));
    assert_eq!(sender.take_departure(), None);
}

#[test]
fn frames_that_are_held_when_the_link_is_dropped_still_arrive() {
    for faults in [Faults::default().delay(MINUTE), Faults::default().reorder(1.0)] {
        let [mut sender, mut receiver] = links(&faults);
        sender.send(receiver.address(), b"goodbye");
        sender.flush();
        assert!(drain(&mut receiver).is_empty());
        drop(sender);
        assert_eq!(drain(&mut receiver), [b"goodbye"]);
    }
}
