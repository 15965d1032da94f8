//! After `OPEN`, the socket is a pipe to the group.

use std::time::Duration;

use xamp::MAX_MESSAGE_BYTES;
use xamp_abstract_net::MemoryLan;

use crate::harness::{Node, outcomes, send, station, until};

#[test]
fn lines_are_messages_and_closing_is_leaving() {
    let [s1, s2] = Node::pair();
    let mut member = s1.member("");
    let mut device = s2.say("open g atomic as=pipe\r\ngrüß dich\n");
    assert_eq!(device.line(), "grüß dich");
    assert_eq!(member.skip_to("MSG"), "MSG g pipe@s2 atomic 11");
    member.say(send("reliable", "und du"));
    assert_eq!(device.line(), "und du");
    drop(device);
    member.skip_to("left=pipe@s2");
}

#[test]
fn only_the_line_end_is_taken_from_a_line() {
    let lines =
        Node::alone().say("OPEN g atomic\ncrlf\r\n\n  spaces \nLEAVE g\na\rb\\n\n").finish();
    assert_eq!(lines, ["crlf", "", "  spaces ", "LEAVE g", "a\rb\\n"]);
}

#[test]
fn a_half_close_ends_the_last_line() {
    let node = Node::alone();
    assert_eq!(node.say("OPEN g atomic\nfirst\nlast").finish(), ["first", "last"]);

    let largest = "x".repeat(MAX_MESSAGE_BYTES);
    assert!(node.say(format!("OPEN g atomic\n{largest}")).finish() == [&*largest]);
    let lines = node.say(format!("OPEN g atomic\n{largest}x")).finish();
    assert_eq!(outcomes(&lines, 2), ["too-large"]);
}

#[test]
fn a_line_whose_writer_dies_is_not_sent() {
    let node = Node::alone();
    let mut watcher = node.member("");
    drop(node.say("OPEN g atomic as=pipe\nwhole\npay 100"));
    watcher.skip_to("whole");
    assert!(watcher.line().contains("left=pipe@s1"));
    assert_eq!(node.counter("socket_errors"), 1);
}

#[test]
fn a_payload_that_holds_line_feeds_is_still_one_line() {
    let node = Node::alone();
    let mut device = node.say("OPEN g atomic\nready\n");
    assert_eq!(device.line(), "ready");
    let large = "ab\n".repeat(200_000);
    let sends = ["one\ntwo\n", &large, "after"].map(|payload| send("atomic", payload)).concat();
    node.say(format!("JOIN g\n{sends}")).finish();
    assert_eq!(device.finish(), [r"one\ntwo\n", &r"ab\n".repeat(200_000), "after"]);
    assert_eq!(node.counter("socket_messages_escaped"), 2);
}

#[test]
fn a_failed_send_is_reported_and_closes_the_device() {
    let link = MemoryLan::new(1500).plug();
    let node = Node::start(station("s1").with_link(Box::new(link)).expect(3));
    let lines = node.say("OPEN g atomic\none\n").rest();
    assert_eq!(outcomes(&lines, 2), ["not-primary", "closed"]);
}

#[test]
fn the_lines_behind_a_refused_open_are_not_requests() {
    let node = Node::alone();
    let _bob = node.member("as=bob");
    assert_eq!(outcomes(&node.say("OPEN g atomic as=bob\nCHECK\n").rest(), 1), ["name-taken"]);
    assert_eq!(outcomes(&node.say("OPEN g sloppy\nCHECK\n").rest(), 1), ["syntax"]);
    let lines = node.say("JOIN h\nOPEN g atomic\nCHECK\n").rest();
    assert_eq!(outcomes(&lines, 1), ["OK", "already-member"]);
}

#[test]
fn an_open_waits_for_the_leave_before_it() {
    let lines = Node::alone().say("JOIN g\nLEAVE g\nOPEN g reliable\nhello\n").finish();
    assert_eq!(lines[1..], ["OK 1", "OK 2", "hello"]);
}

#[test]
fn a_device_that_is_not_read_is_removed_and_told() {
    let node = Node::start(station("s1").remove_after(Duration::from_millis(500)));
    let mut device = node.say("OPEN g atomic\n");
    let line = "x".repeat(5 << 20);
    device.say(format!("{line}\n").repeat(3));
    until("the removal", || node.status()["groups"][0].is_null());
    let lines = device.rest();
    assert!(lines[0] == line);
    let [.., removed, closed] = &lines[..] else { panic!("too few lines") };
    assert_eq!(removed, "REMOVED g too-slow");
    assert!(closed.starts_with("ERR 5 closed "), "{closed}");
}
