//! Faults of the network, seen from a station and from a host that has none yet.

use std::thread;

use xamp_lab::{Fault, Frames, lab_or_skip};

use super::Verdict;
use crate::networks::support::*;

#[test]
fn a_healthy_cluster_has_no_fault_on_any_link_and_no_view_changes() {
    let cases = [(XDP, false), (PACKET, true), (MULTICAST, true), (UNICAST, false)];
    side_by_side(
        cases,
        |_| hosts(3),
        |lab, (link, has_key)| {
            let key = KeyFile::new();
            let flags = key.added_if(has_key, &format!("{link} --expect 2"));
            let nodes = start_cluster(lab, [flags.as_str(); 2]);
            let state = || {
                nodes.each_ref().map(|it| (it.status()["view"].clone(), it.count("station_checks")))
            };
            let before = state();

            let verdict = Verdict::at(lab.host(1), &nodes[1]);
            let unchecked: &[_] =
                if link == UNICAST { &["interface", "xdp", "multicast"] } else { &[] };
            assert_eq!(verdict.finds(&[]).checks("unchecked"), unchecked, "{:#}", verdict.0);
            assert_eq!(verdict.findings("notes").len(), usize::from(!has_key), "{:#}", verdict.0);

            let verdict =
                Verdict::visiting(lab.host(2), &flags.replace("--expect 2", "--expect 3"));
            verdict.finds(&[]).says("of 256 probes lost, both ways with s1, s2");
            assert_eq!(verdict.checks("unchecked"), [unchecked, &["expect", "stations"]].concat());
            assert_eq!(state(), before);
        },
    );
}

/// Faults of the third host that let some of its frames pass.
fn filters() -> [(&'static str, &'static str, Fault); 4] {
    [
        (
            "no-multicast",
            "multicast frames do not pass",
            Fault::from_host(2).only(Frames::Multicast),
        ),
        ("no-unicast", "unicast frames do not pass", Fault::from_host(2).only(Frames::Unicast)),
        (
            "no-large-frames",
            "frames of 1500 bytes",
            Fault::around(2).only(Frames::LargerThan(1400)),
        ),
        ("lossy", "probes (", Fault::around(2).share(0.15)),
    ]
}

#[test]
fn a_station_names_the_other_whose_path_is_sick() {
    side_by_side(
        filters(),
        |_| hosts(3),
        |lab, (symptom, detail, fault)| {
            let flags = format!("{PACKET} --expect 3");
            let nodes = start_cluster(lab, [flags.as_str(); 3]);
            lab.set_faults(&[fault]).unwrap();
            Verdict::at(lab.host(0), &nodes[0]).finds(&[&format!("s3: {symptom}")]).says(detail);
        },
    );
}

#[test]
fn a_fault_that_the_stations_have_found_already_is_named_once_at_either_end() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let flags = format!("{PACKET} --expect 3 --suspect-after 1s");
    let nodes = start_cluster(&lab, [flags.as_str(); 3]);
    lab.set_faults(&[Fault::from_host(2)]).unwrap();
    nodes[0].site.await_stations(2);
    nodes[2].await_trouble("one-way", "s3");
    let verdict = Verdict::at(lab.host(2), &nodes[2]);
    let faults = verdict.says("does not hear s3, though s3 hears it").lasting_faults();
    assert_eq!(faults.iter().filter(|it| it.ends_with("one-way")).count(), 1, "{faults:?}");

    lab.set_faults(&[Fault::to_host(2)]).unwrap();
    nodes[0].await_trouble("one-way", "s3 does not hear");
    assert_eq!(Verdict::at(lab.host(0), &nodes[0]).lasting_faults(), ["s3: one-way"]);
}

#[test]
fn a_host_with_no_station_finds_that_the_fault_is_at_its_own_end() {
    // With no multicast it cannot call the roll, and learns only of stations that it overhears.
    side_by_side(
        filters().into_iter().skip(1),
        |_| hosts(3),
        |lab, (symptom, detail, fault)| {
            let _nodes = start_cluster(lab, [PACKET; 2]);
            lab.set_faults(&[fault]).unwrap();
            Verdict::visiting(lab.host(2), PACKET)
                .finds(&[&format!("new: {symptom}")])
                .says(detail);
        },
    );
}

#[test]
fn a_host_with_no_station_tells_which_way_nothing_passes() {
    let cases = [
        (Fault::from_host(1), false, "s1: one-way", "s1 does not hear new, though new hears it"),
        (Fault::from_host(1), true, "new: one-way", "a station with this key is heard"),
        (Fault::from_host(1).only(Frames::Multicast), false, "s1: no-multicast", "from new to s1,"),
        (Fault::around(1).only(Frames::Multicast), false, "new: missing", "pass multicast"),
    ];
    side_by_side(
        cases,
        |_| hosts(2),
        |lab, (fault, has_key, finding, detail)| {
            let key = KeyFile::new();
            let flags = key.added_if(has_key, &format!("{PACKET} --expect 2"));
            let _node = Node::start(lab.host(0), "s1", &flags);
            lab.set_faults(&[fault]).unwrap();
            Verdict::visiting(lab.host(1), &flags).finds(&[finding]).says(detail);
        },
    );
}

#[test]
fn stations_that_crashed_stopped_or_never_came_are_named() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let flags = format!("{PACKET} --expect 4 --suspect-after 1s");
    let mut nodes = start_cluster(&lab, [flags.as_str(); 3]);
    nodes[1].stop();
    nodes[0].site.await_stations(2);
    nodes[2].kill();
    nodes[0].await_trouble("silent", "s3");
    let faults = Verdict::at(lab.host(0), &nodes[0]).lasting_faults();
    assert_eq!(faults, ["s3: silent", "s2: absent", "s1: missing", "s1: not-primary"]);
}

#[test]
fn on_udp_filtered_multicast_is_a_note_and_a_peer_that_does_not_answer_a_fault() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    lab.set_faults(&[Fault::around(1).only(Frames::IpMulticast)]).unwrap();
    let nodes = start_cluster(&lab, [MULTICAST, &format!("{MULTICAST} {UNICAST}")]);
    thread::scope(|scope| {
        scope.spawn(|| {
            _ = Verdict::visiting(lab.host(2), "--peer 10.77.0.1:7460").finds(&["new: no-peers"])
        });
        let verdict = Verdict::at(lab.host(0), &nodes[0]);
        assert!(verdict.finds(&[]).findings("notes").contains(&"s2: no-multicast".to_owned()));
    });
}

#[test]
fn two_doctors_measure_the_path_between_them_with_no_station_at_all() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    lab.host(1).set_mtu(1400).unwrap();
    let visit = |host, name| {
        let flags = format!("{PACKET} --name {name} --patience 60s");
        lab.host(host).run(|| Verdict::of(&crate::support::Site::new(), &flags)).unwrap()
    };
    thread::scope(|scope| {
        let first = scope.spawn(|| visit(0, "a"));
        thread::sleep(std::time::Duration::from_secs(2));
        visit(1, "b").finds(&["b: small-mtu"]).says("both ways with a");
        first.join().unwrap().finds(&["b: small-mtu"]).says("both ways with b");
    });
}
