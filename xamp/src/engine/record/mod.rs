//! The records that fill the body of a numbered frame or of a cast.

#[cfg(test)]
mod golden;
mod label;
mod parcel;

use std::ops::Range;

use xamp_abstract_net::{MAX_MTU, MAX_STATIONS};
use xamp_lse::{Malformed, Put, Reader};

pub(crate) use self::label::{Discipline, Extras, Guest, Label};
pub(crate) use self::parcel::Parcel;
use super::clock::Moment;
use crate::{MAX_MESSAGE_BYTES, Qos};

/// The most bytes in an `After` record, and in a `Sent` record.
pub(crate) const AFTER_BYTES: usize = 1 + 1 + 8;
pub(crate) const SENT_BYTES: usize = 1 + 8 + 8 + 8;
/// The most that a `Rest` record adds to its payload.
pub(crate) const REST_HEADER_BYTES: usize = 1 + 2;

const WHOLE: u8 = 0x10;
const FIRST: u8 = 0x20;
const REST: u8 = 0x30;
const CLAIM: u8 = 0x40;
const REFUSE: u8 = 0x50;
const PLACE: u8 = 0x60;
const AFTER: u8 = 0x70;
const SENT: u8 = 0x80;
const SERIES: u8 = 0x90;
const OPTIONAL: u8 = 0xf0;

/// `origin` is an index into the view's sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Record<'a> {
    Whole {
        label: Label,
        extras: Extras<'a>,
        payload: &'a [u8],
    },
    /// `count` whole messages that share their label and have no extras; see [`entries`].
    Series {
        label: Label,
        count: usize,
        entries: &'a [u8],
    },
    /// The start of a message that goes on in later frames. It is the last record of its frame.
    First {
        label: Label,
        extras: Extras<'a>,
        total_bytes: usize,
        payload: &'a [u8],
    },
    /// More of that message. It is the first record of its frame.
    Rest {
        payload: &'a [u8],
    },
    /// Asks for a turn to send a large message.
    Claim {
        bytes: usize,
    },
    /// The not-ok response: this station has no room for the atomic messages that end in a frame.
    Refuse {
        origin: usize,
        sequence: u64,
    },
    /// This stream's urgent frames up to `through` go no earlier than `index` in the total order.
    Place {
        through: u64,
        index: u64,
    },
    /// This stream's causal messages from this frame on follow those of another stream's frame.
    After {
        origin: usize,
        sequence: u64,
    },
    /// The send time of the delta messages that end in this frame.
    Sent(Moment),
    /// Something that a later release says, and that this one can do without.
    Optional {
        payload: &'a [u8],
    },
}

/// Where the payloads of a series are: each follows its length, in one byte. It stops before one
/// that is cut short.
#[inline]
pub(crate) fn entries(bytes: &[u8]) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end + 1;
        end = start + usize::from(*bytes.get(end)?);
        (end <= bytes.len()).then_some(start..end)
    })
}

/// The most that a `Whole`, `Series` or `First` record adds to its payload.
pub(crate) fn header_bytes(label: Label, extras: Extras<'_>) -> usize {
    label.most_bytes(extras) + 4 + 2
}

