//! Pins the letters.

use std::time::Duration;

use xamp_lab::golden::{Golden, sample_flags};

use super::letter::{Body, Inquiry, Letter, Offer, Verdict};
use crate::{Failure, MemberName, Qos, SendOptions};

const TOKEN: u64 = 0x70ce_70ce_0000_0001;

#[test]
fn letters_are_as_committed() {
    let mut golden = Golden::open("letters");
    let mut pin = |name: &str, body| {
        let letter = Letter { group: "orders".into(), number: 300, body };
        golden.pin_extensible(name, &letter.encode(), |bytes| {
            assert_eq!(Letter::decode(bytes).as_ref(), Ok(&letter));
        });
    };
    let offer = |options, is_checked, total_bytes, payload: &[u8]| {
        let (sender, payload) = ("out".into(), payload.into());
        Body::Offer(Offer { token: TOKEN, sender, options, is_checked, total_bytes, payload })
    };
    let [ann, bob] = [MemberName::new("ann", "s1"), MemberName::new("bob", "s2")];
    for qos in Qos::ALL.iter().copied() {
        let options = SendOptions::new(qos);
        let options = match qos {
            Qos::AtLeast => options.acks(2).to([ann.clone(), bob.clone()]).need([bob.clone()]),
            Qos::Reliable => options.reply(100),
            Qos::Atomic => options.call(100),
            Qos::Tight => options.priority(200),
            Qos::Delta => options.delta(Duration::from_millis(20)),
            _ => options,
        };
        pin(&format!("offer-{qos}"), offer(options, false, 5, b"hello"));
    }
    pin("offer-large", offer(Qos::Atomic.into(), true, 65_537, b""));
    pin("pull", Body::Pull);
    pin("piece", Body::Piece(b"hello".into()));
    let (options, present) = (Qos::Atomic.into(), Some(TOKEN + 1));
    pin("inquiry", Body::Inquiry(Inquiry { token: TOKEN, epoch: 40, options, present }));
    for (name, result) in [
        ("done", Ok(())),
        ("rejected", Err(Failure::Rejected)),
        ("not-primary", Err(Failure::NotPrimary)),
        ("no-quorum", Err(Failure::NoQuorum)),
        ("unknown-member", Err(Failure::UnknownMember(ann))),
        ("cannot-tell", Err(Failure::Unknown)),
    ] {
        pin(&format!("verdict-{name}"), Body::Verdict(Verdict::Ended(result)));
    }
    pin("verdict-returned", Body::Verdict(Verdict::Returned { is_checked: true }));
    for variant in 0..2 {
        let mut flag = sample_flags(variant);
        let absent = Verdict::Absent { is_certain: flag(), leads_on: flag(), is_checked: flag() };
        pin(&format!("verdict-absent-{variant}"), Body::Verdict(absent));
    }
}
