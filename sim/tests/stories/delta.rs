//! Delta messages: the paper's Px7, tight synchronism.

use std::time::Duration;

use xamp::{JoinOptions, Qos, SendOptions, WhenFull};
use xamp_abstract_net::Protocol;
use xamp_sim::{ClockFaults, Cluster, Entry, Frames, Member, Outcome, Path, Setup};

use crate::{
    GROUP_SIZES, MILLISECOND, SECOND, delivered, group_with, outcomes, settle, traced, view,
};

fn after(delta: Duration) -> SendOptions {
    SendOptions::new(Qos::Delta).delta(delta)
}

/// The size of each delta message that a member has got, and whether it was late.
fn kept(cluster: &Cluster, member: Member) -> Vec<(usize, bool)> {
    let timed = |entry: &Entry| match entry {
        Entry::Delivery { payload, marks, .. } => {
            Some((payload.bytes, marks.timing.as_ref()?.is_late))
        }
        _ => None,
    };
    cluster.log(member).events.iter().filter_map(timed).collect()
}

#[test]
fn px7_all_members_deliver_within_microseconds_of_the_appointment() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        let margin = MILLISECOND / 50;
        cluster.drop_frames(1, |it| (it.to, it.protocol) == (2, Protocol::Group));
        cluster.send(members[1], after(MILLISECOND * 100), 10);
        cluster.run_for(MILLISECOND * 100 - margin);
        assert!(members.iter().all(|&it| kept(&cluster, it).is_empty()));
        assert_eq!(outcomes(&cluster, members[1]), [Outcome::Ok]);
        cluster.run_for(margin * 2);
        assert!(members.iter().all(|&it| kept(&cluster, it) == [(10, false)]));
    }
}

#[test]
fn px11_a_short_delta_behind_a_long_one_waits_and_is_late() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        cluster.send(members[0], after(MILLISECOND * 50), 10);
        cluster.run_for(MILLISECOND);
        cluster.send(members[1], after(MILLISECOND * 5), 20);
        settle(&mut cluster);
        assert!(members.iter().all(|&it| kept(&cluster, it) == [(10, false), (20, true)]));
    }
}

#[test]
fn px11_a_message_that_is_held_up_is_late_and_keeps_its_place() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        cluster.block(Path::OneWay(0, 2), Frames::Described(Protocol::Group, ""));
        cluster.send(members[0], after(MILLISECOND * 2), 10);
        cluster.run_for(MILLISECOND / 10);
        cluster.send(members[1], after(MILLISECOND * 2), 20);
        cluster.run_for(MILLISECOND * 10);
        cluster.heal();
        settle(&mut cluster);
        assert_eq!(kept(&cluster, members[2]), [(10, true), (20, true)]);
    }
}

#[test]
fn a_pending_message_outlives_its_sender_and_passes_newcomers_by() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        cluster.send(members[0], after(SECOND * 2), 10);
        cluster.run_for(MILLISECOND);
        cluster.crash(0);
        let newcomer = cluster.join(1, "g", Some("new"), WhenFull::Block).unwrap();
        cluster.run_for(SECOND);
        assert_eq!(view(&cluster, newcomer).members.len(), size);
        assert_eq!(delivered(&cluster, members[1]), []);
        settle(&mut cluster);
        assert!(members[1..].iter().all(|&it| kept(&cluster, it) == [(10, false)]));
        assert_eq!(delivered(&cluster, newcomer), []);
    }
}

#[test]
fn a_member_that_leaves_waits_for_its_own_message() {
    let (mut cluster, members) = group_with(3, &JoinOptions::new());
    cluster.send(members[0], after(SECOND), 10);
    cluster.run_for(MILLISECOND);
    members[..2].iter().for_each(|&member| cluster.leave(member));
    settle(&mut cluster);
    let got = Vec::from_iter(members.iter().map(|&it| kept(&cluster, it)));
    assert_eq!(got, [vec![(10, false)], vec![], vec![(10, false)]]);
}

#[test]
fn a_merge_with_another_time_makes_a_pending_message_neither_early_nor_an_hour_late() {
    for hours in [-1, 1] {
        let mut cluster = traced(Setup::new(3));
        let offset_nanoseconds = hours * 3_600_000_000_000;
        cluster.set_clock_faults(0, ClockFaults { offset_nanoseconds, ..ClockFaults::default() });
        cluster.partition(&[0]);
        (0..3).for_each(|station| cluster.start(station));
        let members = [0, 1, 2].map(|it| cluster.join(it, "g", None, WhenFull::Block).unwrap());
        cluster.run_for(SECOND * 3);
        cluster.send(members[0], after(SECOND * 5), 10);
        cluster.send(members[1], after(SECOND * 5), 20);
        cluster.run_for(MILLISECOND);
        cluster.heal();
        cluster.run_for(SECOND * 4);
        assert_eq!(view(&cluster, members[0]).members.len(), 3);
        cluster.send(members[0], after(SECOND * 2), 30);
        cluster.run_for(MILLISECOND * 990);
        assert!(members.iter().all(|&it| kept(&cluster, it).is_empty()));
        cluster.run_for(SECOND * 2);
        assert_eq!(kept(&cluster, members[0]), [(10, true), (30, false)]);
        assert_eq!(kept(&cluster, members[2]), [(20, false), (30, false)]);
        settle(&mut cluster);
    }
}

#[test]
fn a_send_waits_for_the_clock() {
    let mut cluster = traced(Setup::new(2));
    cluster.block(Path::Everywhere, Frames::Described(Protocol::Clock, ""));
    (0..2).for_each(|station| cluster.start(station));
    cluster.run_for(SECOND);
    let members = [0, 1].map(|it| cluster.join(it, "g", None, WhenFull::Block).unwrap());
    cluster.run_for(SECOND);
    let unsure = (0..2).find(|&it| cluster.global_time(it).is_none()).unwrap();
    cluster.send(members[unsure], after(MILLISECOND * 100), 10);
    cluster.run_for(SECOND);
    assert_eq!(outcomes(&cluster, members[unsure]), []);
    cluster.heal();
    settle(&mut cluster);
    assert!(members.iter().all(|&it| kept(&cluster, it) == [(10, false)]));
}

#[test]
fn px11_send_times_rise_across_a_view_change_though_a_newcomers_clock_is_behind() {
    let mut cluster = traced(Setup::new(3));
    cluster.set_clock_faults(0, ClockFaults { drift_ppm: 400.0, ..ClockFaults::default() });
    (0..3).for_each(|station| cluster.start(station));
    let first = cluster.join(0, "g", None, WhenFull::Block).unwrap();
    // The clocks have agreed on the time, but have not measured the rate yet.
    assert!(cluster.run_until(SECOND * 5, |it| it.clock_spread().is_some()));
    cluster.block(Path::Everywhere, Frames::Described(Protocol::Clock, ""));
    cluster.run_for(SECOND * 10);
    let lead = |it: &Cluster, station| it.global_time(station).unwrap().nanoseconds;
    assert!(lead(&cluster, 0) > lead(&cluster, 1) + 500_000);
    cluster.send(first, after(SECOND), 10);
    let newcomer = cluster.join(1, "g", None, WhenFull::Block).unwrap();
    assert!(
        cluster.run_until(SECOND, |it| it.log(newcomer).views().any(|it| it.members.len() == 2))
    );
    cluster.send(newcomer, after(SECOND), 20);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, first), [10, 20]);
}
