//! Networks with no multicast, where stations start from `--peer`.

use serde_json::json;
use xamp_lab::lab_or_skip;

use super::support::*;

#[test]
fn one_peer_is_enough_even_after_it_has_died() {
    side_by_side(
        [false, true],
        |_| hosts(3),
        |lab, has_key| {
            let key = KeyFile::new();
            let flags = key.added_if(has_key, &format!("{UNICAST} --suspect-after 1s"));
            let mut nodes = start_cluster(lab, [flags.as_str(); 3]);
            nodes[0].kill();
            await_cluster(&nodes[1..]);

            // Its only peer is dead, so it has to be found by a station that remembers its place.
            nodes[2].kill();
            await_cluster(&nodes[1..2]);
            nodes[2] = Node::start(lab.host(2), "s3", &flags);
            await_cluster(&nodes[1..]);
            let member = nodes[1].site.join("g");
            nodes[2].site.run("send g back").succeeds();
            member.await_stdout("back\n");
        },
    );
}

#[test]
fn a_chain_of_peers_becomes_one_cluster() {
    let Some(lab) = lab_or_skip(hosts(4)) else { return };
    let flags = ["--listen 9000", "--peer 10.77.0.1:9000", "--peer 10.77.0.2", "--peer 10.77.0.3"];
    let nodes = start_cluster(&lab, flags);
    Chat::start(&nodes).finish_undisturbed(&nodes);
}

#[test]
fn a_station_whose_peers_do_not_answer_says_so_and_its_own_address_is_no_peer() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    // It starts first, so it has been alone for longer when the other complains.
    let content = Node::start(lab.host(0), "content", "--peer 10.77.0.1 --peer 127.0.0.1");
    let flags = "--peer 10.77.0.2 --peer 10.77.0.3 --peer nowhere";
    let lonely = Names::new("").start(lab.host(1), "lonely", flags);
    lonely.await_trouble("no-peers", "no answer from 10.77.0.3:7450, nowhere:7450 (");
    lonely.station.await_stderr("no-peers: ");
    assert_eq!(content.status()["troubles"], json!([]));
    assert_eq!(content.count("udp_peers_found"), 0);
    await_cluster(std::slice::from_ref(&content));

    let nodes = [content, lonely, Node::start(lab.host(2), "late", UNICAST)];
    await_cluster(&nodes);
    nodes[1].await_status("no trouble", |status| status["troubles"] == json!([]));
    assert_eq!(nodes[1].log_lines_with("no-peers").len(), 1);
    Chat::start(&nodes).finish_undisturbed(&nodes);
}

#[test]
fn a_name_is_resolved_again_when_it_stops_answering() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let names = Names::new("10.77.0.2 partner");
    let seeker = names.start(lab.host(0), "seeker", "--peer partner");
    // Neither partner knows of anybody.
    let mut nodes = [seeker, Node::start(lab.host(1), "old", "--listen 7450")];
    await_cluster(&nodes);

    nodes[1].stop();
    nodes[1] = Node::start(lab.host(2), "new", "--listen 7450");
    names.set("10.77.0.3 partner");
    await_cluster(&nodes);
}
