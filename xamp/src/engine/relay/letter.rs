//! What an outsider's station and a station of its group say to each other; `docs/wire.md` has
//! the layout.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use xamp_lse::{Malformed, Put, Reader};

use crate::engine::state::Note;
use crate::send::Names;
use crate::tag::Tag;
use crate::{Failure, MAX_MESSAGE_BYTES, MAX_NAMED_MEMBERS, MemberName, Qos, SendOptions};

/// A larger message comes in pieces, so that it shares its channel with those for other groups.
pub(super) const PIECE_BYTES: usize = 64 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Letter {
    pub(super) group: String,
    /// Of the attempt that it is about.
    pub(super) number: u64,
    pub(super) body: Body,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Body {
    Offer(Offer),
    /// "I have room for the next piece."
    Pull,
    Piece(Vec<u8>),
    Inquiry(Inquiry),
    /// The one answer to an offer or an inquiry.
    Verdict(Verdict),
    /// State transfer shares the channel. Its number is the receiver's serial.
    Transfer(Note),
}

/// "Send this in that view, or not at all."
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Offer {
    pub(super) token: u64,
    /// The outsider's name, without its station's.
    pub(super) sender: String,
    pub(super) options: SendOptions,
    /// Those that it names were members at an earlier attempt, and are skipped if they have gone.
    pub(super) is_checked: bool,
    pub(super) total_bytes: usize,
    /// All of the message, or nothing if it comes in pieces.
    pub(super) payload: Vec<u8>,
}

/// "What became of it in that view?"
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Inquiry {
    pub(super) token: u64,
    /// Of the station view in which it was offered.
    pub(super) epoch: u64,
    pub(super) options: SendOptions,
    /// The view in which it would be offered again.
    pub(super) present: Option<u64>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// `Unknown` says only that this station cannot tell.
    Ended(Result<(), Failure>),
    /// The relay has not sent it and never will. It may have checked the names that it has.
    Returned { is_checked: bool },
    /// This station has not delivered it, and never will.
    Absent {
        /// Nor will any other.
        is_certain: bool,
        /// The present view has only members that came on with this station, and new ones.
        leads_on: bool,
        /// All that it names were members of that view.
        is_checked: bool,
    },
}

fn put_member(out: &mut Vec<u8>, name: &MemberName) {
    out.put_name(name.member());
    out.put_name(name.station());
}

fn read_member(reader: &mut Reader<'_>) -> Result<MemberName, Malformed> {
    Ok(MemberName::new(reader.name()?, reader.name()?))
}

fn put_options(out: &mut Vec<u8>, options: &SendOptions) {
    out.put_count(Qos::ALL.iter().take_while(|&&qos| qos != options.qos).count());
    out.put_option(options.priority, Put::put_u8);
    out.put_option(options.acks, Put::put_u32);
    out.put_option(options.delta, |out, delta| out.put_number(delta.as_nanos() as u64));
    for names in [options.recipients(), options.needed()] {
        out.put_option(names, |out, names| out.put_list(names, put_member));
    }
    out.put_number(options.tag.to_wire());
}

fn read_options(reader: &mut Reader<'_>) -> Result<SendOptions, Malformed> {
    let names = |reader: &mut Reader<'_>| reader.list(MAX_NAMED_MEMBERS, read_member);
    let mut options = SendOptions::new(Qos::ALL[reader.count(Qos::ALL.len() - 1)?]);
    options.priority = reader.option(Reader::u8)?;
    options.acks = reader.option(Reader::u32)?;
    options.delta = reader.option(Reader::number)?.map(Duration::from_nanos);
    let (to, need) = (reader.option(names)?, reader.option(names)?);
    options.tag =
        Tag::from_wire(reader.number()?).ok_or(Malformed("a call's number is out of range"))?;
    let is_sorted = to.iter().chain(&need).all(|names| names.is_sorted_by(|a, b| a < b));
    options.names = (to.is_some() || need.is_some()).then(|| Arc::new(Names { to, need }));
    let is_sound = is_sorted && options.check().is_ok();
    is_sound.then_some(options).ok_or(Malformed("a send's options make no sense"))
}

impl Verdict {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Ended(Ok(())) => out.put_u8(0),
            Self::Ended(Err(Failure::Rejected)) => out.put_u8(1),
            Self::Ended(Err(Failure::NotPrimary)) => out.put_u8(2),
            Self::Ended(Err(Failure::NoQuorum)) => out.put_u8(3),
            Self::Ended(Err(Failure::UnknownMember(name))) => {
                out.put_u8(4);
                put_member(out, name);
            }
            Self::Ended(Err(_)) => out.put_u8(5),
            Self::Returned { is_checked } => {
                out.put_u8(6);
                out.put_flag(*is_checked);
            }
            Self::Absent { is_certain, leads_on, is_checked } => {
                out.put_u8(7);
                out.put_flag(*is_certain);
                out.put_flag(*leads_on);
                out.put_flag(*is_checked);
            }
        }
    }

    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(match reader.u8()? {
            0 => Self::Ended(Ok(())),
            1 => Self::Ended(Err(Failure::Rejected)),
            2 => Self::Ended(Err(Failure::NotPrimary)),
            3 => Self::Ended(Err(Failure::NoQuorum)),
            4 => Self::Ended(Err(Failure::UnknownMember(read_member(reader)?))),
            5 => Self::Ended(Err(Failure::Unknown)),
            6 => Self::Returned { is_checked: reader.flag()? },
            7 => Self::Absent {
                is_certain: reader.flag()?,
                leads_on: reader.flag()?,
                is_checked: reader.flag()?,
            },
            _ => return Err(Malformed("unknown kind of verdict")),
        })
    }
}

