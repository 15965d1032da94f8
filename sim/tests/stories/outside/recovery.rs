//! What becomes of a message when its relay, its view or its own station is lost.

use xamp::{Qos, SendOptions, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Frames, Outcome, Path, Setup};

use super::{DATA, HOME, Scene, options, outsider, scene};
use crate::{MILLISECOND, SECOND, delivered, join, outcomes, settle, started, view};

const VERDICTS: Frames = Frames::Described(Protocol::Control, "Verdict");

/// A scene in which the relay also has the monitor, or has not.
fn scene_where(relay_leads: bool, expect: bool) -> Scene {
    (0..).map(|seed| scene(seed, expect)).find(|it| (it.relay == 0) == relay_leads).unwrap()
}

impl Scene {
    /// Returns false if the outsider has had `count` more outcomes before so many frames.
    fn run_for_frames(&mut self, frames: u64, count: usize) -> bool {
        let sent = |it: &Cluster| it.traffic().control_frames + it.traffic().group_frames;
        let end = sent(&self.cluster) + frames;
        let is_done = |it: &Cluster| outcomes(it, self.outsider).len() > count;
        self.cluster.run_until(SECOND, |it| sent(it) >= end || is_done(it));
        !is_done(&self.cluster)
    }
}

#[test]
fn a_relay_that_dies_at_any_frame_loses_nothing_and_repeats_nothing() {
    let cases = [Qos::AtLeast, Qos::Reliable, Qos::Causal, Qos::Atomic, Qos::Tight, Qos::Delta];
    for (case, qos) in cases.into_iter().enumerate() {
        for frames in 0.. {
            let mut scene =
                scene_where((case + frames) % 2 == 0, case % 2 == 0 || qos == Qos::Atomic);
            scene.send(options(qos), 2000);
            scene.send(options(qos), 10);
            if !scene.run_for_frames(frames as u64, 1) {
                break;
            }
            scene.cluster.crash(scene.relay);
            settle(&mut scene.cluster);
            assert_eq!(scene.outcomes(), [Outcome::Ok; 2], "{qos} after {frames} frames");
            assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [[2000, 10]; 2]);
        }
    }
}

#[test]
fn the_survivors_tell_a_dead_relays_member_from_a_stranger() {
    for (member, outcome, deliveries) in [("m", Outcome::Ok, 1), ("stranger", Outcome::Unknown, 0)]
    {
        let mut scene = scene_where(false, true);
        let names = [format!("{member}@s{}", scene.relay), format!("m@s{}", scene.others[0])];
        scene.cluster.crash(scene.relay);
        scene.send(options(Qos::Reliable).to(names.map(|it| it.parse().unwrap())), 10);
        settle(&mut scene.cluster);
        assert_eq!(scene.outcomes(), [outcome]);
        assert_eq!(scene.delivered_at(scene.others[0]).len(), deliveries);
    }
}

#[test]
fn a_view_change_of_the_group_or_the_stations_at_any_frame_costs_nothing() {
    let changes: [fn(&mut Scene); 4] = [
        |it| _ = it.cluster.join(it.others[0], "g", None, WhenFull::Block).unwrap(),
        |it| it.cluster.leave(it.members[it.relay]),
        |it| it.cluster.check(HOME),
        |it| it.cluster.crash(0),
    ];
    for change in changes {
        for frames in 0.. {
            let mut scene = scene_where(false, true);
            [2000, 10, 11].into_iter().for_each(|bytes| scene.send(Qos::Atomic, bytes));
            if !scene.run_for_frames(frames, 1) {
                break;
            }
            change(&mut scene);
            settle(&mut scene.cluster);
            assert_eq!(scene.outcomes(), [Outcome::Ok; 3]);
            assert_eq!(scene.delivered_at(3 - scene.relay), [2000, 10, 11]);
        }
    }
}

#[test]
fn a_message_for_a_view_that_only_the_dead_relay_installed_is_sent_again() {
    let mut scene = scene_where(true, true);
    for station in scene.others {
        scene
            .cluster
            .block(Path::OneWay(0, station), Frames::Described(Protocol::Control, "Install"));
    }
    scene.cluster.block(Path::From(0), Frames::Described(Protocol::Group, ""));
    scene.cluster.join(0, "g", None, WhenFull::Block).unwrap();
    scene.cluster.run_for(MILLISECOND);
    scene.send(Qos::Reliable, 10);
    scene.cluster.run_for(MILLISECOND);
    assert_eq!(scene.delivered_at(0), [10]);
    scene.cluster.crash(0);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [[10]; 2]);
}

#[test]
fn a_recipient_that_died_with_the_relay_is_skipped() {
    let mut scene = scene(0, true);
    let names = [scene.relay, scene.others[0]].map(|it| format!("m@s{it}").parse().unwrap());
    scene.cluster.crash(scene.relay);
    scene.send(SendOptions::new(Qos::Atomic).to(names), 10);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [vec![10], vec![]]);
}

#[test]
fn the_survivors_say_whether_a_dead_relays_quorum_was_met() {
    for (acks, outcome) in [(2, Outcome::Ok), (3, Outcome::NoQuorum)] {
        let mut scene = scene(0, true);
        scene.cluster.block(Path::From(scene.relay), VERDICTS);
        scene.send(SendOptions::new(Qos::AtLeast).acks(acks), 10);
        scene.cluster.run_for(MILLISECOND);
        scene.cluster.crash(scene.relay);
        settle(&mut scene.cluster);
        assert_eq!(scene.outcomes(), [outcome]);
    }
}

