//! Faults of the host itself.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use xamp_lab::{Host, lab_or_skip};

use super::Verdict;
use crate::networks::support::*;
use crate::support::{Site, is_machines_root, unprivileged};

#[test]
fn a_socket_that_is_missing_stale_closed_or_no_socket_is_named() {
    let site = Site::new();
    let missing = Verdict::of(&site, "");
    assert!(missing.finds(&["this host: no-socket"]).checks("unchecked").contains(&"multicast"));

    let mut station = site.serve("--name s1");
    site.await_primary(true);
    assert!(Verdict::of(&site, "").finds(&[]).checks("unchecked").contains(&"reachability"));
    Verdict::of(&site, "--cluster other").finds(&["s1: settings-differ"]);
    let text = site.run("doctor").succeeds().stdout();
    assert!(text.starts_with("ok        socket        s1 of cluster xamp"), "{text}");

    fs::set_permissions(&site.socket, Permissions::from_mode(0o000)).unwrap();
    unprivileged(|| Verdict::of(&site, "")).finds(&["this host: no-permission"]);
    fs::set_permissions(&site.socket, Permissions::from_mode(0o600)).unwrap();

    station.signal(Signal::SIGKILL);
    station.wait();
    Verdict::of(&site, "").finds(&["this host: stale-socket"]);

    fs::remove_file(&site.socket).unwrap();
    fs::write(&site.socket, "").unwrap();
    Verdict::of(&site, "").finds(&["this host: not-a-socket"]);
}

#[test]
fn a_hung_station_is_named_and_its_interface_left_alone() {
    let Some(lab) = lab_or_skip(hosts(1)) else { return };
    let node = Node::start(lab.host(0), "s1", MULTICAST);
    node.station.signal(Signal::SIGSTOP);
    let verdict = lab.host(0).run(|| Verdict::of(&node.site, MULTICAST)).unwrap();
    verdict.finds(&["this host: hung"]).says("the station cannot be asked");
}

#[test]
fn each_fault_of_an_interface_is_named_with_a_station_and_without() {
    type Harm = fn(&Host) -> std::io::Result<()>;
    let cases: [(&str, &str, Harm); 4] = [
        ("link-down", "link-down", |host| host.set_up(false)),
        ("no-carrier", "no-carrier", |host| host.set_carrier(false)),
        ("mtu-too-small", "mtu-too-small", |host| host.set_mtu(1000)),
        ("no-interface", "link-gone", Host::delete_interface),
    ];
    side_by_side(
        cases,
        |_| hosts(1),
        |lab, (planned, running, harm)| {
            let (host, mut node) = (lab.host(0), Node::start(lab.host(0), "s1", PACKET));
            harm(host).unwrap();
            node.await_trouble(running, "");
            Verdict::at(host, &node).finds(&[&format!("s1: {running}")]);
            node.stop();
            let verdict = Verdict::visiting(host, PACKET);
            assert!(
                verdict
                    .finds(&[&format!("this host: {planned}")])
                    .checks("unchecked")
                    .contains(&"loss")
            );
        },
    );
}

#[test]
fn a_lack_of_privileges_is_a_fault_unless_the_link_needs_none() {
    side_by_side(
        [PACKET, XDP, "--interface lan0", MULTICAST],
        |_| hosts(1),
        |lab, link| {
            let verdict =
                lab.host(0).run(|| unprivileged(|| Verdict::of(&Site::new(), link))).unwrap();
            match link {
                MULTICAST => verdict.finds(&[]).says("the udp link needs none"),
                _ => verdict.finds(&["this host: no-raw-privilege"]).says("setcap"),
            };
        },
    );
}

#[test]
fn the_loopback_suits_only_udp_and_a_bad_key_file_is_named() {
    let Some(lab) = lab_or_skip(hosts(1)) else { return };
    Verdict::visiting(lab.host(0), "--interface lo --link packet")
        .finds(&["this host: not-ethernet"]);
    let key = KeyFile::with(&["short"]);
    let flags = key.added_to(PACKET);
    Verdict::visiting(lab.host(0), &flags).finds(&["this host: bad-key-file"]);
}

#[test]
fn an_interface_that_has_a_station_is_not_touched() {
    let Some(lab) = lab_or_skip(hosts(1)) else { return };
    let link = if is_machines_root() { XDP } else { PACKET };
    let node = Node::start(lab.host(0), "s1", link);
    let verdict = Verdict::visiting(lab.host(0), link);
    verdict.finds(&[]).says("give its --socket").says("generic on lan0");
    assert_eq!(verdict.findings("notes"), [""; 0]);
    assert_eq!((node.count("link_outages"), node.count("link_reopenings")), (0, 0));
}

#[test]
fn nothing_is_sent_on_an_interface_that_was_not_named_or_that_the_station_does_not_use() {
    let Some(lab) = lab_or_skip(hosts(1)) else { return };
    let sent = || lab.host(0).first().statistics().unwrap().sent_frames;
    let (before, node) = (sent(), Node::start(lab.host(0), "s1", "--listen 127.0.0.1:7460"));
    Verdict::visiting(lab.host(0), "").finds(&["this host: no-socket"]);
    let verdict = lab.host(0).run(|| Verdict::of(&node.site, PACKET)).unwrap();
    verdict.says("the station does not use lan0");
    assert_eq!(sent(), before);
    Verdict::visiting(lab.host(0), PACKET)
        .finds(&[])
        .says("no other station of cluster xamp is heard");
    assert!(sent() > before);
}

#[test]
fn a_station_with_no_link_does_not_keep_the_doctor_from_the_network() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    let (idle, _other) =
        (Node::start(lab.host(0), "s1", ""), Node::start(lab.host(1), "s2", PACKET));
    lab.host(0).run(|| Verdict::of(&idle.site, PACKET)).unwrap().says("both ways with s2");
}
