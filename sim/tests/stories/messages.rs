use xamp::{MAX_MESSAGE_BYTES, Qos, SendError};
use xamp_abstract_net::Protocol;
use xamp_sim::{Cluster, Member, Outcome, Weather};

use crate::{MILLISECOND, SECOND, delivered, group_of, outcomes, settle};

#[test]
fn survivors_finish_a_message_that_its_dead_sender_half_spread() {
    for qos in [Qos::Reliable, Qos::Atomic] {
        let (mut cluster, [a, b, sender]) = group_of(false);
        cluster.cut(2, 1);
        cluster.send(sender, qos, 10);
        cluster.run_for(MILLISECOND);
        cluster.crash(2);
        settle(&mut cluster);
        assert_eq!([a, b].map(|member| delivered(&cluster, member)), [[10], [10]]);
    }
}

#[test]
fn nobody_delivers_a_message_whose_sender_died_in_the_middle_of_it() {
    let (mut cluster, [a, b, sender]) = group_of(false);
    cluster.send(sender, Qos::Reliable, 1 << 20);
    cluster.run_for(MILLISECOND);
    cluster.crash(2);
    cluster.send(a, Qos::Reliable, 10);
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, b), [10]);
}

#[test]
fn a_lost_decision_is_requested() {
    // In a group this large only the sender hears the responses, and it announces its decision.
    let (mut cluster, members) = group_of::<6>(false);
    let (views, mut seen) = (cluster.views_read(), 0);
    cluster.drop_frames(1, move |passage| {
        let watched = (passage.from, passage.to, passage.protocol) == (0, 5, Protocol::Group);
        seen += usize::from(watched);
        watched && seen == 2
    });
    cluster.send(members[0], Qos::Atomic, 10);
    assert!(cluster.run_until(SECOND, |it| delivered(it, members[4]) == [10]));
    cluster.run_for(MILLISECOND / 20);
    assert_eq!((cluster.traffic().lost_copies, delivered(&cluster, members[5])), (1, vec![]));
    settle(&mut cluster);
    assert_eq!((cluster.views_read(), delivered(&cluster, members[5])), (views, vec![10]));
}

#[test]
fn messages_of_0_bytes_and_16_mebibytes_cross_a_lossy_lan() {
    let (mut cluster, [sender, receiver]) = group_of(false);
    cluster.set_weather(Weather { loss: 0.01, ..Weather::CLEAR });
    for qos in [Qos::Reliable, Qos::Atomic] {
        cluster.send(sender, qos, 0);
        cluster.send(sender, qos, MAX_MESSAGE_BYTES);
        settle(&mut cluster);
    }
    assert_eq!(delivered(&cluster, receiver), [0, MAX_MESSAGE_BYTES, 0, MAX_MESSAGE_BYTES]);
    let too_large = vec![0; MAX_MESSAGE_BYTES + 1];
    assert_eq!(cluster.send_payload(sender, Qos::Atomic, &too_large), Err(SendError::TooLarge));
}

#[test]
fn every_message_of_a_run_of_empty_ones_is_delivered() {
    let (mut cluster, [sender, receiver]) = group_of(false);
    (0..2000).for_each(|_| cluster.send_payload(sender, Qos::Atomic, &[]).unwrap());
    cluster.settle();
    assert_eq!(delivered(&cluster, receiver), [0; 2000]);
    assert_eq!(outcomes(&cluster, sender), [Outcome::Ok; 2000]);
}

#[test]
fn a_lone_message_waits_for_no_timer() {
    fn takes_at_most(hops: u32, cluster: &mut Cluster, members: &[Member]) {
        let hop = Weather::CLEAR.latency + 2 * cluster.setup().reaction;
        for (qos, count) in [(Qos::Atomic, 1), (Qos::Reliable, 2)] {
            cluster.send(members[1], qos, 10);
            cluster.run_for(hop * hops);
            assert!(members.iter().all(|&member| delivered(cluster, member).len() == count));
            assert_eq!(outcomes(cluster, members[1]).len(), count);
            settle(cluster);
        }
    }
    let (mut cluster, members) = group_of::<3>(false);
    takes_at_most(2, &mut cluster, &members);
    let (mut cluster, members) = group_of::<8>(false);
    takes_at_most(3, &mut cluster, &members);
}

#[test]
fn a_burst_is_packed_into_full_frames() {
    let (mut cluster, [sender, receiver]) = group_of(false);
    let sizes = std::rc::Rc::new(std::cell::RefCell::new(Vec::new()));
    let seen = sizes.clone();
    cluster.drop_frames(1, move |passage| {
        if (passage.from, passage.protocol) == (0, Protocol::Group) {
            seen.borrow_mut().push(passage.frame.len());
        }
        false
    });
    (0..1000).for_each(|_| cluster.send(sender, Qos::Atomic, 64));
    settle(&mut cluster);
    assert_eq!(delivered(&cluster, receiver), [64; 1000]);
    let carriers: Vec<_> = sizes.take().into_iter().filter(|&bytes| bytes > 150).collect();
    assert!(carriers.iter().rev().skip(1).all(|&bytes| bytes > 1400), "{carriers:?}");
    assert!(carriers.len() <= 1000 * 64 / 1250, "{} frames", carriers.len());
}
