//! Sends batches with `sendmmsg`, which on a veth costs less than a transmit ring at every size.
//!
//! Frames go through the interface's queueing discipline. Bypassing it would turn a busy card into
//! loss rather than into a wait, and hide the frames from `tcpdump` and `tc`. The socket is not the
//! ring's: one that receives nothing is never left in error by the interface going down.

#![allow(unsafe_code)]

use std::io;
use std::mem::MaybeUninit;

use crate::counters::LinkCounters;
use crate::ethernet::OpenError;
use crate::ethernet::frame::{HEADER_BYTES, Outgoing};
use crate::ethernet::interface::Interface;
use crate::ethernet::port::InterfaceDown;
use crate::ethernet::socket::{Socket, checked};

const BATCH_FRAMES: usize = 64;

pub(super) struct PacketSender {
    socket: Socket,
    /// A circle of `BATCH_FRAMES` slots, of which `queued` hold frames, from `first` on.
    slots: Vec<u8>,
    slot_bytes: usize,
    lengths: [usize; BATCH_FRAMES],
    first: usize,
    queued: usize,
}

impl PacketSender {
    pub(super) fn open(interface: &Interface) -> Result<Self, OpenError> {
        let socket = super::packet_socket()?;
        (socket.enlarge_send_buffer().and_then(|()| super::bind(&socket, interface, 0)))
            .map_err(OpenError::system("set up the sending socket"))?;
        let slot_bytes = HEADER_BYTES + interface.mtu;
        let slots = vec![0; BATCH_FRAMES * slot_bytes];
        Ok(Self { socket, slots, slot_bytes, lengths: [0; BATCH_FRAMES], first: 0, queued: 0 })
    }

    pub(super) fn has_room(&self) -> bool {
        self.queued < BATCH_FRAMES
    }

    pub(super) fn has_backlog(&self) -> bool {
        self.queued > 0
    }

    pub(super) fn queue(&mut self, frame: &Outgoing<'_>) {
        let slot = (self.first + self.queued) % BATCH_FRAMES;
        let buffer = &mut self.slots[slot * self.slot_bytes..][..self.slot_bytes];
        self.lengths[slot] = frame.write(0, buffer);
        self.queued += 1;
    }

    pub(super) fn flush(&mut self, counters: &mut LinkCounters) -> Result<(), InterfaceDown> {
        while self.queued > 0 {
            match self.transmit().map_err(|error| error.raw_os_error()) {
                Ok(0) | Err(Some(libc::EAGAIN | libc::EINTR)) => break,
                Ok(sent) => self.forget(sent),
                Err(Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV)) => {
                    counters.link_send_dropped_down += self.queued as u64;
                    self.forget(self.queued);
                    return Err(InterfaceDown);
                }
                Err(_) => {
                    counters.link_send_dropped_refused += 1;
                    self.forget(1);
                }
            }
        }
        Ok(())
    }

    fn forget(&mut self, frames: usize) {
        self.queued -= frames;
        // Starting over keeps a lone frame in a slot that is still in the cache.
        self.first = if self.queued == 0 { 0 } else { (self.first + frames) % BATCH_FRAMES };
    }

    /// Returns how many frames the kernel took, or why it refused the first.
    fn transmit(&self) -> io::Result<usize> {
        let frame = |place: usize| {
            let slot = (self.first + place) % BATCH_FRAMES;
            &self.slots[slot * self.slot_bytes..][..self.lengths[slot]]
        };
        if self.queued == 1 {
            let (start, length) = (frame(0).as_ptr().cast(), frame(0).len());
            // SAFETY: the kernel reads `length` bytes of a live slice.
            return checked(unsafe { libc::send(self.socket.raw(), start, length, 0) }).map(|_| 1);
        }
        let mut vectors = [MaybeUninit::<libc::iovec>::uninit(); BATCH_FRAMES];
        let mut messages = [MaybeUninit::<libc::mmsghdr>::uninit(); BATCH_FRAMES];
        for (place, (vector, message)) in
            (0..self.queued).zip(vectors.iter_mut().zip(&mut messages))
        {
            let (iov_base, iov_len) = (frame(place).as_ptr().cast_mut().cast(), frame(place).len());
            // SAFETY: integers and raw pointers, for all of which zero is valid.
            let message = message.write(unsafe { std::mem::zeroed() });
            message.msg_hdr.msg_iov = vector.write(libc::iovec { iov_base, iov_len });
            message.msg_hdr.msg_iovlen = 1;
        }
        // Not the C library's wrapper: musl's makes one system call for each frame.
        let (messages, count) = (messages.as_mut_ptr(), self.queued);
        // SAFETY: the first `count` messages were written above, and all that they point to is live.
        checked(unsafe { libc::syscall(libc::SYS_sendmmsg, self.socket.raw(), messages, count, 0) })
            .map(|sent| sent as usize)
    }
}
