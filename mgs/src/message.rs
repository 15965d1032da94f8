//! The frames of the protocol; `docs/wire.md` has their layout.

use xamp_abstract_net::{Incarnation, MAX_STATIONS, WireVersions};
use xamp_lse::{Malformed, Put, Reader};

use crate::Ballot;
use crate::health::{Finding, MAX_POSTED, Patient, Probe};
use crate::hello::Hello;

/// A full table is about 20 KiB.
pub(crate) const MAX_PARTS: usize = 32;

/// One frame's share of a proposed view.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Part {
    pub(crate) epoch: u64,
    pub(crate) index: usize,
    pub(crate) count: usize,
    pub(crate) bytes: Vec<u8>,
}

impl Part {
    /// The most that a part's frame holds besides its share.
    pub(crate) const HEADER_BYTES: usize = 11;
}

/// Which of two stations of one name stays: the one whose view has the greater weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Weight {
    pub(crate) primary: bool,
    pub(crate) size: usize,
    pub(crate) ballot: Ballot,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Heartbeat {
        view: Ballot,
        answer: bool,
    },
    Beacon {
        view: Ballot,
        sender: Patient,
        versions: WireVersions,
    },
    Hello(Box<Hello>),
    Propose(Part),
    Accept(Ballot),
    Commit(Ballot),
    Goodbye,
    /// A view of this weight seats another station of the clone's name.
    NameInUse {
        clone: Incarnation,
        weight: Weight,
    },
    Call {
        to: Incarnation,
        is_multicast: bool,
    },
    Echo {
        to: Incarnation,
    },
    Probe(Box<Probe>),
    Findings(Vec<Finding>),
    /// A kind that only a later release knows.
    Unknown(u8),
}

impl Message {
    /// The epoch that it could make its recipient adopt.
    pub(crate) fn epoch(&self) -> Option<u64> {
        match self {
            Self::Hello(hello) => Some(hello.promised),
            Self::Propose(part) => Some(part.epoch),
            _ => None,
        }
    }

    /// Its sender's name and wire versions, if it is one that can start a check.
    pub(crate) fn introduction(&self) -> Option<(&str, WireVersions)> {
        match self {
            Self::Beacon { sender, versions, .. } => Some((&sender.name, *versions)),
            Self::Hello(hello) => Some((&hello.name, hello.versions)),
            _ => None,
        }
    }

    /// Its sender, if it says who that is.
    pub(crate) fn sender(&self) -> Option<&Patient> {
        match self {
            Self::Beacon { sender, .. } => Some(sender),
            Self::Probe(probe) => Some(&probe.sender),
            _ => None,
        }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::Heartbeat { view, answer } => {
                out.put_u8(1);
                view.put(&mut out);
                out.put_flag(*answer);
            }
            Self::Beacon { view, sender, versions } => {
                out.put_u8(2);
                view.put(&mut out);
                sender.put(&mut out);
                versions.put(&mut out);
            }
            Self::Hello(hello) => {
                out.put_u8(3);
                hello.put(&mut out);
            }
            Self::Propose(part) => {
                out.put_u8(4);
                out.put_number(part.epoch);
                out.put_count(part.index);
                out.put_count(part.count);
                out.put(&part.bytes);
            }
            Self::Accept(ballot) => {
                out.put_u8(5);
                ballot.put(&mut out);
            }
            Self::Commit(ballot) => {
                out.put_u8(6);
                ballot.put(&mut out);
            }
            Self::Goodbye => out.put_u8(7),
            Self::NameInUse { clone, weight } => {
                out.put_u8(8);
                out.put_u64(clone.0);
                out.put_flag(weight.primary);
                out.put_count(weight.size);
                weight.ballot.put(&mut out);
            }
            Self::Call { to, is_multicast } => {
                out.put_u8(9);
                out.put_u64(to.0);
                out.put_flag(*is_multicast);
            }
            Self::Echo { to } => {
                out.put_u8(10);
                out.put_u64(to.0);
            }
            Self::Probe(probe) => {
                out.put_u8(11);
                probe.put(&mut out);
            }
            Self::Findings(findings) => {
                out.put_u8(12);
                out.put_list(findings, |out, finding| finding.put(out));
            }
            Self::Unknown(kind) => out.put_u8(*kind),
        }
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        Ok(match reader.u8()? {
            1 => Self::Heartbeat { view: Ballot::read(reader)?, answer: reader.flag()? },
            2 => Self::Beacon {
                view: Ballot::read(reader)?,
                sender: Patient::read(reader)?,
                versions: WireVersions::read(reader)?,
            },
            3 => Self::Hello(Box::new(Hello::read(reader)?)),
            4 => Self::Propose(Part {
                epoch: reader.number()?,
                index: reader.count(MAX_PARTS - 1)?,
                count: reader.count(MAX_PARTS)?,
                bytes: reader.rest().to_vec(),
            }),
            5 => Self::Accept(Ballot::read(reader)?),
            6 => Self::Commit(Ballot::read(reader)?),
            7 => Self::Goodbye,
            8 => Self::NameInUse {
                clone: Incarnation(reader.u64()?),
                weight: Weight {
                    primary: reader.flag()?,
                    size: reader.count(MAX_STATIONS)?,
                    ballot: Ballot::read(reader)?,
                },
            },
            9 => Self::Call { to: Incarnation(reader.u64()?), is_multicast: reader.flag()? },
            10 => Self::Echo { to: Incarnation(reader.u64()?) },
            11 => Self::Probe(Box::new(Probe::read(reader)?)),
            12 => Self::Findings(
                reader.list(MAX_POSTED, Finding::read)?.into_iter().flatten().collect(),
            ),
            kind => Self::Unknown(kind),
        })
    }
}

