//! When the clock's frames leave and arrive.

use std::time::Instant;

use xamp_abstract_net::{
    ClusterId, Envelope, Faults, FaultyLink, Incarnation, Link, LinkChoice, MemoryLan, Protocol,
};
use xamp_lab::{Lab, lab_or_skip};

use crate::support::*;

fn sealed(protocol: Protocol) -> Vec<u8> {
    let mut frame = Vec::new();
    Envelope::new(ClusterId::of("c"), Incarnation(1)).seal(protocol, None, &[0; 80], &mut frame);
    frame
}

/// The times of the next `count` frames.
fn arrivals(link: &mut dyn Link, count: usize) -> Vec<Option<Instant>> {
    let mut times = Vec::new();
    eventually("the frames arrive", || {
        link.receive_timed(usize::MAX, &mut |_, _, time| times.push(time));
        times.len() >= count
    });
    times
}

/// The arrival is that of the frame, and not of the call that takes it, and only the clock's has one.
fn times_the_clocks_frames(sender: &mut dyn Link, receiver: &mut dyn Link, copies: usize) {
    let start = Instant::now();
    sender.send_timed(receiver.address(), &sealed(Protocol::Clock));
    sender.flush();
    eventually("the frame waits", || is_readable(receiver));
    let left = sender.take_departure().unwrap();
    assert_eq!(sender.take_departure(), None);
    let waiting = Instant::now();
    let arrived = arrivals(receiver, copies)[0].unwrap();
    assert!([start, left, arrived, waiting].is_sorted());

    send_all(sender, receiver.address(), &[sealed(Protocol::Group)]);
    assert_eq!(arrivals(receiver, copies), vec![None; copies]);
}

#[test]
fn memory_links_time_them_and_a_duplicate_does_not_count_as_the_departure() {
    let lan = MemoryLan::new(1500);
    let plug = || FaultyLink::new(Box::new(lan.plug()), Faults::default().duplicate(1.0));
    times_the_clocks_frames(&mut plug(), &mut plug(), 2);
}

#[test]
fn both_ethernet_links_time_them() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder().hosts(2)) else { return };
        let Some(mut sender) = open_or_skip(lab.host(0), choice) else { return };
        let Some(mut receiver) = open_or_skip(lab.host(1), choice) else { return };
        goes_quiet(&mut *receiver);
        times_the_clocks_frames(&mut *sender, &mut *receiver, 1);
    }
}

/// The kernel stamps it again as it leaves by the bridge's last port, when the others have it.
#[test]
fn a_frame_that_a_bridge_floods_does_not_arrive_before_it_leaves() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let Some(mut sender) = open_or_skip(lab.host(0), LinkChoice::Packet) else { return };
    for host in [1, 2] {
        // It has sent nothing, so the bridge does not know its port.
        let Some(mut receiver) = open_or_skip(lab.host(host), LinkChoice::Packet) else { return };
        goes_quiet(&mut *receiver);
        times_the_clocks_frames(&mut *sender, &mut *receiver, 1);
    }
}
