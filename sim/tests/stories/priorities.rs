//! Tight messages: the paper's Px11, with priorities.

use std::num::NonZeroUsize;

use xamp::Qos::{Atomic, Tight};
use xamp::{JoinOptions, SendError, SendOptions, WhenFull};
use xamp_sim::{Appetite, Cluster, Entry, Member, Outcome};

use crate::{GROUP_SIZES, MILLISECOND, SECOND, delivered, group_with, on, outcomes, settle};

fn urgent(priority: u8) -> SendOptions {
    SendOptions::new(Tight).priority(priority)
}

/// Members that are handed one message at a time, and consume none until they are told to.
fn busy_group(size: usize) -> (Cluster, Vec<Member>) {
    let (mut cluster, members) = group_with(size, &JoinOptions::new().prefetch(NonZeroUsize::MIN));
    members.iter().for_each(|&member| cluster.set_appetite(member, Appetite::Scripted));
    (cluster, members)
}

/// Has them consume everything, and returns what all of them delivered.
fn drain(cluster: &mut Cluster, members: &[Member]) -> Vec<usize> {
    members.iter().for_each(|&member| cluster.set_appetite(member, Appetite::Prompt));
    settle(cluster);
    let order = delivered(cluster, members[0]);
    assert!(members.iter().all(|&member| delivered(cluster, member) == order));
    order
}

#[test]
fn px11_an_urgent_message_overtakes_10_000_just_after_the_member_that_is_furthest() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = busy_group(size);
        (0..10_000).for_each(|_| cluster.send(members[0], Atomic, 16));
        cluster.run_for(MILLISECOND * 50);
        for _ in 0..4 {
            cluster.consume(members[2], 1).unwrap();
            cluster.run_for(MILLISECOND);
        }
        cluster.send(members[1], urgent(9), 99);
        cluster.run_for(MILLISECOND / 4);
        cluster.consume(members[2], 1).unwrap();
        cluster.run_for(MILLISECOND / 50);
        assert_eq!(delivered(&cluster, members[2]), [16, 16, 16, 16, 16, 99]);
        assert_eq!(drain(&mut cluster, &members).len(), 10_001);
    }
}

#[test]
fn px11_higher_priorities_go_first_and_equal_ones_in_order() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = busy_group(size);
        for (turn, priority) in [0, 0, 1, 5, 1, 0, 5, 9].into_iter().enumerate() {
            cluster.send(members[turn % size], urgent(priority), 10 + turn);
            cluster.run_for(MILLISECOND);
        }
        assert_eq!(drain(&mut cluster, &members), [10, 17, 13, 16, 12, 14, 11, 15]);
    }
}

#[test]
fn px1_nothing_overtakes_a_view() {
    let (mut cluster, members) = busy_group(3);
    (10..13).for_each(|bytes| cluster.send(members[0], Atomic, bytes));
    cluster.run_for(MILLISECOND);
    let passer_by = cluster.join(1, "g", None, WhenFull::Block).unwrap();
    cluster.leave(passer_by);
    cluster.run_for(MILLISECOND * 20);
    cluster.send(members[0], Atomic, 13);
    cluster.run_for(MILLISECOND);
    cluster.send(members[1], urgent(1), 99);
    cluster.run_for(MILLISECOND);
    assert_eq!(drain(&mut cluster, &members), [10, 11, 12, 99, 13]);
    let events = &cluster.log(members[2]).events;
    assert!(matches!(events[events.len() - 3], Entry::View(_)));
}

#[test]
fn behind_a_full_member_ordinary_sends_are_busy_and_an_urgent_one_passes() {
    for size in GROUP_SIZES {
        let (mut cluster, members) = busy_group(size);
        let mut taken = 0u32;
        let refusal = loop {
            let payload = taken.to_le_bytes().repeat(16 << 10);
            if let Err(error) = cluster.send_payload(members[0], Atomic, &payload) {
                break error;
            }
            taken += 1;
            assert!(taken < 1000, "the backlog has no bound");
            cluster.run_for(MILLISECOND);
        };
        assert_eq!(refusal, SendError::Busy);
        cluster.send_payload(members[0], urgent(1), b"stop").unwrap();
        cluster.run_for(MILLISECOND * 2);
        let order = drain(&mut cluster, &members);
        assert_eq!((order[1], order.len()), (4, taken as usize + 1));
    }
}

