//! Clients that die or half-close, and servers that stop.

use std::io::{self, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

use xamp_abstract_net::{Faults, FaultyLink, MemoryLan};
use xamp_dialog::Server;

use crate::harness::{Node, Raw, outcomes, payloads, send, station};

#[test]
fn everything_written_before_a_close_is_sent_though_answers_were_unread() {
    let [s1, s2] = Node::pair();
    let mut watcher = s2.member("");
    let sends: String = (0..5000).map(|index| send("atomic", &index.to_string())).collect();
    drop(
        s1.say(format!("JOIN g as=ann\n{sends}LEAVE g\nJOIN g as=ann\n{}", send("atomic", "end"))),
    );
    for expected in (0..5000).map(|index| index.to_string()).chain(["end".to_owned()]) {
        watcher.skip_to("MSG g ann@s1");
        assert_eq!(watcher.line(), expected);
    }
    watcher.skip_to("left=ann@s1");
}

#[test]
fn a_client_that_shuts_its_reading_side_can_go_on_sending() {
    let node = Node::alone();
    let (mut watcher, mut mute) = (node.member(""), node.member(""));
    mute.stream().shutdown(Shutdown::Read).unwrap();
    for _ in 0..10 {
        mute.say(send("atomic", &"x".repeat(1 << 20)));
        watcher.skip_to("xxx");
    }
}

#[test]
fn a_half_close_gets_its_deliveries_and_then_leaves() {
    let [s1, s2] = Node::pair();
    let mut watcher = s2.member("");
    let lines = s1.say(format!("JOIN g as=ann\n{}SEND g", send("atomic", "last"))).finish();
    assert_eq!((outcomes(&lines, 1), payloads(&lines)), (vec!["OK", "OK", "syntax"], vec!["last"]));
    watcher.skip_to("left=ann@s1");
}

#[test]
fn a_stop_answers_every_request_leaves_cleanly_and_removes_the_socket() {
    let [mut s1, s2] = Node::pair();
    let (mut watcher, mut ann) = (s2.member(""), s1.member("as=ann"));
    let mut idle = s1.say("CHECK\n");
    assert_eq!(idle.line(), "OK 1");
    ann.say(send("atomic", "bye").repeat(100));
    s1.stopper.stop();
    let lines = ann.rest();
    let outcomes = outcomes(&lines, 2);
    let sent = outcomes.iter().take_while(|&&outcome| outcome == "OK").count();
    assert_eq!(outcomes[sent..], vec!["stopping"; 100 - sent]);
    assert_eq!(payloads(&lines).len(), sent);
    assert!(lines.contains(&"REMOVED g stopping".to_owned()));
    assert_eq!(idle.rest(), [""; 0]);
    let view = std::iter::repeat_with(|| watcher.skip_to("VIEW")).nth(1).unwrap();
    assert!(view.contains("left=ann@s1"), "{view}");
    s1.wait_for_end();
    assert!(!s1.path.exists());
}

#[test]
fn a_stop_ends_though_the_lan_is_cut_and_a_client_does_not_read() {
    let lan = MemoryLan::new(1500);
    let link = FaultyLink::new(Box::new(lan.plug()), Faults::default());
    let cable = link.control();
    let [mut s1, s2] =
        Node::together([station("s1").with_link(Box::new(link)), station("s2").memory_lan(&lan)]);
    let (_other, mut ann) = (s2.member(""), s1.member(""));
    let mut greedy = s1.say("");
    greedy.say_until_pushed_back(b"STATUS\n");
    cable.set(Faults::default().deaf(true).dumb(true));
    ann.say(send("atomic", "stranded") + "STATUS\n");
    ann.skip_to("OK 3");
    s1.stopper.stop();
    assert_eq!(outcomes(&ann.rest(), 2), ["unknown"]);
    s1.wait_for_end();
}

#[test]
fn a_readable_descriptor_stops_the_server() {
    let (mut signal, watched) = UnixStream::pair().unwrap();
    let mut node = Node::start_with(station("s1"), |server| server.stop_on(watched).unwrap());
    let mut member = node.member("");
    signal.write_all(b"!").unwrap();
    assert_eq!(member.rest(), ["REMOVED g stopping"]);
    node.wait_for_end();
}

#[test]
fn a_stop_before_the_run_is_not_lost() {
    Node::start_with(station("s1"), |server| server.stopper().stop()).wait_for_end();
}

#[test]
fn a_connection_that_is_closed_for_an_error_is_not_reset() {
    let node = Node::alone();
    let raw = node.say(format!("OPEN g sloppy\n{}", "data\n".repeat(4000)));
    let said = io::read_to_string(raw.stream()).unwrap();
    assert!(said.starts_with("ERR 1 syntax "), "{said}");
}

#[test]
fn a_clone_answers_every_request_that_it_was_sent() {
    let lan = MemoryLan::new(1500);
    let plugged = |name| station(name).expect(2).memory_lan(&lan);
    let _cluster = Node::together(["s1", "s2"].map(plugged));

    let folder = tempfile::tempdir().unwrap();
    let server = Server::builder(folder.path().join("xamp.sock")).bind().unwrap();
    let mut client = Raw::new(UnixStream::connect(server.path()).unwrap());
    client.say("JOIN g\nJOIN g\nEXPECT 2\nSEND g atomic 1\nx\n");
    let failure = server.run(plugged("s2").open().unwrap()).unwrap_err();
    assert!(failure.to_string().contains("the name s2 is in use"), "{failure}");
    assert_eq!(outcomes(&client.finish(), 1).len(), 4);
}
