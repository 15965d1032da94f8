use crate::Address;

/// Frames, each with an address, laid end to end so that none needs an allocation of its own.
/// The space is reused once all have been taken.
#[derive(Debug, Default)]
pub(crate) struct FrameQueue {
    bytes: Vec<u8>,
    /// Each frame's address, and where it starts and ends in `bytes`.
    frames: Vec<(Address, usize, usize)>,
    taken: usize,
}

impl FrameQueue {
    pub(crate) fn len(&self) -> usize {
        self.frames.len() - self.taken
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub(crate) fn push(&mut self, address: Address, frame: &[u8]) {
        if self.is_empty() {
            self.bytes.clear();
            self.frames.clear();
            self.taken = 0;
        }
        self.frames.push((address, self.bytes.len(), self.bytes.len() + frame.len()));
        self.bytes.extend_from_slice(frame);
    }

    pub(crate) fn pop(&mut self) -> Option<(Address, &[u8])> {
        let &(address, start, end) = self.frames.get(self.taken)?;
        self.taken += 1;
        Some((address, &self.bytes[start..end]))
    }
}
