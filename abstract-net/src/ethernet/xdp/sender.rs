//! Sends through the first queue's socket.
//!
//! A sending chunk goes round: from `free` to the transmit ring, to the kernel, to the ring of
//! completions, and back. What is in the transmit ring cannot be taken out again, so frames that
//! were queued just as the interface went down leave when it is back.

#![allow(unsafe_code)]

use std::io;
use std::ops::Range;

use libc::xdp_desc;

use super::queue::Queue;
use super::ring::Ring;
use crate::counters::LinkCounters;
use crate::ethernet::frame::{HEADER_BYTES, Outgoing};
use crate::ethernet::port::InterfaceDown;
use crate::ethernet::socket::{Socket, checked};

pub(super) struct XdpSender {
    transmit: Ring<xdp_desc>,
    completed: Ring<u64>,
    /// A stack, so that the next chunk is one that is still in the cache.
    free: Vec<u64>,
    chunks_per_frame: usize,
}

impl XdpSender {
    /// A sender that owns `memory`, a range within the socket's.
    pub(super) fn new(
        socket: &Socket,
        memory: Range<usize>,
        chunk_bytes: usize,
        mtu: usize,
    ) -> io::Result<Self> {
        let free: Vec<u64> = memory.step_by(chunk_bytes).map(|chunk| chunk as u64).collect();
        socket.enlarge_send_buffer()?;
        Ok(Self {
            transmit: Ring::transmit(socket, free.len())?,
            completed: Ring::completed(socket, free.len())?,
            free,
            chunks_per_frame: (HEADER_BYTES + mtu).div_ceil(chunk_bytes),
        })
    }

    pub(super) fn has_room(&mut self) -> bool {
        if self.free.len() < self.chunks_per_frame {
            self.reclaim();
        }
        self.free.len() >= self.chunks_per_frame
    }

    fn reclaim(&mut self) {
        self.free.extend(std::iter::from_fn(|| self.completed.pop()));
        self.completed.release();
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.transmit.untaken() > 0
    }

    pub(super) fn queue(&mut self, queue: &mut Queue, frame: &Outgoing<'_>) {
        let mut written = 0;
        while written < frame.len() {
            let chunk = self.free.pop().expect("`has_room` has set aside the chunks of a frame");
            // SAFETY: a free chunk is in no ring.
            let length = frame.write(written, unsafe { queue.chunk(chunk) });
            written += length;
            let options = if written < frame.len() { libc::XDP_PKT_CONTD } else { 0 };
            self.transmit.push(xdp_desc { addr: chunk, len: length as u32, options });
        }
    }

    pub(super) fn flush(
        &mut self,
        queue: &Queue,
        counters: &mut LinkCounters,
    ) -> Result<(), InterfaceDown> {
        self.transmit.publish();
        // In copy mode a call sends 32 frames at most, and stops at one that the device drops.
        let mut untaken = self.transmit.untaken();
        while untaken > 0 && (!queue.is_zero_copy() || self.transmit.needs_wakeup()) {
            match wake(queue.socket()).map_err(|error| error.raw_os_error()) {
                Err(Some(libc::ENETDOWN | libc::ENXIO)) => return Err(InterfaceDown),
                Err(Some(libc::EBUSY)) if !queue.is_zero_copy() => {
                    counters.link_send_dropped_refused += 1;
                }
                _ => {}
            }
            let before = std::mem::replace(&mut untaken, self.transmit.untaken());
            if untaken == before || queue.is_zero_copy() {
                break;
            }
        }
        self.reclaim();
        Ok(())
    }
}

fn wake(socket: &Socket) -> io::Result<isize> {
    // SAFETY: the buffer is empty, so the kernel reads nothing.
    checked(unsafe { libc::send(socket.raw(), std::ptr::null(), 0, libc::MSG_DONTWAIT) })
}
