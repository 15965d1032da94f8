//! What a redundant link puts behind an envelope. To a station with one link it is padding.

use xamp_lse::{Put, Reader};

use crate::{Address, Envelope};

pub(crate) const TRAILER_BYTES: usize = 15;
const MAGIC: [u8; 2] = *b"xR";
const SECOND_PATH: u8 = 1;
const ON_BOTH: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Trailer {
    pub(super) source: Address,
    /// The same on both copies.
    pub(super) sequence: u64,
    /// The sender's path, 0 or 1.
    pub(super) path: usize,
    /// Whether the recipient should get a copy on each path.
    pub(super) is_on_both: bool,
}

impl Trailer {
    pub(super) fn put(self, out: &mut Vec<u8>) {
        out.put(&MAGIC);
        out.put_u8(self.path as u8 * SECOND_PATH + u8::from(self.is_on_both) * ON_BOTH);
        out.put(&self.source.0);
        out.put_u48(self.sequence);
    }

    /// A frame's trailer, and what comes before it.
    pub(super) fn split(frame: &[u8]) -> Option<(&[u8], Self)> {
        let (envelope, rest) = frame.split_at_checked(Envelope::length_of(frame)?)?;
        let mut reader = Reader::new(rest.strip_prefix(&MAGIC)?);
        let (flags, source) = (reader.u8().ok()?, Address(reader.array().ok()?));
        let (path, is_on_both) = ((flags & SECOND_PATH).into(), flags & ON_BOTH != 0);
        let trailer = Self { source, sequence: reader.u48().ok()?, path, is_on_both };
        (!source.is_multicast()).then_some((envelope, trailer))
    }
}
