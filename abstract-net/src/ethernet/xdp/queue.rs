//! One receive queue's socket, and the memory that it shares with the kernel.
//!
//! The memory is cut into equal chunks. A receiving chunk goes round: from the fill ring to the
//! kernel, from there to the ring of received frames, and back once the frame has been lent. The
//! first queue has further chunks, which belong to the [`XdpSender`].

#![allow(unsafe_code)]

use std::io;

use libc::{SOL_XDP, xdp_desc};

use super::program::Mode;
use super::ring::Ring;
use super::sender::XdpSender;
use crate::MAX_MTU;
use crate::ethernet::frame::HEADER_BYTES;
use crate::ethernet::interface::Interface;
use crate::ethernet::mapping::Mapping;
use crate::ethernet::patiently;
use crate::ethernet::port::Arrival;
use crate::ethernet::socket::Socket;

/// Chunks beyond what the ring of received frames holds. In zero-copy mode they keep the host's
/// own traffic flowing while this process is stopped and that ring is full.
const SPARE_CHUNKS: usize = 128;
const SENDING_BYTES: usize = 512 << 10;
const MAX_FRAME_BYTES: usize = HEADER_BYTES + MAX_MTU;

/// A call that does not block polls the driver once, whatever the microseconds.
const BUSY_POLL_MICROSECONDS: libc::c_int = 20;
const BUSY_POLL_FRAMES: libc::c_int = 64;

/// How the memory is cut.
#[derive(Clone, Copy)]
pub(super) struct Chunks {
    pub(super) bytes: usize,
    /// Whether a frame may span several, which takes Linux 6.6.
    pub(super) are_chained: bool,
}

impl Chunks {
    pub(super) fn for_mtu(mtu: usize) -> Self {
        /// The kernel's headroom, and what a card allows for a VLAN tag and the frame check.
        const OVERHEAD_BYTES: usize = 256 + 8;
        let are_chained = OVERHEAD_BYTES + HEADER_BYTES + mtu > 2048;
        // Cards chain only a few buffers, so a chain is made of the largest chunks allowed.
        Self { bytes: if are_chained { 4096 } else { 2048 }, are_chained }
    }
}

pub(super) struct Queue {
    received: Ring<xdp_desc>,
    fill: Ring<u64>,
    socket: Socket,
    memory: Mapping,
    chunks: Chunks,
    /// The pieces so far of a chained frame. It stops growing once it is too long to be a frame.
    assembly: Vec<u8>,
    is_zero_copy: bool,
    /// Whether the kernel allows busy polling, once it has been asked.
    polls_busily: Option<bool>,
}

impl Queue {
    /// Queue 0, with `bytes` for received frames, and the sender that uses its socket.
    pub(super) fn first(
        interface: &Interface,
        chunks: Chunks,
        bytes: usize,
        mode: Mode,
    ) -> io::Result<(Self, XdpSender)> {
        let receiving_bytes = bytes + SPARE_CHUNKS * chunks.bytes;
        let sending = receiving_bytes..receiving_bytes + SENDING_BYTES;
        let mut queue = Self::unbound(chunks, bytes, receiving_bytes, sending.end)?;
        let sender = XdpSender::new(&queue.socket, sending, chunks.bytes, interface.mtu)?;
        let zero_copy =
            (mode == Mode::Native).then(|| queue.bind(interface, 0, libc::XDP_ZEROCOPY));
        queue.is_zero_copy = match zero_copy {
            Some(Ok(())) => true,
            Some(Err(error)) if error.raw_os_error() == Some(libc::EBUSY) => return Err(error),
            _ => queue.bind(interface, 0, libc::XDP_COPY).map(|()| false)?,
        };
        Ok((queue, sender))
    }

    /// A queue that only receives, and always by copying.
    pub(super) fn other(
        interface: &Interface,
        number: usize,
        chunks: Chunks,
        bytes: usize,
    ) -> io::Result<Self> {
        let queue = Self::unbound(chunks, bytes, bytes, bytes)?;
        // The kernel insists on this ring even where nothing is sent.
        Ring::completed(&queue.socket, 1)?;
        queue.bind(interface, number, libc::XDP_COPY)?;
        Ok(queue)
    }

    /// Of `all_bytes`, the first `receiving_bytes` receive, and `waiting_bytes` can wait to be read.
    fn unbound(
        chunks: Chunks,
        waiting_bytes: usize,
        receiving_bytes: usize,
        all_bytes: usize,
    ) -> io::Result<Self> {
        let (socket, memory) = (Socket::new(libc::AF_XDP)?, Mapping::anonymous(all_bytes)?);
        let registration = libc::xdp_umem_reg {
            addr: memory.at::<u8>(0, all_bytes).expose_provenance() as u64,
            len: all_bytes as u64,
            chunk_size: chunks.bytes as u32,
            headroom: 0,
            flags: 0,
            tx_metadata_len: 0,
        };
        patiently(|| socket.set(SOL_XDP, libc::XDP_UMEM_REG, &registration))?;
        let received = Ring::received(&socket, waiting_bytes / chunks.bytes)?;
        let mut fill = Ring::fill(&socket, receiving_bytes / chunks.bytes)?;
        (0..receiving_bytes as u64).step_by(chunks.bytes).for_each(|chunk| fill.push(chunk));
        fill.publish();
        let assembly = Vec::new();
        let (is_zero_copy, polls_busily) = (false, None);
        Ok(Self { received, fill, socket, memory, chunks, assembly, is_zero_copy, polls_busily })
    }

