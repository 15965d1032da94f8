//! Pins the addresses, the envelope and the trailer.

use xamp_lab::golden::Golden;

use crate::redundant::Trailer;
use crate::{ClusterId, Envelope, Incarnation, Mask, Opened, Protocol};

const SOURCE: Incarnation = Incarnation(0x1122_3344_5566_7788);

fn envelope() -> Envelope {
    Envelope::new(ClusterId::of("xamp"), SOURCE)
}

/// A whole frame: a goodbye.
pub(crate) fn sample_frame() -> Vec<u8> {
    let mut frame = Vec::new();
    envelope().seal(Protocol::Stations, None, &[7], &mut frame);
    frame
}

#[test]
fn addresses_are_as_committed() {
    let (mut golden, cluster) = (Golden::open("addresses"), ClusterId::of("xamp"));
    golden.pin("ether-type", &crate::ETHER_TYPE.to_be_bytes(), |_| {});
    golden.pin("stations-of-xamp", &cluster.stations_address().0, |_| {});
    golden.pin("group-orders-of-xamp", &cluster.group_address("orders").0, |_| {});
}

#[test]
fn envelopes_are_as_committed() {
    let mut golden = Golden::open("envelopes");
    let token_and_site = [0x42; 8].into_iter().chain([1, 0x40]).collect::<Vec<_>>();
    let control = [&[1][..], &[0x42; 8], &[0, 0, 3, 0]].concat();
    let tick = [&[1, 1][..], &[0x42; 8], &[1], &[0; 11]].concat();
    for (name, protocol, selected, body) in [
        ("stations", Protocol::Stations, None, &[7][..]),
        ("control", Protocol::Control, None, &control),
        ("group", Protocol::Group, None, &token_and_site),
        ("selective", Protocol::Group, Some(Mask::only(2) | Mask::only(127)), &token_and_site),
        ("clock", Protocol::Clock, None, &tick),
    ] {
        let mut written = Vec::new();
        envelope().seal(protocol, selected, body, &mut written);
        golden.pin_extensible(name, &written, |frame| {
            let expected = Opened { source: SOURCE, version: 1, protocol, body };
            assert_eq!(envelope().open(frame, Some(127)), Ok(expected));
            assert_eq!(envelope().open(frame, Some(3)).is_ok(), selected.is_none());
        });
    }
    for (name, trailer) in ["first-link", "second-link"].into_iter().zip(Trailer::samples()) {
        let mut written = sample_frame();
        trailer.put(&mut written);
        golden.pin_extensible(name, &written, |frame| {
            assert_eq!(Trailer::split(frame), Some((&sample_frame()[..], trailer)));
        });
    }
}
