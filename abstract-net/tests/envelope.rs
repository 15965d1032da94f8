//! The envelope lets through what was sealed, and nothing else.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use xamp_abstract_net::WireVersions;
use xamp_abstract_net::{ClusterId, Envelope, Incarnation, Mask, Opened, Protocol, Refusal};

const SENDER: Incarnation = Incarnation(7);

fn receiver() -> Envelope {
    Envelope::new(ClusterId::of("plant"), Incarnation(8))
}

fn sealed(protocol: Protocol, selected: Option<Mask>, body: &[u8]) -> Vec<u8> {
    let mut frame = b"left over from the last frame".to_vec();
    Envelope::new(ClusterId::of("plant"), SENDER).seal(protocol, selected, body, &mut frame);
    frame
}

#[test]
fn a_selective_frame_opens_only_for_the_stations_that_it_names() {
    let frame = sealed(Protocol::Group, Some([0, 127].into_iter().collect()), b"psst");
    assert_eq!(frame.len(), Envelope::MAX_BYTES + 4);
    for named in [0, 127] {
        assert_eq!(receiver().open(&frame, Some(named)).unwrap().body, b"psst");
    }
    for other in [Some(1), Some(126), Some(128), None] {
        assert_eq!(receiver().open(&frame, other), Err(Refusal::NotSelected));
    }
}

#[test]
fn a_refusal_names_its_cause() {
    let frame = sealed(Protocol::Stations, None, b"hello");
    let stranger = Envelope::new(ClusterId::of("office"), Incarnation(9));
    assert_eq!(stranger.open(&frame, None), Err(Refusal::Cluster));

    let with = |place: usize, byte| {
        let mut frame = frame.clone();
        frame[place] = byte;
        receiver().open(&frame, None).unwrap_err()
    };
    assert!(matches!(with(0, b'?'), Refusal::Malformed(_)));
    assert_eq!(with(2, 9), Refusal::Version(9));
    assert_eq!(with(frame.len() - 1, b'?'), Refusal::Checksum);
}

#[test]
fn station_frames_have_the_first_version_and_the_others_any_that_is_spoken() {
    let envelope = receiver().speaking(WireVersions::new(2, 3).unwrap());
    let opens = |protocol, version| {
        let mut frame = Vec::new();
        envelope.seal_as(version, protocol, None, b"body", &mut frame);
        envelope.open(&frame, None).is_ok_and(|opened| opened.version == version)
    };
    assert_eq!([1, 2, 3, 4].map(|it| opens(Protocol::Stations, it)), [true, false, false, false]);
    assert_eq!([1, 2, 3, 4].map(|it| opens(Protocol::Group, it)), [false, true, true, false]);
}

#[test]
fn every_flipped_bit_and_every_cut_is_refused() {
    for selected in [None, Some(Mask::first(100))] {
        let mut frame = sealed(Protocol::Group, selected, &[0x5a; 200]);
        // A damaged length then finds bytes to read.
        let end = frame.len();
        frame.resize(1500, 0);
        for bit in 0..end * 8 {
            frame[bit / 8] ^= 1 << (bit % 8);
            assert!(receiver().open(&frame, Some(3)).is_err(), "bit {bit} went unnoticed");
            frame[bit / 8] ^= 1 << (bit % 8);
        }
        assert!((0..end).all(|cut| receiver().open(&frame[..cut], Some(3)).is_err()));
        assert!(receiver().open(&frame, Some(3)).is_ok());
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    })]

    #[test]
    fn a_body_comes_back_without_the_links_padding(
        protocol in prop::sample::select(&[Protocol::Stations, Protocol::Control, Protocol::Group]),
        body in vec(any::<u8>(), 0..2000),
        padding in vec(any::<u8>(), 0..46),
    ) {
        let frame = [sealed(protocol, None, &body), padding].concat();
        let expected = Opened { source: SENDER, version: 1, protocol, body: &body };
        prop_assert_eq!(receiver().open(&frame, None), Ok(expected));
    }

    #[test]
    fn garbage_is_refused_however_well_it_starts(
        selected in any::<Option<u128>>(),
        sound_bytes in 0..22usize,
        garbage in vec(any::<u8>(), 0..200),
        short_address in any::<Option<u8>>(),
    ) {
        let sound = sealed(Protocol::Group, selected.map(Mask), b"a body");
        let frame = [&sound[..sound_bytes], &garbage].concat();
        prop_assert!(receiver().open(&frame, short_address.map(usize::from)).is_err());
    }
}
