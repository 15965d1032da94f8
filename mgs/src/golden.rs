//! Pins the station frames.

use xamp_abstract_net::{Incarnation, WireVersions};
use xamp_lab::golden::{Golden, sample_flags};

use crate::health::{Finding, Patient, Probe, Symptom};
use crate::hello::{Configured, Hello, Marks, Order, Place};
use crate::history::{Amendment, Charter, Lineage, Primary, Record};
use crate::message::{Message, Part, Weight};
use crate::proposal::{Assembler, split};
use crate::quorum::NameKey;
use crate::roll::{self, Roll};
use crate::{Ballot, Quorum, Seat, StationView, clique};

const SENDER: Incarnation = Incarnation(0x1122_3344_5566_7788);
const OTHER: Incarnation = Incarnation(0xa1a2_a3a4_0000_00b1);

fn ballot(epoch: u64) -> Ballot {
    Ballot { epoch, proposer: SENDER }
}

fn versions() -> WireVersions {
    WireVersions::new(1, 2).unwrap()
}

fn charter(decreed: bool) -> Charter {
    Charter { quorum: Quorum::new(4, Some("s1")), decreed, forced: 2, barrier: Some(ballot(7)) }
}

fn view(variant: u32) -> StationView {
    let mut flag = sample_flags(variant);
    let previous = Primary { history: ballot(3), view: ballot(9) };
    StationView {
        ballot: ballot(300),
        id: ballot(299),
        seats: vec![
            Seat { incarnation: SENDER, short_address: 2, attempt: 11 },
            Seat { incarnation: OTHER, short_address: 0, attempt: 12 },
        ],
        table: [(0, "s1".into()), (1, "gone".into()), (2, "s3".into())].into(),
        mtu: 1500,
        charter: Some(charter(flag())),
        lineage: [Some(Lineage::Follows(previous)), Some(Lineage::NewHistory), None]
            [variant as usize],
        obeys_order: flag(),
        whole: flag(),
        wire_version: 1,
    }
}

fn hello(variant: u32) -> Hello {
    let (mut flag, quorum) = (sample_flags(variant), Quorum::new(5, None));
    let marks = [Marks::REPLACED, Marks::BARRED, Marks::FAINT, Marks::WEAK];
    let orders =
        [Order::Delete(NameKey::of("gone")), Order::Expect(quorum), Order::Force(ballot(8))];
    Hello {
        name: "s3".into(),
        attempt: 11,
        serial: 12,
        promised: 300,
        place: Some(Place {
            ballot: ballot(300),
            id: ballot(299),
            size: 4,
            known: 5,
            rank: 1,
            short_address: 2,
            primary: flag(),
            left_behind: flag(),
        }),
        record: Some(Record {
            latest: Primary { history: ballot(3), view: ballot(9) },
            charter: charter(flag()),
            amendment: Some(Amendment { view: ballot(10), quorum, has_barrier: flag() }),
            accepted: 13,
            roll: Roll::of(&roll::entries(&view(0).table)),
        }),
        configured: [Configured::With(quorum), Configured::Overruled][variant as usize % 2],
        mtu: 9000,
        satisfied: flag(),
        thorough: flag(),
        has_measured: flag(),
        renews: flag(),
        heard: vec![(OTHER.into(), marks[variant as usize])],
        suspects: vec![SENDER.into()],
        order: orders.get(variant as usize).copied(),
        versions: versions(),
    }
}

#[test]
fn station_frames_are_as_committed() {
    let mut golden = Golden::open("stations");
    let sender = Patient { name: "s3".into(), mtu: 1500, company: 4 };
    let weight = Weight { primary: true, size: 4, ballot: ballot(300) };
    let findings = [Symptom::Lossy, Symptom::Silent].map(|it| Finding::new("s1", it, 25));
    let refusal = Finding::of_versions("s9", WireVersions::new(3, 4).unwrap(), versions());
    let messages = [
        ("heartbeat", Message::Heartbeat { view: ballot(300), answer: true }),
        (
            "beacon",
            Message::Beacon { view: ballot(300), sender: sender.clone(), versions: versions() },
        ),
        (
            "hello-first",
            Message::Hello(Box::new(Hello {
                versions: versions(),
                ..clique::tests::hello("s3", &[])
            })),
        ),
        ("accept", Message::Accept(ballot(300))),
        ("commit", Message::Commit(ballot(300))),
        ("goodbye", Message::Goodbye),
        ("name-in-use", Message::NameInUse { clone: OTHER, weight }),
        ("call", Message::Call { to: OTHER, is_multicast: true }),
        ("echo", Message::Echo { to: OTHER }),
        ("roll-call", Message::Probe(Box::new(Probe::roll_call(sender.clone())))),
        ("probe", Message::Probe(Box::new(Probe::sample(OTHER, sender)))),
        ("findings", Message::Findings([&findings[..], &[refusal.toward("s3")]].concat())),
    ];
    let hellos = (0..4).map(|it| (format!("hello-{it}"), Message::Hello(Box::new(hello(it)))));
    let symptoms = Symptom::ALL.map(|symptom| {
        (format!("finding-{symptom:?}"), Message::Findings(vec![Finding::new("s1", symptom, 0)]))
    });
    let messages = messages.map(|(name, message)| (name.to_owned(), message));
    for (name, message) in messages.into_iter().chain(hellos).chain(symptoms) {
        golden.pin_extensible(&name, &message.encode(), |bytes| {
            assert_eq!(Message::decode(bytes).as_ref(), Ok(&message));
        });
    }

    for variant in 0..3 {
        let written = Message::Propose(split(&view(variant)).remove(0)).encode();
        golden.pin_extensible(&format!("propose-{variant}"), &written, |bytes| {
            let Ok(Message::Propose(part)) = Message::decode(bytes) else { panic!("no proposal") };
            assert_eq!(Assembler::default().add(SENDER, part), Ok(Some(view(variant))));
        });
    }
    let part = Message::Propose(Part { epoch: 300, index: 1, count: 2, bytes: b"share".into() });
    golden.pin("propose-part", &part.encode(), |it| assert_eq!(Message::decode(it).unwrap(), part));
}
