//! Schedules that chance seldom finds: particular frames lost at particular moments.

use xamp::engine::describe_frame;
use xamp::{Qos, WhenFull};
use xamp_sim::{Cluster, Lag, Outcome, Setup, Weather};

use crate::{
    MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, started, traced, view,
};

const ALL: usize = usize::MAX;

/// Loses the next `count` frames from one station to another whose description holds `text`.
fn lose(cluster: &mut Cluster, count: usize, (from, to): (usize, usize), text: &'static str) {
    cluster.drop_frames(count, move |it| {
        (it.from, it.to) == (from, to) && describe_frame(it.frame).contains(text)
    });
}

#[track_caller]
fn await_stations(cluster: &mut Cluster, observer: usize, count: usize) {
    assert!(cluster.run_until(SECOND, |it| it.status(observer).unwrap().stations.len() == count));
}

#[test]
fn stations_that_start_together_need_one_view() {
    for seed in 0..20 {
        let mut cluster = traced(Setup { seed, ..Setup::new(3) });
        (0..3).for_each(|station| cluster.start(station));
        cluster.run_for(2 * SECOND);
        assert_eq!(cluster.station_views_seen(), 1);
    }
}

#[test]
fn a_station_that_floods_still_asks_again_for_a_lost_frame() {
    let (mut cluster, [a, b]) = group_of(false);
    (0..300).for_each(|_| cluster.send(a, Qos::Reliable, 60_000));
    cluster.run_for(10 * MILLISECOND);
    lose(&mut cluster, 2, (1, 0), "data(1:1,");
    cluster.send(b, Qos::Reliable, 3000);
    cluster.run_for(50 * MILLISECOND);
    assert_eq!(outcomes(&cluster, b), [Outcome::Ok]);
    assert!(outcomes(&cluster, a).len() < 300, "the flood must still be on");
}

#[test]
fn a_crash_under_a_thousand_busy_groups_takes_one_check() {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    let senders: Vec<_> = (0..1000)
        .map(|group| format!("{group:0100}"))
        .map(|group| {
            [0, 1, 2].map(|it| cluster.join(it, &group, None, WhenFull::Block).unwrap())[1]
        })
        .collect();
    cluster.run_for(2 * SECOND);
    let views = cluster.station_views_seen();
    cluster.crash(2);
    for &sender in &senders {
        cluster.send(sender, Qos::Atomic, 10);
        cluster.run_for(MILLISECOND / 4);
    }
    cluster.run_for(SECOND / 2);
    assert_eq!(cluster.station_views_seen(), views + 1);
    assert!(senders.iter().all(|&sender| outcomes(&cluster, sender) == [Outcome::Ok]));
}

#[test]
fn a_view_that_only_a_paused_station_installed_fails_no_send_of_the_rest() {
    let (mut cluster, [a, b, _]) = group_of(true);
    for to in [0, 1] {
        lose(&mut cluster, ALL, (2, to), "hold(");
        lose(&mut cluster, ALL, (0, to + 1), "Install");
    }
    cluster.send(b, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND / 2);
    cluster.join(0, "g", Some("n"), WhenFull::Block).unwrap();
    assert!(cluster.run_until(SECOND, |it| view(it, a).members.len() == 4));
    cluster.pause(0, 330 * MILLISECOND);
    lose(&mut cluster, ALL, (1, 2), "Record {");
    await_stations(&mut cluster, 1, 2);
    await_stations(&mut cluster, 1, 3);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, b), [Outcome::Ok]);
}

#[test]
fn a_sender_that_slept_through_a_decision_is_told_that_it_was_cut_off() {
    let (mut cluster, [a, _, c]) = group_of(true);
    [0, 1].into_iter().for_each(|to| lose(&mut cluster, ALL, (2, to), "data("));
    cluster.send(c, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND / 2);
    cluster.pause(2, 350 * MILLISECOND);
    lose(&mut cluster, ALL, (1, 0), "Recorded");
    await_stations(&mut cluster, 0, 2);
    await_stations(&mut cluster, 0, 3);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!((outcomes(&cluster, c), delivered(&cluster, a)), (vec![Outcome::Unknown], vec![]));
    assert!(cluster.log(c).views().any(|view| !view.primary));
    assert_eq!(view(&cluster, a).behind, ["m@s2"]);
}

#[test]
fn a_refusal_that_another_primary_never_heard_ends_unknown() {
    let mut cluster = started(Setup::new(3));
    let [a, b] = [0, 1].map(|station| join(&mut cluster, station, "g"));
    let full = cluster.join(2, "g", None, WhenFull::Reject).unwrap();
    settle(&mut cluster);
    cluster.lag(full, Lag::Stalled, 2 * SECOND);
    cluster.send(a, Qos::Atomic, 4 << 20);
    cluster.run_for(100 * MILLISECOND);

    cluster.cut(2, 1);
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND / 2);
    cluster.partition(&[1]);
    cluster.run_for(SECOND);
    assert_eq!(delivered(&cluster, b), [4 << 20, 10]);
    assert_eq!(outcomes(&cluster, a), [Outcome::Ok, Outcome::Unknown]);
}

