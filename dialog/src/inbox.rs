//! Bytes that were read and are not yet used, in one piece, so that payloads can be lent.

use std::io::{self, Read};
use std::ops::{Deref, DerefMut, Range};

use memmap2::MmapMut;

const SMALLEST_BYTES: usize = 4 << 10;
/// A busy stream's buffer grows to this, which is about what a Unix socket holds.
pub(crate) const ORDINARY_BYTES: usize = 256 << 10;

/// A read buffer. It grows past the ordinary size only when it is full of unused bytes, so its
/// user bounds it by using them or by not reading.
#[derive(Default)]
pub(crate) struct Inbox {
    bytes: Storage,
    unused: Range<usize>,
}

impl Inbox {
    #[inline]
    pub(crate) fn unused(&self) -> &[u8] {
        &self.bytes[self.unused.clone()]
    }

    /// Uses up the first `count` unused bytes, and lends them.
    #[inline]
    pub(crate) fn take(&mut self, count: usize) -> &[u8] {
        self.unused.start += count;
        &self.bytes[self.unused.start - count..self.unused.start]
    }

    /// Removes a part of the unused bytes, by moving those on its shorter side.
    pub(crate) fn cut(&mut self, part: Range<usize>) {
        let start = self.unused.start;
        if part.start <= self.unused.len() - part.end {
            self.bytes.copy_within(start..start + part.start, start + part.len());
            self.unused.start += part.len();
        } else {
            self.bytes.copy_within(start + part.end..self.unused.end, start + part.start);
            self.unused.end -= part.len();
        }
    }

    /// Reads once. `wanted_bytes` is how many unused bytes the user is known to need.
    pub(crate) fn read_from(
        &mut self,
        mut source: impl Read,
        wanted_bytes: usize,
    ) -> io::Result<usize> {
        if let Some(size) = self.next_size_bytes(wanted_bytes) {
            self.resize(size);
        } else if self.unused.start > 0 {
            self.bytes.copy_within(self.unused.clone(), 0);
            self.unused = 0..self.unused.len();
        }
        let count = source.read(&mut self.bytes[self.unused.end..])?;
        self.unused.end += count;
        Ok(count)
    }

    /// The size to which the next read makes it grow, if it does.
    pub(crate) fn next_size_bytes(&self, wanted_bytes: usize) -> Option<usize> {
        let size = self.bytes.len();
        if self.unused.len() == size && wanted_bytes > 2 * size {
            Some(wanted_bytes.max(SMALLEST_BYTES))
        } else if self.is_filled() && size < ORDINARY_BYTES {
            Some((2 * size).clamp(SMALLEST_BYTES, ORDINARY_BYTES))
        } else if self.unused.len() == size {
            Some(2 * size)
        } else {
            None
        }
    }

    /// Whether the last read took all the room that it had, so that its source may have more.
    pub(crate) fn is_filled(&self) -> bool {
        self.unused.end == self.bytes.len()
    }

    pub(crate) fn size_bytes(&self) -> usize {
        self.bytes.len()
    }

    /// Goes back to the ordinary size, unless the unused bytes need more.
    pub(crate) fn shrink(&mut self) {
        if self.bytes.len() > ORDINARY_BYTES && self.unused.len() < ORDINARY_BYTES {
            self.resize(ORDINARY_BYTES);
        }
    }

    fn resize(&mut self, size: usize) {
        let mut bytes = Storage::new(size);
        bytes[..self.unused.len()].copy_from_slice(self.unused());
        *self = Self { bytes, unused: 0..self.unused.len() };
    }
}

/// A large buffer is mapped: its pages take memory only once they are written, and go back to the
/// system when it is dropped. The allocator would keep them.
enum Storage {
    Allocated(Vec<u8>),
    Mapped(MmapMut),
}

impl Storage {
    fn new(size: usize) -> Self {
        let mapped = (size > ORDINARY_BYTES).then(|| MmapMut::map_anon(size).ok()).flatten();
        mapped.map_or_else(|| Self::Allocated(vec![0; size]), Self::Mapped)
    }
}

impl Default for Storage {
    fn default() -> Self {
        Self::Allocated(Vec::new())
    }
}

impl Deref for Storage {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Allocated(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

impl DerefMut for Storage {
    fn deref_mut(&mut self) -> &mut [u8] {
        match self {
            Self::Allocated(bytes) => bytes,
            Self::Mapped(bytes) => bytes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stream_of_small_requests_stays_in_an_ordinary_buffer() {
        let mut inbox = Inbox::default();
        for _ in 0..50 {
            inbox.read_from(io::repeat(1), 100).unwrap();
            inbox.take(inbox.unused().len() - 7);
        }
        assert_eq!(inbox.size_bytes(), ORDINARY_BYTES);
    }

    #[test]
    fn a_large_request_grows_the_buffer_only_while_it_is_there() {
        let (mut inbox, large) = (Inbox::default(), 5 << 20);
        while inbox.unused().len() < large {
            inbox.read_from(io::repeat(1), large).unwrap();
        }
        inbox.shrink();
        assert_eq!(inbox.size_bytes(), large);
        inbox.take(large - 2);
        inbox.shrink();
        assert_eq!((inbox.size_bytes(), inbox.unused()), (ORDINARY_BYTES, &[1, 1][..]));
    }

    #[test]
    fn a_cut_keeps_what_is_around_it() {
        let mut inbox = Inbox::default();
        inbox.read_from(&b"abcdefg"[..], 1).unwrap();
        assert_eq!(inbox.take(1), b"a");
        inbox.cut(2..4);
        assert_eq!(inbox.unused(), b"bcfg");
        inbox.cut(2..3);
        assert_eq!(inbox.unused(), b"bcg");
    }
}
