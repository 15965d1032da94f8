//! What a donor's station and a receiver's say to each other. A note travels as a letter.

use std::fmt;

use xamp_lse::{Buffer, Malformed, Put, Reader};

pub(super) const SLICE_BYTES: usize = 64 << 10;
/// How many slices may be under way or unread.
pub(super) const WINDOW_SLICES: u64 = 16;

/// Names a transfer between two stations.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TransferId {
    /// Of the view at which the snapshot is taken.
    pub(super) token: u64,
    /// The receiver's.
    pub(super) serial: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Note {
    pub(super) id: TransferId,
    pub(super) says: Says,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Says {
    /// "Tell me what you want." Either side may be the first to install the view.
    Ready,
    /// "I have so many slices, and room for those before that number."
    Want { have: u64, until: u64 },
    /// Slices are numbered from 0, and the last is empty.
    Slice { number: u64, bytes: Buffer },
    /// "No more will come." The donor may be unable to leave until its receiver stops waiting.
    Farewell,
}

impl Note {
    pub(crate) fn serial(&self) -> u64 {
        self.id.serial
    }

    /// Writes its kind of letter, and its fields.
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_u8(match self.says {
            Says::Ready => 6,
            Says::Want { .. } => 7,
            Says::Slice { .. } => 8,
            Says::Farewell => 9,
        });
        out.put_u64(self.id.token);
        match &self.says {
            Says::Ready | Says::Farewell => {}
            Says::Want { have, until } => {
                out.put_number(*have);
                out.put_number(*until);
            }
            Says::Slice { number, bytes } => {
                out.put_number(*number);
                out.put_count(bytes.len());
                out.put(bytes);
            }
        }
    }

    /// Reads a letter whose kind is from 6 to 9.
    pub(crate) fn read(kind: u8, serial: u64, reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let id = TransferId { token: reader.u64()?, serial };
        let says = match kind {
            6 => Says::Ready,
            9 => Says::Farewell,
            7 => Says::Want { have: reader.number()?, until: reader.number()? },
            _ => {
                let (number, length) = (reader.number()?, reader.count(SLICE_BYTES)?);
                Says::Slice { number, bytes: reader.bytes(length)?.to_vec().into() }
            }
        };
        Ok(Self { id, says })
    }
}

/// For traces, so without the bytes.
impl fmt::Display for Note {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.says {
            Says::Slice { number, bytes } => write!(f, "Slice({number}, {} B)", bytes.len()),
            other => write!(f, "{other:?}"),
        }?;
        write!(f, " of the snapshot at {:x}", self.id.token)
    }
}
