use std::time::Duration;

use xamp::{JoinError, MAX_GROUPS, Qos, WhenFull};
use xamp_sim::{Cluster, Frames, Member, Outcome, Path, Setup, Trace};

use crate::{MILLISECOND, SECOND, group_of, join, outcomes, settle, view};

#[test]
fn a_join_and_a_leave_take_a_few_round_trips_and_no_timeout() {
    let (mut cluster, [a, _, _, _]) = group_of(true);
    let before = cluster.counters();
    let guest = cluster.join(3, "g", None, WhenFull::Block).unwrap();
    assert!(cluster.run_until(MILLISECOND, |it| it.log(guest).views().count() == 1));
    cluster.leave(guest);
    let is_over = |it: &Cluster| it.log(guest).has_ended() && !view(it, a).left.is_empty();
    assert!(cluster.run_until(MILLISECOND, is_over));
    settle(&mut cluster);
    for counter in ["retry_timeouts", "station_checks"] {
        assert_eq!(cluster.counters()[counter], before[counter], "{counter}");
    }
}

#[test]
fn a_group_whose_change_is_stuck_stalls_no_other() {
    let (mut cluster, [a, _, _]) = group_of(true);
    let [other, _, _] = [0, 1, 2].map(|station| join(&mut cluster, station, "other"));
    // Station 2 lacks a large frame of the cut, and cannot get it.
    cluster.block(Path::To(2), Frames::LargerThan(1000));
    cluster.send(a, Qos::Reliable, 1000);
    cluster.run_for(Duration::from_micros(100));
    let stuck = cluster.join(1, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(MILLISECOND);

    let guest = cluster.join(2, "other", None, WhenFull::Block).unwrap();
    cluster.send(other, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND);
    assert_eq!(outcomes(&cluster, other), [Outcome::Ok]);
    assert_eq!([stuck, guest].map(|it| cluster.log(it).views().count()), [0, 1]);
    cluster.heal();
    settle(&mut cluster);
}

/// Runs until the last of the members has a view of `size`, and then all must have one. Returns
/// the control frames that it took.
fn await_views(cluster: &mut Cluster, members: &[Member], size: usize) -> u64 {
    let before = cluster.traffic().control_frames;
    let has_view = |cluster: &Cluster, member| {
        cluster.log(member).views().next_back().is_some_and(|it| it.members.len() == size)
    };
    assert!(cluster.run_until(SECOND, |it| has_view(it, members[members.len() - 1])));
    cluster.run_for(20 * MILLISECOND);
    assert!(members.iter().all(|&member| has_view(cluster, member)));
    cluster.traffic().control_frames - before
}

#[test]
fn the_most_groups_go_through_station_views_at_less_than_a_frame_each() {
    let mut cluster =
        Cluster::new(Setup { link_queue: MILLISECOND, ..Setup::new(3) }, Trace::off());
    (0..3).for_each(|station| cluster.start(station));
    settle(&mut cluster);
    let mut join_all = |station| -> Vec<_> {
        let join = |number| cluster.join(station, &format!("g{number}"), None, WhenFull::Block);
        (0..MAX_GROUPS).map(join).map(Result::unwrap).collect()
    };
    let (members, _) = (join_all(1), join_all(2));
    await_views(&mut cluster, &members, 2);
    let error = cluster.join(1, "one-more", None, WhenFull::Block).unwrap_err();
    assert_eq!(error, JoinError::TooManyGroups);
    assert!(error.to_string().contains("4096 groups"));

    // The coordinator has no members, so its end changes no group's view.
    let (views, before) = (cluster.views_read(), cluster.traffic().control_frames);
    cluster.crash(0);
    cluster.run_for(SECOND);
    assert_eq!(cluster.status(1).unwrap().stations.len(), 2);
    assert_eq!(cluster.views_read(), views);
    assert!(cluster.traffic().control_frames - before < MAX_GROUPS as u64 / 10);

    cluster.start(0);
    cluster.crash(2);
    assert!(await_views(&mut cluster, &members, 1) < MAX_GROUPS as u64);
    assert_eq!(cluster.views_read(), views + MAX_GROUPS as u64);
    assert_eq!(cluster.problems(), [""; 0]);
}
