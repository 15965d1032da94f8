//! The UDP link: when it is chosen, and where it works.

use serde_json::json;
use xamp_lab::{Fault, Frames, lab_or_skip};

use super::support::*;
use crate::support::unprivileged;

#[test]
fn without_privileges_auto_falls_back_to_udp_and_says_so() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    let nodes = [0, 1].map(|index| {
        let start = || Node::start_here(&format!("s{index}"), "--interface lan0");
        lab.host(index).run(|| unprivileged(start)).unwrap()
    });
    await_cluster(&nodes);
    for node in &nodes {
        node.station.await_stderr("falling back to the udp link");
        let line = node.log_lines_with("falling back").concat();
        assert!(line.contains("WARN") && line.contains("CAP_NET_RAW"), "{line}");
        assert_eq!(node.status()["link"], "udp");
    }
    Chat::start(&nodes).finish_undisturbed(&nodes);
}

#[test]
fn stations_on_different_links_both_say_so() {
    let cases = [PACKET, "--interface lan0"].into_iter().flat_map(|it| [(it, false), (it, true)]);
    side_by_side(
        cases,
        |_| hosts(2),
        |lab, (ethernet, has_key)| {
            let key = KeyFile::new();
            let raw = Node::start(lab.host(0), "raw", &key.added_if(has_key, ethernet));
            let udp = Node::start(lab.host(1), "udp", &key.added_if(has_key, MULTICAST));
            for (node, text) in [(&raw, "10.77.0.2 is on the udp"), (&udp, "10.77.0.1 is on raw")] {
                node.await_trouble("other-link", text);
                node.station.await_stderr(&format!("other-link: {text}"));
                await_cluster(std::slice::from_ref(node));
            }
        },
    );
}

#[test]
fn ipv6_alone_carries_multicast_and_unicast() {
    side_by_side(
        [MULTICAST, "--peer fd77::1"],
        |_| hosts(3).ipv6(),
        |lab, flags| {
            lab.hosts().iter().for_each(|it| it.first().remove_address(it.ip_address()).unwrap());
            let nodes = start_cluster(lab, [flags; 3]);
            let chat = Chat::start(&nodes);
            let counter = if flags == MULTICAST { "udp_multicasts" } else { "udp_relayed" };
            nodes.iter().for_each(|node| node.await_count(counter, node.count(counter) + 10));
            chat.finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn several_stations_share_a_host() {
    side_by_side(
        [MULTICAST, "--interface lo", "--peer localhost"],
        |_| hosts(1),
        |lab, flags| {
            let names = Names::new("127.0.0.1 localhost\n::1 localhost");
            let nodes = ["s1", "s2", "s3"].map(|name| names.start(lab.host(0), name, flags));
            await_cluster(&nodes);
            let ports = nodes.each_ref().map(|node| node.status()["links"][0]["port"].clone());
            assert_eq!(json!(ports), json!([7450, 7451, 7452]));
            Chat::start(&nodes).finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn stations_that_share_a_host_meet_those_of_other_hosts() {
    side_by_side(
        [MULTICAST, UNICAST],
        |_| hosts(2),
        |lab, flags| {
            let places = [(0, "s1"), (0, "s2"), (1, "s3"), (1, "s4")];
            let nodes = places.map(|(host, name)| Node::start(lab.host(host), name, flags));
            await_cluster(&nodes);
            Chat::start(&nodes).finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn frames_shrink_to_fit_the_smallest_interface() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    lab.hosts().iter().for_each(|host| host.set_mtu(9000).unwrap());
    lab.host(2).set_mtu(1400).unwrap();
    let nodes = start_cluster(&lab, [MULTICAST; 3]);
    nodes.iter().for_each(|node| assert!(node.status()["mtu"].as_u64().unwrap() < 1400 - 28));
    Chat::start(&nodes).finish_undisturbed(&nodes);
}

#[test]
fn a_path_too_narrow_for_any_full_frame_is_crossed_in_fragments() {
    let cases = [MULTICAST, UNICAST].into_iter().flat_map(|it| [(it, false), (it, true)]);
    side_by_side(
        cases,
        |_| hosts(3).mtu(576),
        |lab, (flags, has_key)| {
            let key = KeyFile::new();
            let nodes = start_cluster(lab, [key.added_if(has_key, flags).as_str(); 3]);
            Chat::start(&nodes).finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn a_path_that_silently_drops_large_packets_is_named() {
    side_by_side(
        [MULTICAST, UNICAST],
        |_| hosts(3),
        |lab, link| {
            lab.set_faults(&[Fault::around(2).only(Frames::LargerThan(1300))]).unwrap();
            let flags = format!("{link} --suspect-after 1s");
            let start = |host| Node::start(lab.host(host), &format!("s{}", host + 1), &flags);
            let nodes = [0, 1, 2].map(start);
            nodes[0].site.await_trouble("s3", "no-large-frames");
            await_cluster(&nodes[..2]);
            lab.set_faults(&[]).unwrap();
            await_cluster(&nodes);
        },
    );
}
