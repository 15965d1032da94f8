//! Fast senders and slow readers.

use std::thread;
use std::time::Duration;

use xamp::{MAX_MESSAGE_BYTES, Qos};
use xamp_dialog::{Incoming, Reader};

use crate::harness::{Node, Raw, outcomes, payloads, send, station, until};

fn next_payload(reader: &mut Reader) -> Vec<u8> {
    loop {
        match reader.receive().unwrap().unwrap() {
            Incoming::Message(message) => return message.payload.to_vec(),
            Incoming::Confirmation { result, .. } => _ = result.unwrap(),
            _ => {}
        }
    }
}

/// Sends the payloads without pause, and checks that members on both stations get them in order.
fn stream_through(count: usize, payload: impl Fn(usize) -> Vec<u8> + Sync) {
    let nodes = Node::pair();
    let [(mut writer, here), (_, there)] = nodes.each_ref().map(|node| {
        let mut client = node.client();
        let join = client.join("g").unwrap();
        client.wait(join).unwrap();
        client.split()
    });
    thread::scope(|scope| {
        for mut reader in [here, there] {
            let payload = &payload;
            scope.spawn(move || {
                assert!((0..count).all(|index| next_payload(&mut reader) == payload(index)));
            });
        }
        for index in 0..count {
            writer.send("g", Qos::Atomic, &payload(index)).unwrap();
        }
        writer.flush().unwrap();
    });
}

#[test]
fn a_flood_of_small_messages_arrives_in_order() {
    stream_through(200_000, |index| index.to_le_bytes().to_vec());
}

#[test]
fn messages_of_every_size_arrive_whole() {
    let sizes = [0, 1, 4096, 131_071, 131_072, 3, 262_144, 1 << 20, MAX_MESSAGE_BYTES, 5, 300_000];
    stream_through(sizes.len(), |index| (0..sizes[index]).map(|at| (at % 251) as u8).collect());
}

#[test]
fn a_sender_that_outruns_its_group_is_not_read_and_loses_nothing() {
    let node = Node::alone();
    let (mut stuck, mut sender) = (node.member("as=stuck"), node.member(""));
    let mut own = Raw::new(sender.stream().try_clone().unwrap());
    let own = thread::spawn(move || own.rest());
    let sent = sender.say_until_pushed_back(send("atomic", &"x".repeat(1000)).as_bytes());
    until("the stall to be counted", || node.counter("socket_send_stalls") > 0);
    let other_group = node.say("JOIN other\nSEND other atomic 2\nhi\n").finish();
    assert_eq!(payloads(&other_group), ["hi"]);

    sender.half_close();
    (0..sent).for_each(|_| _ = stuck.skip_to("MSG"));
    let lines = own.join().unwrap();
    assert_eq!(outcomes(&lines, 2).iter().filter(|&&outcome| outcome == "OK").count(), sent);
}

#[test]
fn a_client_that_never_reads_its_answers_is_not_read_either() {
    let node = Node::alone();
    for (request, outcome) in
        [(format!("STATUS{:200}\n", ""), "OK"), ("?        \n".into(), "syntax")]
    {
        let mut greedy = node.say("");
        let count = greedy.say_until_pushed_back(request.as_bytes());
        assert_eq!(node.say("CHECK\n").finish(), ["OK 1"]);
        assert_eq!(outcomes(&greedy.finish(), 1)[..count], vec![outcome; count]);
    }
}

#[test]
fn a_member_that_stops_reading_is_removed_and_each_send_is_answered() {
    let node = Node::start(station("s1").remove_after(Duration::from_millis(500)));
    let mut stuck = node.member("as=stuck");
    let sent = stuck.say_until_pushed_back(send("atomic", &"x".repeat(1000)).as_bytes());
    until("the removal", || node.status()["groups"][0].is_null());
    let lines = stuck.finish();
    assert_eq!(lines.iter().filter(|line| *line == "REMOVED g too-slow").count(), 1);
    let outcomes = outcomes(&lines, 2);
    assert!(outcomes.len() >= sent && outcomes.contains(&"not-member"));
    node.member("as=stuck");
}

#[test]
fn a_leave_that_is_open_at_the_removal_is_confirmed() {
    let node = Node::start(station("s1").remove_after(Duration::from_millis(500)));
    let mut stuck = node.member("");
    // The first fills the socket, the second the member's room, and the third has to wait.
    stuck.say(send("atomic", &"x".repeat(5 << 20)).repeat(3) + "LEAVE g\n");
    until("the member to be gone", || node.status()["groups"][0].is_null());
    let lines = stuck.finish();
    assert_eq!(outcomes(&lines, 2).len(), 4);
}

#[test]
fn a_slow_but_steady_reader_of_a_large_message_stays() {
    let node = Node::start(station("s1").remove_after(Duration::from_secs(2)));
    let mut slow = node.member("");
    slow.say(send("atomic", &"x".repeat(5 << 20)).repeat(3));
    for _ in 0..30 {
        slow.read_exact(&mut [0; 8192]);
        thread::sleep(Duration::from_millis(100));
    }
    let lines = slow.finish();
    assert!(!lines.iter().any(|line| line.starts_with("REMOVED")));
    assert_eq!(outcomes(&lines, 2), ["OK"; 3]);
}

#[test]
fn a_full_member_that_rejects_makes_atomic_sends_fail() {
    let node = Node::alone();
    let (_full, mut sender) = (node.member("full=reject"), node.member(""));
    let large = send("atomic", &"x".repeat(1 << 20));
    let rejected = (2..20).any(|number| {
        sender.say(&large);
        loop {
            let line = sender.line();
            if line.starts_with("OK") || line.starts_with("ERR") {
                break line.starts_with(&format!("ERR {number} rejected "));
            }
        }
    });
    assert!(rejected);
}

#[test]
fn a_flood_does_not_starve_a_quiet_client() {
    let node = Node::alone();
    let (mut writer, mut reader) = node.client().split();
    writer.join("flood").unwrap();
    thread::scope(|scope| {
        let quiet = scope.spawn(|| {
            until("the flood", || node.counter("socket_requests") > 10_000);
            let mut quiet = node.member("");
            for number in 2..50 {
                quiet.say(send("atomic", "ping"));
                quiet.skip_to(&format!("OK {number}"));
            }
        });
        scope.spawn(move || while reader.receive().unwrap().is_some() {});
        while !quiet.is_finished() {
            writer.send("flood", Qos::Atomic, &[0; 64]).unwrap();
        }
        writer.finish().unwrap();
    });
}

#[test]
fn requests_that_visit_every_group_take_turns() {
    let node = Node::alone();
    let _settled = node.member("");
    for request in ["STATUS\n", "CHECK\n", "DELETE nobody\n"] {
        // A join is confirmed only after the station has had a turn.
        let lines = node.say(format!("JOIN g\n{}", request.repeat(5))).finish();
        assert!(lines.iter().position(|line| line == "OK 1").unwrap() < 4, "{lines:?}");
    }
}

#[test]
fn a_client_may_write_three_of_the_largest_messages_before_it_reads() {
    let node = Node::alone();
    let mut raw = node.member("");
    raw.say(send("atomic", &"x".repeat(MAX_MESSAGE_BYTES)).repeat(3));
    assert_eq!(outcomes(&raw.finish(), 2), ["OK"; 3]);
}
