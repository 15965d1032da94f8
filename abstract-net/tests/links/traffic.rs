//! What is particular to frames on Ethernet.

use std::fs;
use std::net::UdpSocket;
use std::time::Duration;

use xamp_abstract_net::{Address, LinkChoice, MAX_MTU};
use xamp_lab::{Lab, lab_or_skip};

use crate::host::set_own_mtu;
use crate::support::*;

#[test]
fn jumbo_frames_pass_between_any_two_links() {
    let Some(lab) = lab_or_skip(Lab::builder().mtu(9500)) else { return };
    // Around each size at which AF_XDP needs one more buffer, to receive or to send.
    let edges = [3826, 4082, 7666, 8178].into_iter().flat_map(|edge| edge - 1..=edge + 1);
    let sizes = edges.chain([46, 1500, 9000, MAX_MTU]).cycle();
    let sent: Vec<_> = (0..200).zip(sizes).map(|(number, bytes)| frame(number, bytes)).collect();
    for (first, second) in BOTH.into_iter().flat_map(|first| BOTH.map(|second| (first, second))) {
        let Some(mut sender) = open_or_skip(lab.host(0), first) else { return };
        let Some(mut receiver) = open_or_skip(lab.host(1), second) else { return };
        assert_eq!(sender.mtu(), MAX_MTU);
        send_all(&mut *sender, receiver.address(), &frames(1000, MAX_MTU));
        let mut kept = 0;
        eventually("every frame of a burst is received whole or counted", || {
            kept += receiver.receive(64, &mut |_, frame| assert_eq!(frame.len(), MAX_MTU)) as u64;
            kept + counter(&mut *receiver, "link_receive_dropped_full") == 1000
        });
        (0..5).for_each(|_| deliver(&mut *sender, &mut *receiver, &sent));
    }
}

#[test]
fn a_frame_past_the_receivers_mtu_is_counted_and_never_lent_in_part() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder().mtu(9000)) else { return };
        let mut sender = try_open(lab.host(0), LinkChoice::Packet).unwrap();
        lab.host(1).set_mtu(2000).unwrap();
        let Some(mut receiver) = open_or_skip(lab.host(1), choice) else { return };
        lab.host(1).set_mtu(9000).unwrap();
        let sent = [frame(0, 9000), frame(1, 2001), frame(2, 2000)];
        send_all(&mut *sender, receiver.address(), &sent);
        expect(&mut *receiver, sender.address(), &sent[2..]);
        assert_eq!(counter(&mut *receiver, "link_receive_dropped_truncated"), 2);
    }
}

#[test]
fn a_frame_that_the_interface_refuses_is_counted_and_holds_up_no_other() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder().mtu(1400)) else { return };
        set_own_mtu(lab.host(0), 1500);
        let Some(mut sender) = open_or_skip(lab.host(0), choice) else { return };
        let mut receiver = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        send_all(&mut *sender, receiver.address(), &[frame(0, 64), frame(1, 1500), frame(2, 64)]);
        expect(&mut *receiver, sender.address(), &[frame(0, 64), frame(2, 64)]);
        assert_eq!(counter(&mut *sender, "link_send_dropped_refused"), 1);
    }
}

#[test]
fn one_flush_gets_past_a_run_of_refused_frames() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder().mtu(1400)) else { return };
        set_own_mtu(lab.host(0), 1500);
        let Some(mut sender) = open_or_skip(lab.host(0), choice) else { return };
        let mut receiver = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        frames(40, 1500).iter().for_each(|frame| sender.send(receiver.address(), frame));
        sender.send(receiver.address(), &frame(0, 64));
        sender.flush();
        assert_eq!(counter(&mut *sender, "link_send_dropped_refused"), 40);
        expect(&mut *receiver, sender.address(), &[frame(0, 64)]);
    }
}

#[test]
fn frames_for_others_are_counted_and_hide_none_behind_them() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let mut sender = try_open(lab.host(0), LinkChoice::Packet).unwrap();
        let Some(mut receiver) = open_or_skip(lab.host(1), choice) else { return };
        send_all(&mut *sender, Address([2, 9, 9, 9, 9, 9]), &frames(30, 64));
        send_all(&mut *sender, group(1), &frames(20, 64));
        deliver(&mut *sender, &mut *receiver, &frames(1, 100));
        assert_eq!(counter(&mut *receiver, "link_receive_dropped_other_host"), 30);
        assert_eq!(counter(&mut *receiver, "link_receive_dropped_unsubscribed"), 20);
    }
}

/// A veth passes all multicast whatever it is told, so this reads what a card would be told.
#[test]
fn the_cards_filter_follows_the_subscriptions_of_4096_groups() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        let mut sender = try_open(lab.host(0), LinkChoice::Packet).unwrap();
        let Some(mut link) = open_or_skip(lab.host(1), choice) else { return };
        let exact_addresses = || {
            let table = lab.host(1).run(|| fs::read_to_string("/proc/thread-self/net/dev_mcast"));
            table.unwrap().unwrap().matches(" 03090000").count()
        };
        link.subscribe(group(0)).unwrap();
        assert_eq!(exact_addresses(), 1);
        (1..4096).for_each(|number| link.subscribe(group(number)).unwrap());
        assert_eq!(exact_addresses(), 1024);

        let sent = frames(3, 64);
        [4096, 0, 4095].into_iter().zip(&sent).for_each(|(to, sent)| sender.send(group(to), sent));
        sender.flush();
        expect(&mut *link, sender.address(), &sent[1..]);

        (0..4096).for_each(|number| link.unsubscribe(group(number)));
        assert_eq!(exact_addresses(), 0);
    }
}

#[test]
fn xdp_links_work_on_interfaces_with_many_queues() {
    let Some(lab) = lab_or_skip(Lab::builder().queues(64)) else { return };
    let Some(mut first) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
    let Some(mut second) = open_or_skip(lab.host(1), LinkChoice::Xdp) else { return };
    deliver(&mut *first, &mut *second, &frames(60, 1500));
    deliver(&mut *second, &mut *first, &frames(60, 1500));
}

#[test]
fn the_hosts_own_traffic_passes_an_xdp_link_even_one_that_is_full() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let Some(mut sender) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
    let Some(mut receiver) = open_or_skip(lab.host(1), LinkChoice::Xdp) else { return };
    send_all(&mut *sender, receiver.address(), &frames(3000, 64));

    let [here, there] = [lab.host(0), lab.host(1)]
        .map(|host| host.run(|| UdpSocket::bind((host.ip_address(), 7000))).unwrap().unwrap());
    there.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    for datagram in [frame(0, 1), frame(1, 1400), frame(2, 20_000)] {
        here.send_to(&datagram, there.local_addr().unwrap()).unwrap();
        let mut buffer = vec![0; 30_000];
        let length = there.recv(&mut buffer).unwrap();
        assert!(buffer[..length] == datagram);
    }
    assert!(drain(&mut *receiver).iter().all(|frame| frame.len() == 64));
}