#[test]
fn large_ordinary_messages_do_not_use_up_the_room_for_urgent_ones() {
    let (mut cluster, members) = busy_group(2);
    for fill in 0..4 {
        cluster.send_payload(members[0], Atomic, &vec![fill; 15 << 20]).unwrap();
        cluster.run_for(MILLISECOND * 300);
    }
    cluster.send_payload(members[1], urgent(1), b"stop").unwrap();
    cluster.run_for(MILLISECOND * 2);
    assert_eq!(outcomes(&cluster, members[1]), [Outcome::Ok]);
    assert_eq!(drain(&mut cluster, &members)[1], 4);
}

/// What each member has got by the end of 2,000 urgent messages and 20 ordinary ones of 50 bytes.
fn during_an_urgent_stream(size: usize, options: &JoinOptions) -> Vec<Vec<usize>> {
    let (mut cluster, members) = group_with(size, options);
    // At any moment several are undecided, and so hold delivery where it is.
    for turn in 0..2000 {
        cluster.send(members[1 + turn % 2], urgent(3), 16);
        if turn % 100 == 0 {
            cluster.send(members[0], Atomic, 50);
        }
        cluster.run_for(MILLISECOND / 100);
    }
    let got = members.iter().map(|&member| delivered(&cluster, member)).collect();
    settle(&mut cluster);
    got
}

#[test]
fn a_steady_stream_of_urgent_messages_starves_nobody() {
    for got in
        [3, 7].into_iter().flat_map(|size| during_an_urgent_stream(size, &JoinOptions::new()))
    {
        let ordinary = got.iter().filter(|&&bytes| bytes == 50).count();
        assert!(ordinary == 20 && got.len() > 1950, "{ordinary} of {}", got.len());
    }
}

/// All beyond the limit must stay open to overtaking, so each placing frees only that many. The
/// stream lasts 20 ms, and a placing takes two round trips of under 50 µs.
#[test]
fn in_such_a_stream_a_prefetch_limit_is_handed_over_for_each_placing() {
    for (limit, least) in [(1, 200), (32, 1950)] {
        let options = JoinOptions::new().prefetch(NonZeroUsize::new(limit).unwrap());
        for got in during_an_urgent_stream(3, &options) {
            assert!(got.len() > least, "{} with a limit of {limit}", got.len());
        }
    }
}

#[test]
fn a_steady_stream_of_urgent_messages_for_others_does_not_starve_a_member_with_a_limit() {
    for size in GROUP_SIZES {
        let limited = JoinOptions::new().prefetch(NonZeroUsize::MIN);
        let (mut cluster, members) = group_with(size, &limited);
        for turn in 0..2000 {
            cluster.send(members[1 + turn % 2], urgent(3).to(on(&[1, 2])), 16);
            if turn % 100 == 50 {
                cluster.send(members[0], SendOptions::new(Atomic).to(on(&[0])), 50);
            }
            cluster.run_for(MILLISECOND / 100);
        }
        let got = delivered(&cluster, members[0]).len();
        assert!(got >= 19, "{got} of 20");
        settle(&mut cluster);
    }
}

#[test]
fn px11_survivors_agree_on_the_place_whenever_the_urgent_sender_dies() {
    for size in GROUP_SIZES {
        let mut places = Vec::new();
        for step in 0..12 {
            let (mut cluster, members) = busy_group(size);
            (10..15).for_each(|bytes| cluster.send(members[0], Atomic, bytes));
            cluster.run_for(MILLISECOND);
            cluster.consume(members[1], 1).unwrap();
            cluster.send(members[size - 1], urgent(1), 99);
            cluster.run_for(MILLISECOND / 80 * step);
            cluster.crash(size - 1);
            cluster.run_for(SECOND);
            places.push(drain(&mut cluster, &members[..size - 1]).iter().position(|&it| it == 99));
        }
        assert_eq!((places[0], places[11]), (None, Some(2)), "{places:?}");
    }
}

#[test]
fn a_member_that_is_cut_off_hands_over_no_backlog_that_the_others_overtake() {
    let (mut cluster, members) = busy_group(3);
    (10..15).for_each(|bytes| cluster.send(members[0], Atomic, bytes));
    cluster.run_for(MILLISECOND);
    cluster.partition(&[2]);
    cluster.send(members[1], urgent(1), 99);
    cluster.run_for(SECOND);
    cluster.heal();
    cluster.set_appetite(members[2], Appetite::Prompt);
    let order = drain(&mut cluster, &members[..2]);
    assert!(order.starts_with(&delivered(&cluster, members[2])), "{order:?}");
    assert_eq!((order.len(), outcomes(&cluster, members[1])), (6, vec![Outcome::Ok]));
}
