//! What a message says about itself: a label, and for a few messages some extras.

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Put, Reader};

use crate::limits::MAX_VIEW_MEMBERS;
use crate::tag::Tag;
use crate::{MAX_DELTA, MemberName, Qos};

/// In the low half of a record's first byte, beside the code of the quality of service.
const HAS_EXTRAS: u8 = 0x08;
const SELECTION: u8 = 0x01;
const GUEST: u8 = 0x02;
const TAG: u8 = 0x04;
/// A selection of 128 scattered members and a guest with the longest names take less.
const MAX_EXTRAS_BYTES: usize = 768;

/// The rule by which a message is delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Discipline {
    OnArrival,
    Causal,
    Ordered,
    Timed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Label {
    pub(crate) qos: Qos,
    pub(crate) priority: u8,
    /// An index into the view's members. For a guest, any member of the relaying site.
    pub(crate) sender: u32,
    pub(crate) delta_nanoseconds: u64,
}

impl Label {
    pub(crate) fn discipline(self) -> Discipline {
        match self.qos {
            Qos::BestEffort | Qos::AtLeast | Qos::Reliable => Discipline::OnArrival,
            Qos::Causal => Discipline::Causal,
            Qos::Atomic | Qos::Tight => Discipline::Ordered,
            Qos::Delta => Discipline::Timed,
        }
    }

    /// The most bytes that `put` writes.
    pub(super) fn most_bytes(self, extras: Extras<'_>) -> usize {
        let option_bytes = if self.qos == Qos::Delta { 6 } else { 1 };
        1 + 3 + option_bytes + if extras.0.is_empty() { 0 } else { 2 + extras.0.len() }
    }

    /// Writes the first byte of a record of this `kind`, the label and the extras.
    #[inline]
    pub(super) fn put(self, kind: u8, extras: Extras<'_>, out: &mut Vec<u8>) {
        let code = match self.qos {
            Qos::BestEffort => 1,
            Qos::AtLeast => 2,
            Qos::Reliable => 3,
            Qos::Causal => 4,
            Qos::Atomic => 5,
            Qos::Tight => 6,
            Qos::Delta => 7,
        };
        out.put_u8(kind | code | if extras.0.is_empty() { 0 } else { HAS_EXTRAS });
        out.put_count(self.sender as usize);
        match self.qos {
            Qos::Tight => out.put_u8(self.priority),
            Qos::Delta => out.put_number(self.delta_nanoseconds),
            _ => {}
        }
        if !extras.0.is_empty() {
            out.put_count(extras.0.len());
            out.put(extras.0);
        }
    }

    #[inline(always)]
    pub(super) fn read<'a>(
        first: u8,
        reader: &mut Reader<'a>,
    ) -> Result<(Self, Extras<'a>), Malformed> {
        let qos = match first & 0x07 {
            1 => Qos::BestEffort,
            2 => Qos::AtLeast,
            3 => Qos::Reliable,
            4 => Qos::Causal,
            5 => Qos::Atomic,
            6 => Qos::Tight,
            7 => Qos::Delta,
            _ => return Err(Malformed("unknown quality of service")),
        };
        let sender = reader.count(MAX_VIEW_MEMBERS - 1)? as u32;
        let priority = if qos == Qos::Tight { reader.u8()? } else { 0 };
        let delta_nanoseconds = if qos == Qos::Delta { reader.number()? } else { 0 };
        if delta_nanoseconds > MAX_DELTA.as_nanos() as u64 {
            return Err(Malformed("a delta is too long"));
        }
        let extras_bytes =
            if first & HAS_EXTRAS != 0 { reader.count(MAX_EXTRAS_BYTES)? } else { 0 };
        Ok((Self { qos, priority, sender, delta_nanoseconds }, Extras(reader.bytes(extras_bytes)?)))
    }
}

/// The sender of a message that came from outside the group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Guest {
    pub(crate) name: MemberName,
    pub(crate) station: Incarnation,
    /// Tells the message from the others of that station.
    pub(crate) number: u64,
}

/// A message's tag, selective address and guest, as they are on the wire. Most messages have none.
///
/// The address is a bitmask over the view's members, with its bytes of zeros left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Extras<'a>(pub(crate) &'a [u8]);

