use xamp::{Qos, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Entry, Lag, Outcome, Setup, Trace};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, started, view};

const MEBIBYTE: usize = 1 << 20;

#[test]
fn a_station_carries_many_groups_and_many_members() {
    let mut cluster = Cluster::new(Setup::new(3), Trace::off());
    (0..3).for_each(|station| cluster.start(station));
    let small_groups = (0..200).map(|number| format!("small{number}"));
    let mut members = Vec::new();
    for group in small_groups.chain((0..30).map(|_| "large".into())) {
        members.extend((0..3).map(|it| cluster.join(it, &group, None, WhenFull::Block).unwrap()));
    }
    settle(&mut cluster);
    members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10));
    settle(&mut cluster);
    for member in members {
        let size = if cluster.log(member).group == "large" { 90 } else { 3 };
        assert_eq!(delivered(&cluster, member).len(), size);
    }
    cluster.crash(0);
    settle(&mut cluster);
    cluster.expect_quiet();
    settle(&mut cluster);
}

#[test]
fn a_group_keeps_its_view_when_a_station_outside_it_fails() {
    let (mut cluster, [hit, _, _]) = group_of(false);
    let [spared, _] = [0, 1].map(|station| join(&mut cluster, station, "other"));
    let before = view(&cluster, spared).clone();
    cluster.crash(2);
    settle(&mut cluster);
    assert_eq!(view(&cluster, hit).failed, ["m@s2"]);
    assert_eq!(view(&cluster, spared), &before);
}

#[test]
fn a_member_leaves_after_its_sends_and_its_name_is_free_again() {
    let (mut cluster, [a, b]) = group_of(false);
    cluster.send(b, Qos::Atomic, 10);
    cluster.leave(b);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, a), [10]);
    assert_eq!(view(&cluster, a).left, ["m@s1"]);
    join(&mut cluster, 1, "g");
    assert_eq!(view(&cluster, a).joined, ["m@s1"]);
}

#[test]
fn a_full_member_that_rejects_has_nobody_deliver() {
    let mut cluster = started(Setup::new(3));
    let [sender, witness] = [0, 1].map(|station| join(&mut cluster, station, "g"));
    let full = cluster.join(2, "g", None, WhenFull::Reject).unwrap();
    settle(&mut cluster);
    cluster.lag(full, Lag::Stalled, 2 * SECOND);
    (0..10).for_each(|_| cluster.send(sender, Qos::Atomic, MEBIBYTE));
    cluster.run_for(3 * SECOND);
    cluster.send(sender, Qos::Atomic, 10);
    settle(&mut cluster);

    let outcomes = outcomes(&cluster, sender);
    assert_eq!(outcomes[9..], [Outcome::Rejected, Outcome::Ok]);
    let accepted = outcomes.iter().filter(|&&outcome| outcome == Outcome::Ok).count();
    assert_eq!(delivered(&cluster, witness).len(), accepted);
    assert_eq!(delivered(&cluster, full), delivered(&cluster, witness));
}

#[test]
fn a_full_member_still_rejects_when_a_peers_frame_installs_its_view() {
    for passed in 0..8 {
        let (mut cluster, [peer, sender]) = group_of(false);
        let full = cluster.join(1, "g", None, WhenFull::Reject).unwrap();
        settle(&mut cluster);
        cluster.lag(full, Lag::Stalled, 2 * SECOND);
        (0..6).for_each(|_| cluster.send(peer, Qos::Atomic, MEBIBYTE));
        cluster.run_for(SECOND / 2);

        // One of these frames is the order to install.
        let mut seen = 0;
        cluster.drop_frames(1, move |it| {
            seen += usize::from((it.to, it.protocol) == (1, Protocol::Control));
            seen > passed && (it.to, it.protocol) == (1, Protocol::Control)
        });
        cluster.join(0, "g", None, WhenFull::Block).unwrap();
        for _ in 0..40 {
            cluster.send(peer, Qos::Reliable, 10);
            cluster.send(sender, Qos::Atomic, 10);
            cluster.run_for(MILLISECOND / 50);
        }
        cluster.run_for(SECOND / 2);
        assert_eq!(outcomes(&cluster, sender), [Outcome::Rejected; 40], "{passed}");
    }
}

#[test]
fn a_member_that_stops_reading_slows_its_group_alone_and_is_then_removed() {
    let (mut cluster, [sender, stalled]) = group_of(false);
    let [outsider, _] = [0, 1].map(|station| join(&mut cluster, station, "other"));
    cluster.lag(stalled, Lag::Stalled, 10 * SECOND);
    (0..10).for_each(|_| cluster.send(sender, Qos::Reliable, MEBIBYTE));
    cluster.run_for(SECOND);
    cluster.send(outsider, Qos::Atomic, 10);
    cluster.run_for(SECOND);
    assert!(outcomes(&cluster, sender).len() < 10);
    assert_eq!(outcomes(&cluster, outsider), [Outcome::Ok]);

    cluster.run_for(10 * SECOND);
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, sender), [Outcome::Ok; 10]);
    assert_eq!(view(&cluster, sender).failed, ["m@s1"]);
    assert_eq!(cluster.log(stalled).events.last(), Some(&Entry::Removed));
}
