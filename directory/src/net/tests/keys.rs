use std::io::Write;
use std::net::TcpStream;

use super::*;
use crate::net::fault::Fault;
use crate::net::session::{Arrival, Session};

#[test]
fn both_ends_say_what_is_wrong_with_the_keys() {
    let (one, two) = (keyring("1"), keyring("2"));
    for (ours, theirs, counter, we_say, they_say) in [
        (Some(&one), Some(&two), "key_wrong", "does not accept", "not in this end's key file"),
        (Some(&one), None, "key_missing", "it uses no key", "this end has none"),
        (None, Some(&one), "key_missing", "this end has none", "it uses no key"),
    ] {
        let (mut a, mut b) = (End::new(ours), End::new(theirs));
        a.dial(b.address);
        a.until_with(&mut b, |a, _| !a.node.closed.is_empty());
        assert!(a.node.closed[0].1.contains(we_say), "{:?}", a.node.closed);
        assert!(b.notice().contains(they_say));
        assert_eq!((a.counter(counter), b.counter(counter)), (1, 1));
        assert!(a.node.opened.is_empty() && b.node.opened.is_empty());
    }
}

#[test]
fn links_can_be_made_at_every_step_of_a_rotation() {
    let (ours, theirs) = (keyring("1"), keyring("1"));
    let (mut a, mut b) = (End::new(Some(&ours)), End::new(Some(&theirs)));
    for step in ["12", "21"] {
        for keys in [&ours, &theirs] {
            keys.replace(&keyring(step));
            a.link(&mut b);
            b.link(&mut a);
        }
    }
    assert!(a.node.closed.is_empty() && b.node.closed.is_empty());
    ours.replace(&keyring("2"));
    a.link(&mut b);
    b.link(&mut a);
    // Four of the first step, and the one that `b` dialled before its second.
    a.until_with(&mut b, |_, b| b.node.closed.len() == 5);
    assert_eq!((a.node.closed.len(), a.counter("key_withdrawn")), (5, 5));
}

/// All that a dialler sends for one message, and a listener that has read its first piece.
fn recording(keys: &Keyring) -> (Vec<u8>, Vec<u8>, Session) {
    let keys = keys.directory_keys(&mut 0).unwrap();
    let (mut dialler, mut listener) = (Session::dial(&keys).unwrap(), Session::listen());
    let hello = std::mem::take(&mut dialler.output);
    listener.read(&hello, &keys, &mut |_| panic!("nothing is proven yet")).unwrap();
    dialler.read(&listener.output, &keys, &mut |_| {}).unwrap();
    dialler.write(b"\x06\0\0\0secret").unwrap();
    (hello, dialler.output, listener)
}

#[test]
fn a_recording_opens_no_link() {
    let keys = keyring("1");
    let (hello, rest, _) = recording(&keys);
    assert!(!rest.windows(6).any(|window| window == b"secret"));
    let mut server = End::new(Some(&keys));
    TcpStream::connect(server.address).unwrap().write_all(&[hello, rest].concat()).unwrap();
    server.until(|server| server.counter("forged") == 1);
    assert!(server.node.opened.is_empty() && server.node.messages.is_empty());
}

#[test]
fn no_changed_byte_is_delivered() {
    let keys = keyring("1");
    let length = recording(&keys).1.len();
    // The last round changes nothing.
    for at in 0..=length {
        let (_, mut rest, mut listener) = recording(&keys);
        rest.iter_mut().skip(at).take(1).for_each(|byte| *byte ^= 1);
        let mut is_delivered = false;
        let read = listener.read(&rest, &[], &mut |arrival| {
            is_delivered |= matches!(arrival, Arrival::Message(_));
        });
        assert!(matches!(read, Ok(()) | Err(Fault::Forged)));
        assert_eq!(is_delivered, at == length);
    }
}
