//! The limit of 128 stations, and what size costs.

use xamp::{Qos, WhenFull};
use xamp_sim::{Cluster, Costs, Setup};

use crate::{MILLISECOND, SECOND, delivered, settle, traced, view};

#[test]
fn the_largest_cluster_loses_a_station_and_takes_it_back() {
    let mut cluster = traced(Setup { expect: true, ..Setup::new(128) });
    (0..128).for_each(|station| cluster.start(station));
    let [near, far] = [0, 127].map(|it| cluster.join(it, "g", Some("m"), WhenFull::Block).unwrap());
    settle(&mut cluster);

    cluster.link_down(127);
    cluster.run_for(SECOND);
    assert_eq!((cluster.seated_with(0), cluster.seated_with(127)), (127, 1));
    cluster.link_up(127);
    assert!(cluster.run_until(SECOND, |it| view(it, near).members.len() == 2));
    cluster.send(far, Qos::Atomic, 10);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, near), [10]);
}

#[test]
fn a_station_that_finds_all_short_addresses_taken_is_told_so() {
    let mut cluster = traced(Setup { expect: false, ..Setup::new(128) });
    for station in 0..128 {
        cluster.start(station);
        assert!(cluster.run_until(SECOND, |it| it.seated_with(station) == station.min(2) + 1));
        if station > 1 {
            cluster.stop(station);
            assert!(cluster.run_until(SECOND, |it| it.seated_with(0) == 2));
        }
    }
    let [near, far] = [0, 1].map(|it| cluster.join(it, "g", Some("m"), WhenFull::Block).unwrap());
    settle(&mut cluster);

    let (surplus, views) = (cluster.add_station(), cluster.views_read());
    cluster.start(surplus);
    cluster.run_for(2 * SECOND);
    cluster.send(far, Qos::Atomic, 10);
    cluster.run_for(SECOND / 10);
    assert_eq!((cluster.seated_with(0), cluster.seated_with(surplus)), (2, 1));
    assert_eq!((cluster.views_read(), delivered(&cluster, near)), (views, vec![10]));
    let says_why = |cluster: &Cluster, station| {
        cluster
            .log_lines(station)
            .iter()
            .any(|it| it.is_warning && it.text.contains("128 short addresses"))
    };
    assert!(cluster.run_until(2 * SECOND, |it| says_why(it, 0) && says_why(it, surplus)));
    assert_eq!(cluster.problems(), [""; 0]);
}

#[test]
fn stations_that_are_slow_to_answer_cause_no_storm_of_control_frames() {
    let mut cluster = traced(Setup { reaction: 3 * MILLISECOND, ..Setup::new(32) });
    (0..32).for_each(|station| cluster.start(station));
    settle(&mut cluster);
    let join = |station| cluster.join(station, "g", None, WhenFull::Block).unwrap();
    let members: Vec<_> = (0..32).map(join).collect();
    settle(&mut cluster);
    assert_eq!(view(&cluster, members[0]).members.len(), 32);
    assert!(cluster.counters()["frames_retransmitted"] < cluster.traffic().control_frames / 20);
}

#[test]
fn idle_cost_does_not_grow_with_the_cluster_and_changes_and_messages_cost_in_proportion() {
    let [few, many] = [4, 32].map(|stations| Costs::measure(stations).unwrap());
    assert!(many.idle_sent.most <= few.idle_sent.most * 1.1, "{few:?} {many:?}");
    // The clock adds under 8 frames a second on average. Only the coordinator hears every report.
    assert!(many.idle_received.mean <= few.idle_received.mean + 8.0, "{few:?} {many:?}");
    let reports = 2.0 * (32.0 - 4.0);
    assert!(many.idle_received.most <= few.idle_received.most * 1.1 + reports, "{few:?} {many:?}");
    assert!(many.narrow_group_join.all_frames <= few.narrow_group_join.all_frames + 2);
    assert_eq!([few.lone_message_frames, many.lone_message_frames], [4.0, 33.0]);
    assert!(few.streamed_message_frames < 0.07, "{few:?}");
    assert!(many.streamed_message_frames < 8.0 * few.streamed_message_frames, "{few:?} {many:?}");
    assert_eq!(many.wide_group_join.station_frames, 0);
    for (few, many) in [(few.crash, many.crash), (few.leave, many.leave), (few.join, many.join)] {
        assert!((1..16 * few.all_frames).contains(&many.all_frames), "{few:?} {many:?}");
    }
}