impl Offer {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let (token, sender) = (reader.u64()?, reader.name()?.to_owned());
        let options = read_options(reader)?;
        let is_checked = reader.flag()?;
        let total_bytes = reader.count(MAX_MESSAGE_BYTES)?;
        let payload = reader.bytes(if total_bytes > PIECE_BYTES { 0 } else { total_bytes })?.into();
        Ok(Self { token, sender, options, is_checked, total_bytes, payload })
    }
}

impl Letter {
    pub(crate) fn of_transfer(group: &str, note: Note) -> Self {
        Self { group: group.to_owned(), number: note.serial(), body: Body::Transfer(note) }
    }

    pub(crate) fn encode(&self) -> Vec<u8> {
        let mut out = Vec::new();
        out.put_name(&self.group);
        out.put_number(self.number);
        match &self.body {
            Body::Offer(offer) => {
                out.put_u8(1);
                out.put_u64(offer.token);
                out.put_name(&offer.sender);
                put_options(&mut out, &offer.options);
                out.put_flag(offer.is_checked);
                out.put_count(offer.total_bytes);
                out.put(&offer.payload);
            }
            Body::Pull => out.put_u8(2),
            Body::Piece(bytes) => {
                out.put_u8(3);
                out.put_count(bytes.len());
                out.put(bytes);
            }
            Body::Inquiry(inquiry) => {
                out.put_u8(4);
                out.put_u64(inquiry.token);
                out.put_number(inquiry.epoch);
                put_options(&mut out, &inquiry.options);
                out.put_option(inquiry.present, Put::put_u64);
            }
            Body::Verdict(verdict) => {
                out.put_u8(5);
                verdict.put(&mut out);
            }
            Body::Transfer(note) => note.put(&mut out),
        }
        out
    }

    pub(crate) fn decode(bytes: &[u8]) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        let (group, number) = (reader.name()?.to_owned(), reader.number()?);
        let body = match reader.u8()? {
            1 => Body::Offer(Offer::read(reader)?),
            2 => Body::Pull,
            3 => Body::Piece(reader.count(PIECE_BYTES).and_then(|it| reader.bytes(it))?.into()),
            4 => Body::Inquiry(Inquiry {
                token: reader.u64()?,
                epoch: reader.number()?,
                options: read_options(reader)?,
                present: reader.option(Reader::u64)?,
            }),
            5 => Body::Verdict(Verdict::read(reader)?),
            kind @ 6..=9 => Body::Transfer(Note::read(kind, number, reader)?),
            _ => return Err(Malformed("unknown kind of letter")),
        };
        Ok(Self { group, number, body })
    }
}

/// For traces, so without the payload.
impl fmt::Display for Letter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?} #{} ", self.group, self.number)?;
        match &self.body {
            Body::Offer(Offer { token, options, total_bytes, .. }) => {
                write!(f, "Offer({}, {total_bytes} B, in {token:x})", options.qos)
            }
            Body::Piece(bytes) => write!(f, "Piece({} B)", bytes.len()),
            Body::Inquiry(Inquiry { token, present, .. }) => {
                write!(f, "Inquiry(about {token:x}, now {present:x?})")
            }
            Body::Transfer(note) => note.fmt(f),
            other => write!(f, "{other:?}"),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn samples(number: u64, payload: Vec<u8>) -> Vec<Letter> {
        let (token, name) = (!number, MemberName::new("m", "s"));
        let offer = |options: SendOptions, total_bytes, payload| {
            let (sender, is_checked) = ("o".into(), true);
            Body::Offer(Offer { token, sender, options, is_checked, total_bytes, payload })
        };
        let quorum = SendOptions::new(Qos::AtLeast).acks(2).to([name.clone()]).need([name.clone()]);
        let options = SendOptions::new(Qos::Delta).delta(crate::MAX_DELTA);
        let bodies = [
            offer(quorum, payload.len(), payload.clone()),
            offer(SendOptions::new(Qos::Tight).priority(9).call(7), MAX_MESSAGE_BYTES, Vec::new()),
            Body::Pull,
            Body::Piece(payload),
            Body::Inquiry(Inquiry { token, epoch: number, options, present: Some(number) }),
            Body::Verdict(Verdict::Ended(Err(Failure::UnknownMember(name.clone())))),
            Body::Verdict(Verdict::Returned { is_checked: true }),
            Body::Verdict(Verdict::Absent { is_certain: false, leads_on: true, is_checked: true }),
        ];
        bodies.map(|body| Letter { group: "g".into(), number, body }).into()
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(7), ..Default::default() })]

        #[test]
        fn letters_round_trip_and_no_prefix_reads(number in 0..1u64 << 56, payload: Vec<u8>, end: Index) {
            for letter in samples(number, payload) {
                let bytes = letter.encode();
                prop_assert_eq!(Letter::decode(&bytes), Ok(letter));
                prop_assert!(Letter::decode(&bytes[..end.index(bytes.len())]).is_err());
            }
        }

        #[test]
        fn a_damaged_offer_that_reads_has_sound_options(place: Index, byte in 0..8u8) {
            for mut bytes in samples(1, vec![0]).iter().map(Letter::encode) {
                *place.get_mut(&mut bytes) = byte;
                if let Ok(Letter { body: Body::Offer(offer), .. }) = Letter::decode(&bytes) {
                    prop_assert_eq!(offer.options.check(), Ok(()));
                    prop_assert!(offer.payload.len() <= offer.total_bytes);
                }
            }
        }
    }
}
