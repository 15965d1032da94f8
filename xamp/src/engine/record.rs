//! The records that fill the body of a numbered frame.

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use crate::{MAX_MEMBERS, MAX_MESSAGE_BYTES, Qos};

/// The most that a record adds to its payload: kind, sender, total and length.
pub(crate) const MAX_RECORD_HEADER_BYTES: usize = 1 + 3 + 4 + 2;

const WHOLE: u8 = 0x10;
const FIRST: u8 = 0x20;
const REST: u8 = 0x30;
const CLAIM: u8 = 0x40;
const REFUSE: u8 = 0x50;

/// `sender` is an index into the view's members, and `origin` into its sites.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Record<'a> {
    Whole {
        qos: Qos,
        sender: usize,
        payload: &'a [u8],
    },
    /// The start of a message that goes on in later frames. It is the last record of its frame.
    First {
        qos: Qos,
        sender: usize,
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
}

fn qos_code(qos: Qos) -> u8 {
    match qos {
        Qos::Atomic => 5,
        _ => 3,
    }
}

fn qos_of(kind: u8) -> Result<Qos, Malformed> {
    match kind & 0x0f {
        3 => Ok(Qos::Reliable),
        5 => Ok(Qos::Atomic),
        _ => Err(Malformed("unknown quality of service")),
    }
}

impl<'a> Record<'a> {
    #[inline]
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        let payload = match *self {
            Self::Whole { qos, sender, payload } => {
                out.put_u8(WHOLE | qos_code(qos));
                out.put_count(sender);
                payload
            }
            Self::First { qos, sender, total_bytes, payload } => {
                out.put_u8(FIRST | qos_code(qos));
                out.put_count(sender);
                out.put_count(total_bytes);
                payload
            }
            Self::Rest { payload } => {
                out.put_u8(REST);
                payload
            }
            Self::Claim { bytes } => {
                out.put_u8(CLAIM);
                return out.put_count(bytes);
            }
            Self::Refuse { origin, sequence } => {
                out.put_u8(REFUSE);
                out.put_count(origin);
                return out.put_number(sequence);
            }
        };
        out.put_count(payload.len());
        out.put(payload);
    }

    #[inline]
    pub(crate) fn read(reader: &mut Reader<'a>) -> Result<Self, Malformed> {
        const LAST_SENDER: usize = MAX_STATIONS * MAX_MEMBERS - 1;
        let payload = |reader: &mut Reader<'a>| {
            let length = reader.count(MAX_MESSAGE_BYTES)?;
            reader.bytes(length)
        };
        let kind = reader.u8()?;
        Ok(match kind & 0xf0 {
            WHOLE => Self::Whole {
                qos: qos_of(kind)?,
                sender: reader.count(LAST_SENDER)?,
                payload: payload(reader)?,
            },
            FIRST => Self::First {
                qos: qos_of(kind)?,
                sender: reader.count(LAST_SENDER)?,
                total_bytes: reader.count(MAX_MESSAGE_BYTES)?,
                payload: payload(reader)?,
            },
            REST => Self::Rest { payload: payload(reader)? },
            CLAIM => Self::Claim { bytes: reader.count(MAX_MESSAGE_BYTES)? },
            REFUSE => {
                Self::Refuse { origin: reader.count(MAX_STATIONS)?, sequence: reader.number()? }
            }
            _ => return Err(Malformed("unknown kind of record")),
        })
    }
}

/// The records of a body that has passed [`check_body`].
pub(crate) fn records(body: &[u8]) -> impl Iterator<Item = Record<'_>> {
    let mut reader = Reader::new(body);
    std::iter::from_fn(move || Record::read(&mut reader).ok())
}

/// Checks a body from a view of these `sites`, given which members its origin may speak for.
pub(crate) fn check_body(
    body: &[u8],
    sites: Mask,
    speaks_for: impl Fn(usize) -> bool,
) -> Result<(), Malformed> {
    let mut reader = Reader::new(body);
    while !reader.rest().is_empty() {
        let is_first = reader.rest().len() == body.len();
        let sound = match Record::read(&mut reader)? {
            Record::Whole { sender, .. } => speaks_for(sender),
            Record::First { sender, total_bytes, payload, .. } => {
                speaks_for(sender) && payload.len() < total_bytes && reader.rest().is_empty()
            }
            Record::Rest { .. } => is_first,
            Record::Claim { .. } => true,
            Record::Refuse { origin, .. } => sites.contains(origin),
        };
        if !sound {
            return Err(Malformed("a record does not fit its view or its frame"));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    fn body_of(records: &[Record<'_>]) -> Vec<u8> {
        let mut body = Vec::new();
        records.iter().for_each(|record| record.put(&mut body));
        body
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(3), ..Default::default() })]

        #[test]
        fn records_round_trip(payload: Vec<u8>, sender in 0..MAX_STATIONS * MAX_MEMBERS) {
            let (payload, total_bytes) = (&payload[..], MAX_MESSAGE_BYTES);
            let first = Record::First { qos: Qos::Reliable, sender, total_bytes, payload };
            let written = [
                Record::Rest { payload },
                Record::Whole { qos: Qos::Atomic, sender, payload },
                Record::Claim { bytes: total_bytes },
                Record::Refuse { origin: 1, sequence: 1 << 40 },
                first,
            ];
            let body = body_of(&written);
            prop_assert_eq!(check_body(&body, Mask::first(2), |_| true), Ok(()));
            prop_assert_eq!(records(&body).collect::<Vec<_>>(), written);
            prop_assert!(body_of(&[first]).len() <= payload.len() + MAX_RECORD_HEADER_BYTES);
        }

        #[test]
        fn a_body_that_passes_is_read_to_its_end(body in prop::collection::vec(0..0x56u8, 0..8)) {
            if check_body(&body, Mask::first(128), |_| true).is_ok() {
                let read: Vec<_> = records(&body).collect();
                prop_assert_eq!(body_of(&read).len(), body.len());
            }
        }
    }

    #[test]
    fn a_station_speaks_only_for_its_own_members() {
        let body = body_of(&[Record::Whole { qos: Qos::Atomic, sender: 1, payload: b"x" }]);
        assert!(check_body(&body, Mask::first(2), |sender| sender == 0).is_err());
    }
}
