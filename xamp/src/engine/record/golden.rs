//! Pins the records, and checks what a later release may add to them.

use xamp_abstract_net::Incarnation;
use xamp_lab::golden::Golden;
use xamp_lse::Buffer;

use super::{Discipline, Extras, Guest, Label, Parcel, Record, check_body, records};
use crate::engine::clock::{Era, Moment};
use crate::tag::Tag;
use crate::{MemberName, Qos};

const RECIPIENTS: [usize; 3] = [1, 2, 17];

fn label(qos: Qos) -> Label {
    let priority = if qos == Qos::Tight { 200 } else { 0 };
    let delta_nanoseconds = if qos == Qos::Delta { 20_000_000 } else { 0 };
    Label { qos, priority, sender: 3, delta_nanoseconds }
}

fn whole(qos: Qos, extras: &[u8]) -> Record<'_> {
    Record::Whole { label: label(qos), extras: Extras(extras), payload: b"hello" }
}

fn guest() -> Guest {
    Guest { name: MemberName::new("out", "s9"), station: Incarnation(0xa1a2), number: 300 }
}

fn extras_of(tag: Tag, recipients: Option<&[usize]>, guest: Option<Guest>) -> Vec<u8> {
    let mut extras = Vec::new();
    Extras::write(tag, recipients, guest.as_ref(), &mut extras);
    extras
}

#[test]
fn records_are_as_committed() {
    let mut golden = Golden::open("records");
    let mut pin = |name: &str, expected: &[Record<'_>]| {
        let mut written = Vec::new();
        expected.iter().for_each(|record| record.put(&mut written));
        golden.pin(name, &written, |body| {
            assert_eq!(check_body(body, 3, |sender| sender == 3), Ok(()));
            assert_eq!(Vec::from_iter(records(body)), expected);
        });
    };
    let sent = Moment { era: Era { epoch: 300, base: 0xba5e }, nanoseconds: 1 << 60 };
    for qos in Qos::ALL.iter().copied().filter(|&qos| qos != Qos::Delta) {
        pin(qos.name(), &[whole(qos, &[])]);
    }
    pin("delta", &[Record::Sent(sent), whole(Qos::Delta, &[])]);
    let (label, extras, payload) = (label(Qos::Atomic), Extras::default(), &b"hello"[..]);
    pin("series", &[Record::Series { label, count: 3, entries: b"\x02hi\x00\x03you" }]);
    pin("first", &[Record::First { label, extras, total_bytes: 70_000, payload }]);
    pin("further", &[Record::Rest { payload }]);
    pin("claim", &[Record::Claim { bytes: 1 << 20 }]);
    pin("refusal", &[Record::Refuse { origin: 2, sequence: 300 }]);
    pin("place", &[Record::Place { through: 300, index: 40 }]);
    pin("after", &[Record::After { origin: 2, sequence: 300 }]);
    pin("optional", &[Record::Optional { payload: b"\x01later" }]);

    for (name, tag, recipients, guest) in [
        ("call", Tag::NONE.with_call(100), None, None),
        ("selective", Tag::NONE, Some(&RECIPIENTS[..]), None),
        ("guest", Tag::NONE, None, Some(guest())),
        ("all-extras", Tag::NONE.with_reply(100), Some(&RECIPIENTS), Some(guest())),
    ] {
        let written = extras_of(tag, recipients, guest.clone());
        pin(name, &[whole(Qos::Reliable, &written)]);
        let later = [&[written[0] | 0x80][..], &written[1..], b"\x05later"].concat();
        for extras in [Extras(&written), Extras(&later)] {
            assert_eq!((extras.check(), extras.tag(), &extras.guest()), (Ok(()), tag, &guest));
            let is_recipient = |member| recipients.is_none_or(|it| it.contains(&member));
            assert!((0..30).all(|member| extras.selects(member) == is_recipient(member)));
        }
    }
}

#[test]
fn messages_are_found_among_optional_records_and_unknown_extras() {
    let (optional, mut body) = (Record::Optional { payload: b"\x15\x03\x01x" }, Vec::new());
    for record in
        [optional, whole(Qos::Reliable, b"\x40later"), optional, whole(Qos::Reliable, &[])]
    {
        record.put(&mut body);
    }
    assert_eq!(check_body(&body, 3, |_| true), Ok(()));
    let (body, mut parcels) = (Buffer::from(body), [const { None }; 4]);
    records(&body).for_each(|record| Parcel::pack(&mut parcels, &body, &record));
    let parcel = parcels[Discipline::OnArrival as usize].take().unwrap();
    assert_eq!(Vec::from_iter(parcel.messages().map(|it| &body[it.range])), [b"hello"; 2]);
    assert!(parcel.count == 2 && parcels.iter().all(Option::is_none));
}
