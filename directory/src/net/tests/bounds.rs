use std::io::Write;
use std::net::TcpStream;

use mio::Token;

use super::*;
use crate::net::listener::{MAX_HANDSHAKES_PER_SOURCE, Strangers};

fn caller(server: &End, bytes: &[u8]) -> TcpStream {
    let mut stream = TcpStream::connect(server.address).unwrap();
    stream.write_all(&[b"xAMp directory\x01p", bytes].concat()).unwrap();
    stream
}

#[test]
fn a_bad_length_ends_the_link() {
    let mut server = End::new(None);
    let _callers = [0_u32, (4 << 20) + 1].map(|length| caller(&server, &length.to_le_bytes()));
    server.until(|server| server.node.closed.len() == 2);
    assert_eq!(server.counter("bad_length"), 2);
}

#[test]
fn a_full_node_turns_callers_away() {
    let mut server = End::new(None);
    server.node.is_full = true;
    let _caller = caller(&server, b"\x01\0\0\0x");
    server.until(|server| server.counter("turned_away") == 1);
    assert!(server.node.messages.is_empty() && server.node.closed.is_empty());
}

#[test]
fn the_longest_unfinished_message_makes_room() {
    let mut server = End::new(None);
    server.driver.connections.bounds.all_input = 10_000;
    let start = |bytes| [&(4_u32 << 20).to_le_bytes()[..], &vec![0; bytes]].concat();
    let _long = caller(&server, &start(9_000));
    server.until(|server| server.node.parts > 0);
    let _short = caller(&server, &start(2_000));
    server.until(|server| !server.node.closed.is_empty());
    assert_eq!((server.node.closed[0].0, server.counter("input_overflows")), (LinkId(1), 1));
}

#[test]
fn a_link_that_is_not_read_is_closed_and_others_go_on() {
    for (link_output, all_output) in [(1 << 20, usize::MAX), (usize::MAX, 1 << 20)] {
        let (mut a, mut stalled, mut b) = (End::new(None), End::new(None), End::new(None));
        let bounds = &mut a.driver.connections.bounds;
        (bounds.link_output, bounds.all_output) = (link_output, all_output);
        let (slow, quick) = (a.link(&mut stalled).0, a.link(&mut b).0);
        let mut sent = 0;
        wait(|| {
            a.send(slow, vec![0; 200_000]);
            a.send(quick, *b"tick");
            a.turn();
            sent += 1;
            !a.node.closed.is_empty()
        });
        assert_eq!((a.node.closed[0].0, a.counter("output_overflows")), (slow, 1));
        a.until_with(&mut b, |_, b| b.node.messages.len() == sent);
    }
}

#[test]
fn a_shared_message_counts_once() {
    let (mut a, mut b) = (End::new(None), End::new(None));
    a.driver.connections.bounds.all_output = 150_000;
    let links = [(); 20].map(|()| a.link(&mut b).0);
    for round in 1..=2 {
        let message = Arc::<[u8]>::from(vec![7; 100_000]);
        links.iter().for_each(|link| a.send(*link, message.clone()));
        a.until_with(&mut b, |_, b| b.node.messages.len() == 20 * round);
    }
}

#[test]
fn silent_callers_are_limited_in_number_and_time() {
    let mut server = End::new(None);
    let now = server.driver.now();
    let mut strangers = Strangers::default();
    let from = |host: u16| IpAddr::from([0x2001, 0xdb8, 0, host % 8, 0, 0, 0, host]);
    strangers.insert(now, Token(0), IpAddr::from([192, 0, 2, 1]));
    for host in 1..=8 * MAX_HANDSHAKES_PER_SOURCE as u16 {
        assert!(strangers.has_room_for(from(host)) && strangers.surplus().is_none());
        strangers.insert(now, Token(host.into()), from(host));
    }
    assert!(!strangers.has_room_for(from(9_999)));
    assert_eq!(strangers.surplus(), Some(Token(1)));

    let _silent = TcpStream::connect(server.address).unwrap();
    wait(|| {
        server.driver.turn(&mut server.node).unwrap();
        server.counter("handshakes_slow") == 1
    });
    assert!(server.notice().contains("in time"));
}
