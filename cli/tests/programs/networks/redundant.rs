//! Stations with two interfaces.

use serde_json::json;
use xamp_lab::SecondNetwork::{self, OwnSwitch, SameSwitch};
use xamp_lab::{Cable, Lab, LabBuilder};

use super::support::*;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Cut {
    Silent,
    Carrier,
    Down,
    Deletion,
}

impl Cut {
    fn set(self, cable: &Cable, is_cut: bool) {
        match self {
            Self::Silent => cable.set_plugged(!is_cut),
            Self::Carrier => cable.set_carrier(!is_cut),
            Self::Down => cable.set_up(!is_cut),
            Self::Deletion if is_cut => cable.delete_interface(),
            Self::Deletion => cable.create_interface(1500),
        }
        .unwrap();
    }

    fn state(self) -> &'static str {
        match self {
            Self::Silent => "link-silent",
            Self::Carrier => "no-carrier",
            Self::Down => "link-down",
            Self::Deletion => "link-gone",
        }
    }
}

fn both(link: &str) -> String {
    format!("--interface lan0 --interface lan1 --link {link}")
}

fn two_networks(network: SecondNetwork) -> LabBuilder {
    hosts(3).second_network(network)
}

fn cable(lab: &Lab, host: usize, path: usize) -> &Cable {
    lab.host(host).cables().nth(path).unwrap()
}

#[track_caller]
fn await_health(nodes: &[Node], path: usize) {
    for node in nodes {
        node.await_link(path, "state", "up");
        node.await_link(path, "unheard", json!([]));
    }
}

/// Each cut but the first also shows that the other link has come back from the one before.
fn survives_every_cut(lab: &Lab, (link, network, has_key): (&str, SecondNetwork, bool)) {
    let key = KeyFile::new();
    let nodes = start_cluster(lab, [key.added_if(has_key, &both(link)).as_str(); 3]);
    let chat = Chat::start(&nodes);
    let cuts = [Cut::Deletion, Cut::Down, Cut::Carrier, Cut::Silent];
    for (cut, path) in cuts.into_iter().flat_map(|cut| [(cut, 0), (cut, 1)]) {
        cut.set(cable(lab, 0, path), true);
        nodes[0].await_link(path, "state", cut.state());
        chat.await_flow();
        if cut == Cut::Silent {
            nodes[0].await_link(path, "unheard", json!(["s2", "s3"]));
            nodes[0].await_trouble("link-silent", cable(lab, 0, path).interface());
            await_health(&nodes[..1], 1 - path);
        }
        // On one switch, the others hear its remaining interface on both of theirs.
        if cut == Cut::Silent && network == OwnSwitch {
            nodes[1].await_link(path, "unheard", json!(["s1"]));
        }
        cut.set(cable(lab, 0, path), false);
        await_health(&nodes, path);
    }
    chat.finish_undisturbed(&nodes);
}

#[test]
fn either_ethernet_link_may_fail_in_any_way() {
    let cases =
        [("auto", OwnSwitch, false), ("packet", OwnSwitch, true), ("packet", SameSwitch, false)];
    side_by_side(cases, |case| two_networks(case.1), survives_every_cut);
}

#[test]
fn either_udp_link_may_fail_in_any_way() {
    let cases = [("udp", OwnSwitch, true), ("udp", SameSwitch, false)];
    side_by_side(cases, |case| two_networks(case.1), survives_every_cut);
}

#[test]
fn one_working_link_is_enough_to_start_and_the_other_joins_in_later() {
    let cases = ["packet", "udp"].map(|link| [(link, Cut::Down, 1), (link, Cut::Deletion, 0)]);
    side_by_side(
        cases.concat(),
        |_| two_networks(OwnSwitch),
        |lab, (link, cut, path)| {
            cut.set(cable(lab, 0, path), true);
            let nodes = start_cluster(lab, [both(link).as_str(); 3]);
            let chat = Chat::start(&nodes);
            nodes[0].await_link(path, "state", cut.state());
            nodes[1].await_link(path, "unheard", json!(["s1"]));

            cut.set(cable(lab, 0, path), false);
            await_health(&nodes, path);
            Cut::Silent.set(cable(lab, 0, 1 - path), true);
            chat.finish_undisturbed(&nodes);
        },
    );
}

#[test]
fn a_station_with_one_interface_takes_part_among_those_with_two() {
    let cases = ["packet", "udp"].map(|link| [(link, OwnSwitch), (link, SameSwitch)]);
    side_by_side(
        cases.concat(),
        |case| two_networks(case.1),
        |lab, (link, _)| {
            let single = format!("--interface lan0 --link {link}");
            let nodes = start_cluster(lab, [&both(link), &both(link), &single]);
            let chat = Chat::start(&nodes);
            // It is not missed on a network that it was never on.
            (0..2).for_each(|path| await_health(&nodes[..2], path));
            Cut::Silent.set(cable(lab, 0, 1), true);
            nodes[0].await_link(1, "unheard", json!(["s2"]));
            chat.finish_undisturbed(&nodes);
        },
    );
}