impl<'a> Record<'a> {
    #[inline]
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        let mut put_numbers = |kind, numbers: &[u64]| {
            out.put_u8(kind);
            numbers.iter().for_each(|&number| out.put_number(number));
        };
        let payload = match *self {
            Self::Claim { bytes } => return put_numbers(CLAIM, &[bytes as u64]),
            Self::Refuse { origin, sequence } => {
                return put_numbers(REFUSE, &[origin as u64, sequence]);
            }
            Self::Place { through, index } => return put_numbers(PLACE, &[through, index]),
            Self::After { origin, sequence } => {
                return put_numbers(AFTER, &[origin as u64, sequence]);
            }
            Self::Sent(moment) => {
                put_numbers(SENT, &[]);
                return Moment::put(out, moment);
            }
            Self::Whole { label, extras, payload } => {
                label.put(WHOLE, extras, out);
                payload
            }
            Self::Series { label, count, entries } => {
                label.put(SERIES, Extras::default(), out);
                out.put_count(count);
                entries
            }
            Self::First { label, extras, total_bytes, payload } => {
                label.put(FIRST, extras, out);
                out.put_count(total_bytes);
                payload
            }
            Self::Rest { payload } => {
                out.put_u8(REST);
                payload
            }
            Self::Optional { payload } => {
                out.put_u8(OPTIONAL);
                payload
            }
        };
        out.put_count(payload.len());
        out.put(payload);
    }

    #[inline(always)]
    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        let payload = |reader: &mut Reader<'a>| {
            let length = reader.count(MAX_MESSAGE_BYTES)?;
            reader.bytes(length)
        };
        let first = reader.u8()?;
        Ok(match first & 0xf0 {
            WHOLE => {
                let (label, extras) = Label::read(first, reader)?;
                Self::Whole { label, extras, payload: payload(reader)? }
            }
            SERIES => {
                let (label, Extras([])) = Label::read(first, reader)? else {
                    return Err(Malformed("a series has extras"));
                };
                Self::Series { label, count: reader.count(MAX_MTU)?, entries: payload(reader)? }
            }
            FIRST => {
                let (label, extras) = Label::read(first, reader)?;
                let total_bytes = reader.count(MAX_MESSAGE_BYTES)?;
                Self::First { label, extras, total_bytes, payload: payload(reader)? }
            }
            REST => Self::Rest { payload: payload(reader)? },
            CLAIM => Self::Claim { bytes: reader.count(MAX_MESSAGE_BYTES)? },
            REFUSE => {
                Self::Refuse { origin: reader.count(MAX_STATIONS)?, sequence: reader.number()? }
            }
            PLACE => Self::Place { through: reader.number()?, index: reader.number()? },
            AFTER => {
                Self::After { origin: reader.count(MAX_STATIONS)?, sequence: reader.number()? }
            }
            SENT => Self::Sent(Moment::read(reader)?),
            OPTIONAL => Self::Optional { payload: payload(reader)? },
            _ => return Err(Malformed("unknown kind of record")),
        })
    }
}

/// The records of a body that has passed [`check_body`].
pub(crate) fn records(body: &[u8]) -> impl Iterator<Item = Record<'_>> {
    let mut reader = Reader::new(body);
    std::iter::from_fn(move || Record::read(&mut reader).ok())
}

