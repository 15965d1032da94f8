//! The same stories, on Ethernet interfaces.

use xamp::{Handle, LinkChoice, Qos, StartError};
use xamp_lab::{INTERFACE, Lab, lab_or_skip, skip};

use crate::support::*;

fn start(lab: &Lab, links: [LinkChoice; 3]) -> Result<Vec<Handle>, StartError> {
    let start = |(index, link)| {
        let builder = calm(index).interface(INTERFACE).link(link).expect(links.len());
        lab.host(index).run(|| builder.spawn()).unwrap()
    };
    links.into_iter().enumerate().map(start).collect()
}

fn order_sizes_and_a_cut(lab: &Lab, stations: &[Handle]) {
    all_agree_on_one_order(&gather(stations, "order"), 3000);
    sizes_arrive_intact(&gather(stations, "sizes"), Qos::Atomic, &[0, 1, 1500, 9000, 3 << 20]);
    survivors_go_on(&gather(stations, "cut"), || lab.host(2).set_plugged(false).unwrap());
}

#[test]
fn stations_on_the_packet_ring_agree_and_survive_a_cut() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let stations = start(&lab, [LinkChoice::Packet; 3]).unwrap();
    assert_eq!(stations[0].status().unwrap().link, "packet");
    order_sizes_and_a_cut(&lab, &stations);
}

#[test]
fn af_xdp_and_the_packet_ring_mix() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let stations = start(&lab, [LinkChoice::Auto, LinkChoice::Packet, LinkChoice::Auto]).unwrap();
    if stations[0].status().unwrap().link != "xdp" {
        return skip("AF_XDP is not available");
    }
    order_sizes_and_a_cut(&lab, &stations);
}

#[test]
fn jumbo_frames_are_used() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3).mtu(9000)) else { return };
    let stations = start(&lab, [LinkChoice::Packet; 3]).unwrap();
    sizes_arrive_intact(&gather(&stations, "g"), Qos::Reliable, &[8900, 9000, 1 << 20]);
    assert_eq!(stations[0].status().unwrap().mtu, 9000);
}

#[test]
fn an_unknown_interface_is_named() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(1)) else { return };
    let error = lab.host(0).run(|| calm(0).interface("nope0").open()).unwrap().unwrap_err();
    assert!(matches!(error, StartError::Link(_)));
    assert!(error.to_string().contains("nope0"), "{error}");
}
