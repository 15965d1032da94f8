//! A station on the UDP link whose address or interface changes under it.

use std::net::Ipv4Addr;

use xamp_lab::Lab;

use super::support::*;
use crate::privileges::{USER, may_change_user};

#[test]
fn a_change_of_address_loses_no_message() {
    let cases = [MULTICAST, UNICAST].into_iter().flat_map(|it| [(it, false), (it, true)]);
    side_by_side(
        cases,
        |_| hosts(3),
        |lab, (flags, has_key)| {
            let key = KeyFile::new();
            let nodes = start_cluster(lab, [key.added_if(has_key, flags).as_str(); 3]);
            let chat = Chat::start(&nodes);
            // The first is also the peer that the others were given.
            for (index, cable) in [0, 2].map(|index| (index, lab.host(index).first())) {
                let moves = nodes[1].count("udp_peers_moved");
                cable.remove_address(cable.ip_address()).unwrap();
                cable.add_address(Ipv4Addr::new(10, 77, 0, 100 + index as u8)).unwrap();
                nodes[1].await_count("udp_peers_moved", moves + 1);
                chat.await_flow();
            }
            chat.finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn a_recreated_interface_is_taken_up_again() {
    side_by_side([MULTICAST], |_| hosts(3), survives_a_new_interface);
}

#[test]
fn a_recreated_interface_is_taken_up_again_without_privileges() {
    if may_change_user() {
        let flags = format!("{MULTICAST} --user {USER}");
        side_by_side([flags.as_str()], |_| hosts(3), survives_a_new_interface);
    }
}

fn survives_a_new_interface(lab: &Lab, flags: &str) {
    let nodes = start_cluster(lab, [flags; 3]);
    let chat = Chat::start(&nodes);
    lab.host(1).delete_interface().unwrap();
    nodes[1].await_link(0, "state", "link-gone");
    lab.host(1).create_interface(1500).unwrap();
    nodes[1].await_link(0, "state", "up");
    chat.await_flow();
    // It has joined the multicast group on the new interface too.
    nodes.iter().for_each(|node| node.await_link(0, "unicast", Vec::<&str>::new()));
    assert_eq!(nodes[1].count("link_reopenings"), 1);
    chat.finish_undisturbed(&nodes);
}
