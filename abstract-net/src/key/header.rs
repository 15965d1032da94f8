//! What a sealed frame shows; `docs/wire.md` has the layout.

use crate::Protocol;
use crate::envelope::{MAGIC, SEALED};

pub(super) const HEADER_BYTES: usize = 36;
pub(super) const TAG_BYTES: usize = 16;
/// What sealing adds to a frame.
pub(crate) const SEAL_BYTES: usize = HEADER_BYTES + TAG_BYTES;

/// It stands where an envelope has its protocol, so that links can still time the clock's frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Frame = 0,
    Clock = Protocol::Clock as isize,
    Proof = 0x7f,
}

/// Every field has a fixed place, and any value is safe to try.
#[derive(Clone, Copy, Debug)]
pub(super) struct Header {
    pub(super) key_id: u32,
    pub(super) kind: u8,
    pub(super) length: u16,
    pub(super) session: u64,
    /// Below 2⁴⁸.
    pub(super) counter: u64,
    pub(super) salt: u64,
    /// When it was sealed, in ticks of the sender's monotonic clock.
    pub(super) tick: u32,
}

pub(crate) fn is_sealed(frame: &[u8]) -> bool {
    frame.starts_with(&[MAGIC[0], MAGIC[1], SEALED])
}

impl Header {
    pub(super) fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let mut bytes = [0; HEADER_BYTES];
        bytes[..3].copy_from_slice(&[MAGIC[0], MAGIC[1], SEALED]);
        bytes[3..7].copy_from_slice(&self.key_id.to_le_bytes());
        bytes[7] = self.kind;
        bytes[8..10].copy_from_slice(&self.length.to_le_bytes());
        bytes[10..18].copy_from_slice(&self.session.to_le_bytes());
        bytes[18..24].copy_from_slice(&self.counter.to_le_bytes()[..6]);
        bytes[24..32].copy_from_slice(&self.salt.to_le_bytes());
        bytes[32..].copy_from_slice(&self.tick.to_le_bytes());
        bytes
    }

    pub(super) fn from_bytes(bytes: &[u8; HEADER_BYTES]) -> Self {
        let field = |start: usize, end: usize| {
            let mut word = [0; 8];
            word[..end - start].copy_from_slice(&bytes[start..end]);
            u64::from_le_bytes(word)
        };
        Self {
            key_id: field(3, 7) as u32,
            kind: bytes[7],
            length: field(8, 10) as u16,
            session: field(10, 18),
            counter: field(18, 24),
            salt: field(24, 32),
            tick: field(32, 36) as u32,
        }
    }
}
