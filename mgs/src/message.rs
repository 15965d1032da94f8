//! The frames of the protocol; `docs/wire.md` has their layout.

use xamp_abstract_net::{Incarnation, MAX_STATIONS};
use xamp_lse::{Malformed, Put, Reader};

use crate::Ballot;
use crate::history::Primary;
use crate::view::{read_mtu, read_short_address};

/// A few more than a view can seat, so that those past the limit are heard and refused.
pub(crate) const MAX_HEARD: usize = MAX_STATIONS + 16;
/// The most suspects that a hello lists, and the most replaced stations.
pub(crate) const MAX_ACCUSED: usize = 16;
/// A full table is about 20 KiB.
pub(crate) const MAX_PARTS: usize = 32;

/// Half of an incarnation, so that a hello fits a frame. A collision can only delay a check.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tag(u32);

impl From<Incarnation> for Tag {
    fn from(incarnation: Incarnation) -> Self {
        Self((incarnation.0 ^ incarnation.0 >> 32) as u32)
    }
}

/// A station's place in the view that it has installed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Place {
    pub(crate) view: Ballot,
    pub(crate) size: usize,
    pub(crate) rank: usize,
    pub(crate) short_address: usize,
    pub(crate) primary: bool,
    /// At least half as many have gone on from this view without the station.
    pub(crate) left_behind: bool,
}

/// What a station says of itself during a check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    pub(crate) name: String,
    pub(crate) attempt: u64,
    /// The highest epoch that it has accepted.
    pub(crate) promised: u64,
    pub(crate) place: Option<Place>,
    pub(crate) latest_primary: Option<Primary>,
    pub(crate) expect: Option<usize>,
    pub(crate) mtu: usize,
    /// It waits for nobody else.
    pub(crate) satisfied: bool,
    /// Sorted.
    pub(crate) heard: Vec<Tag>,
    pub(crate) suspects: Vec<Tag>,
    /// Those heard that it knows to have been replaced.
    pub(crate) replaced: Vec<Tag>,
    /// A name to take out of the table.
    pub(crate) delete: Option<String>,
}

impl Hello {
    pub(crate) fn hears(&self, station: Incarnation) -> bool {
        self.heard.binary_search(&station.into()).is_ok()
    }

    fn put(&self, out: &mut Vec<u8>) {
        out.put_name(&self.name);
        out.put_number(self.attempt);
        out.put_number(self.promised);
        out.put_option(self.place, |out, place| {
            place.view.put(out);
            out.put_count(place.size);
            out.put_count(place.rank);
            out.put_count(place.short_address);
            out.put_flag(place.primary);
            out.put_flag(place.left_behind);
        });
        out.put_option(self.latest_primary, |out, primary| primary.put(out));
        out.put_option(self.expect, Put::put_count);
        out.put_count(self.mtu);
        out.put_flag(self.satisfied);
        out.put_list(&self.heard, |out, tag| out.put_u32(tag.0));
        out.put_list(&self.suspects, |out, tag| out.put_u32(tag.0));
        out.put_list(&self.replaced, |out, tag| out.put_u32(tag.0));
        out.put_option(self.delete.as_deref(), Put::put_name);
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let tag = |reader: &mut Reader<'_>| reader.u32().map(Tag);
        Ok(Self {
            name: reader.name()?.to_owned(),
            attempt: reader.number()?,
            promised: reader.number()?,
            place: reader.option(|reader| {
                Ok(Place {
                    view: Ballot::read(reader)?,
                    size: reader.count(MAX_STATIONS)?,
                    rank: reader.count(MAX_STATIONS)?,
                    short_address: read_short_address(reader)?,
                    primary: reader.flag()?,
                    left_behind: reader.flag()?,
                })
            })?,
            latest_primary: reader.option(Primary::read)?,
            expect: reader.option(|reader| reader.count(MAX_STATIONS))?,
            mtu: read_mtu(reader)?,
            satisfied: reader.flag()?,
            heard: reader.list(MAX_HEARD, tag)?,
            suspects: reader.list(MAX_ACCUSED, tag)?,
            replaced: reader.list(MAX_ACCUSED, tag)?,
            delete: reader.option(|reader| reader.name().map(str::to_owned))?,
        })
    }
}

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

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Message {
    Heartbeat { view: Ballot, answer: bool },
    Beacon { view: Ballot, mtu: usize },
    Hello(Box<Hello>),
    Propose(Part),
    Accept(Ballot),
    Commit(Ballot),
    Goodbye,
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

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        match self {
            Self::Heartbeat { view, answer } => {
                out.put_u8(1);
                view.put(&mut out);
                out.put_flag(*answer);
            }
            Self::Beacon { view, mtu } => {
                out.put_u8(2);
                view.put(&mut out);
                out.put_count(*mtu);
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
        }
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        Ok(match reader.u8()? {
            1 => Self::Heartbeat { view: Ballot::read(reader)?, answer: reader.flag()? },
            2 => Self::Beacon { view: Ballot::read(reader)?, mtu: read_mtu(reader)? },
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
            _ => return Err(Malformed("unknown kind of station frame")),
        })
    }
}

/// One line about the body of a station frame, for traces.
pub fn describe(body: &[u8]) -> Result<String, Malformed> {
    Ok(match Message::decode(body)? {
        Message::Heartbeat { view, answer: false } => format!("heartbeat in {view}"),
        Message::Heartbeat { view, answer: true } => format!("ping in {view}"),
        Message::Beacon { view, .. } => format!("beacon of {view}"),
        Message::Hello(hello) => format!(
            "hello from {}: attempt {}, hears {}, suspects {}, satisfied {}",
            hello.name,
            hello.attempt,
            hello.heard.len(),
            hello.suspects.len(),
            hello.satisfied
        ),
        Message::Propose(Part { epoch, index, count, .. }) => {
            format!("propose epoch {epoch}, part {} of {count}", index + 1)
        }
        Message::Accept(ballot) => format!("accept {ballot}"),
        Message::Commit(ballot) => format!("commit {ballot}"),
        Message::Goodbye => "goodbye".to_owned(),
    })
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use xamp_abstract_net::{Envelope, MAX_MTU, MIN_MTU};

    use super::*;
    use crate::StationView;

    const BALLOT: Ballot = Ballot { epoch: (1 << 56) - 1, proposer: Incarnation(u64::MAX) };

    fn largest_hello() -> Message {
        Message::Hello(Box::new(Hello {
            name: "n".repeat(128),
            attempt: BALLOT.epoch,
            promised: BALLOT.epoch,
            place: Some(Place {
                view: BALLOT,
                size: 128,
                rank: 127,
                short_address: 127,
                primary: true,
                left_behind: false,
            }),
            latest_primary: Some(Primary { history: BALLOT, view: BALLOT }),
            expect: Some(128),
            mtu: MAX_MTU,
            satisfied: true,
            heard: vec![Tag(1); MAX_HEARD],
            suspects: vec![Tag(2); MAX_ACCUSED],
            replaced: vec![Tag(3); MAX_ACCUSED],
            delete: Some("d".repeat(128)),
        }))
    }

    #[test]
    fn the_largest_hello_fits_the_smallest_frame() {
        let bytes = largest_hello().encode();
        assert!(bytes.len() + Envelope::MAX_BYTES <= MIN_MTU);
        assert_eq!(Message::decode(&bytes), Ok(largest_hello()));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(2), ..Default::default() })]

        #[test]
        fn what_decodes_survives_a_round_trip(kind in 0..9u8, rest: Vec<u8>) {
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
