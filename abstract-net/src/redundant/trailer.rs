//! What a redundant link puts behind an envelope. To a station with one link it is padding.

use xamp_lse::{Put, Reader};

use crate::{Address, Envelope};

pub(crate) const TRAILER_BYTES: usize = 23;
const CHECKED_BYTES: usize = TRAILER_BYTES - size_of::<u32>();
const SECOND_PATH: u8 = 1;
const ON_BOTH: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Trailer {
    pub(super) source: Address,
    /// The sender's address on its other path, which is thus known before anything comes there.
    pub(super) other: Option<Address>,
    /// The same on both copies.
    pub(super) sequence: u64,
    /// The sender's path, 0 or 1.
    pub(super) path: usize,
    /// Whether the recipient should get a copy on each path.
    pub(super) is_on_both: bool,
}

impl Trailer {
    #[cfg(test)]
    pub(crate) fn samples() -> [Self; 2] {
        let (source, other) = (Address([2, 0, 0, 0, 0, 1]), Some(Address([2, 0, 0, 0, 0, 2])));
        let first = Self { source, other, sequence: 0x0102_0304_0506, path: 0, is_on_both: true };
        [first, Self { other: None, path: 1, is_on_both: false, ..first }]
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_u8(self.path as u8 * SECOND_PATH + u8::from(self.is_on_both) * ON_BOTH);
        out.put(&self.source.0);
        out.put(&self.other.unwrap_or_default().0);
        out.put_u48(self.sequence);
        out.put_u32(crc32c::crc32c(&out[out.len() - CHECKED_BYTES..]));
    }

    /// A frame's trailer, and what comes before it, if both are sound. A damaged copy must not
    /// take the place of the other.
    pub(crate) fn split(frame: &[u8]) -> Option<(&[u8], Self)> {
        let (envelope, rest) = frame.split_at_checked(Envelope::length_of(frame)?)?;
        let mut reader = Reader::new(rest);
        let (flags, source) = (reader.u8().ok()?, Address(reader.array().ok()?));
        let other = Some(Address(reader.array().ok()?)).filter(|it| *it != Address::default());
        let (path, is_on_both) = ((flags & SECOND_PATH).into(), flags & ON_BOTH != 0);
        let trailer = Self { source, other, sequence: reader.u48().ok()?, path, is_on_both };
        let is_sound = reader.u32().ok()? == crc32c::crc32c(&rest[..CHECKED_BYTES])
            && !source.is_multicast()
            && Envelope::peek(envelope).is_ok();
        is_sound.then_some((envelope, trailer))
    }
}
