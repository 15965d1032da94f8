//! Links on a tap interface, where the test plays the card: it picks each frame's bytes and queue.

use std::fs::File;
use std::io::Write;

use xamp_abstract_net::{Address, ETHER_TYPE, Link, LinkChoice};
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::host::{TAP, add_tap_queue};
use crate::support::*;

const PEER: Address = Address([2, 7, 7, 7, 7, 7]);

fn on_tap(choice: LinkChoice, queues: usize) -> Option<(Lab, Vec<File>, Box<dyn Link>)> {
    let lab = lab_or_skip(Lab::builder().hosts(1))?;
    let queues: Result<_, _> = (0..queues).map(|_| add_tap_queue(lab.host(0))).collect();
    let queues = queues.map_err(|error| skip(format!("no tap interface: {error}"))).ok()?;
    let link = opened_or_skip(try_open_on(lab.host(0), TAP, choice))?;
    Some((lab, queues, link))
}

fn inject(mut queue: &File, destination: Address, source: Address, payload: &[u8]) {
    let frame = [&destination.0[..], &source.0, &ETHER_TYPE.to_be_bytes(), payload].concat();
    queue.write_all(&frame).unwrap();
}

#[test]
fn xdp_hears_every_queue_even_one_that_is_added_later() {
    let Some((lab, mut queues, mut link)) = on_tap(LinkChoice::Xdp, 20) else { return };
    queues.push(add_tap_queue(lab.host(0)).unwrap());
    let sent = frames(60, 1500);
    for queue in queues.iter().chain(&queues) {
        sent.iter().for_each(|frame| inject(queue, link.address(), PEER, frame));
        expect(&mut *link, PEER, &sent);
    }
}

#[test]
fn each_queue_has_room_of_its_own_and_none_is_starved() {
    let Some((_lab, queues, mut link)) = on_tap(LinkChoice::Xdp, 4) else { return };
    for (number, queue) in (0..).zip(&queues) {
        (0..250).for_each(|_| inject(queue, link.address(), PEER, &[number; 64]));
    }
    let mut heard = [0; 4];
    for _ in 0..4 {
        link.receive(10, &mut |_, frame| heard[usize::from(frame[0])] += 1);
    }
    assert_eq!(heard, [10; 4]);
    assert_eq!(drain(&mut *link).len(), 960);
}

#[test]
fn a_links_own_frame_that_the_network_reflects_is_dropped() {
    for choice in BOTH {
        let Some((_lab, queues, mut link)) = on_tap(choice, 1) else { return };
        link.subscribe(group(1)).unwrap();
        inject(&queues[0], group(1), link.address(), b"an echo");
        inject(&queues[0], group(1), PEER, b"");
        expect(&mut *link, PEER, &[Vec::new()]);
        assert_eq!(counter(&mut *link, "link_receive_dropped_looped"), 1);
    }
}

#[test]
fn a_frame_of_another_vlan_is_not_lent() {
    for choice in BOTH {
        let Some((_lab, queues, mut link)) = on_tap(choice, 1) else { return };
        let tag = [0x81, 0x00, 0, 100];
        let tagged = [&link.address().0[..], &PEER.0, &tag, &ETHER_TYPE.to_be_bytes(), &[1; 64]];
        (&queues[0]).write_all(&tagged.concat()).unwrap();
        inject(&queues[0], link.address(), PEER, &[2; 64]);
        expect(&mut *link, PEER, &[vec![2; 64]]);
        assert_eq!(counter(&mut *link, "link_receive_dropped_other_host"), 1);
    }
}

#[test]
fn auto_takes_xdp_where_the_driver_runs_it() {
    let Some((lab, _queues, xdp_works)) = on_tap(LinkChoice::Xdp, 1) else { return };
    drop(xdp_works);
    assert_eq!(try_open_on(lab.host(0), TAP, LinkChoice::Auto).unwrap().kind(), "xdp");
}
