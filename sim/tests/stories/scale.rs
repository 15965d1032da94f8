//! The limits: 128 stations and 4,096 groups, and what size costs.

use xamp::{JoinError, MAX_GROUPS, Qos, WhenFull};
use xamp_sim::{Cluster, Costs, Outcome, Setup};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, traced, view};

#[test]
fn the_largest_cluster_loses_a_station_takes_it_back_and_refuses_one_more() {
    let mut cluster = traced(Setup { expect: true, ..Setup::new(128) });
    (0..128).for_each(|station| cluster.start(station));
    let [near, far] = [0, 127].map(|it| cluster.join(it, "g", Some("m"), WhenFull::Block).unwrap());
    settle(&mut cluster);

    cluster.link_down(127);
    cluster.run_for(SECOND);
    assert_eq!((cluster.seated_with(0), cluster.seated_with(127)), (127, 1));
    cluster.link_up(127);
    assert!(cluster.run_until(SECOND, |it| view(it, near).members.len() == 2));
    settle(&mut cluster);

    let (surplus, views) = (cluster.add_station(), cluster.views_read());
    cluster.start(surplus);
    cluster.run_for(SECOND / 2);
    cluster.send(far, Qos::Atomic, 10);
    cluster.run_for(SECOND / 10);
    assert_eq!((cluster.seated_with(0), cluster.seated_with(surplus)), (128, 1));
    assert_eq!((cluster.views_read(), delivered(&cluster, near)), (views, vec![10]));
    let says_why = |cluster: &Cluster, station| {
        cluster
            .log_lines(station)
            .iter()
            .any(|it| it.is_warning && it.text.contains("128 short addresses"))
    };
    assert!((0..128).any(|station| says_why(&cluster, station)));
    assert_eq!(cluster.problems(), [""; 0]);
}

#[test]
fn idle_cost_does_not_grow_with_the_cluster_and_a_change_costs_in_proportion() {
    let [few, many] = [4, 32].map(|stations| Costs::measure(stations).unwrap());
    assert!(many.idle_sent.most <= few.idle_sent.most + 1.0, "{few:?} {many:?}");
    assert!(many.idle_received.most <= few.idle_received.most + 1.0, "{few:?} {many:?}");
    assert!(many.narrow_group_join.all_frames <= few.narrow_group_join.all_frames + 2);
    assert_eq!(many.wide_group_join.station_frames, 0);
    for (few, many) in [(few.crash, many.crash), (few.leave, many.leave), (few.join, many.join)] {
        assert!((1..16 * few.all_frames).contains(&many.all_frames), "{few:?} {many:?}");
    }
}

#[test]
fn a_station_carries_4096_groups_through_a_crash_and_refuses_one_more() {
    let mut cluster = traced(Setup::new(2));
    (0..2).for_each(|station| cluster.start(station));
    cluster.run_for(SECOND);
    let mut join =
        |station, group: usize| cluster.join(station, &format!("g{group}"), None, WhenFull::Block);
    let members: Vec<_> = (0..MAX_GROUPS).map(|it| (join(0, it), join(1, it)).1.unwrap()).collect();
    assert_eq!(join(1, MAX_GROUPS), Err(JoinError::TooManyGroups));
    cluster.run_for(SECOND);
    assert!(members.iter().all(|&member| view(&cluster, member).members.len() == 2));

    cluster.crash(0);
    members.iter().for_each(|&member| cluster.send(member, Qos::Atomic, 10));
    cluster.run_for(SECOND);
    assert!(members.iter().all(|&member| outcomes(&cluster, member) == [Outcome::Ok]));
    assert_eq!(cluster.problems(), [""; 0]);
}

#[test]
fn a_join_or_a_leave_waits_for_no_timeout_and_stalls_no_other_group() {
    let (mut cluster, [a, b, _]) = group_of(true);
    let [witness, _] = [0, 1].map(|station| join(&mut cluster, station, "other"));
    let joiner = cluster.join(2, "other", None, WhenFull::Block).unwrap();
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND / 10);
    assert_eq!((delivered(&cluster, b), view(&cluster, witness).members.len()), (vec![10], 2));
    cluster.run_for(MILLISECOND / 2);
    assert_eq!(view(&cluster, witness).members.len(), 3);
    cluster.leave(joiner);
    cluster.run_for(MILLISECOND / 2);
    assert_eq!(view(&cluster, witness).left.len(), 1);
}
