//! Entry points for the fuzzer. Each panics if it finds a fault.

use std::fmt::{Debug, Display};
use std::str::FromStr;

use crate::key::Guard;
use crate::redundant::Trailer;
use crate::udp::Datagram;
use crate::{Address, Keyring, Listen, Peer};

/// Reads the bytes as everything that a link parses, and then has them mangle a UDP mesh's talk.
pub fn try_links(bytes: &[u8]) {
    if let Ok(datagram) = Datagram::read(bytes) {
        let mut written = Vec::new();
        datagram.put(&mut written);
        assert_eq!(Datagram::read(&written), Ok(datagram));
    }
    assert!(Trailer::split(bytes).is_none_or(|(envelope, _)| bytes.starts_with(envelope)));
    let keyring = Keyring::parse("7".repeat(64)).expect("it is a key");
    let (mut guard, source) = (Guard::new(keyring).expect("random bytes"), Address::default());
    assert_eq!(guard.open(source, source, &mut bytes.to_vec()), None);
    assert_eq!(guard.poll_proof(), None);

    if let Err(complaint) = Keyring::parse(bytes) {
        assert!(!complaint.to_string().contains(char::is_control));
    }
    round_trip::<Peer>(bytes);
    round_trip::<Listen>(bytes);
    crate::udp::mangle_datagrams(bytes);
}

fn round_trip<T: FromStr + Display + Debug + PartialEq>(bytes: &[u8]) {
    if let Ok(value) = String::from_utf8_lossy(bytes).parse::<T>() {
        assert_eq!(value.to_string().parse().ok(), Some(value));
    }
}