impl<'a> Extras<'a> {
    /// Replaces `out`. The recipients are indexes into the view's members, in rising order.
    pub(crate) fn write(
        tag: Tag,
        recipients: Option<&[usize]>,
        guest: Option<&Guest>,
        out: &mut Vec<u8>,
    ) {
        out.clear();
        let flags = recipients.map_or(0, |_| SELECTION) | guest.map_or(0, |_| GUEST);
        if tag != Tag::NONE {
            out.put_u8(flags | TAG);
            out.put_number(tag.to_wire());
        } else if flags != 0 {
            out.put_u8(flags);
        }
        if let Some(recipients) = recipients {
            let octets = || recipients.chunk_by(|one, next| one / 8 == next / 8);
            out.put_count(octets().count());
            for octet in octets() {
                out.put_count(octet[0] / 8);
                out.put_u8(octet.iter().fold(0, |bits, index| bits | 1 << (index % 8)));
            }
        }
        if let Some(guest) = guest {
            out.put_name(guest.name.member());
            out.put_name(guest.name.station());
            out.put_u64(guest.station.0);
            out.put_number(guest.number);
        }
    }

    fn has(self, flag: u8) -> bool {
        self.0.first().is_some_and(|flags| flags & flag != 0)
    }

    /// Whether the two differ in nothing but their tags.
    #[inline]
    pub(crate) fn is_addressed_like(self, other: Self) -> bool {
        (self.0.is_empty() && other.0.is_empty()) || self.untagged() == other.untagged()
    }

    fn untagged(self) -> (u8, &'a [u8]) {
        let flags = self.0.first().map_or(0, |flags| flags & !TAG);
        (flags, self.read_tag().map_or(&[], |(_, reader)| reader.rest()))
    }

    #[inline]
    pub(crate) fn tag(self) -> Tag {
        if self.has(TAG) { self.read_tag().map_or(Tag::NONE, |(tag, _)| tag) } else { Tag::NONE }
    }

    fn is_selective(self) -> bool {
        self.has(SELECTION)
    }

    /// Whether the member of this index is a recipient.
    #[inline]
    pub(crate) fn selects(self, member: usize) -> bool {
        !self.is_selective() || self.read_selection(member).is_ok_and(|(is_set, _)| is_set)
    }

    #[inline]
    pub(crate) fn guest(self) -> Option<Guest> {
        self.has(GUEST).then(|| self.read_guest().ok())??
    }

    #[inline]
    pub(super) fn check(self) -> Result<(), Malformed> {
        if self.0.is_empty() {
            return Ok(());
        }
        self.read_guest().map(drop)
    }

    /// The tag, and what follows it.
    fn read_tag(self) -> Result<(Tag, Reader<'a>), Malformed> {
        let mut reader = Reader::new(self.0);
        if reader.u8()? & TAG == 0 {
            return Ok((Tag::NONE, reader));
        }
        let tag = Tag::from_wire(reader.number()?).filter(|&tag| tag != Tag::NONE);
        Ok((tag.ok_or(Malformed("a call's number is out of range"))?, reader))
    }

    /// Whether a member's bit is set, and what follows the selection.
    fn read_selection(self, member: usize) -> Result<(bool, Reader<'a>), Malformed> {
        let (mut reader, mut is_set) = (self.read_tag()?.1, false);
        if self.is_selective() {
            for _ in 0..reader.count(MAX_EXTRAS_BYTES)? {
                let (octet, bits) = (reader.count(MAX_VIEW_MEMBERS / 8)?, reader.u8()?);
                is_set |= octet == member / 8 && bits & 1 << (member % 8) != 0;
            }
        }
        Ok((is_set, reader))
    }

    fn read_guest(self) -> Result<Option<Guest>, Malformed> {
        let (_, mut reader) = self.read_selection(0)?;
        if !self.has(GUEST) {
            return Ok(None);
        }
        let name = MemberName::new(reader.name()?, reader.name()?);
        Ok(Some(Guest { name, station: Incarnation(reader.u64()?), number: reader.number()? }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::MAX_NAMED_MEMBERS;

    #[test]
    fn the_widest_extras_fit_and_select_exactly_their_members() {
        let recipients: Vec<_> = (1..=MAX_NAMED_MEMBERS).map(|n| n * 1024 - 1 - n % 8).collect();
        let name = MemberName::new(&"m".repeat(128), &"s".repeat(128));
        let guest = Guest { name, station: Incarnation(7), number: 1 << 55 };
        let mut bytes = Vec::new();
        let tag = Tag::NONE.with_reply(crate::MAX_CALL_NUMBER);
        Extras::write(tag, Some(&recipients), Some(&guest), &mut bytes);
        let extras = Extras(&bytes);
        assert!(bytes.len() <= MAX_EXTRAS_BYTES);
        assert_eq!((extras.check(), extras.guest(), extras.tag()), (Ok(()), Some(guest), tag));
        assert!(recipients.iter().all(|&it| extras.selects(it) && !extras.selects(it - 1)));
        assert!(Extras(&bytes[..bytes.len() - 1]).check().is_err());
    }
}
