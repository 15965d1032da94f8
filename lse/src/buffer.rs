use std::ops::Deref;
use std::sync::Arc;

const SMALLEST_BYTES: usize = Buffer::SMALLEST_BYTES;
/// Size classes double from 128 bytes to 128 KiB; anything larger is left to the allocator.
const CLASSES: usize = 11;
const KEPT_BYTES_PER_CLASS: usize = 1 << 20;

/// Bytes that are written once and then shared without copying.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Buffer(Arc<Vec<u8>>);

impl Buffer {
    /// The least that any buffer occupies.
    pub const SMALLEST_BYTES: usize = 128;

    /// The bytes, to write to. They are copied first if a clone shares them.
    #[inline]
    pub fn edit(&mut self) -> &mut Vec<u8> {
        Arc::make_mut(&mut self.0)
    }

    /// The memory that this buffer occupies, which is what a bounded queue must charge for it.
    #[inline]
    pub fn footprint_bytes(&self) -> usize {
        self.0.capacity().max(SMALLEST_BYTES)
    }
}

impl From<Vec<u8>> for Buffer {
    fn from(bytes: Vec<u8>) -> Self {
        Self(Arc::new(bytes))
    }
}

impl Deref for Buffer {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        &self.0
    }
}

/// Spare buffers, so that a steady flow of messages allocates nothing. It keeps at most 11 MiB.
#[derive(Clone, Debug, Default)]
pub struct Pool {
    spare: [Vec<Buffer>; CLASSES],
}

fn class_of(bytes: usize) -> usize {
    (bytes.div_ceil(SMALLEST_BYTES).next_power_of_two()).trailing_zeros() as usize
}

impl Pool {
    /// An empty buffer with room for at least `bytes`.
    pub fn take(&mut self, bytes: usize) -> Buffer {
        let class = class_of(bytes);
        match self.spare.get_mut(class) {
            Some(spare) => {
                spare.pop().unwrap_or_else(|| Vec::with_capacity(SMALLEST_BYTES << class).into())
            }
            None => Vec::with_capacity(bytes).into(),
        }
    }

    /// A buffer that holds a copy of `bytes`.
    pub fn copy(&mut self, bytes: &[u8]) -> Buffer {
        let mut buffer = self.take(bytes.len());
        buffer.edit().extend_from_slice(bytes);
        buffer
    }

    /// Lets go of `buffer`, and keeps its memory for reuse if no clone is left.
    pub fn give(&mut self, mut buffer: Buffer) {
        let Some(bytes) = Arc::get_mut(&mut buffer.0) else {
            return;
        };
        let capacity = bytes.capacity();
        let class = class_of(capacity);
        if let Some(spare) = self.spare.get_mut(class)
            && capacity == SMALLEST_BYTES << class
            && spare.len() * capacity < KEPT_BYTES_PER_CLASS
        {
            bytes.clear();
            spare.push(buffer);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_is_reused_only_after_the_last_clone() {
        let mut pool = Pool::default();
        let first = pool.copy(b"hello");
        let (place, clone) = (first.as_ptr(), first.clone());
        pool.give(first);
        let other = pool.copy(b"other");
        assert_ne!(other.as_ptr(), place);
        assert_eq!(&*clone, b"hello");
        pool.give(clone);
        let reused = pool.take(100);
        assert_eq!((reused.as_ptr(), reused.len()), (place, 0));
    }

    #[test]
    fn the_pool_is_bounded() {
        let mut pool = Pool::default();
        let buffers: Vec<_> = (0..100).map(|_| pool.take(65_536)).collect();
        buffers.into_iter().for_each(|buffer| pool.give(buffer));
        assert_eq!(pool.spare[class_of(65_536)].len(), 16);
    }
}
