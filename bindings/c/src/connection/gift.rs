//! A snapshot on its way to the station.

use std::io::{self, ErrorKind, Read};
use std::sync::atomic::{AtomicU64, Ordering};

pub(super) const PIECE_BYTES: usize = 256 << 10;
const MOST_UNCONFIRMED_PIECES: usize = 16;

/// A snapshot that the station has asked for, and the program has not yet given.
pub(super) struct Wish {
    pub(super) group: String,
    pub(super) snapshot: u64,
    pub(super) receiver: String,
}

/// Names a wish. It is unique in the process, since an event may outlive its client.
pub(super) fn new_ticket() -> u64 {
    static NEXT: AtomicU64 = AtomicU64::new(1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

pub(super) struct Gift {
    pub(super) group: String,
    pub(super) snapshot: u64,
    pub(super) unconfirmed: usize,
    /// It is gone once it has ended.
    source: Option<Box<dyn Read>>,
}

impl Gift {
    pub(super) fn new(Wish { group, snapshot, .. }: Wish, source: Box<dyn Read>) -> Self {
        Self { group, snapshot, unconfirmed: 0, source: Some(source) }
    }

    /// A member's snapshots share one limit, past which the station stops reading.
    pub(super) fn has_room<'a>(&self, gifts: impl Iterator<Item = &'a Self>) -> bool {
        let (count, unconfirmed) = (gifts.filter(|gift| gift.group == self.group))
            .fold((0, 0), |(count, sum), gift| (count + 1, sum + gift.unconfirmed));
        unconfirmed.max(self.unconfirmed * count) < MOST_UNCONFIRMED_PIECES
    }

    /// The piece to write now, if any. An empty one is the last, and waits until all others are
    /// confirmed, so that a snapshot with a refused piece is never called whole.
    pub(super) fn next_piece(&mut self) -> io::Result<Option<Vec<u8>>> {
        if let Some(source) = &mut self.source {
            let (mut piece, mut filled) = (vec![0; PIECE_BYTES], 0);
            while filled < PIECE_BYTES {
                match source.read(&mut piece[filled..])? {
                    0 => break,
                    count if count <= PIECE_BYTES - filled => filled += count,
                    _ => return Err(ErrorKind::InvalidData.into()),
                }
            }
            if filled < PIECE_BYTES {
                self.source = None;
            }
            if filled > 0 {
                piece.truncate(filled);
                return Ok(Some(piece));
            }
        }
        Ok((self.source.is_none() && self.unconfirmed == 0).then(Vec::new))
    }
}
