use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use super::*;
use crate::limits::MAX_MESSAGE_BYTES;

#[test]
fn messages_of_every_size_arrive_whole_and_in_order() {
    for keys in [None, Some(keyring("1"))] {
        let (mut a, mut b) = (End::new(keys.as_ref()), End::new(keys.as_ref()));
        let (here, there) = a.link(&mut b);
        let sizes = [1, 4_092, 4_093, 16_379, 2, 16_380, MAX_MESSAGE_BYTES, 3];
        let messages = sizes.map(|size| Vec::from_iter((0..size).map(|at| (at % 251) as u8)));
        for message in &messages {
            a.send(here, message.clone());
            b.send(there, message.clone());
        }
        a.until_with(&mut b, |a, b| a.node.messages.len() + b.node.messages.len() == 16);
        for end in [a, b] {
            assert!(end.node.messages.iter().map(|(_, message)| message).eq(&messages));
            assert!(end.node.parts > 10);
        }
    }
}

#[test]
fn last_words_arrive_before_the_end() {
    let (mut a, mut b) = (End::new(None), End::new(None));
    let (here, there) = a.link(&mut b);
    b.send(there, *b"goodbye");
    b.node.actions.push_back(Action::Close { link: there });
    b.turn();
    for _ in 0..3 {
        a.send(here, *b"too late");
        a.driver.step(&mut a.node);
    }
    a.until(|a| !a.node.closed.is_empty());
    assert_eq!(a.node.messages, [(here, b"goodbye".to_vec())]);
    assert_eq!(b.node.closed, []);
}

#[test]
fn names_are_resolved_and_failures_have_reasons() {
    let (mut a, mut b) = (End::new(None), End::new(None));
    for count in 1..=3 {
        a.dial(format!("localhost:{}", b.address.port()));
        a.until_with(&mut b, |a, _| a.node.opened.len() == count);
    }
    // Bound, so that nobody else takes the port, but not listening.
    let deaf = socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
    deaf.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let deaf_address = deaf.local_addr().unwrap().as_socket().unwrap();
    a.dial(deaf_address);
    a.until(|a| a.node.closed.len() == 1);
    a.dial("no-port");
    a.until(|a| a.node.closed.len() == 2);
    assert!(a.node.closed[0].1.contains("refused"), "{:?}", a.node.closed);
    assert!(a.node.closed[1].1.contains("does not resolve"), "{:?}", a.node.closed);

    let link = a.node.new_link();
    a.driver.connections.dial(link, Ok(vec![b.address, deaf_address]));
    a.until_with(&mut b, |a, _| a.node.opened.contains(&link));
}

#[test]
fn other_protocols_and_versions_are_named() {
    let mut server = End::new(None);
    for (hello, counter, reason) in [
        (&b"GET / HTTP/1.1\r\n\r\n"[..], "not_directory", "does not speak"),
        (b"xAMp directory\x02p", "other_version", "version 2"),
    ] {
        let mut client = TcpStream::connect(server.address).unwrap();
        client.write_all(hello).unwrap();
        server.until(|server| server.counter(counter) == 1);
        assert!(server.notice().contains(reason));
        let mut answer = Vec::new();
        client.read_to_end(&mut answer).unwrap();
        assert_eq!(answer, b"xAMp directory\x01P");
    }
    assert_eq!(server.node.opened, []);

    let echo = TcpListener::bind("127.0.0.1:0").unwrap();
    server.dial(echo.local_addr().unwrap());
    server.turn();
    let (mut stream, _) = echo.accept().unwrap();
    stream.write_all(b"xAMp directory\x01p").unwrap();
    server.until(|server| !server.node.closed.is_empty());
    assert!(server.node.closed[0].1.contains("does not speak"));
}

#[test]
fn the_waker_ends_a_wait_even_if_a_step_took_its_event() {
    let mut end = End::new(None);
    let far = end.driver.now() + Duration::from_secs(20);
    end.node.deadline = Some(far);
    let waker = end.driver.waker();
    std::thread::spawn(move || waker.wake());
    end.driver.turn(&mut end.node).unwrap();
    end.driver.waker().wake();
    std::thread::sleep(Duration::from_millis(150));
    end.driver.step(&mut end.node);
    end.driver.turn(&mut end.node).unwrap();
    assert!(end.driver.now() < far);
}

#[test]
fn after_a_pause_the_node_hears_before_it_is_polled() {
    let (mut a, mut b) = (End::new(None), End::new(None));
    let (here, _) = a.link(&mut b);
    a.send(here, *b"alive");
    a.turn();
    std::thread::sleep(Duration::from_millis(150));
    b.driver.step(&mut b.node);
    assert_eq!(b.node.messages_at_last_poll, 1);
}