#[test]
fn a_relay_that_is_cut_off_and_comes_back_has_no_member_get_it_twice() {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::From(scene.relay), DATA);
    scene.send(Qos::Reliable, 10);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[scene.relay]);
    scene.await_outcomes(1);
    scene.cluster.heal();
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10]));
}

/// The outsider hears nothing from the group's stations until the relay is back among them.
fn relay_returns_first(qos: Qos) -> Scene {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::From(scene.relay), DATA);
    scene.send(qos, 10);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[scene.relay]);
    scene.cluster.block(Path::To(HOME), Frames::Described(Protocol::Control, "Located"));
    let witness = scene.members[scene.others[0]];
    assert!(scene.cluster.run_until(SECOND, |it| view(it, witness).members.len() == 2));
    scene.cluster.heal();
    scene.cluster.block(Path::Everywhere, Frames::Described(Protocol::Control, "Inquiry"));
    assert!(scene.cluster.run_until(20 * SECOND, |it| view(it, witness).members.len() == 3));
    scene.cluster.heal();
    settle(&mut scene.cluster);
    scene
}

#[test]
fn a_message_that_only_a_returned_relay_delivered_is_unknown() {
    let scene = relay_returns_first(Qos::Reliable);
    assert_eq!(scene.outcomes(), [Outcome::Unknown]);
    assert_eq!(scene.delivered_at(scene.relay), [10]);
    assert_eq!(scene.delivered_at(scene.others[0]), []);
}

#[test]
fn an_atomic_message_that_the_primary_left_out_is_sent_again_to_all() {
    let scene = relay_returns_first(Qos::Atomic);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10]));
}

#[test]
fn an_outsider_that_is_cut_off_cannot_know_and_sends_no_more() {
    let mut scene = scene(0, true);
    scene.cluster.block(Path::To(HOME), VERDICTS);
    scene.send(Qos::Atomic, 10);
    scene.send(Qos::Atomic, 11);
    scene.cluster.run_for(MILLISECOND);
    scene.cluster.partition(&[HOME]);
    scene.await_outcomes(2);
    scene.cluster.heal();
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Unknown, Outcome::NoGroup]);
    assert_eq!(scene.delivered_at(0), [10]);
}

#[test]
fn a_minority_relays_only_what_its_members_could_send() {
    let mut scene = scene(0, true);
    scene.cluster.partition(&[2, HOME]);
    scene.cluster.run_for(SECOND);
    scene.send(Qos::Atomic, 10);
    scene.send(Qos::Reliable, 11);
    scene.await_outcomes(2);
    assert_eq!(scene.outcomes(), [Outcome::NotPrimary, Outcome::Ok]);
    assert_eq!((scene.delivered_at(1), scene.delivered_at(2)), (vec![], vec![11]));
}

#[test]
fn a_view_that_has_outlived_many_outsiders_stations_can_still_answer() {
    let mut scene = scene(0, false);
    let relayed = |it: &Cluster| [0, 1, 2].map(|station| it.counter(station, "outside_relayed"));
    let mut before = [0; 3];
    for _ in 0..256 {
        scene.cluster.stop(HOME);
        assert!(scene.cluster.run_until(SECOND, |it| it.seated_with(HOME) == 0));
        scene.cluster.start(HOME);
        assert!(scene.cluster.run_until(20 * SECOND, |it| it.seated_with(HOME) == 4));
        (scene.outsider, before) =
            (outsider(&mut scene.cluster, HOME, "g"), relayed(&scene.cluster));
        scene.send(Qos::Reliable, 10);
        scene.await_outcomes(0);
    }
    // The station view that this crash brings is the first to drop notes.
    let relay = (0..3).find(|&it| relayed(&scene.cluster)[it] > before[it]).unwrap();
    scene.cluster.crash(relay);
    scene.send(Qos::Reliable, 11);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok]);
    assert_eq!(scene.delivered_at((relay + 1) % 3).pop(), Some(11));
}

#[test]
fn an_outsider_that_was_idle_through_many_views_loses_nothing_to_a_fault() {
    let faults: [fn(&mut Scene); 2] = [|it| it.cluster.crash(it.relay), |it| it.cluster.check(0)];
    for fault in faults {
        let mut scene = scene(0, true);
        for _ in 0..20 {
            scene.cluster.join(scene.others[0], "g", None, WhenFull::Block).unwrap();
            settle(&mut scene.cluster);
        }
        scene.cluster.block(Path::From(HOME), Frames::Described(Protocol::Control, "Offer"));
        scene.send(Qos::Atomic, 10);
        scene.cluster.run_for(MILLISECOND);
        let views = scene.cluster.station_views_seen();
        fault(&mut scene);
        assert!(scene.cluster.run_until(SECOND, |it| it.station_views_seen() > views));
        scene.cluster.run_for(MILLISECOND);
        scene.cluster.heal();
        settle(&mut scene.cluster);
        assert_eq!(scene.outcomes(), [Outcome::Ok]);
        assert_eq!(scene.others.map(|it| scene.delivered_at(it)), [[10]; 2]);
    }
}

#[test]
fn a_station_that_joined_while_the_outsider_was_idle_answers_for_a_dead_relay() {
    for (first, second) in [(0, 1), (1, 0)] {
        let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
        join(&mut cluster, first, "g");
        let sender = outsider(&mut cluster, 2, "g");
        cluster.send(sender, Qos::Atomic, 10);
        settle(&mut cluster);
        let replica = join(&mut cluster, second, "g");
        cluster.crash(first);
        cluster.send(sender, Qos::Atomic, 11);
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, sender), [Outcome::Ok; 2]);
        assert_eq!(delivered(&cluster, replica), [11]);
    }
}
