//! The bounds on what all clients together, and each user's, may have.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use nix::unistd::geteuid;
use rustix::thread::{Uid, set_thread_res_uid};
use xamp::MAX_MESSAGE_BYTES;
use xamp_dialog::ServerBuilder;

use crate::harness::{Node, Raw, outcomes, send, station, until};
use crate::resources::in_own_process;

const BUFFERED_BYTES: usize = 128 << 20;
/// More than a socket holds, so the station has read some of it once it is written.
const START_BYTES: usize = 1 << 20;

fn limited(limit: impl FnOnce(ServerBuilder) -> ServerBuilder) -> Node {
    Node::start_limited(station("s1"), limit)
}

fn with_small_buffers() -> Node {
    limited(|server| server.max_buffered_bytes(BUFFERED_BYTES))
}

fn start_largest_send(raw: &mut Raw) {
    raw.say(format!("SEND g atomic {MAX_MESSAGE_BYTES}\n{}", "x".repeat(START_BYTES)));
}

fn finish_largest_send(raw: &mut Raw) {
    raw.say("x".repeat(MAX_MESSAGE_BYTES - START_BYTES) + "\n");
}

/// Sends the largest message to no group. If it finds room, the answer is `not-member`.
fn has_room_for_the_largest(node: &Node) -> bool {
    let mut raw = node.say("");
    start_largest_send(&mut raw);
    finish_largest_send(&mut raw);
    raw.line().starts_with("ERR 1 not-member")
}

#[test]
fn members_and_outsiders_are_bounded_and_their_places_come_back() {
    let node = limited(|server| server.max_members(2));
    let (first, mut second) = (node.member(""), node.member(""));
    second.say("JOIN h\nSEND h atomic outside=yes 0\n\n");
    assert!(second.skip_to("ERR 2").contains("busy the station has 2 members at most"));
    assert!(second.skip_to("ERR 3").contains("busy the station has 2 members at most"));
    assert_eq!(node.counter("socket_members_refused"), 2);
    drop(first);
    until("the place to be free", || node.status()["members"] == 1);
    second.say("JOIN h\nLEAVE h\n");
    second.skip_to("OK 5");
    assert_eq!(node.status()["members"], 1);
}

#[test]
fn half_sent_messages_fill_the_buffers_only_for_a_while() {
    let node = with_small_buffers();
    let mut healthy = node.member("");
    let mut stalled = [(); 8].map(|()| node.say(""));
    stalled.iter_mut().for_each(start_largest_send);
    assert_eq!(node.counter("socket_memory_sends_refused"), 1);
    healthy.say(send("atomic", "small ones pass"));
    healthy.skip_to("OK 2");

    // Seven fitted, and five leave room for the largest message outside the operators' eighth.
    until("the evictions", || node.counter("socket_memory_sends_evicted") == 2);
    assert!(has_room_for_the_largest(&node));
    let mut codes = stalled.map(|mut raw| {
        finish_largest_send(&mut raw);
        raw.say("CHECK\n");
        outcomes(&raw.finish(), 1).join(" ")
    });
    codes.sort();
    assert_eq!(codes[..3], ["busy OK"; 3]);
    assert_eq!(codes[3..], ["not-member OK"; 5]);
}

#[test]
fn a_device_whose_long_line_finds_no_room_is_told() {
    let node = with_small_buffers();
    let mut stalled = [(); 8].map(|()| node.say(""));
    stalled.iter_mut().for_each(start_largest_send);
    let mut device = node.say("OPEN g atomic\n".to_owned() + &"x".repeat(256 << 10));
    assert!(device.line().starts_with("ERR 2 busy the station has 134217728 bytes of buffers"));
    assert!(device.rest().is_empty());
}

/// Has a member in each of so many groups, and sends each of them these messages.
fn fill_groups(node: &Node, groups: usize, options: &str, sizes: &[usize]) -> Vec<Raw> {
    let mut sender = node.say("");
    let fill = |group| {
        let mut member = node.say(format!("JOIN g{group} {options}\n"));
        member.skip_to("OK 1");
        for &size in sizes {
            sender.say(format!("SEND g{group} reliable outside=yes {size}\n"));
            sender.say("x".repeat(size) + "\n");
            sender.line();
        }
        member
    };
    (0..groups).map(fill).collect()
}

