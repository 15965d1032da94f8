//! The frames of casts; `docs/wire.md` has their layout. They follow a group frame's header.

use xamp_lse::{Malformed, Put, Reader};

use super::{MAX_BODY_BYTES, MAX_PARTS};
use crate::engine::flow::frame::{put_site, read_site};

const PART: u8 = 1;
const RECEIPTS: u8 = 2;
const FETCH: u8 = 3;
const FLOOR: u8 = 4;
const WANTS_RECEIPT: u8 = 0x01;
const IS_KEPT: u8 = 0x02;

/// The most that a part adds to its bytes, after the group frame's header.
pub(super) const PART_HEADER_BYTES: usize = 1 + 1 + 8 + 2 + 1 + 1 + 1 + 3;
/// The most entries in a list, so that it fits any frame.
pub(super) const MAX_ENTRIES: usize = 48;

/// One of the `count` slices of a cast's body. All but the last are equally long.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Part<'a> {
    pub(super) origin: usize,
    pub(super) number: u64,
    /// Nobody need keep the origin's casts up to here. It is less than `number`.
    pub(super) floor: u64,
    pub(super) wants_receipt: bool,
    /// Recipients keep it, to finish for its origin.
    pub(super) is_kept: bool,
    pub(super) index: usize,
    pub(super) count: usize,
    pub(super) total_bytes: usize,
    pub(super) bytes: &'a [u8],
}

/// "Of this cast I lack these parts." In a receipt, all bits set mean "I have no room for it".
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Lack {
    pub(super) origin: usize,
    pub(super) number: u64,
    pub(super) parts: u64,
}

#[derive(Clone, Debug)]
pub(super) enum Frame<'a> {
    Part(Part<'a>),
    Receipts(Lacks<'a>),
    /// While a view ends: "send me those parts".
    Fetch(Lacks<'a>),
    Floor(u64),
}

/// A list that has been checked, and is read again in place.
#[derive(Clone, Debug)]
pub(super) struct Lacks<'a>(Reader<'a>, u8);

/// Which bytes of a body a part has.
pub(super) fn range_of(index: usize, count: usize, total_bytes: usize) -> std::ops::Range<usize> {
    let part_bytes = total_bytes.div_ceil(count);
    total_bytes.min(index * part_bytes)..total_bytes.min((index + 1) * part_bytes)
}

impl Part<'_> {
    pub(super) fn put(&self, out: &mut Vec<u8>) {
        out.put_u8(PART);
        put_site(out, self.origin, false);
        out.put_number(self.number);
        out.put_number(self.number - self.floor);
        let flag = |is_set, bit| if is_set { bit } else { 0 };
        out.put_u8(flag(self.wants_receipt, WANTS_RECEIPT) | flag(self.is_kept, IS_KEPT));
        [self.index, self.count, self.total_bytes].into_iter().for_each(|it| out.put_count(it));
        out.put(self.bytes);
    }
}

fn put_lacks(kind: u8, lacks: impl Iterator<Item = Lack>, out: &mut Vec<u8>) {
    out.put(&[kind, 0]);
    let count_at = out.len() - 1;
    for Lack { origin, number, parts } in lacks {
        out[count_at] += 1;
        put_site(out, origin, parts != 0);
        out.put_number(number);
        if parts != 0 {
            out.put_u64(parts);
        }
    }
}

pub(super) fn put_receipts(lacks: impl Iterator<Item = Lack>, out: &mut Vec<u8>) {
    put_lacks(RECEIPTS, lacks, out);
}

pub(super) fn put_fetch(lacks: impl Iterator<Item = Lack>, out: &mut Vec<u8>) {
    put_lacks(FETCH, lacks, out);
}

pub(super) fn put_floor(floor: u64, out: &mut Vec<u8>) {
    out.put_u8(FLOOR);
    out.put_number(floor);
}

fn read_lack(reader: &mut Reader<'_>, sites: usize) -> Result<Lack, Malformed> {
    let ((origin, lacks), number) = (read_site(reader, sites)?, reader.number()?);
    Ok(Lack { origin, number, parts: if lacks { reader.u64()? } else { 0 } })
}

impl<'a> Lacks<'a> {
    fn read(reader: &mut Reader<'a>, sites: usize) -> Result<Self, Malformed> {
        let count = reader.u8()?;
        let list = Self(reader.clone(), count);
        (0..count).try_for_each(|_| read_lack(reader, sites).map(drop))?;
        Ok(list)
    }
}

