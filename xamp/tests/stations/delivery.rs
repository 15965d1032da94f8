//! What members of spawned stations get, and in which order.

use std::thread;
use std::time::Duration;

use xamp::{Event, Faults, MAX_MESSAGE_BYTES, MemberSendError, Qos, RecvError, Wait};

use crate::support::*;

#[test]
fn three_stations_agree_on_one_order_in_bad_weather() {
    let cluster = Cluster::with(3, &bad_weather(), |builder| builder);
    all_agree_on_one_order(&cluster.gather::<3>("g"), 3000);

    let counters = cluster.stations[0].status().unwrap().counters;
    assert!(counters.iter().any(|&(name, count)| name.starts_with("fault_") && count > 0));
}

#[test]
fn reliable_messages_keep_each_senders_order_in_bad_weather() {
    let cluster = Cluster::with(3, &bad_weather(), |builder| builder);
    all_talk(&cluster.gather::<3>("g"), Qos::Reliable, 3000);
}

#[test]
fn members_of_a_station_with_no_link_agree_on_one_order() {
    let station = calm(0).spawn().unwrap();
    let members = [station.join("g").unwrap(), station.join("g").unwrap()];
    members.iter().for_each(|member| _ = view_of_size(member, 2));
    all_agree_on_one_order(&members, 10_000);
}

#[test]
fn a_spinning_station_works_like_any_other() {
    let station = calm(0).wait(Wait::Spin).spawn().unwrap();
    all_agree_on_one_order(&gather(&[station], "g"), 100);
}

#[test]
fn empty_and_large_messages_arrive_intact() {
    let cluster = Cluster::with(2, &Faults::default().loss(0.01), |builder| builder);
    let members = cluster.gather::<2>("g");
    sizes_arrive_intact(&members, Qos::Atomic, &[0, 1, 1499, 1500, 70_000, MAX_MESSAGE_BYTES, 0]);
    sizes_arrive_intact(&members, Qos::Reliable, &[0, 1 << 20]);
}

#[test]
fn a_message_that_is_too_large_is_refused_and_takes_no_number() {
    let member = calm(0).spawn().unwrap().join("g").unwrap();
    let refused = member.send(Qos::Atomic, &vec![0; MAX_MESSAGE_BYTES + 1]);
    assert_eq!(refused, Err(MemberSendError::TooLarge));

    let request = member.send(Qos::Atomic, b"small").unwrap();
    assert_eq!((request.number(), next_confirmation(&member).request), (1, request));
}

#[test]
fn sends_from_many_threads_go_out_in_the_order_of_their_ids() {
    let member = calm(0).spawn().unwrap().join("g").unwrap();
    let start = |thread: u32| {
        let sender = member.sender();
        thread::spawn(move || {
            let send = |n| (sender.send(Qos::Atomic, &numbered(n, 300)).unwrap(), n);
            (thread * 5000..(thread + 1) * 5000).map(send).collect::<Vec<_>>()
        })
    };
    let threads: Vec<_> = (0..4).map(start).collect();

    let delivered: Vec<_> = (0..20_000).map(|_| number_of(&next_message(&member))).collect();
    let mut sent: Vec<_> = threads.into_iter().flat_map(|it| it.join().unwrap()).collect();
    sent.sort();
    assert!(sent.into_iter().map(|(_, number)| number).eq(delivered));
}

/// With no link there are no heartbeats, so nothing would cover up for a lost wake-up.
#[test]
fn a_sleeping_station_wakes_for_every_send() {
    let member = calm(0).wait(Wait::Sleep).spawn().unwrap().join("g").unwrap();
    for number in 0..5000 {
        let request = member.send(Qos::Atomic, &numbered(number, 4)).unwrap();
        assert_eq!(next_confirmation(&member).request, request);
    }
}

#[test]
fn groups_do_not_hear_each_other() {
    let cluster = Cluster::new(2);
    let [talker, listener] = cluster.gather("loud");
    let [_, bystander] = &cluster.gather("quiet");
    talker.send(Qos::Atomic, b"hello").unwrap();

    assert!(matches!(next(&listener), Event::Message(it) if it.payload() == b"hello"));
    assert_eq!(bystander.try_recv(), Err(RecvError::Empty));
    assert_eq!(bystander.recv_timeout(Duration::from_millis(20)), Err(RecvError::Empty));
}
