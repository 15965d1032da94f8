use xamp_lab::golden::Golden;

use super::keyring;
use crate::net::noise::Key;
use crate::net::outbox::{Ledger, Outbox};
use crate::net::session::Session;

fn answer(hello: &[u8], keys: &[Key]) -> Vec<u8> {
    let mut listener = Session::listen();
    drop(listener.read(hello, keys, &mut |_| {}));
    listener.output
}

#[test]
fn golden_transport() {
    const FILE: &str = "directory-transport";
    let (mut golden, committed) = (Golden::open(FILE), Golden::samples(FILE));
    let mut pin = |name, bytes: &[u8]| golden.pin(name, bytes, |_| {});
    let hello = Session::dial(&[]).unwrap().output;
    pin("dials-plain", &hello);
    pin("answers-plain", &answer(&hello, &[]));
    let (mut outbox, mut ledger) = (Outbox::default(), Ledger::default());
    outbox.push(b"message".as_slice().into(), &mut ledger);
    pin("frame", &outbox.take(usize::MAX, &mut ledger));

    let keys = keyring("1").directory_keys(&mut 0).unwrap();
    pin("key-derived-from-ones", &keys[0]);
    // No two are alike, so what is pinned is that the listener still takes an old one.
    let fresh = Session::dial(&keys).unwrap().output;
    let hello = committed.get("dials-keyed").unwrap_or(&fresh);
    pin("dials-keyed", hello);
    assert_eq!((&fresh[..16], fresh.len()), (&hello[..16], hello.len()));
    pin("answers-keyed-preamble", &answer(hello, &keys)[..16]);
    pin("refuses-key", &answer(hello, &[[0; 32]]));
}
