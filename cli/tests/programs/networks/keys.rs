//! Who is let in, and how that changes on a running cluster.

use std::slice;

use nix::sys::signal::Signal;
use serde_json::json;
use xamp::Keyring;
use xamp_lab::lab_or_skip;

use super::support::*;

/// How the log names the host with this index.
fn source(flags: &str, host: usize) -> String {
    let is_udp = flags.contains("udp") || flags.contains("--peer");
    if is_udp { format!("10.77.0.{}", host + 1) } else { format!("02:77:00:00:00:0{host}") }
}

fn ids(keys: &[&str]) -> serde_json::Value {
    json!(Keyring::parse(keys.join("\n")).unwrap().ids())
}

#[test]
fn a_wrong_key_or_none_is_shut_out_and_named_once_on_both_sides() {
    let links = ["--interface lan0", PACKET, MULTICAST, "--peer 10.77.0.1 --peer 10.77.0.2"];
    let cases = links.into_iter().flat_map(|link| [(link, true), (link, false)]);
    side_by_side(
        cases,
        |_| hosts(2),
        |lab, (link, stranger_has_key)| {
            let (key, other_key) = (KeyFile::new(), KeyFile::new());
            let flags = [key.added_to(link), other_key.added_if(stranger_has_key, link)];
            // The shorter its patience, the more often a station that is alone calls out.
            let start = |host| {
                let flags = format!("{} --suspect-after 250ms", flags[host]);
                Node::start(lab.host(host), &format!("s{host}"), &flags)
            };
            let nodes = [0, 1].map(start);
            let unreadable = if nodes[1].status()["link"] == "udp" {
                "udp_malformed"
            } else {
                "frames_encrypted"
            };
            let counters = match stranger_has_key {
                true => ["key_frames_wrong_key"; 2],
                false => ["key_frames_plain", unreadable],
            };
            for (host, node) in nodes.iter().enumerate() {
                node.await_trouble("wrong-key", &source(link, 1 - host));
                node.station.await_stderr("wrong-key");
            }
            let counts = [0, 1].map(|host| nodes[host].count(counters[host]));
            for (host, node) in nodes.iter().enumerate() {
                node.await_count(counters[host], counts[host] + 3);
                await_cluster(slice::from_ref(node));
            }
            for (host, mut node) in nodes.into_iter().enumerate() {
                node.stop();
                let lines = node.log_lines_with("wrong-key");
                assert!(
                    lines.len() == 1 && lines[0].contains(&source(link, 1 - host)),
                    "{lines:?}"
                );
            }
        },
    );
}

#[test]
fn keys_rotate_under_load_and_then_the_old_one_is_refused() {
    side_by_side(
        [PACKET, MULTICAST, UNICAST],
        |_| hosts(4),
        |lab, link| {
            let (old, new) = (&new_key()[..], &new_key()[..]);
            let files = [(); 3].map(|()| KeyFile::with(&[old]));
            let flags = files.each_ref().map(|file| file.added_to(link) + " --log-level trace");
            let nodes = start_cluster(lab, flags.each_ref().map(String::as_str));
            let chat = Chat::start(&nodes);
            for step in [&[old, new][..], &[new, old], &[new]] {
                for (node, file) in nodes.iter().zip(&files) {
                    file.write(step);
                    node.station.signal(Signal::SIGHUP);
                    node.await_status("the keys", |status| status["keys"] == ids(step));
                    chat.await_flow();
                }
            }
            nodes.iter().for_each(|node| assert_eq!(node.count("key_frames_wrong_key"), 0));

            let stale = KeyFile::with(&[old]);
            let _late = Node::start(lab.host(3), "late", &stale.added_to(link));
            nodes[0].await_trouble("wrong-key", &source(link, 3));
            chat.finish_undisturbed(&nodes);
            for node in &nodes {
                let status = node.site.run("status").succeeds().stdout();
                let shown = format!("{status}{}{}", node.status(), node.station.stderr());
                [old, new].iter().for_each(|key| assert_hidden(key, &shown));
            }
        },
    );
}

#[test]
fn a_bad_file_leaves_the_keys_as_they_were() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    let (old, new) = (&new_key()[..], &new_key()[..]);
    let file = KeyFile::with(&[old]);
    let nodes = start_cluster(&lab, [file.added_to(PACKET).as_str(); 2]);
    let chat = Chat::start(&nodes);
    let refuses = |cause: &str| {
        nodes[0].station.signal(Signal::SIGHUP);
        nodes[0].station.await_stderr(cause);
        assert!(nodes[0].log_lines_with(cause).concat().contains("keeping the keys as they were"));
        chat.await_flow();
        assert_eq!(nodes[0].status()["keys"], ids(&[old]));
    };
    file.write(&[new, &old[1..]]);
    refuses(":2: a key is 64 hex digits");
    file.write(&[]);
    refuses("there is no key");
    std::fs::remove_file(file.path()).unwrap();
    refuses("cannot read the key file");

    file.write(&[old, new]);
    nodes[0].station.signal(Signal::SIGHUP);
    nodes[0].await_status("both keys", |status| status["keys"] == ids(&[old, new]));
    chat.finish_undisturbed(&nodes);
    [old, new].iter().for_each(|key| assert_hidden(key, &nodes[0].station.stderr()));
}

#[test]
fn running_without_a_key_is_said_at_the_start_and_in_the_status() {
    side_by_side(
        [false, true],
        |_| hosts(1),
        |lab, has_key| {
            let key = KeyFile::new();
            let mut node = Node::start(lab.host(0), "s1", &key.added_if(has_key, PACKET));
            let status = node.status();
            assert_eq!(status["encrypted"], has_key);
            assert_eq!(status["warnings"].to_string().contains("there is no key"), !has_key);
            assert_eq!(node.site.run("status").succeeds().stdout().contains("NONE"), !has_key);
            node.stop();
            assert_eq!(node.log_lines_with("without a key").len(), usize::from(!has_key));
        },
    );
}
