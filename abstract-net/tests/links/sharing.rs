//! An interface that a link shares with other stations, or with interfaces on top of it.

use xamp_abstract_net::{LinkChoice, OpenError, open};
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use crate::log::logged_by;
use crate::netlink::{UPPER, add_bridge, add_macvlan_or_skip};
use crate::support::*;

#[test]
fn another_xdp_program_is_named_and_left_alone() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let Some(mut first) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
    let second = try_open(lab.host(0), LinkChoice::Xdp);
    assert!(matches!(second, Err(OpenError::XdpInUse { .. })));
    deliver(&mut *try_open(lab.host(1), LinkChoice::Packet).unwrap(), &mut *first, &frames(1, 64));
}

#[test]
fn no_link_opens_where_an_xdp_link_would_take_all_its_frames() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let Some(first) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
    let complaint = try_open(lab.host(0), LinkChoice::Auto).err().expect("it is deaf").to_string();
    assert!(complaint.starts_with(r#"another station is running on "lan0""#), "{complaint}");

    drop(first);
    let mut second = try_open(lab.host(0), LinkChoice::Packet).unwrap();
    let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
    eventually("the program is detached", || !lab.host(0).has_xdp_program().unwrap());
    deliver(&mut *peer, &mut *second, &frames(1, 64));
}

#[test]
fn a_second_link_leaves_a_packet_link_its_frames_and_warns() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let Some(mut peer) = open_or_skip(lab.host(1), LinkChoice::Xdp) else { return };
    let mut first = try_open(lab.host(0), LinkChoice::Packet).unwrap();
    let mut second = None;
    let opening = || logged_by(|| second = open(INTERFACE, LinkChoice::Auto).ok());
    let (log, mut second) = (lab.host(0).run(opening).unwrap(), second.unwrap());
    assert_eq!(second.kind(), "packet");
    assert!(log.iter().any(|line| line.contains("do not hear each other")), "{log:?}");
    deliver(&mut *peer, &mut *first, &frames(1, 64));
    expect(&mut *second, peer.address(), &frames(1, 64));
}

#[test]
fn a_bridges_port_is_refused_in_favour_of_the_bridge() {
    for choice in BOTH {
        let Some(lab) = lab_or_skip(Lab::builder()) else { return };
        add_bridge(lab.host(0));
        let complaint = try_open(lab.host(0), choice).err().expect("it is deaf").to_string();
        assert!(complaint.starts_with(r#""lan0" is a port of "upper0""#), "{complaint}");

        let Some(mut link) = opened_or_skip(try_open_on(lab.host(0), UPPER, choice)) else {
            return;
        };
        let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
        link.subscribe(group(1)).unwrap();
        send_all(&mut *peer, group(1), &frames(3, 64));
        expect(&mut *link, peer.address(), &frames(3, 64));
        deliver(&mut *link, &mut *peer, &frames(3, 64));
        deliver(&mut *peer, &mut *link, &frames(3, 64));
    }
}

#[test]
fn auto_leaves_generic_xdp_alone_except_on_a_veth() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    add_bridge(lab.host(0));
    assert_eq!(try_open_on(lab.host(0), UPPER, LinkChoice::Auto).unwrap().kind(), "packet");
}

/// The kernel hands a VLAN's frames, untagged, to packet sockets on the card below it as well.
#[test]
fn frames_for_an_interface_on_top_are_not_lent_below() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let Some(()) = add_macvlan_or_skip(lab.host(0)) else { return };
    let mut below = try_open(lab.host(0), LinkChoice::Packet).unwrap();
    let mut above = try_open_on(lab.host(0), UPPER, LinkChoice::Packet).unwrap();
    let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
    deliver(&mut *peer, &mut *above, &frames(3, 64));
    assert_eq!(drain(&mut *below).len(), 0);
}
