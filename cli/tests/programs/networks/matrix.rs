//! One story on every link, with and without a key: wrong clocks and loss all along, a partition
//! and its merge, and then a crash.

use std::time::Duration;

use xamp_lab::{Fault, Lab, SecondNetwork, skip};

use super::support::*;
use crate::support::{is_machines_root, until};

const REDUNDANT: &str = "--interface lan0 --interface lan1 --link packet";
const LOSS: f64 = 0.03;
const DRIFT_PPM: f64 = 10_000.0;
/// Any wider bound would say nothing.
const WIDEST_BOUND: Duration = Duration::from_millis(100);

#[test]
fn histories_and_clocks_hold_on_xdp() {
    if !is_machines_root() {
        return skip("AF_XDP, which needs the machine's root");
    }
    tell_the_story_on(&[XDP]);
}

#[test]
fn histories_and_clocks_hold_on_the_packet_link_and_on_two() {
    tell_the_story_on(&[PACKET, REDUNDANT]);
}

#[test]
fn histories_and_clocks_hold_on_udp_by_multicast_and_by_unicast() {
    tell_the_story_on(&[MULTICAST, UNICAST]);
}

#[test]
fn histories_and_clocks_hold_with_delay_and_jitter() {
    tell_the_story_on(&[&format!("{MULTICAST} --fault delay=5ms --fault jitter=2ms")]);
}

fn tell_the_story_on(links: &[&str]) {
    let cases = links.iter().flat_map(|link| [(link, false), (link, true)]);
    let lab = hosts(3).second_network(SecondNetwork::OwnSwitch);
    side_by_side(
        cases,
        |_| lab.clone(),
        |lab, (link, has_key)| {
            let key = KeyFile::new();
            let flags = [0.0, 1.0, 2.0].map(|it: f64| {
                let (offset, drift) = (3600.0 * it, DRIFT_PPM * it);
                let clock =
                    format!("--fault clock-offset={offset}s --fault clock-drift-ppm={drift}");
                key.added_if(has_key, &format!("{link} --expect 3 --suspect-after 2s {clock}"))
            });
            // Of two links, both must lose a frame for it to be missed.
            let loss = if *link == REDUNDANT { LOSS.sqrt() } else { LOSS };
            set_weather(lab, loss, None);
            let nodes = start_cluster(lab, flags.each_ref().map(String::as_str));
            nodes.iter().for_each(|node| assert_eq!(node.status()["encrypted"], has_key));
            tell_the_story(lab, loss, nodes);
        },
    );
}

fn tell_the_story(lab: &Lab, loss: f64, mut nodes: [Node; 3]) {
    let mut chat = Chat::start(&nodes);
    nodes.iter().for_each(|node| node.await_count("frames_retransmitted", 1));
    clocks_agree_within_their_bounds(&nodes);

    set_weather(lab, loss, Some(Fault::around(2)));
    await_cluster(&nodes[..2]);
    chat.members[2].await_stderr("not primary");
    chat.await_flow_among(&[0, 1]);
    let before_the_merge = chat.history(2);

    set_weather(lab, loss, None);
    await_cluster(&nodes);
    chat.await_flow();

    nodes[0].kill();
    await_cluster(&nodes[1..]);
    chat.members[1].await_stderr("failed: m@s1");
    chat.await_flow_among(&[1, 2]);
    chat.finish_among(&[1, 2]);

    // The second member was in the primary component throughout.
    let [crashed, whole, cut_off] = [0, 1, 2].map(|index| chat.history(index));
    assert!(whole.starts_with(&crashed), "the crashed member delivered something else");
    let (early, late) = cut_off.split_at(before_the_merge.len());
    assert!(whole.starts_with(early), "the minority delivered something else");
    assert!(whole.ends_with(late), "the histories differ after the merge");
    assert!(cut_off.len() < whole.len(), "the minority missed nothing");
    assert!(numbers_of(0, &whole).zip(0..).all(|(number, expected)| number == expected));
    assert!(numbers_of(1, &whole).eq(0..chat.sent(1)));
    assert!(numbers_of(2, &whole).is_sorted_by(|earlier, later| earlier < later));
}

fn set_weather(lab: &Lab, loss: f64, cut: Option<Fault>) {
    let faults = Vec::from_iter((0..3).map(|host| Fault::to_host(host).share(loss)).chain(cut));
    lab.set_faults(&faults).unwrap();
    lab.set_second_faults(&faults).unwrap();
}

fn clocks_agree_within_their_bounds(nodes: &[Node; 3]) {
    for (node, expected_ppm) in nodes.iter().zip([-DRIFT_PPM, 0.0, DRIFT_PPM]) {
        node.await_status("the median rate and a narrow bound", |status| {
            let (drift, error) = (&status["clock"]["drift_ppm"], &status["clock"]["error_ns"]);
            drift.as_f64().is_some_and(|ppm| (ppm - expected_ppm).abs() < DRIFT_PPM / 2.0)
                && error.as_u64().is_some_and(|it| Duration::from_nanos(it) < WIDEST_BOUND)
        });
    }
    let mut clients = nodes.each_ref().map(Node::client);
    until("one time base", || {
        let [first, second, third] = clients.each_mut().map(|it| it.time().unwrap().base);
        first == second && second == third
    });
    let mut earlier = clients[0].time().unwrap();
    // Each pair is read in both orders, so that neither can be ahead unseen.
    for index in [1, 2, 0, 2, 1, 0].repeat(30) {
        let later = clients[index].time().unwrap();
        let slack = (earlier.error + later.error).as_nanos() as u64;
        assert_eq!(later.base, earlier.base);
        assert!(later.nanoseconds + slack >= earlier.nanoseconds, "{earlier:?} {later:?}");
        earlier = later;
    }
    let offset = |node: &Node| node.status()["clock"]["offset_ns"].as_f64().unwrap();
    assert_eq!(((offset(&nodes[2]) - offset(&nodes[0])) / 60e9).round(), 120.0);
}