#[test]
fn members_that_sit_on_their_backlogs_are_removed_and_told() {
    let node = with_small_buffers();
    let members = fill_groups(&node, 7, "prefetch=1", &[1, 15 << 20]);
    until("a removal", || node.counter("socket_memory_members_removed") > 0);
    assert!(has_room_for_the_largest(&node));
    let is_removed = |mut member: Raw| {
        member.say("CHECK\n");
        member.through_answer(2).iter().any(|line| line.ends_with(" too-slow"))
    };
    assert_eq!(members.into_iter().map(is_removed).filter(|&it| it).count(), 1);
}

#[test]
fn connections_that_sit_on_their_output_are_closed() {
    let node = with_small_buffers();
    let _members = fill_groups(&node, 7, "", &[15 << 20]);
    until("one to be closed", || node.status()["members"] == 6);
    assert_eq!(node.counter("socket_memory_connections_closed"), 1);
    assert!(has_room_for_the_largest(&node));
}

#[test]
fn a_message_that_many_members_share_is_counted_once() {
    let node = with_small_buffers();
    let _members = ["", "prefetch=1"].map(|options| [(); 20].map(|()| node.member(options)));
    let mut sender = node.say("SEND g reliable outside=yes 0\n\n");
    sender.say(format!("SEND g reliable outside=yes {}\n{}\n", 15 << 20, "x".repeat(15 << 20)));
    sender.skip_to("OK 2");
    // What these read adds up to the limit, which forces an audit.
    assert!((0..6).all(|_| has_room_for_the_largest(&node)));
    assert_eq!(node.status()["members"], 41);
}

#[test]
fn sends_that_outlive_their_connections_still_count() {
    let node = with_small_buffers();
    let mut blocker = node.member("");
    blocker.say_until_pushed_back(send("atomic", &"x".repeat(60_000)).as_bytes());
    let leave_behind = |request: &str| {
        let connections = node.status()["connections"].clone();
        drop(node.say(format!("JOIN g\n{request}")));
        until("it to be closed", || node.status()["connections"] == connections);
    };
    let (large, small) =
        (send("atomic", &"x".repeat(8 << 20)), send("atomic", &"x".repeat(200_000)));
    (0..16).for_each(|_| leave_behind(&large));
    let refused = node.counter("socket_memory_sends_refused");
    assert!(refused > 0);
    until("small sends to be refused too", || {
        leave_behind(&small);
        node.counter("socket_memory_sends_refused") > refused
    });
    drop(blocker);
    until("the queues to drain", || has_room_for_the_largest(&node));
}

/// The server's own user is an operator, so only a thread of the test may be another.
pub(crate) fn connect_as(node: &Node, uid: u32) -> Raw {
    for path in [&node.path, node.path.parent().unwrap()] {
        fs::set_permissions(path, Permissions::from_mode(0o777)).unwrap();
    }
    let become_user = |uid| set_thread_res_uid(None, uid, None).unwrap();
    become_user(Uid::from_raw(uid));
    let raw = node.say("");
    become_user(Uid::ROOT);
    raw
}

#[test]
fn one_user_cannot_shut_out_another_and_none_can_shut_out_root() {
    if !geteuid().is_root() {
        return xamp_lab::skip("only root can act as another user");
    }
    in_own_process(|| {
        let node = limited(|it| it.max_connections(8).max_members(2).max_buffered_bytes(0));
        let connect = |uid| connect_as(&node, uid);
        let mut anns = [1001; 4].map(connect);
        assert!(connect(1001).line().starts_with("ERR 1 busy user 1001 has 4 connections at most"));
        let mut bobs = [1002; 3].map(connect);
        assert!(connect(1003).line().contains("last of its 8 connections for operators"));
        let mut root = connect(0);
        assert!(connect(0).line().starts_with("ERR 1 busy the station has 8 connections"));

        anns[0].say("JOIN a\nJOIN b\n");
        assert!(anns[0].skip_to("ERR 2").contains("busy user 1001 has 1 members at most"));
        root.say("JOIN b\n");
        root.skip_to("OK 1");

        anns.iter_mut().for_each(start_largest_send);
        assert!(anns[3].line().starts_with("ERR 1 busy user 1001 has 67108864 bytes of buffers"));
        start_largest_send(&mut bobs[0]);
        finish_largest_send(&mut bobs[0]);
        assert!(bobs[0].line().starts_with("ERR 1 not-member"));
    });
}