#[test]
fn a_member_has_left_though_its_station_died_before_the_others_installed_that() {
    let (mut cluster, [a, b, _]) = group_of(true);
    [1, 2].into_iter().for_each(|to| lose(&mut cluster, ALL, (0, to), "Install"));
    cluster.leave(a);
    cluster.run_for(10 * MILLISECOND);
    cluster.crash(0);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(
        (&view(&cluster, b).left, view(&cluster, b).failed.len()),
        (&vec!["m@s0".into()], 0)
    );
}

#[test]
fn a_station_that_dies_after_half_a_hello_takes_no_other_with_it() {
    for frames in 1..16 {
        let (mut cluster, [a, _, _, _]) = group_of(false);
        cluster.cut(1, 3);
        let awaited = cluster.traffic().station_frames + frames;
        cluster.check(0);
        cluster.run_until(SECOND, |it| it.traffic().station_frames >= awaited);
        cluster.crash(1);
        settle(&mut cluster);
        let failed: Vec<_> = cluster.log(a).views().flat_map(|view| &view.failed).collect();
        assert_eq!(failed, ["m@s1"]);
    }
}

#[test]
fn a_proposer_that_dies_after_half_a_proposal_takes_no_other_with_it() {
    for seed in 0..40 {
        let mut cluster = started(Setup { seed, ..Setup::new(4) });
        let members = [0, 1, 2, 3].map(|station| join(&mut cluster, station, "g"));
        cluster.set_weather(Weather { jitter: 5 * MILLISECOND, ..Weather::CLEAR });
        lose(&mut cluster, ALL, (0, 1), "propose");
        cluster.check(0);
        cluster.run_for(25 * MILLISECOND);
        cluster.crash(0);
        cluster.run_for(SECOND);
        settle(&mut cluster);
        let failed: Vec<_> =
            cluster.log(members[1]).views().flat_map(|view| &view.failed).collect();
        assert_eq!(failed, ["m@s0"]);
    }
}

#[test]
fn a_check_just_before_the_suspicion_does_not_make_a_crash_take_longer() {
    let (mut cluster, [_, b, _]) = group_of(true);
    cluster.crash(0);
    cluster.run_for(140 * MILLISECOND);
    cluster.check(1);
    cluster.run_for(120 * MILLISECOND);
    assert_eq!(view(&cluster, b).failed, ["m@s0"]);
}

#[test]
fn a_crash_is_dealt_with_though_one_pair_loses_all_individual_frames() {
    for pair in [(3, 0), (0, 3)] {
        let (mut cluster, [a, _, _, _, _]) = group_of(true);
        cluster.drop_frames(ALL, move |it| (it.from, it.to) == pair && !it.multicast);
        cluster.crash(4);
        cluster.send(a, Qos::Atomic, 10);
        cluster.run_for(SECOND);
        assert_eq!(
            (outcomes(&cluster, a), view(&cluster, a).members.len()),
            (vec![Outcome::Ok], 4)
        );
    }
}

#[test]
fn messages_pass_though_one_pair_loses_all_individual_frames() {
    fn story<const N: usize>(pair: (usize, usize)) {
        let (mut cluster, members) = group_of::<N>(true);
        cluster.drop_frames(ALL, move |it| (it.from, it.to) == pair && !it.multicast);
        cluster.send(members[0], Qos::Atomic, 10_000);
        cluster.run_for(100 * MILLISECOND);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok]);
    }
    story::<2>((0, 1));
    story::<2>((1, 0));
    story::<5>((3, 0));
}

#[test]
fn a_veteran_of_an_old_history_does_not_disturb_the_new_one() {
    let mut cluster = started(Setup { expect: true, ..Setup::new(3) });
    cluster.partition(&[0]);
    [1, 2].into_iter().for_each(|station| cluster.start(station));
    let member = cluster.join(1, "g", None, WhenFull::Block).unwrap();
    cluster.run_for(SECOND);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(cluster.log(member).views().map(|view| view.primary).collect::<Vec<_>>(), [true]);
}

#[test]
fn after_a_split_with_no_majority_the_view_names_who_missed_a_message() {
    let (mut cluster, members @ [a, b, _]) = group_of(true);
    lose(&mut cluster, ALL, (2, 1), "hold(");
    lose(&mut cluster, ALL, (0, 1), "accept(");
    cluster.send(a, Qos::Atomic, 10);
    cluster.run_for(MILLISECOND / 2);
    cluster.partition(&[0]);
    cluster.partition(&[1]);
    cluster.run_for(SECOND);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(members.map(|member| delivered(&cluster, member).len()), [1, 0, 1]);
    assert!(cluster.log(b).views().any(|view| view.behind == ["m@s1"]));
}
