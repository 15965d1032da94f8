//! Long stories under load, after which all must be as it was.

use std::time::Duration;

use xamp::{Qos, WhenFull};
use xamp_sim::{Cluster, Entry, Lag, Member, Outcome};

use crate::{MILLISECOND, SECOND, delivered, group_of, join, outcomes, settle, view};

/// Has all members that have a view send every millisecond, until `done`.
fn under_load(cluster: &mut Cluster, done: impl Fn(&Cluster) -> bool) {
    let end = cluster.elapsed() + 5 * SECOND;
    while !done(cluster) {
        assert!(cluster.elapsed() < end, "{:?}", cluster.problems());
        let is_seated = |member: &Member| cluster.log(*member).is_present();
        for member in cluster.present().filter(is_seated).collect::<Vec<_>>() {
            cluster.send(member, Qos::Atomic, 2000);
        }
        cluster.run_for(MILLISECOND);
    }
}

#[test]
fn a_rolling_restart_under_load_loses_nothing_and_waits_for_no_timeout() {
    let (mut cluster, first_members) = group_of::<4>(true);
    let mut members = first_members.to_vec();
    for station in [0, 1, 2, 3, 0, 1] {
        let start = cluster.elapsed();
        under_load(&mut cluster, |it| it.elapsed() > start + 3 * MILLISECOND);
        cluster.stop(station);
        under_load(&mut cluster, |it| it.running().all(|other| it.seated_with(other) == 3));
        assert!(cluster.elapsed() - start < cluster.setup().suspect_after / 4);

        cluster.start(station);
        under_load(&mut cluster, |it| it.seated_with(station) == 4);
        let member = cluster.join(station, "g", Some("m"), WhenFull::Block).unwrap();
        under_load(&mut cluster, |it| it.log(member).is_present());
        members.push(member);
    }
    settle(&mut cluster);
    for log in members.iter().map(|&member| cluster.log(member)) {
        assert!(log.outcomes().eq(log.sends.iter().map(|_| Outcome::Ok)), "{}", log.name);
        assert!(log.views().all(|view| view.primary && view.failed.is_empty()));
        assert!(log.views().skip(1).all(|view| !view.starts_history && view.behind.is_empty()));
    }
}

/// What it takes to send a burst, and what the stations keep afterwards.
#[derive(Debug)]
struct Fitness {
    time: Duration,
    frames: u64,
    /// How many of its messages get past a reader that has stopped.
    credit_messages: usize,
    state_values: usize,
}

fn fitness(cluster: &mut Cluster, [sender, reader]: [Member; 2]) -> Fitness {
    let confirmed = |cluster: &Cluster| cluster.log(sender).outcomes().count();
    let (start, frames, before) =
        (cluster.elapsed(), cluster.traffic().frames(), confirmed(cluster));
    (0..20).for_each(|_| cluster.send(sender, Qos::Atomic, 50_000));
    while confirmed(cluster) < before + 20 {
        cluster.run_for(MILLISECOND / 10);
    }
    let (time, frames) = (cluster.elapsed() - start, cluster.traffic().frames() - frames);

    cluster.lag(reader, Lag::Stalled, SECOND);
    (0..120).for_each(|_| cluster.send(sender, Qos::Atomic, 50_000));
    cluster.run_for(SECOND / 2);
    let credit_messages = confirmed(cluster) - before - 20;
    cluster.run_for(SECOND);
    settle(cluster);
    cluster.expect_quiet();
    let state_values = cluster.running().map(|station| cluster.state_values(station)).sum();
    Fitness { time, frames, credit_messages, state_values }
}

#[test]
fn a_thousand_view_changes_leave_memory_credit_and_speed_as_they_were() {
    let (mut cluster, [a, b, _]) = group_of(true);
    let churn = |cluster: &mut Cluster, rounds: usize| {
        for round in 0..rounds {
            cluster.send(a, Qos::Atomic, 5000);
            if round % 5 == 0 {
                cluster.crash(2)
            } else {
                cluster.stop(2)
            }
            assert!(
                cluster.run_until(SECOND, |it| it.seated_with(0) == 2 && it.seated_with(2) == 0)
            );
            cluster.start(2);
            let member = cluster.join(2, "g", Some("m"), WhenFull::Block).unwrap();
            let is_back = |it: &Cluster| it.log(member).views().any(|view| view.members.len() == 3);
            assert!(cluster.run_until(20 * SECOND, is_back));
        }
        settle(cluster);
    };
    // By then every bounded memory of past stations is full.
    churn(&mut cluster, 170);
    let (before, views) = (fitness(&mut cluster, [a, b]), cluster.log(a).views().count());
    churn(&mut cluster, 500);
    let after = fitness(&mut cluster, [a, b]);

    assert!(cluster.log(a).views().count() >= views + 1000);
    let story = format!("{before:?}, then {after:?}");
    assert!(
        after.time < before.time * 11 / 10 && after.frames < before.frames * 11 / 10,
        "{story}"
    );
    assert!(after.credit_messages.abs_diff(before.credit_messages) <= 1, "{story}");
    assert!(after.state_values < before.state_values + 100, "{story}");
    assert!(outcomes(&cluster, a).iter().all(|&outcome| outcome == Outcome::Ok));
}

#[test]
fn a_slow_reader_sets_its_groups_pace_in_bounded_memory_while_another_group_goes_on() {
    let (mut cluster, [sender, slow, _]) = group_of(true);
    let [bystander, beside_slow] = [0, 1].map(|station| join(&mut cluster, station, "other"));
    cluster.lag(slow, Lag::Slow(100 * MILLISECOND), 60 * SECOND);
    (0..200).for_each(|_| cluster.send(sender, Qos::Atomic, 100_000));
    cluster.run_for(SECOND);
    for round in 1..=60 {
        cluster.send(bystander, Qos::Atomic, 10);
        cluster.run_for(5 * MILLISECOND);
        assert_eq!(delivered(&cluster, beside_slow).len(), round);
        cluster.run_for(95 * MILLISECOND);
        assert!(cluster.status(1).unwrap().groups.iter().all(|it| it.unread_bytes < 8 << 20));
    }
    assert!((70..150).contains(&outcomes(&cluster, sender).len()));
    assert_eq!(view(&cluster, sender).members.len(), 3, "it is slow, but it does read");

    cluster.lag(slow, Lag::Stalled, 10 * SECOND);
    cluster.run_for(11 * SECOND);
    settle(&mut cluster);
    assert_eq!(cluster.log(slow).events.last(), Some(&Entry::Removed));
    assert!(cluster.log_lines(1).iter().any(|it| it.is_warning && it.text.contains("m@s1")));
    assert_eq!(outcomes(&cluster, sender), [Outcome::Ok; 200]);
    assert_eq!(view(&cluster, bystander).members.len(), 2);
}