/// The name of the station that sent this body of a station frame, if that is in it.
pub fn sender_of(body: &[u8]) -> Option<String> {
    Some(Message::decode(body).ok()?.sender()?.name.clone())
}

/// One line about the body of a station frame, for traces.
pub fn describe(body: &[u8]) -> Result<String, Malformed> {
    Ok(match Message::decode(body)? {
        Message::Heartbeat { view, answer: false } => format!("heartbeat in {view}"),
        Message::Heartbeat { view, answer: true } => format!("ping in {view}"),
        Message::Beacon { view, sender, versions } => {
            format!("beacon of {view} from {}, speaks {versions}", sender.name)
        }
        Message::Hello(hello) => format!(
            "hello from {}: attempt {}, hears {}, suspects {}, satisfied {}, speaks {}{}",
            hello.name,
            hello.attempt,
            hello.heard.len(),
            hello.suspects.len(),
            hello.satisfied,
            hello.versions,
            if hello.thorough { ", thorough" } else { "" }
        ),
        Message::Propose(Part { epoch, index, count, .. }) => {
            format!("propose epoch {epoch}, part {} of {count}", index + 1)
        }
        Message::Accept(ballot) => format!("accept {ballot}"),
        Message::Commit(ballot) => format!("commit {ballot}"),
        Message::Goodbye => "goodbye".to_owned(),
        Message::NameInUse { clone, .. } => format!("name in use, to {:x}", clone.0),
        Message::Call { to, .. } => format!("call to {:x}", to.0),
        Message::Echo { to } => format!("echo to {:x}", to.0),
        Message::Probe(probe) => format!("probe to {:x}", probe.to.0),
        Message::Findings(findings) => {
            let each = findings.iter().map(|it| format!(" {} {}", it.station, it.symptom.word()));
            format!("findings{}", each.collect::<String>())
        }
        Message::Unknown(kind) => format!("station frame of unknown kind {kind}"),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use xamp_abstract_net::{Envelope, MAX_MTU, MIN_MTU};

    use super::*;
    use crate::health::Symptom;
    use crate::hello::{Configured, MAX_HEARD, MAX_SUSPECTS, Marks, Order, Place};
    use crate::history::{Amendment, Charter, Primary, Record};
    use crate::roll::Roll;
    use crate::{Quorum, StationView};

    const BALLOT: Ballot = Ballot { epoch: (1 << 56) - 1, proposer: Incarnation(u64::MAX) };

    fn largest_hello() -> Message {
        let quorum = Quorum::new(128, Some("t"));
        Message::Hello(Box::new(Hello {
            name: "n".repeat(128),
            attempt: BALLOT.epoch,
            serial: BALLOT.epoch,
            promised: BALLOT.epoch,
            place: Some(Place {
                ballot: BALLOT,
                id: BALLOT,
                size: 128,
                known: 128,
                rank: 127,
                short_address: 127,
                primary: true,
                left_behind: false,
            }),
            record: Some(Record {
                latest: Primary { history: BALLOT, view: BALLOT },
                charter: Charter { quorum, decreed: true, forced: 1, barrier: Some(BALLOT) },
                amendment: Some(Amendment { view: BALLOT, quorum, has_barrier: true }),
                accepted: BALLOT.epoch,
                roll: Roll::of(&Default::default()),
            }),
            configured: Configured::With(quorum),
            mtu: MAX_MTU,
            satisfied: true,
            thorough: false,
            has_measured: true,
            renews: true,
            heard: vec![(Incarnation(1).into(), Marks::FAINT); MAX_HEARD],
            suspects: vec![Incarnation(2).into(); MAX_SUSPECTS],
            order: Some(Order::Force(BALLOT)),
            versions: WireVersions::SUPPORTED,
        }))
    }

    #[test]
    fn the_largest_messages_fit_the_smallest_frame() {
        let name = "n".repeat(128);
        let findings = vec![Finding::new(&name, Symptom::Lossy, 9).toward(&name); MAX_POSTED];
        for message in [largest_hello(), Message::Findings(findings)] {
            let bytes = message.encode();
            assert!(bytes.len() + Envelope::MAX_BYTES <= MIN_MTU, "{}", bytes.len());
            assert_eq!(Message::decode(&bytes), Ok(message));
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..Default::default() })]

        #[test]
        fn what_decodes_survives_a_round_trip(kind in 0..14u8, rest: Vec<u8>) {
            let _ = StationView::decode(BALLOT, &rest);
            if let Ok(message) = Message::decode(&[&[kind], &rest[..]].concat()) {
                prop_assert_eq!(Message::decode(&message.encode()), Ok(message));
            }
        }

        #[test]
        fn a_hello_that_is_cut_short_is_refused(end: prop::sample::Index) {
            let bytes = largest_hello().encode();
            prop_assert!(Message::decode(&bytes[..end.index(bytes.len())]).is_err());
        }
    }
}
