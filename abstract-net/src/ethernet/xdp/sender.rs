//! Sends through the first queue's socket.
//!
//! A sending chunk goes round: from `free` to the transmit ring, to the kernel, to the ring of
//! completions, and back. What is in the transmit ring cannot be taken out again, so frames that
//! were queued just as the interface went down leave when it is back.

#![allow(unsafe_code)]

use std::io;
use std::ops::Range;

use libc::xdp_desc;
use nix::errno::Errno;

use super::queue::Queue;
use super::ring::Ring;
use crate::counters::LinkCounters;
use crate::ethernet::frame::{HEADER_BYTES, Outgoing};
use crate::ethernet::port::InterfaceDown;
use crate::ethernet::socket::Socket;

/// The most entries of the transmit ring that one call sends in copy mode.
const COPY_BATCH_ENTRIES: u32 = 32;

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
        if !queue.is_zero_copy() {
            send_copies(|| self.transmit.untaken(), || wake(queue.socket()), counters)?;
        } else if self.has_backlog() && self.transmit.needs_wakeup() {
            // The driver sends in its own time, and `maintain` comes back for what it leaves.
            if let Err(Errno::ENETDOWN | Errno::ENXIO) = wake(queue.socket()) {
                return Err(InterfaceDown);
            }
        }
        self.reclaim();
        Ok(())
    }
}

/// In copy mode a call sends one batch, and stops early at a frame that the device drops or is too
/// busy for. Older kernels show what they took only once they have taken all, so a ring that has not
/// moved is no sign of a busy device: the calls are counted instead.
fn send_copies(
    untaken: impl Fn() -> u32,
    mut wake: impl FnMut() -> nix::Result<()>,
    counters: &mut LinkCounters,
) -> Result<(), InterfaceDown> {
    let mut batches = untaken().div_ceil(COPY_BATCH_ENTRIES);
    for _ in 0..untaken() + batches {
        match wake() {
            Err(Errno::ENETDOWN | Errno::ENXIO) => return Err(InterfaceDown),
            Err(Errno::EBUSY) => counters.link_send_dropped_refused += 1,
            _ => batches -= 1,
        }
        if batches == 0 || untaken() == 0 {
            break;
        }
    }
    Ok(())
}

fn wake(socket: &Socket) -> nix::Result<()> {
    // SAFETY: the buffer is empty, so the kernel reads nothing.
    Errno::result(unsafe { libc::send(socket.raw(), std::ptr::null(), 0, libc::MSG_DONTWAIT) })
        .map(drop)
}

#[cfg(test)]
mod tests {
    use std::cell::Cell;

    use super::*;

    /// Flushes `frames` frames to a kernel that shows its progress only at the end, and whose device
    /// drops the first `dropped`. Returns how many it took.
    fn flush_to_an_older_kernel(frames: u32, dropped: u32) -> u32 {
        let (mut taken, shown) = (0, Cell::new(frames));
        let wake = || {
            if taken < dropped {
                taken += 1;
                return Err(Errno::EBUSY);
            }
            taken = frames.min(taken + COPY_BATCH_ENTRIES);
            if taken < frames {
                return Err(Errno::EAGAIN);
            }
            shown.set(0);
            Ok(())
        };
        let mut counters = LinkCounters::default();
        assert!(send_copies(|| shown.get(), wake, &mut counters).is_ok());
        assert_eq!(counters.link_send_dropped_refused, dropped.into());
        assert_eq!(shown.get(), 0, "a backlog seems to be left");
        taken
    }

    #[test]
    fn one_flush_sends_all_though_the_kernel_shows_no_progress() {
        for frames in [1, 32, 33, 64, 256] {
            for dropped in [0, 1, frames] {
                assert_eq!(flush_to_an_older_kernel(frames, dropped), frames);
            }
        }
    }
}
