//! Group calls of the blocking client.

use std::io::{BufRead, BufReader, Write};
use std::num::NonZeroUsize;
use std::os::unix::net::UnixStream;
use std::thread;
use std::time::Duration;

use xamp::{CallOutcome, Collect, Qos, SendOptions};
use xamp_dialog::{Client, ClientError, Confirm, ErrorCode, Incoming, Join};

use crate::client::played;
use crate::harness::{Node, PATIENCE};

fn member(node: &Node, join: Join<'_>) -> Client {
    let mut client = node.client();
    let request = client.join(join).unwrap();
    client.wait(request).unwrap();
    client
}

/// Starts a member of `g` that answers each call twice with its own payload, until its station stops.
pub(crate) fn start_echo(node: &Node, name: &str) {
    let mut client = member(node, Join::new("g").name(name));
    thread::spawn(move || {
        while let Ok(Some(incoming)) = client.receive() {
            if let Incoming::Message(message) = incoming
                && let Some(caller) = message.reply_to()
            {
                let payload = message.payload.to_vec();
                (0..2).for_each(|_| _ = client.reply(&caller, &payload));
            }
        }
    });
}

/// The first word of all that the client still receives, or the payload of a message.
fn rest(mut client: Client) -> Vec<String> {
    client.finish().unwrap();
    let next = || {
        Some(match client.receive().unwrap()? {
            Incoming::Message(message) => String::from_utf8_lossy(message.payload).into_owned(),
            Incoming::View(_) => "VIEW".to_owned(),
            other => format!("{other:?}"),
        })
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn a_call_follows_views_that_were_never_received_and_keeps_all_that_is_not_its_own() {
    let [here, there] = Node::pair();
    let mut caller = member(&here, Join::new("g").name("caller"));
    caller.set(Confirm::Errors).and_then(|request| caller.wait(request)).unwrap();
    start_echo(&here, "a");
    start_echo(&there, "b");
    caller.send("g", Qos::Atomic, b"plain").unwrap();
    let outcome = caller.call("g", Qos::Atomic, b"seen", Collect::all(PATIENCE)).unwrap();
    assert!(outcome.replies.len() == 2 && outcome.unanswered.is_empty() && !outcome.timed_out);
    for number in 0..100 {
        let (request, first) =
            (vec![number; 1 + 500 * usize::from(number)], Collect::first(PATIENCE));
        let outcome = caller.call("g", Qos::Reliable, &request, first.without_caller()).unwrap();
        assert!(outcome.replies.len() == 1 && outcome.replies[0].payload == request);
    }
    caller.send("g", Qos::Atomic, b"unconfirmed").unwrap();
    assert_eq!(rest(caller), ["VIEW", "VIEW", "VIEW", "plain", "seen", "unconfirmed"]);
}

#[test]
fn a_call_ends_by_its_timeout_a_leave_or_a_refusal() {
    let node = Node::alone();
    let mut silent = node.member("as=silent");
    let mut caller = member(&node, Join::new("g"));
    while !matches!(caller.receive().unwrap(), Some(Incoming::View(_))) {}
    let named = SendOptions::new(Qos::Reliable).to(["silent@s1".parse().unwrap()]);
    let outcome = caller.call("g", &named, b"1", Collect::all(Duration::from_millis(50))).unwrap();
    assert!(outcome.timed_out && outcome.unanswered.len() == 1);

    thread::spawn(move || while silent.payload() != "2" {});
    caller.set(Confirm::Errors).unwrap();
    let outcome = caller.call("g", &named, b"2", Collect::all(PATIENCE)).unwrap();
    assert!(!outcome.timed_out && outcome.failed[0].as_str() == "silent@s1");

    for (group, code) in [("g", ErrorCode::NoSuchMember), ("other", ErrorCode::NotMember)] {
        let error = caller.call(group, &named, b"3", Collect::all(PATIENCE)).unwrap_err();
        assert!(matches!(error, ClientError::Refused(refusal) if refusal.code == code));
    }
}

#[test]
fn a_call_consumes_its_own_replies_under_a_prefetch_limit() {
    let node = Node::alone();
    ["a", "b", "c"].into_iter().for_each(|name| start_echo(&node, name));
    let mut caller = member(&node, Join::new("g").prefetch(NonZeroUsize::MIN));
    let outcome = caller.call("g", Qos::Atomic, b"?", Collect::all(PATIENCE).without_caller());
    assert_eq!(outcome.unwrap().replies.len(), 3);
}

/// Calls `b@s` on a played station, which writes `after` together with the reply. Also returns that
/// reply.
fn played_call(after: &str) -> (CallOutcome, Client, UnixStream, String) {
    let (mut client, station) = played();
    let play = || {
        let mut lines = BufReader::new(&station).lines().map(Result::unwrap);
        let send = lines.find(|line| line.starts_with("SEND")).unwrap();
        let number = send.split(' ').find_map(|word| word.strip_prefix("call=")).unwrap();
        let reply = format!("MSG g b@s reliable reply={number} 1\n!\n");
        let said = format!("VIEW g 1.a members=a@s,b@s primary=yes\nOK 2\n{reply}{after}");
        (&station).write_all(said.as_bytes()).unwrap();
        reply
    };
    client.join("g").unwrap();
    let named = SendOptions::new(Qos::Reliable).to(["b@s".parse().unwrap()]);
    let (outcome, reply) = thread::scope(|scope| {
        let player = scope.spawn(play);
        (client.call("g", named, b"?", Collect::all(PATIENCE)).unwrap(), player.join().unwrap())
    });
    (outcome, client, station, reply)
}

#[test]
fn a_removal_right_behind_the_last_reply_does_not_undo_the_call() {
    assert_eq!(played_call("REMOVED g stopping\n").0.replies.len(), 1);
}

#[test]
fn try_receive_does_not_wait_behind_a_late_reply_or_half_a_message() {
    let (_, client, mut station, reply) = played_call("");
    let (_writer, mut reader) = client.split();
    assert!(matches!(reader.try_receive(), Ok(Some(Incoming::View(_)))));
    for nothing_to_receive in [&reply, "NEWS\n", "MSG g b@s atomic 2\nh"] {
        station.write_all(nothing_to_receive.as_bytes()).unwrap();
        assert!(matches!(reader.try_receive(), Err(ClientError::TimedOut)));
    }
    station.write_all(b"i\n").unwrap();
    drop(station);
    assert!(matches!(reader.try_receive(), Ok(Some(Incoming::Message(it))) if it.payload == b"hi"));
    assert!(matches!(reader.try_receive(), Ok(None)));
}
