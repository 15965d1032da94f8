//! The transport's fuzz target: the handshake, the records and the framing, with no socket.

use super::noise::Key;
use super::outbox::{Ledger, Outbox};
use super::session::{Arrival, Session};

const KEYS: &[Key] = &[[1; 32], [2; 32]];

/// One end, and what has come of it.
struct End {
    session: Session,
    keys: &'static [Key],
    outcome: Outcome,
}

#[derive(Debug, Default, PartialEq)]
struct Outcome {
    is_open: bool,
    messages: Vec<Vec<u8>>,
    fault: Option<String>,
}

impl End {
    fn new(dials: bool, keys: &'static [Key]) -> Self {
        let session = if dials { Session::dial(keys).unwrap() } else { Session::listen() };
        Self { session, keys, outcome: Outcome::default() }
    }

    fn read(&mut self, bytes: &[u8], read_bytes: usize) {
        let Outcome { is_open, messages, fault } = &mut self.outcome;
        for piece in bytes.chunks(read_bytes) {
            if fault.is_some() {
                return;
            }
            let read = self.session.read(piece, self.keys, &mut |arrival| match arrival {
                Arrival::Opened => assert!(!std::mem::replace(is_open, true)),
                Arrival::Message(message) => {
                    assert!(*is_open && !message.is_empty());
                    messages.push(message.to_vec());
                }
                Arrival::Part => assert!(*is_open),
            });
            *fault = read.err().map(|fault| fault.to_string());
        }
    }
}

/// Plays one input: flags, the size of a read, a place and a change to make there, and bytes.
pub fn try_transport(input: &[u8]) {
    let [flags, read_bytes, low, high, change, bytes @ ..] = input else { return };
    let keys = if flags & 1 == 0 { &[] } else { KEYS };
    let read_bytes = 1 + usize::from(*read_bytes);
    if flags & 2 == 0 {
        hear_a_stranger(flags & 4 != 0, keys, bytes, read_bytes);
    } else {
        converse(keys, bytes, read_bytes, u16::from_le_bytes([*low, *high]).into(), *change);
    }
}

/// The sizes of the reads change nothing, and no made-up bytes pass for the key.
fn hear_a_stranger(dials: bool, keys: &'static [Key], bytes: &[u8], read_bytes: usize) {
    let [whole, pieces] = [usize::MAX, read_bytes].map(|read_bytes| {
        let mut end = End::new(dials, keys);
        end.read(bytes, read_bytes);
        assert!(end.session.held_bytes() <= bytes.len());
        end.outcome
    });
    assert_eq!(whole, pieces);
    assert!(keys.is_empty() || !whole.is_open);
}

/// Two honest ends, with one byte changed on the way. With a key, what arrives is what was sent.
fn converse(keys: &'static [Key], bytes: &[u8], read_bytes: usize, place: usize, change: u8) {
    let mut dialler = End::new(true, keys.get(1..).unwrap_or_default());
    let mut listener = End::new(false, keys);
    let mut passed = 0;
    let mut pass = |from: &mut End, to: &mut End| {
        let mut bytes = std::mem::take(&mut from.session.output);
        if let Some(byte) = place.checked_sub(passed).and_then(|at| bytes.get_mut(at)) {
            *byte ^= change;
        }
        passed += bytes.len();
        to.read(&bytes, read_bytes);
    };
    pass(&mut dialler, &mut listener);
    pass(&mut listener, &mut dialler);

    // Some are long enough to span records.
    let lengthen = |piece: &[u8]| piece.repeat(if piece[0] == u8::MAX { 100 } else { 1 });
    let sent = Vec::from_iter(bytes.split_inclusive(|byte| *byte == 0).map(lengthen));
    let (mut outbox, mut ledger) = (Outbox::default(), Ledger::default());
    sent.iter().for_each(|message| outbox.push(message.as_slice().into(), &mut ledger));
    while dialler.outcome.is_open && outbox.bytes() > 0 {
        dialler.session.write(&outbox.take(read_bytes * read_bytes, &mut ledger)).unwrap();
    }
    outbox.clear(&mut ledger);
    assert_eq!((outbox.bytes(), ledger.bytes()), (0, 0));
    pass(&mut dialler, &mut listener);

    let is_changed = change != 0 && place < passed;
    let Outcome { is_open, messages, fault } = listener.outcome;
    if !is_changed {
        assert_eq!((is_open, messages, fault), (true, sent, None));
    } else if !keys.is_empty() {
        assert!(
            sent.starts_with(&messages)
                && (messages.len() < sent.len() || !is_open || sent.is_empty())
        );
    }
}

/// Each preamble at each kind of end, and conversations with and without a key.
pub fn transport_seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for flags in 0..8 {
        for letter in b"pkPKR" {
            let messages = b"\x02\0\0\0hi\x40\0\0\0";
            let start = [flags, 7, 150, 0, letter % 2];
            seeds.push(
                [&start[..], b"xAMp directory\x01", &[*letter], messages, &[255; 64]].concat(),
            );
        }
    }
    seeds
}