impl Iterator for Lacks<'_> {
    type Item = Lack;

    fn next(&mut self) -> Option<Lack> {
        self.1 = self.1.checked_sub(1)?;
        read_lack(&mut self.0, usize::MAX).ok()
    }
}

impl<'a> Frame<'a> {
    pub(super) fn read(bytes: &'a [u8], sites: usize) -> Result<Self, Malformed> {
        let reader = &mut Reader::new(bytes);
        Ok(match reader.u8()? {
            PART => Self::Part(Self::read_part(reader, sites)?),
            RECEIPTS => Self::Receipts(Lacks::read(reader, sites)?),
            FETCH => Self::Fetch(Lacks::read(reader, sites)?),
            FLOOR => Self::Floor(reader.number()?),
            _ => return Err(Malformed("unknown kind of cast frame")),
        })
    }

    fn read_part(reader: &mut Reader<'a>, sites: usize) -> Result<Part<'a>, Malformed> {
        let (origin, _) = read_site(reader, sites)?;
        let (number, above_floor, flags) = (reader.number()?, reader.number()?, reader.u8()?);
        let (index, count) = (reader.count(MAX_PARTS)?, reader.count(MAX_PARTS)?);
        let total_bytes = reader.count(MAX_BODY_BYTES)?;
        if index >= count || !(1..=number).contains(&above_floor) {
            return Err(Malformed("a part contradicts itself"));
        }
        Ok(Part {
            origin,
            number,
            floor: number - above_floor,
            wants_receipt: flags & WANTS_RECEIPT != 0,
            is_kept: flags & IS_KEPT != 0,
            index,
            count,
            total_bytes,
            bytes: reader.bytes(range_of(index, count, total_bytes).len())?,
        })
    }
}

/// The body of a cast that is in one part.
#[cfg(feature = "unstable-engine")]
pub(in crate::engine::flow) fn records_of(bytes: &[u8]) -> Option<&[u8]> {
    let Ok(Frame::Part(part)) = Frame::read(bytes, usize::MAX) else { return None };
    (part.count == 1).then_some(part.bytes)
}

/// The rest of a line about a cast frame, for traces.
#[cfg(feature = "unstable-engine")]
pub(in crate::engine::flow) fn describe(bytes: &[u8]) -> Result<String, Malformed> {
    let list = |word: &str, lacks: Lacks<'_>| {
        let entry = |it: Lack| format!("{word}({}:{}, lacks {:x})", it.origin, it.number, it.parts);
        lacks.map(entry).collect::<Vec<_>>().join(" ")
    };
    Ok(match Frame::read(bytes, usize::MAX)? {
        Frame::Part(Part { origin, number, floor, index, count, .. }) => {
            format!("cast({origin}:{number}, part {index} of {count}, floor {floor})")
        }
        Frame::Receipts(lacks) => list("receipt", lacks),
        Frame::Fetch(lacks) => list("fetch", lacks),
        Frame::Floor(floor) => format!("floor({floor})"),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::engine::flow::casts::SPAN;

    #[test]
    fn the_widest_part_and_list_round_trip_and_fit() {
        let (number, total_bytes) = ((1 << 56) - 1, MAX_BODY_BYTES);
        let bytes = &vec![7; range_of(63, 64, total_bytes).len()];
        let (floor, wants_receipt, is_kept, index, count) = (number - SPAN, true, true, 63, 64);
        let part = Part {
            origin: 127,
            number,
            floor,
            wants_receipt,
            is_kept,
            index,
            count,
            total_bytes,
            bytes,
        };
        let mut out = Vec::new();
        part.put(&mut out);
        assert_eq!(out.len(), PART_HEADER_BYTES + bytes.len());
        assert!(matches!(Frame::read(&out, 128), Ok(Frame::Part(read)) if read == part));
        assert!(Frame::read(&out, 127).is_err());

        let lacks = [Lack { origin: 1, number, parts: u64::MAX }; MAX_ENTRIES];
        out.clear();
        put_fetch(lacks.into_iter(), &mut out);
        assert!(out.len() < 1100);
        assert!(matches!(Frame::read(&out, 2), Ok(Frame::Fetch(read)) if read.clone().eq(lacks)));
    }
}
