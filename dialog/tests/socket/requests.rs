//! Each request takes effect in order, and gets exactly one confirmation.

use serde_json::json;
use xamp_abstract_net::MemoryLan;

use crate::harness::{Node, outcomes, payloads, send, station};

#[test]
fn two_members_join_talk_and_part() {
    let [s1, s2] = Node::pair();
    let mut bob = s2.say("JOIN g as=bob\n");
    assert!(bob.line().ends_with(" members=bob@s2 joined=bob@s2 history=new primary=yes"));
    assert_eq!(bob.line(), "OK 1");

    let mut ann = s1.say("JOIN g as=ann\nSEND g atomic 5\nhello\n");
    let view = ann.line();
    let id = view.split(' ').nth(2).unwrap();
    let start = format!("VIEW g {id} members=bob@s2,ann@s1 joined=ann@s1");
    assert_eq!(view, format!("{start} primary=yes"));
    assert_eq!(bob.line(), format!("{start} along=bob@s2 primary=yes"));
    assert_eq!([(); 4].map(|()| ann.line()), ["OK 1", "MSG g ann@s1 atomic 5", "hello", "OK 2"]);
    assert_eq!([bob.line(), bob.line()], ["MSG g ann@s1 atomic 5", "hello"]);

    ann.say("LEAVE g\n");
    assert_eq!(ann.line(), "OK 3");
    assert!(bob.line().ends_with(" members=bob@s2 left=ann@s1 along=bob@s2 primary=yes"));
}

#[test]
fn a_leave_waits_for_the_sends_before_it_and_a_join_for_the_leave() {
    let [s1, s2] = Node::pair();
    let _other = s2.member("");
    let round = |word| format!("JOIN g as=ann\n{}LEAVE g\n", send("atomic", word));
    let lines = s1.say(["one", "two", "three"].map(round).concat()).finish();
    assert_eq!(payloads(&lines), ["one", "two", "three"]);
    let confirmations: Vec<_> = lines.into_iter().filter(|line| line.starts_with("OK")).collect();
    assert_eq!(confirmations, Vec::from_iter((1..=9).map(|number| format!("OK {number}"))));
}

#[test]
fn requests_that_do_not_fit_the_membership_are_refused() {
    let node = Node::alone();
    let _bob = node.member("as=bob");
    let requests = [
        ("LEAVE g\n", "not-member"),
        ("SEND g atomic 1\nx\n", "not-member"),
        ("JOIN g as=bob\n", "name-taken"),
        ("JOIN g\n", "OK"),
        ("JOIN g as=twin\n", "already-member"),
        ("HELLO\n", "syntax"),
        ("SEND g atomic acks=2 1\nx\n", "bad-option"),
        ("LEAVE g\n", "OK"),
        ("SEND g atomic 1\nx\n", "not-member"),
        ("LEAVE g\n", "not-member"),
    ];
    let lines = node.say(requests.map(|(request, _)| request).concat()).finish();
    assert_eq!(outcomes(&lines, 1), requests.map(|(_, outcome)| outcome));
    assert_eq!(payloads(&lines), [""; 0]);
}

#[test]
fn sends_of_mixed_qualities_are_each_confirmed_once() {
    let [s1, s2] = Node::pair();
    let (mut sender, _other) = (s1.member(""), s2.member(""));
    sender.say((send("atomic", "") + &send("reliable", "r")).repeat(500));
    let lines = sender.finish();
    assert_eq!(outcomes(&lines, 2), ["OK"; 1000]);
    assert_eq!(payloads(&lines).len(), 1000);
}

#[test]
fn confirm_errors_silences_only_the_successful_sends_behind_it() {
    let node = Node::alone();
    let hello = send("atomic", "hello");
    let quiet = format!("SET confirm=errors\n{hello}SEND h atomic 0\n\nCHECK\n");
    let lines = node.say(format!("JOIN g\n{hello}{quiet}SET confirm=all\n{hello}")).finish();
    assert_eq!(payloads(&lines), ["hello"; 3]);
    let with_the_silent_one = [lines, vec!["OK 4".to_owned()]].concat();
    let outcomes = outcomes(&with_the_silent_one, 1);
    assert_eq!(outcomes, ["OK", "OK", "OK", "OK", "not-member", "OK", "OK", "OK"]);
}

#[test]
fn too_large_is_answered_from_the_first_line_and_the_payload_is_skipped() {
    let node = Node::alone();
    let mut raw = node.member("");
    raw.say("SEND g atomic 16777217\n");
    assert!(raw.line().starts_with("ERR 2 too-large "));
    raw.say("LEAVE g\n".repeat(2 << 20) + "x\n" + &send("atomic", "next"));
    assert_eq!(payloads(&raw.finish()), ["next"]);
}

#[test]
fn lost_framing_finishes_what_is_open_and_closes_only_that_connection() {
    let node = Node::alone();
    let mut bystander = node.member("");
    let stream = format!("JOIN g as=ann\n{}SEND g atomic -1\nCHECK\n", send("atomic", "before"));
    let lines = node.say(stream).rest();
    assert_eq!(
        (outcomes(&lines, 1), payloads(&lines)),
        (vec!["OK", "OK", "syntax"], vec!["before"])
    );
    bystander.skip_to("left=ann@s1");
    assert_eq!(node.counter("socket_framing_errors"), 1);
}

#[test]
fn outside_the_primary_component_a_join_is_confirmed_and_an_atomic_send_is_not() {
    let link = MemoryLan::new(1500).plug();
    let node = Node::start(station("s1").with_link(Box::new(link)).expect(3));
    let lines = node.say(format!("JOIN g\n{}", send("atomic", "no"))).finish();
    assert!(lines[0].ends_with("primary=no"), "{lines:?}");
    assert_eq!(outcomes(&lines, 1), ["OK", "not-primary"]);
    let status = node.status();
    assert_eq!(status["expect"], 3);
    assert!(!status["warnings"].to_string().contains("expect"), "{status}");
}

#[test]
fn the_status_tells_of_stations_groups_and_the_missing_expect() {
    let [s1, _s2] = Node::pair();
    let _member = s1.member("as=\"ann\\");
    let status = s1.status();
    assert_eq!((&status["station"], &status["link"]), (&json!("s1"), &json!("memory")));
    assert!([json!(["s1", "s2"]), json!(["s2", "s1"])].contains(&status["stations"]));
    assert_ne!(status["short_addresses"]["s1"].as_u64(), status["short_addresses"]["s2"].as_u64());
    assert_eq!(status["groups"][0]["members"], json!(["\"ann\\@s1"]));
    assert!(status["expect"].is_null());
    assert!(status["warnings"][0].as_str().unwrap().starts_with("expect is unset"));
}
