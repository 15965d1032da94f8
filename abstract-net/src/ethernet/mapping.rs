#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::AtomicU32;

use super::socket::Socket;

/// Memory shared with the kernel. Each ring's protocol says whose turn it is to touch which part.
pub(super) struct Mapping {
    start: *mut u8,
    bytes: usize,
}

// SAFETY: the mapping is owned, and nothing ties it to a thread.
unsafe impl Send for Mapping {}

impl Mapping {
    /// Maps the ring that `socket` offers at `offset`.
    pub(super) fn of_ring(socket: &Socket, offset: libc::off_t, bytes: usize) -> io::Result<Self> {
        Self::new(bytes, libc::MAP_SHARED, socket.raw(), offset)
    }

    /// Zeroed memory that starts on a page.
    pub(super) fn anonymous(bytes: usize) -> io::Result<Self> {
        Self::new(bytes, libc::MAP_PRIVATE | libc::MAP_ANONYMOUS, -1, 0)
    }

    fn new(bytes: usize, flags: i32, descriptor: i32, offset: libc::off_t) -> io::Result<Self> {
        let (anywhere, access) = (std::ptr::null_mut(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the kernel picks the address, so no existing memory is affected.
        match unsafe { libc::mmap(anywhere, bytes, access, flags, descriptor, offset) } {
            libc::MAP_FAILED => Err(io::Error::last_os_error()),
            start => Ok(Self { start: start.cast(), bytes }),
        }
    }

    /// A pointer to `count` values at `offset`, checked for bounds and alignment.
    pub(super) fn at<T>(&self, offset: usize, count: usize) -> *mut T {
        assert!(offset <= self.bytes && count * size_of::<T>() <= self.bytes - offset);
        assert!(offset.is_multiple_of(align_of::<T>()));
        self.start.wrapping_add(offset).cast()
    }

    /// A word through which this process and the kernel take turns.
    pub(super) fn word(&self, offset: usize) -> &AtomicU32 {
        // SAFETY: `at` checks the place, and it stays mapped for as long as `self` is borrowed.
        unsafe { AtomicU32::from_ptr(self.at(offset, 1)) }
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: this is the whole of a mapping that `self` owns, and no borrow of it is left.
        unsafe { libc::munmap(self.start.cast(), self.bytes) };
    }
}
