//! The rings of an AF_XDP socket. Each has one producer and one consumer, of which the kernel is
//! one. Both count entries with a wrapping word, and publish it after touching the entries.

#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::sync::atomic::Ordering;

use libc::{SOL_XDP, xdp_desc, xdp_mmap_offsets, xdp_ring_offset};

use crate::ethernet::mapping::Mapping;
use crate::ethernet::socket::{Plain, Socket};

/// Use either `push` and `publish`, or `pop` and `release`.
pub(super) struct Ring<T> {
    memory: Mapping,
    offsets: xdp_ring_offset,
    /// A power of two.
    capacity: usize,
    /// How many entries this side has pushed or popped.
    position: u32,
    entry: PhantomData<T>,
}

impl Ring<xdp_desc> {
    /// Frames from the kernel.
    pub(super) fn received(socket: &Socket, entries: usize) -> io::Result<Self> {
        Self::new(socket, libc::XDP_RX_RING, libc::XDP_PGOFF_RX_RING, |all| all.rx, entries)
    }

    /// Frames for the kernel to send.
    pub(super) fn transmit(socket: &Socket, entries: usize) -> io::Result<Self> {
        Self::new(socket, libc::XDP_TX_RING, libc::XDP_PGOFF_TX_RING, |all| all.tx, entries)
    }
}

impl Ring<u64> {
    /// Chunks for the kernel to receive into.
    pub(super) fn fill(socket: &Socket, entries: usize) -> io::Result<Self> {
        let place = libc::XDP_UMEM_PGOFF_FILL_RING as libc::off_t;
        Self::new(socket, libc::XDP_UMEM_FILL_RING, place, |all| all.fr, entries)
    }

    /// Chunks that the kernel has finished sending from.
    pub(super) fn completed(socket: &Socket, entries: usize) -> io::Result<Self> {
        let place = libc::XDP_UMEM_PGOFF_COMPLETION_RING as libc::off_t;
        Self::new(socket, libc::XDP_UMEM_COMPLETION_RING, place, |all| all.cr, entries)
    }
}

impl<T: Plain> Ring<T> {
    fn new(
        socket: &Socket,
        option: i32,
        place: libc::off_t,
        offsets: fn(xdp_mmap_offsets) -> xdp_ring_offset,
        entries: usize,
    ) -> io::Result<Self> {
        let capacity = entries.next_power_of_two();
        socket.set(SOL_XDP, option, &(capacity as u32))?;
        let offsets = offsets(socket.get(SOL_XDP, libc::XDP_MMAP_OFFSETS)?);
        let bytes = offsets.desc as usize + capacity * size_of::<T>();
        let memory = Mapping::of_ring(socket, place, bytes)?;
        Ok(Self { memory, offsets, capacity, position: 0, entry: PhantomData })
    }

    fn load(&self, offset: u64) -> u32 {
        self.memory.word(offset as usize).load(Ordering::Acquire)
    }

    fn advance(&mut self) -> *mut T {
        let index = self.position as usize & (self.capacity - 1);
        self.position = self.position.wrapping_add(1);
        self.memory.at(self.offsets.desc as usize + index * size_of::<T>(), 1)
    }

    /// There is always room: a ring has a place for every chunk that can be put in it.
    pub(super) fn push(&mut self, entry: T) {
        // SAFETY: the place is inside the mapping, and the kernel does not read it before `publish`.
        unsafe { self.advance().write(entry) }
    }

    pub(super) fn publish(&self) {
        self.memory.word(self.offsets.producer as usize).store(self.position, Ordering::Release);
    }

    /// How many pushed entries the kernel has yet to take.
    pub(super) fn untaken(&self) -> u32 {
        self.position.wrapping_sub(self.load(self.offsets.consumer))
    }

    pub(super) fn pop(&mut self) -> Option<T> {
        // SAFETY: the kernel has published this entry, and does not write there before `release`.
        (self.load(self.offsets.producer) != self.position)
            .then(|| unsafe { self.advance().read() })
    }

    pub(super) fn release(&self) {
        self.memory.word(self.offsets.consumer as usize).store(self.position, Ordering::Release);
    }

    /// Whether the driver has stopped looking at this ring, until a system call wakes it.
    pub(super) fn needs_wakeup(&self) -> bool {
        // What was just published must be visible to the driver before its flag is read.
        std::sync::atomic::fence(Ordering::SeqCst);
        self.load(self.offsets.flags) & libc::XDP_RING_NEED_WAKEUP != 0
    }
}
