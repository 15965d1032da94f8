//! Best-effort and at-least: the paper's Px9 and Px10.

use xamp::Qos::{AtLeast, BestEffort};
use xamp::{JoinOptions, SendOptions};
use xamp_abstract_net::Protocol;
use xamp_sim::{Frames, Outcome, Path, Weather};

use crate::{GROUP_SIZES, MILLISECOND, SECOND, delivered, group_with, on, outcomes, settle};

#[test]
fn px9_a_silent_member_does_not_delay_at_least() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        let views = cluster.views_read();
        cluster.pause(size - 1, SECOND);
        let quorum = SendOptions::new(AtLeast).acks(size as u32 - 1);
        (0..5000).for_each(|_| cluster.send(members[0], &quorum, 500));
        // The link alone needs 20 ms.
        cluster.run_for(MILLISECOND * 40);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok; 5000]);
        assert_eq!((delivered(&cluster, members[1]).len(), cluster.views_read()), (5000, views));
        settle(&mut cluster);
    }
}

#[test]
fn px9_recipients_finish_for_a_dead_sender_without_a_storm() {
    for size in GROUP_SIZES {
        let frames_for = |messages: usize| {
            let (mut cluster, members) = group_with(size, &JoinOptions::new());
            // All but the last have the messages, and any of them could pass them on.
            cluster.cut(1, size - 1);
            (0..messages).for_each(|_| cluster.send(members[1], AtLeast, 1000));
            cluster.run_for(MILLISECOND);
            cluster.crash(1);
            let before = cluster.traffic();
            settle(&mut cluster);
            assert_eq!(delivered(&cluster, members[size - 1]), vec![1000; messages]);
            let after = cluster.traffic();
            after.group_frames + after.control_frames - before.group_frames - before.control_frames
        };
        let (bare, finishing) = (frames_for(0), frames_for(20));
        assert!(
            finishing <= bare + 3 * 20,
            "{finishing} frames with 20 messages, {bare} with none"
        );
    }
}

#[test]
fn px9_1_a_needed_member_gets_it_though_the_sender_dies() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        (2..size).for_each(|deaf| cluster.cut(0, deaf));
        cluster.send(members[0], SendOptions::new(AtLeast).need(on(&[2])), 10);
        cluster.run_for(MILLISECOND);
        assert_eq!(
            (outcomes(&cluster, members[0]), delivered(&cluster, members[2])),
            (vec![], vec![])
        );
        cluster.crash(0);
        settle(&mut cluster);
        assert_eq!(delivered(&cluster, members[2]), [10]);
    }
}

#[test]
fn px10_best_effort_retries_until_its_quorum_has_responded() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        cluster.lose(Path::Everywhere, Frames::Described(Protocol::Group, ""), 0.2);
        let by_count = SendOptions::new(BestEffort).acks(size as u32 - 1);
        (0..100).for_each(|_| cluster.send(members[0], &by_count, 1000));
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok; 100]);
        let copies: usize = members.iter().map(|&it| delivered(&cluster, it).len()).sum();
        assert!(copies >= 100 * (size - 1), "{copies}");
    }
}

#[test]
fn px10_1_best_effort_waits_for_a_needed_member_and_no_other() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        cluster.pause(2, MILLISECOND * 20);
        for needed in [2, 1] {
            cluster.send(members[0], SendOptions::new(BestEffort).need(on(&[needed])), 10);
        }
        cluster.run_for(MILLISECOND);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok]);
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok; 2]);
    }
}

#[test]
fn a_bare_datagram_is_one_frame_and_draws_no_response() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        let before = cluster.traffic().group_frames;
        cluster.set_weather(Weather { duplication: 1.0, ..Weather::CLEAR });
        cluster.drop_frames(1, |it| (it.to, it.protocol) == (2, Protocol::Group));
        cluster.send(members[0], SendOptions::new(BestEffort).acks(0), 10);
        settle(&mut cluster);
        assert_eq!(cluster.traffic().group_frames, before + 1);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok]);
        assert_eq!([1, 2].map(|it| delivered(&cluster, members[it])), [vec![10], vec![]]);
    }
}

#[test]
fn a_quorum_that_cannot_be_met_says_so() {
    for qos in [BestEffort, AtLeast] {
        let (mut cluster, members) = group_with(3, &JoinOptions::new());
        let all = SendOptions::new(qos);
        cluster.send(members[0], all.clone().acks(4), 10);
        settle(&mut cluster);
        assert_eq!(delivered(&cluster, members[1]), []);
        cluster.crash(2);
        for options in [all.clone().acks(3), all.clone().need(on(&[2]))] {
            cluster.send(members[0], options, 20);
        }
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::NoQuorum; 3]);
    }
}
