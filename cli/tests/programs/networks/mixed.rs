//! Networks where multicast reaches only some stations, or only at times.

use serde_json::json;
use xamp_lab::{Fault, Frames, lab_or_skip};

use super::support::*;

#[test]
fn those_that_multicast_reaches_share_one_frame_and_the_others_get_their_own() {
    const MESSAGES: u64 = 100;
    const BYTES: u64 = 1000;
    let Some(lab) = lab_or_skip(hosts(5)) else { return };
    lab.set_faults(&[Fault::around(4).only(Frames::IpMulticast)]).unwrap();
    let beyond = format!("{MULTICAST} {UNICAST}");
    let nodes = start_cluster(&lab, [MULTICAST, MULTICAST, MULTICAST, MULTICAST, &beyond]);
    nodes[4].await_link(0, "unicast", json!(["s1", "s2", "s3", "s4"]));
    let mut members = nodes.each_ref().map(|node| node.site.join("g --as m"));
    members[0].await_stderr("m@s5");

    let measure = || {
        let sent_bytes = lab.host(0).first().statistics().unwrap().sent_bytes;
        [nodes[0].count("udp_multicasts"), nodes[0].count("udp_relayed"), sent_bytes]
    };
    let (line, mut sent) = ("x".repeat(BYTES as usize) + "\n", 0);
    // A stall of the machine may pass for a lapse of multicast, or bring a repeat; but not each time.
    crate::support::until("a run with two copies of each message", || {
        nodes[0].await_link(0, "unicast", json!(["s5"]));
        let before = measure();
        members[0].write(line.repeat(MESSAGES as usize));
        sent += MESSAGES as usize;
        members.iter().for_each(|member| member.await_stdout(&line.repeat(sent)));
        let after = measure();
        let [multicasts, relayed, sent_bytes] = [0, 1, 2].map(|it| after[it] - before[it]);
        let least_frames = MESSAGES * BYTES / 1500;
        // Unicast to all would take four copies.
        let is_two_copies = sent_bytes / (MESSAGES * BYTES) == 2;
        is_two_copies && multicasts >= least_frames && relayed >= least_frames
    });
    for mut member in members {
        assert!(member.succeeds().stdout() == line.repeat(sent));
    }
    Chat::start(&nodes).finish_undisturbed(&nodes);
}

#[test]
fn multicast_that_stops_and_returns_changes_no_view() {
    side_by_side(
        [false, true],
        |_| hosts(3),
        |lab, has_key| {
            let key = KeyFile::new();
            let nodes = start_cluster(lab, [key.added_if(has_key, MULTICAST).as_str(); 3]);
            let chat = Chat::start(&nodes);
            let everywhere = Fault::partition([[0], [1], [2]]);
            for (paths, beyond) in
                [(Fault::to_host(2), json!(["s3"])), (everywhere, json!(["s2", "s3"]))]
            {
                for (faults, beyond, counter) in [
                    (vec![paths.only(Frames::IpMulticast)], beyond, "udp_relayed"),
                    (vec![], json!([]), "udp_multicasts"),
                ] {
                    lab.set_faults(&faults).unwrap();
                    nodes[0].await_link(0, "unicast", beyond);
                    nodes[0].await_count(counter, nodes[0].count(counter) + 10);
                    chat.await_flow();
                }
            }
            chat.finish_undisturbed(&nodes);
        },
    );
}
