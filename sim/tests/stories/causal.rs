//! Causal order: the paper's Px12 and Px13.

use xamp::JoinOptions;
use xamp::Qos::Causal;
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Entry, Frames, Member, Outcome, Path, Weather};

use crate::{GROUP_SIZES, MILLISECOND, delivered, group_with, outcomes, settle};

const GROUP_FRAMES: Frames = Frames::Described(Protocol::Group, "");

#[test]
fn px12_an_answer_waits_for_its_question_and_a_concurrent_message_does_not() {
    for size in GROUP_SIZES.map(|size| size + 1) {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        // The question reaches s1 alone.
        (2..size).for_each(|deaf| cluster.block(Path::OneWay(0, deaf), GROUP_FRAMES));
        cluster.send(members[0], Causal, 10);
        cluster.run_for(MILLISECOND / 10);
        cluster.block(Path::OneWay(1, 3), GROUP_FRAMES);
        cluster.send(members[1], Causal, 20);
        cluster.send(members[3], Causal, 30);
        cluster.run_for(MILLISECOND / 20);
        assert_eq!(delivered(&cluster, members[2]), [30]);
        cluster.heal();
        settle(&mut cluster);
        assert_eq!(delivered(&cluster, members[2]), [30, 10, 20]);
    }
}

#[test]
fn px12_survivors_drop_an_answer_whose_question_died() {
    let (mut cluster, members) = group_with(5, &JoinOptions::new());
    (2..5).for_each(|deaf| cluster.cut(0, deaf));
    cluster.send(members[0], Causal, 10);
    assert!(cluster.run_until(MILLISECOND, |it| delivered(it, members[1]) == [10]));
    cluster.send(members[1], Causal, 20);
    (2..5).for_each(|unheard| cluster.cut(unheard, 1));
    cluster.run_for(MILLISECOND);
    [0, 1].into_iter().for_each(|station| cluster.crash(station));
    cluster.send(members[2], Causal, 30);
    settle(&mut cluster);
    assert!(members[2..].iter().all(|&it| delivered(&cluster, it) == [30]));
    assert_eq!(outcomes(&cluster, members[1]), []);
}

/// When a member read its first message.
fn first_delivery(cluster: &Cluster, member: Member) -> u64 {
    let log = cluster.log(member);
    log.ticks[log.events.iter().position(|it| matches!(it, Entry::Delivery { .. })).unwrap()]
}

#[test]
fn px12_a_chain_through_another_group_keeps_its_order() {
    for size in GROUP_SIZES {
        let circle = JoinOptions::new().circle(1);
        let (mut cluster, first) = group_with(size, &circle);
        let second = [1, 2].map(|it| cluster.join_with(it, "h", circle.clone()).unwrap());
        settle(&mut cluster);
        cluster.block(Path::OneWay(0, 2), GROUP_FRAMES);
        cluster.send(first[0], Causal, 10);
        assert!(cluster.run_until(MILLISECOND, |it| delivered(it, first[1]) == [10]));
        cluster.send(second[0], Causal, 20);
        cluster.run_for(MILLISECOND * 5);
        cluster.heal();
        settle(&mut cluster);
        assert!(first_delivery(&cluster, first[2]) < first_delivery(&cluster, second[1]));
    }
}

#[test]
fn px13_one_senders_messages_to_two_groups_keep_their_order_on_a_lan_that_reorders() {
    for size in GROUP_SIZES {
        let circle = JoinOptions::new().circle(1);
        let (mut cluster, first) = group_with(size, &circle);
        let second = [0, 1].map(|it| cluster.join_with(it, "h", circle.clone()).unwrap());
        cluster.set_weather(Weather { loss: 0.02, jitter: MILLISECOND, ..Weather::CLEAR });
        settle(&mut cluster);
        for bytes in 10..110 {
            cluster.send(if bytes % 3 == 0 { second[0] } else { first[0] }, Causal, bytes);
        }
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, second[0]), [Outcome::Ok; 33]);
        let mut read = Vec::new();
        for log in [first[1], second[1]].map(|it| cluster.log(it)) {
            let ticks = &log.ticks[log.ticks.len() - log.deliveries().count()..];
            read.extend(ticks.iter().zip(log.deliveries().map(|it| it.bytes)));
        }
        read.sort();
        assert!(read.into_iter().map(|(_, bytes)| bytes).eq(10..110));
    }
}

#[test]
fn px12_an_answer_waits_for_all_of_a_frame_that_also_ends_a_large_message() {
    let (mut cluster, members) = group_with(3, &JoinOptions::new());
    cluster.block(Path::OneWay(1, 2), GROUP_FRAMES);
    [2000, 10].into_iter().for_each(|bytes| cluster.send(members[1], Causal, bytes));
    assert!(cluster.run_until(MILLISECOND, |it| delivered(it, members[0]).len() == 2));
    cluster.send(members[0], Causal, 20);
    cluster.run_for(MILLISECOND);
    cluster.heal();
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, members[2]), [2000, 10, 20]);
}