    fn bind(&self, interface: &Interface, number: usize, copying: u16) -> io::Result<()> {
        let chaining = if self.chunks.are_chained { libc::XDP_USE_SG } else { 0 };
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: copying | chaining | libc::XDP_USE_NEED_WAKEUP,
            sxdp_ifindex: interface.index as u32,
            sxdp_queue_id: number as u32,
            sxdp_shared_umem_fd: 0,
        };
        patiently(|| self.socket.bind(&address))
    }

    pub(super) fn socket(&self) -> &Socket {
        &self.socket
    }

    pub(super) fn is_zero_copy(&self) -> bool {
        self.is_zero_copy
    }

    /// # Safety
    ///
    /// The chunk must be in no ring, and not with the kernel.
    pub(super) unsafe fn chunk(&mut self, chunk: u64) -> &mut [u8] {
        let start = self.memory.at(chunk as usize, self.chunks.bytes);
        // SAFETY: `at` checks the bounds, and the caller vouches that the kernel is not using it.
        unsafe { std::slice::from_raw_parts_mut(start, self.chunks.bytes) }
    }

    pub(super) fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Arrival<'_>)) -> usize {
        let (mut frames, mut pieces) = (0, 0);
        while frames < limit
            && let Some(piece) = self.received.pop()
        {
            let start = self.memory.at(piece.addr as usize, piece.len as usize);
            // SAFETY: `at` checks the bounds, and the chunk is ours until it is in the fill ring.
            let bytes = unsafe { std::slice::from_raw_parts(start, piece.len as usize) };
            let is_last = piece.options & libc::XDP_PKT_CONTD == 0;
            lend(&mut self.assembly, bytes, is_last, sink);
            self.fill.push(piece.addr & !(self.chunks.bytes as u64 - 1));
            frames += usize::from(is_last);
            pieces += 1;
        }
        if pieces > 0 {
            self.received.release();
            self.fill.publish();
            self.wake_receiver();
        }
        frames
    }

    /// Restarts a zero-copy driver that ran out of chunks.
    pub(super) fn wake_receiver(&self) {
        if self.is_zero_copy && self.fill.needs_wakeup() {
            self.call_kernel();
        }
    }

    /// Returns whether the kernel allows it.
    pub(super) fn busy_poll(&mut self) -> bool {
        let is_allowed = *self.polls_busily.get_or_insert_with(|| {
            let set = |(option, value)| self.socket.set(libc::SOL_SOCKET, option, &value);
            let options = [
                // In copy mode, some kernels send nothing for a socket that prefers it.
                (libc::SO_PREFER_BUSY_POLL, self.is_zero_copy.into()),
                (libc::SO_BUSY_POLL_BUDGET, BUSY_POLL_FRAMES),
                (libc::SO_BUSY_POLL, BUSY_POLL_MICROSECONDS),
            ];
            let refusal = options.into_iter().try_for_each(set).err();
            refusal.inspect(|cause| tracing::warn!("cannot poll the driver: {cause}")).is_none()
        });
        if is_allowed {
            self.call_kernel();
        }
        is_allowed
    }

    fn call_kernel(&self) {
        // SAFETY: the buffer is empty, so the kernel writes nothing.
        unsafe { libc::recv(self.socket.raw(), std::ptr::null_mut(), 0, libc::MSG_DONTWAIT) };
    }

    pub(super) fn overflows(&self) -> u64 {
        (self.socket.get::<libc::xdp_statistics>(SOL_XDP, libc::XDP_STATISTICS))
            .map_or(0, |statistics| statistics.rx_dropped + statistics.rx_ring_full)
    }
}

/// Lends a frame of one piece where it lies, and puts one of several together first.
fn lend(assembly: &mut Vec<u8>, piece: &[u8], is_last: bool, sink: &mut dyn FnMut(Arrival<'_>)) {
    if is_last && assembly.is_empty() {
        return sink(Arrival::Frame(piece));
    }
    if assembly.len() <= MAX_FRAME_BYTES {
        assembly.extend_from_slice(piece);
    }
    if is_last {
        let fits = assembly.len() <= MAX_FRAME_BYTES;
        sink(if fits { Arrival::Frame(assembly) } else { Arrival::Truncated });
        assembly.clear();
    }
}
