//! Stations of different releases, which `--fault wire-versions` lets this one play.

use xamp_lab::lab_or_skip;

use super::support::*;

fn speaking(versions: &str, flags: &str) -> String {
    format!("{flags} --expect 3 --fault wire-versions={versions}")
}

#[test]
fn one_rolling_restart_raises_the_version_and_another_lowers_it_while_the_rest_go_on() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let mut nodes = start_cluster(&lab, [speaking("1", PACKET).as_str(); 3]);
    for (versions, in_use) in [("1..2", [1, 1, 2]), ("1", [1, 1, 1])] {
        for (host, in_use) in in_use.into_iter().enumerate() {
            // The station that restarts is the last, and the members of the other two keep sending.
            nodes.rotate_left(1);
            let mut chat = Chat::start(&nodes[..2]);
            nodes[2].stop();
            chat.await_flow();
            nodes[2] = Node::start(lab.host(host), &nodes[2].name, &speaking(versions, PACKET));
            await_cluster(&nodes);
            for status in nodes.iter().map(Node::status) {
                assert!(status["wire_version"] == in_use && status["primary"] == true, "{status}");
            }
            chat.await_flow();
            chat.finish_among(&[0, 1]);
            let history = chat.history(0);
            assert!(chat.history(1) == history);
            assert!([0, 1].into_iter().all(|it| numbers_of(it, &history).eq(0..chat.sent(it))));
            drop(chat);
            let has_no_group = |status: &serde_json::Value| status["groups"].get(0).is_none();
            nodes.iter().for_each(|node| node.await_status("no members", has_no_group));
        }
    }
}

#[test]
fn stations_with_no_version_in_common_both_name_both_versions_on_every_link() {
    let cases = [(XDP, false), (PACKET, true), (MULTICAST, false), (UNICAST, true)];
    side_by_side(
        cases,
        |_| hosts(2),
        |lab, (link, has_key)| {
            let key = KeyFile::new();
            let flags = |versions| speaking(versions, &key.added_if(has_key, link));
            let flags = |versions| flags(versions) + " --suspect-after 500ms";
            let old = Node::start(lab.host(0), "old", &flags("1..2"));
            let new = Node::start(lab.host(1), "new", &flags("3..4"));
            for (node, words) in [
                (&old, "new speaks wire version 3 to 4 and old speaks 1 to 2"),
                (&new, "old speaks wire version 1 to 2 and new speaks 3 to 4"),
            ] {
                node.await_trouble("other-version", words);
                node.await_count("station_frames_incompatible", 4);
                node.station.await_stderr(words);
                assert_eq!(node.log_lines_with("other-version").len(), 1);
                assert!(node.status()["stations"].get(1).is_none());
            }
        },
    );
}
