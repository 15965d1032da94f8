//! Selective addressing, the paper's Px2, and what every quality of service has in common.

use xamp::{JoinOptions, Qos, SendOptions, WhenFull};
use xamp_sim::{Lag, Outcome, Weather};

use crate::{GROUP_SIZES, MILLISECOND, SECOND, delivered, group_with, on, outcomes, settle};

/// Options for each quality of service.
fn every_quality() -> impl Iterator<Item = SendOptions> {
    Qos::ALL.iter().map(|&qos| match qos {
        Qos::Tight => SendOptions::new(qos).priority(1),
        Qos::Delta => SendOptions::new(qos).delta(MILLISECOND),
        _ => qos.into(),
    })
}

#[test]
fn px2_only_the_named_get_a_message_even_on_one_station() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        let neighbour = cluster.join(1, "g", Some("n"), WhenFull::Block).unwrap();
        settle(&mut cluster);
        for options in every_quality() {
            for bytes in [10, 5000, 300_000] {
                cluster.send(members[0], options.clone().to(on(&[1])), bytes);
            }
        }
        settle(&mut cluster);
        assert_eq!(outcomes(&cluster, members[0]), [Outcome::Ok; 21]);
        let readers = [members[0], members[1], members[2], neighbour];
        assert_eq!(readers.map(|it| delivered(&cluster, it).len()), [0, 21, 0, 0]);
    }
}

#[test]
fn px2_a_member_that_is_left_out_is_not_held_up() {
    for size in GROUP_SIZES {
        for options in every_quality() {
            let (mut cluster, members) = group_with(size, &JoinOptions::new());
            cluster.send(members[0], options.clone().to(on(&[1])), 10);
            cluster.send(members[0], options.clone(), 20);
            cluster.run_for(MILLISECOND * 2);
            assert_eq!(delivered(&cluster, members[2]), [20], "{options:?}");
        }
    }
}

#[test]
fn px2_what_is_not_for_a_stalled_member_does_not_fill_it() {
    let (mut cluster, members) = group_with(3, &JoinOptions::new());
    cluster.lag(members[2], Lag::Stalled, SECOND * 2);
    for options in every_quality() {
        (0..100).for_each(|_| cluster.send(members[0], options.clone().to(on(&[1])), 50_000));
    }
    cluster.run_for(SECOND);
    assert_eq!(delivered(&cluster, members[1]).len(), 700);
}

#[test]
fn a_send_that_names_a_stranger_sends_nothing() {
    let (mut cluster, members) = group_with(3, &JoinOptions::new());
    let before = cluster.traffic().group_frames;
    every_quality().for_each(|options| cluster.send(members[0], options.to(on(&[1, 9])), 10));
    settle(&mut cluster);
    assert_eq!(outcomes(&cluster, members[0]), [Outcome::UnknownMember; 7]);
    assert_eq!(cluster.traffic().group_frames, before);
}

#[test]
fn px3_px6_px8_every_quality_reaches_every_member_across_loss_and_a_crash() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = group_with(size, &JoinOptions::new());
        let (loss, jitter) = (0.02, MILLISECOND / 5);
        cluster.set_weather(Weather { loss, jitter, duplication: 0.1, ..Weather::CLEAR });
        for round in 0..20 {
            every_quality().for_each(|options| cluster.send(members[round % 2], options, 2000));
            cluster.run_for(MILLISECOND / 10);
        }
        cluster.crash(size - 1);
        settle(&mut cluster);
        assert!(members[..size - 1].iter().all(|&it| delivered(&cluster, it).len() == 140));
        assert!(members[..2].iter().all(|&it| outcomes(&cluster, it) == [Outcome::Ok; 70]));
    }
}