/// Checks a body from a view of this many sites, given which members its origin may speak for.
pub(crate) fn check_body(
    body: &[u8],
    sites: usize,
    speaks_for: impl Fn(usize) -> bool,
) -> Result<(), Malformed> {
    let mut reader = Reader::new(body);
    let (mut ordered, mut delta, mut has_time) = (None, None, false);
    let mut may_end_here = |label: Label, extras| {
        let is_like_the_others = match label.qos {
            Qos::Atomic | Qos::Tight => {
                let (priority, same) = *ordered.get_or_insert((label.priority, extras));
                priority == label.priority && Extras::is_addressed_like(same, extras)
            }
            Qos::Delta => *delta.get_or_insert(label.delta_nanoseconds) == label.delta_nanoseconds,
            _ => true,
        };
        is_like_the_others && speaks_for(label.sender as usize)
    };
    while !reader.rest().is_empty() {
        let is_first = reader.rest().len() == body.len();
        let sound = match Record::read(&mut reader)? {
            Record::Whole { label, extras, .. } => {
                extras.check()?;
                may_end_here(label, extras)
            }
            Record::Series { label, count, entries: bytes } => {
                let found = entries(bytes).fold((0, 0), |(count, _), it| (count + 1, it.end));
                count > 0 && found == (count, bytes.len()) && may_end_here(label, Extras::default())
            }
            Record::First { label, extras, total_bytes, payload } => {
                extras.check()?;
                speaks_for(label.sender as usize)
                    && payload.len() < total_bytes
                    && reader.rest().is_empty()
            }
            Record::Rest { .. } => is_first,
            Record::Claim { .. } | Record::Place { .. } | Record::Optional { .. } => true,
            Record::Refuse { origin, .. } | Record::After { origin, .. } => origin < sites,
            Record::Sent(_) => !std::mem::replace(&mut has_time, true),
        };
        if !sound {
            return Err(Malformed("a record does not fit its view or its frame"));
        }
    }
    (delta.is_none() || has_time).then_some(()).ok_or(Malformed("a delta message has no time"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::engine::clock::Era;
    use crate::limits::MAX_VIEW_MEMBERS;

    fn body_of(records: &[Record<'_>]) -> Vec<u8> {
        let mut body = Vec::new();
        records.iter().for_each(|record| record.put(&mut body));
        body
    }

    fn label(qos: Qos, sender: usize) -> Label {
        let priority = if qos == Qos::Tight { 200 } else { 0 };
        let delta_nanoseconds = if qos == Qos::Delta { 60_000_000_000 } else { 0 };
        Label { qos, priority, sender: sender as u32, delta_nanoseconds }
    }

    fn whole(qos: Qos, sender: usize) -> Record<'static> {
        Record::Whole { label: label(qos, sender), extras: Extras::default(), payload: b"x" }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..Default::default() })]

        #[test]
        fn records_round_trip(payload: Vec<u8>, sender in 0..MAX_VIEW_MEMBERS, qos in 0..7usize, selects: bool) {
            let (payload, total_bytes, label) = (&payload[..], MAX_MESSAGE_BYTES, label(Qos::ALL[qos], sender));
            let mut extras = Vec::new();
            Extras::write(Default::default(), selects.then_some(&[0, sender + 1]), None, &mut extras);
            let extras = Extras(&extras);
            let first = Record::First { label, extras, total_bytes, payload };
            let most = (1 << 56) - 1;
            let after = Record::After { origin: 127, sequence: most };
            let sent = Record::Sent(Moment { era: Era { epoch: most, base: 9 }, nanoseconds: u64::MAX });
            let written = [
                Record::Rest { payload },
                Record::Whole { label, extras, payload },
                Record::Series { label: if selects { self::label(Qos::Reliable, sender) } else { label }, count: 2, entries: b"\x02ab\x00" },
                Record::Claim { bytes: total_bytes },
                Record::Refuse { origin: 1, sequence: 1 << 40 },
                Record::Place { through: 3, index: most },
                after,
                sent,
                first,
            ];
            let body = body_of(&written);
            prop_assert_eq!(check_body(&body, 128, |_| true), Ok(()));
            prop_assert_eq!(records(&body).collect::<Vec<_>>(), written);
            prop_assert!(body_of(&[first]).len() <= payload.len() + header_bytes(label, extras));
            prop_assert_eq!([body_of(&[after]).len(), body_of(&[sent]).len()], [AFTER_BYTES, SENT_BYTES]);
        }

        #[test]
        fn a_body_that_passes_is_read_to_its_end(body in prop::collection::vec(0..0x96u8, 0..8)) {
            if check_body(&body, 128, |_| true).is_ok() {
                let mut reader = Reader::new(&body);
                while Record::read(&mut reader).is_ok() && !reader.rest().is_empty() {}
                prop_assert!(reader.rest().is_empty());
            }
        }
    }

    #[test]
    fn a_station_speaks_only_for_its_own_members() {
        assert!(check_body(&body_of(&[whole(Qos::Atomic, 1)]), 2, |sender| sender == 0).is_err());
    }

    #[test]
    fn a_series_has_exactly_the_messages_that_it_says() {
        let passes = |count, entries| {
            let series = Record::Series { label: label(Qos::Atomic, 0), count, entries };
            check_body(&body_of(&[series]), 2, |_| true).is_ok()
        };
        assert!(passes(2, b"\x01a\x00"));
        for (count, entries) in
            [(0, &b""[..]), (1, b"\x01a\x00"), (2, b"\x01a"), (1, b"\x01a\x02b")]
        {
            assert!(!passes(count, entries), "{count} in {entries:?}");
        }
    }

    #[test]
    fn a_frame_has_one_priority_and_its_delta_messages_have_a_time() {
        let mixed = body_of(&[whole(Qos::Atomic, 0), whole(Qos::Tight, 0)]);
        assert!(check_body(&mixed, 2, |_| true).is_err());
        assert!(check_body(&body_of(&[whole(Qos::Delta, 0)]), 2, |_| true).is_err());
    }
}
