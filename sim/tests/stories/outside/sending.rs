//! What an outsider can send, and to whom, while no station fails.

use std::num::NonZeroUsize;

use xamp::{JoinError, JoinOptions, Qos, Rules, SendOptions, WhenFull};
use xamp_sim::{Outcome, Setup, Weather};

use super::{HOME, Scene, options, outsider, scene};
use crate::{MILLISECOND, delivered, join, outcomes, settle, started};

#[test]
fn every_quality_arrives_with_no_view_change_and_no_traffic_back() {
    let mut scene = scene(0, true);
    let views = scene.cluster.views_read();
    for (bytes, &qos) in (10..).zip(Qos::ALL) {
        scene.send(options(qos), bytes);
        settle(&mut scene.cluster);
    }
    assert_eq!(scene.outcomes(), [Outcome::Ok; 7]);
    assert!((0..3).all(|station| scene.delivered_at(station) == [10, 11, 12, 13, 14, 15, 16]));
    assert_eq!(scene.cluster.views_read(), views);
    assert_eq!(scene.cluster.counter(HOME, "frames_of_other_views"), 0);
    assert_eq!(scene.cluster.status(HOME).unwrap().groups.len(), 0);
    scene.cluster.expect_quiet();
}

#[test]
fn options_hold_as_they_do_for_members() {
    let mut scene = scene(0, true);
    let name = |text: &str| [text.parse().unwrap()];
    scene.send(SendOptions::new(Qos::Atomic).to(name("m@s1")), 10);
    scene.send(SendOptions::new(Qos::Reliable).to(name("nobody@s1")), 11);
    scene.send(SendOptions::new(Qos::AtLeast).acks(4), 12);
    scene.send(SendOptions::new(Qos::AtLeast).acks(2).need(name("m@s2")), 13);
    settle(&mut scene.cluster);
    let expected = [Outcome::Ok, Outcome::UnknownMember, Outcome::NoQuorum, Outcome::Ok];
    assert_eq!(scene.outcomes(), expected);
    assert_eq!((scene.delivered_at(0), scene.delivered_at(1)), (vec![13], vec![10, 13]));
}

#[test]
fn the_options_of_members_are_refused_by_name() {
    let mut cluster = started(Setup::new(1));
    let outside = || JoinOptions::new().outside();
    for (options, name) in [
        (outside().prefetch(NonZeroUsize::MIN), "prefetch"),
        (outside().rules(Rules::default()), "rules"),
        (outside().when_full(WhenFull::Reject), "when_full"),
    ] {
        assert_eq!(cluster.join_with(0, "g", options), Err(JoinError::MembersOnly(name)));
    }
}

#[test]
fn a_group_is_found_only_while_it_has_members() {
    for station in [0, 1] {
        let mut cluster = started(Setup::new(2));
        let sender = outsider(&mut cluster, 1, "g");
        cluster.send(sender, Qos::Atomic, 10);
        settle(&mut cluster);
        let member = join(&mut cluster, station, "g");
        cluster.send(sender, Qos::Atomic, 200_000);
        settle(&mut cluster);
        cluster.leave(member);
        settle(&mut cluster);
        cluster.send(sender, Qos::Atomic, 12);
        cluster.leave(sender);
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, sender), [Outcome::NoGroup, Outcome::Ok, Outcome::NoGroup]);
        assert_eq!(delivered(&cluster, member), [200_000]);
        assert!(cluster.log(sender).has_ended());
    }
}

#[test]
fn outsiders_on_every_station_keep_their_order_in_bad_weather() {
    for seed in 0..4 {
        let Scene { mut cluster, members, .. } = scene(seed, true);
        let senders = [0, 1, 2, HOME]
            .map(|station| cluster.join_with(station, "g", JoinOptions::new().outside()).unwrap());
        let (loss, duplication, jitter) = (0.02, 0.05, MILLISECOND / 10);
        cluster.set_weather(Weather { loss, duplication, jitter, ..Weather::CLEAR });
        for round in 0..10 {
            senders.iter().for_each(|&it| cluster.send(it, Qos::Atomic, 10 + round * 9000));
            cluster.join(round % 3, "g", None, WhenFull::Block).unwrap();
            cluster.run_for(5 * MILLISECOND);
        }
        settle(&mut cluster);
        assert!(senders.iter().all(|&it| outcomes(&cluster, it) == [Outcome::Ok; 10]));
        assert_eq!(delivered(&cluster, members[0]).len(), 41);
    }
}

#[test]
fn a_station_that_stops_first_finishes_its_outsiders_sends() {
    let mut scene = scene(0, true);
    [100_000, 10].into_iter().for_each(|bytes| scene.send(Qos::Atomic, bytes));
    scene.cluster.stop(HOME);
    settle(&mut scene.cluster);
    assert_eq!(scene.outcomes(), [Outcome::Ok; 2]);
    assert_eq!(scene.delivered_at(0), [100_000, 10]);
}
