//! The client, against a real server and against one that the test plays.

use std::io::Write;
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use xamp::{MAX_MESSAGE_BYTES, Qos};
use xamp_dialog::{Client, ClientError, ConnectError, ErrorCode, Incoming, Join};

use crate::binding::{leave_stale_socket, place};
use crate::harness::Node;

pub(crate) fn played() -> (Client, UnixStream) {
    let (_folder, path) = place();
    let listener = UnixListener::bind(&path).unwrap();
    (Client::connect(&path).unwrap(), listener.accept().unwrap().0)
}

#[test]
fn waiting_for_an_answer_keeps_what_comes_before_it() {
    let node = Node::alone();
    let mut client = node.client();
    let join = client.join(Join::new("g").name("ann")).unwrap();
    let send = client.send("g", Qos::Reliable, b"two\nlines").unwrap();
    client.wait(send).unwrap();
    assert_eq!(client.status().unwrap()["station"], "s1");
    client.finish().unwrap();

    let Some(Incoming::View(view)) = client.receive().unwrap() else { panic!("no view") };
    assert_eq!(Vec::from_iter(view.members.iter()), ["ann@s1"]);
    assert!(view.primary && view.starts_history && view.left.is_empty());
    let joined = Incoming::Confirmation { request: join, result: Ok("") };
    assert_eq!(client.receive().unwrap(), Some(joined));
    let Some(Incoming::Message(message)) = client.receive().unwrap() else { panic!("no message") };
    assert_eq!((message.group, message.sender, message.qos), ("g", "ann@s1", "reliable"));
    assert_eq!(message.payload, b"two\nlines");
    assert_eq!(client.receive().unwrap(), None);
}

#[test]
fn the_time_goes_forward_on_the_base_that_the_status_names() {
    let node = Node::alone();
    let mut client = node.client();
    let (first, second) = (client.time().unwrap(), client.time().unwrap());
    assert!(first.nanoseconds < second.nanoseconds && first.base == second.base);
    assert!(first.is_agreed);
    assert_eq!(client.status().unwrap()["clock"]["base"], format!("{:x}", first.base));
}

#[test]
fn a_bad_request_is_not_written_and_takes_no_number() {
    let node = Node::alone();
    let mut client = node.client();
    assert!(matches!(client.join("g\nLEAVE"), Err(ClientError::Name { of: "group", .. })));
    let too_large = vec![0; MAX_MESSAGE_BYTES + 1];
    assert!(matches!(client.send("g", Qos::Atomic, &too_large), Err(ClientError::TooLarge)));
    assert_eq!(client.leave("g").unwrap(), 1);
    let Err(ClientError::Refused(refusal)) = client.wait(1) else { panic!("not refused") };
    assert_eq!(refusal.code, ErrorCode::NotMember);
}

#[test]
fn what_a_newer_station_adds_is_passed_over() {
    let (mut client, mut station) = played();
    let said = "WEATHER a,b\n\nVIEW g 1.a mood=fine members=a@b,c@d primary=no\n\
                MSG g a@b delta late=yes 2\nhi\nERR 7 novel why \x1b\nREMOVED g bored x=1\nNEWS\n";
    station.write_all(said.as_bytes()).unwrap();
    let Some(Incoming::View(view)) = client.receive().unwrap() else { panic!("no view") };
    assert_eq!((view.members.len(), view.primary), (2, false));
    let Some(Incoming::Message(message)) = client.receive().unwrap() else { panic!("no message") };
    assert_eq!((message.qos, message.payload), ("delta", &b"hi"[..]));
    let Err(ClientError::Refused(refusal)) = client.wait(7) else { panic!("not refused") };
    assert_eq!((refusal.code, &*refusal.text), (ErrorCode::Other, "why \u{fffd}"));
    assert!(client.has_buffered());
    assert_eq!(client.receive().unwrap(), Some(Incoming::Removed { group: "g", reason: "bored" }));
    assert!(!client.has_buffered());
}

#[test]
fn a_timeout_loses_nothing_and_half_a_message_is_an_error() {
    let (mut client, mut station) = played();
    client.set_timeout(Some(Duration::ZERO)).unwrap();
    station.write_all(b"MSG g a@b atomic 5\nhel").unwrap();
    assert!(matches!(client.receive(), Err(ClientError::TimedOut)));
    station.write_all(b"lo\nMSG g a@b atomic 5\nhel").unwrap();
    assert!(matches!(client.receive(), Ok(Some(Incoming::Message(m))) if m.payload == b"hello"));
    drop(station);
    client.set_timeout(None).unwrap();
    assert!(matches!(client.receive(), Err(ClientError::Closed)));
}

#[test]
fn a_client_that_was_turned_away_learns_why() {
    let (mut client, mut station) = played();
    station.write_all(b"ERR 1 busy full house\n").unwrap();
    drop(station);
    assert_eq!(client.status().unwrap_err().to_string(), "full house (busy)");
}

#[test]
fn failing_to_connect_names_the_cause() {
    let (_folder, path) = place();
    let error = Client::connect(&path).unwrap_err();
    assert!(matches!(error, ConnectError::NoSocket(_)));
    assert!(error.to_string().contains("is xampd running"));
    leave_stale_socket(&path);
    assert!(matches!(Client::connect(&path), Err(ConnectError::NotListening(_))));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn any_answer_is_read_or_refused(pieces in vec(prop_oneof![
        select(Vec::from_iter("\nOK |\nERR |\nMSG |\nVIEW |\nREMOVED |\n| |1|g|ü|=|members=".split('|')))
            .prop_map(Vec::from),
        vec(any::<u8>(), 0..2),
    ], 0..80)) {
        let (mut client, mut station) = played();
        station.write_all(&pieces.concat()).unwrap();
        drop(station);
        let error = std::iter::repeat_with(|| client.receive().map(|incoming| incoming.is_some()))
            .find(|result| !matches!(result, Ok(true)));
        let expected = |error| matches!(error, ClientError::Malformed(_) | ClientError::Closed);
        prop_assert!(error.unwrap().err().is_none_or(expected));
    }
}
