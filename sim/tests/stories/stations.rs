use xamp::{DeleteError, Qos};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Outcome, Setup};

use crate::{SECOND, delivered, group_of, join, outcomes, settle, started, traced, view};

/// The short address of `station` in the table of `observer`.
fn address(cluster: &Cluster, observer: usize, station: usize) -> Option<usize> {
    let status = cluster.status(observer).unwrap();
    let mut table = status.stations.iter().chain(&status.absent);
    table.find(|peer| peer.name == format!("s{station}")).map(|peer| peer.short_address)
}

#[test]
fn the_group_goes_on_when_the_coordinator_dies() {
    let (mut cluster, [_, b, c]) = group_of(true);
    assert_eq!(cluster.status(1).unwrap().stations[0].name, "s0");
    cluster.crash(0);
    cluster.send(b, Qos::Atomic, 10);
    settle(&mut cluster);
    assert_eq!(view(&cluster, c).members, ["m@s1", "m@s2"]);
    assert_eq!(view(&cluster, c).failed, ["m@s0"]);
    assert_eq!((outcomes(&cluster, b), delivered(&cluster, c)), (vec![Outcome::Ok], vec![10]));
}

#[test]
fn the_next_coordinator_may_die_at_any_frame_of_the_change() {
    for frames in 1..20 {
        let (mut cluster, [_, _, c, d, e]) = group_of(true);
        cluster.crash(0);
        cluster.send(c, Qos::Atomic, 10);
        let awaited = cluster.traffic().control_frames + frames;
        cluster.run_until(SECOND, |it| it.traffic().control_frames >= awaited);
        cluster.crash(1);
        settle(&mut cluster);
        assert_eq!(view(&cluster, d).members, ["m@s2", "m@s3", "m@s4"]);
        assert_eq!(delivered(&cluster, e), [10]);
    }
}

#[test]
fn stations_that_started_apart_merge() {
    let mut cluster = traced(Setup::new(4));
    cluster.partition(&[0, 1]);
    (0..4).for_each(|station| cluster.start(station));
    let members = [0, 1, 2, 3].map(|it| cluster.join(it, "g", None, Default::default()).unwrap());
    cluster.run_for(2 * SECOND);
    assert!(members.iter().all(|&member| view(&cluster, member).members.len() == 2));

    cluster.heal();
    settle(&mut cluster);
    cluster.send(members[0], Qos::Atomic, 10);
    settle(&mut cluster);
    assert!(members.iter().all(|&member| delivered(&cluster, member) == [10]));
    cluster.expect_quiet();
    settle(&mut cluster);
}

#[test]
fn a_short_address_survives_a_restart_and_is_freed_by_delete() {
    let mut cluster = traced(Setup::new(4));
    for station in 0..3 {
        cluster.start(station);
        settle(&mut cluster);
    }
    let first = address(&cluster, 0, 1);
    assert_eq!(cluster.delete(0, 1), Some(Err(DeleteError::Present)));
    assert_eq!(cluster.delete(0, 3), Some(Err(DeleteError::Unknown)));
    for happening in [Cluster::crash, Cluster::start, Cluster::start, Cluster::stop] {
        happening(&mut cluster, 1);
        settle(&mut cluster);
        assert_eq!(address(&cluster, 2, 1), first);
    }

    assert_eq!(cluster.delete(2, 1), Some(Ok(())));
    settle(&mut cluster);
    assert_eq!(address(&cluster, 0, 1), None);
    cluster.start(3);
    settle(&mut cluster);
    assert_eq!(address(&cluster, 0, 3), first);
}

#[test]
fn a_minority_refuses_atomic_messages_until_it_is_back() {
    let (mut cluster, [a, _, c]) = group_of(true);
    cluster.partition(&[2]);
    cluster.send(c, Qos::Atomic, 10);
    cluster.run_for(2 * SECOND);
    assert!(view(&cluster, a).primary && !view(&cluster, c).primary);
    cluster.send(c, Qos::Atomic, 20);
    cluster.heal();
    settle(&mut cluster);
    cluster.send(c, Qos::Atomic, 30);
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, c), [Outcome::Unknown, Outcome::NotPrimary, Outcome::Ok]);
    assert_eq!(delivered(&cluster, a), [30]);
}

#[test]
fn a_station_that_forgot_what_it_acknowledged_makes_no_majority() {
    let (mut cluster, [a, _, c]) = group_of(true);
    cluster.partition(&[2]);
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(2 * SECOND);
    assert_eq!(outcomes(&cluster, a), [Outcome::Ok]);

    // Only s0 still knows of the message, and s1 comes back on the other side.
    cluster.heal();
    cluster.partition(&[0]);
    cluster.start(1);
    cluster.run_for(12 * SECOND);
    let status = cluster.status(2).unwrap();
    assert_eq!((status.stations.len(), status.primary), (2, false));

    cluster.heal();
    settle(&mut cluster);
    assert!(view(&cluster, c).primary && !view(&cluster, c).starts_history);
}

#[test]
fn a_majority_of_new_incarnations_starts_a_history() {
    let (mut cluster, [a, _, _]) = group_of(true);
    cluster.start(1);
    cluster.start(2);
    settle(&mut cluster);
    join(&mut cluster, 1, "g");
    assert!(cluster.log(a).views().skip(1).any(|view| view.starts_history));
}

#[test]
fn a_short_pause_or_a_few_lost_heartbeats_change_no_view() {
    let mut cluster = started(Setup::new(3));
    let before = cluster.status(0).unwrap().view;
    cluster.pause(1, cluster.setup().suspect_after / 2);
    cluster.run_for(SECOND);
    cluster.drop_frames(2, |passage| passage.from == 2 && passage.protocol == Protocol::Stations);
    cluster.run_for(SECOND);
    assert_eq!(cluster.status(0).unwrap().view, before);
}

#[test]
fn the_largest_cluster_forms_orders_and_outlives_its_coordinator() {
    let mut cluster = traced(Setup { expect: true, ..Setup::new(128) });
    (0..128).for_each(|station| cluster.start(station));
    let members: Vec<_> =
        (0..128).map(|it| cluster.join(it, "g", None, Default::default()).unwrap()).collect();
    settle(&mut cluster);
    members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 100));
    settle(&mut cluster);
    cluster.crash(0);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, members[127]).len(), 128);
    assert_eq!(view(&cluster, members[127]).members.len(), 127);
}
