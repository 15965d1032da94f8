//! Pins the seal, and with it how keys are derived.

use xamp_lab::golden::Golden;

use super::header::HEADER_BYTES;
use super::{Guard, Keyring, Kind, SEAL_BYTES};
use crate::Address;
use crate::golden::sample_frame;

const SENDER: Address = Address([2, 0, 0, 0, 0, 1]);
const RECIPIENT: Address = Address([2, 0, 0, 0, 0, 2]);

fn guard(session: u64, counter: u64) -> Guard<Address> {
    let key = String::from_iter((0..32).map(|byte| format!("{byte:02x}")));
    let mut guard = Guard::new(Keyring::parse(key).unwrap()).unwrap();
    guard.fix(session, counter, 0x5a17);
    guard
}

fn seal(guard: &mut Guard<Address>, kind: Kind, sender: Address, content: &[u8]) -> Vec<u8> {
    let mut frame = vec![0; SEAL_BYTES + content.len()];
    frame[HEADER_BYTES..][..content.len()].copy_from_slice(content);
    guard.seal(kind, sender, &mut frame);
    frame
}

#[test]
fn sealed_frames_are_as_committed() {
    let mut golden = Golden::open("sealed");
    // The second frame is the first under another cipher key.
    let (mut sender, recipient) = (guard(0xaaaa, (1 << 28) - 1), || guard(0xbbbb, 5));
    let mut first = seal(&mut recipient(), Kind::Frame, RECIPIENT, b"first");
    assert_eq!(sender.open(RECIPIENT, RECIPIENT, &mut first), None);
    let (_, content) = sender.poll_proof().unwrap();
    let proof = seal(&mut sender, Kind::Proof, SENDER, &content);
    let convinced_by = |proof: &[u8]| {
        let mut recipient = recipient();
        recipient.open(SENDER, SENDER, &mut proof.to_vec());
        assert!(recipient.counters.key_sessions_proven == 1 && recipient.poll_proof().is_some());
        recipient
    };
    golden.pin_extensible("proof", &proof, |proof| _ = convinced_by(proof));
    let longer = [&content[..], b"\x01later"].concat();
    convinced_by(&seal(&mut guard(0xaaaa, 0), Kind::Proof, SENDER, &longer));

    let on_ethernet = [&RECIPIENT.0[..], &sample_frame()].concat();
    for (name, kind, address, content) in [
        ("frame", Kind::Frame, SENDER, &on_ethernet[..]),
        ("clock", Kind::Clock, SENDER, &on_ethernet),
        ("datagram", Kind::Frame, Address::default(), b"xU\x01\x02\0\0\0\0\x01\x02xamp\x05"),
    ] {
        golden.pin_extensible(name, &seal(&mut sender, kind, address, content), |frame| {
            assert_eq!(
                convinced_by(&proof).open(SENDER, address, &mut frame.to_vec()),
                Some(content)
            );
        });
    }
}
