//! Writes a snapshot out, on a thread of its own.

use std::collections::VecDeque;
use std::io::{self, BufWriter, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crossbeam_channel::Receiver;

use super::channel::Channel;

const PIECE_BYTES: usize = 256 << 10;
/// A quarter of what a member may have unconfirmed, so that its commands do not wait behind pieces.
const UNCONFIRMED_PIECES: usize = 4;

struct Pieces<T> {
    channel: Arc<Channel<T>>,
    snapshot: u64,
    unconfirmed: VecDeque<Receiver<bool>>,
    is_cancelled: bool,
}

impl<T> Pieces<T> {
    fn give(&mut self, piece: &[u8]) -> io::Result<()> {
        if self.unconfirmed.len() == UNCONFIRMED_PIECES {
            self.is_cancelled |=
                self.unconfirmed.pop_front().is_some_and(|it| it.recv() != Ok(true));
        }
        if !self.is_cancelled {
            match self.channel.give(self.snapshot, piece) {
                Ok(confirmation) => self.unconfirmed.push_back(confirmation),
                Err(_) => self.is_cancelled = true,
            }
        }
        match self.is_cancelled {
            true => {
                Err(io::Error::new(io::ErrorKind::BrokenPipe, "the snapshot is no longer wanted"))
            }
            false => Ok(()),
        }
    }
}

impl<T> Write for Pieces<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let piece = &bytes[..bytes.len().min(PIECE_BYTES)];
        // An empty piece would end the snapshot.
        if !piece.is_empty() {
            self.give(piece)?;
        }
        Ok(piece.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

pub(super) fn give<T: Send + 'static>(
    channel: &Arc<Channel<T>>,
    snapshot: u64,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()> + Send + 'static,
) {
    let (shared, unconfirmed) = (Arc::clone(channel), VecDeque::new());
    let mut pieces = Pieces { channel: shared, snapshot, unconfirmed, is_cancelled: false };
    channel.spawn("xamp-snapshot", move || {
        let written = catch_unwind(AssertUnwindSafe(|| {
            let mut out = BufWriter::with_capacity(PIECE_BYTES, &mut pieces);
            write(&mut out).and_then(|()| out.flush())
        }));
        let written = written.unwrap_or_else(|_| Err(io::Error::other("it panicked")));
        if let Err(error) = written.and_then(|()| pieces.give(&[]))
            && !pieces.is_cancelled
        {
            // Its receiver turns to another donor when it has waited long enough.
            tracing::warn!(target: "xamp", "cannot write a snapshot: {error}");
        }
    });
}
