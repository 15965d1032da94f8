//! What links read before a frame reaches the engine, and what users tell them.

use xamp_abstract_net::fuzzing::try_links;
use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Protocol};

/// Plays one input.
pub fn run(input: &[u8]) {
    try_links(input);
}

/// The start of each format.
pub fn seeds() -> Vec<Vec<u8>> {
    let mut envelope = Vec::new();
    Envelope::new(ClusterId::of("xamp"), Incarnation(1)).seal(
        Protocol::Group,
        None,
        b"",
        &mut envelope,
    );
    let trailer = [2; 19];
    envelope.extend(trailer.into_iter().chain(crc32c::crc32c(&trailer).to_le_bytes()));
    let datagram = |kinds: &[u8]| [b"xU\x01\x02link!", kinds, &[1; 64]].concat();
    let talk = (1..=5).map(|kind| datagram(&[2, 0, 0, 0, 0, kind]));
    let key_file = format!("\u{feff}# new\r\n0x{}\n", "aB".repeat(32));
    let texts =
        [key_file.as_str(), "[fe80::1%eth0]:9", "10.0.0.1:7450", "db.example"].map(Vec::from);
    let sealed = [b"xA\x81".as_slice(), &[0; 64]].concat();
    [envelope, sealed, datagram(&[1])].into_iter().chain(talk).chain(texts).collect()
}
