//! A `TPACKET_V2` receive ring; V3 would hold frames back until a block fills or times out.
//!
//! The ring is a row of blocks, each cut into equal slots. A slot starts with a status word: the
//! kernel sets it once it has written a frame there, and the reader clears it to hand the slot back.

#![allow(unsafe_code)]

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use libc::{SOL_PACKET, sockaddr_ll, tpacket2_hdr};

use super::card_clock::CardClock;
use crate::Envelope;
use crate::ethernet::frame::HEADER_BYTES;
use crate::ethernet::interface::Interface;
use crate::ethernet::mapping::Mapping;
use crate::ethernet::port::Arrival;
use crate::ethernet::socket::Socket;
use crate::ethernet::{ETHER_TYPE, OpenError};
use crate::wall_clock::{StampReader, WallReading};

/// A multiple of every page size in use.
const BLOCK_BYTES: usize = 64 << 10;
/// With jumbo frames, this and not the number of frames sets the ring's size.
const MAX_BLOCKS: usize = 96;
/// Where in a slot the kernel puts a frame's `sockaddr_ll`, and where its payload.
const ADDRESS_OFFSET: usize = size_of::<tpacket2_hdr>().next_multiple_of(libc::TPACKET_ALIGNMENT);
const PAYLOAD_OFFSET: usize =
    (libc::TPACKET2_HDRLEN + 16).next_multiple_of(libc::TPACKET_ALIGNMENT);
const CACHE_LINE_BYTES: usize = 64;

/// When a frame arrived, by the wall clock or the card's, as its status says.
struct Stamp {
    status: u32,
    seconds: u32,
    nanoseconds: u32,
}

pub(in crate::ethernet) struct PacketRing {
    slots: Mapping,
    socket: Socket,
    interface_index: i32,
    slot_bytes: usize,
    ring_bytes: usize,
    /// The offset of the slot that is to be read next.
    next: usize,
    overflows: u64,
    wall_clock: StampReader,
    card_clock: Option<CardClock>,
}

impl PacketRing {
    /// A ring with room for about `frames` frames.
    pub(in crate::ethernet) fn open(
        interface: &Interface,
        frames: usize,
    ) -> Result<Self, OpenError> {
        Self::set_up(super::packet_socket()?, interface, frames)
            .map_err(OpenError::system("set up the packet ring"))
    }

    fn set_up(socket: Socket, interface: &Interface, frames: usize) -> io::Result<Self> {
        let slot_bytes = (PAYLOAD_OFFSET + interface.mtu).next_multiple_of(CACHE_LINE_BYTES);
        let slots_per_block = BLOCK_BYTES / slot_bytes;
        let blocks = frames.div_ceil(slots_per_block).min(MAX_BLOCKS);
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_BYTES as u32,
            tp_block_nr: blocks as u32,
            tp_frame_size: slot_bytes as u32,
            tp_frame_nr: (blocks * slots_per_block) as u32,
        };
        let version = libc::tpacket_versions::TPACKET_V2 as i32;
        socket.set(SOL_PACKET, libc::PACKET_VERSION, &version)?;
        socket.set(SOL_PACKET, libc::PACKET_RX_RING, &request)?;
        // Has the kernel note the time as the driver hands a frame over, and not when it gets here.
        // Without it the times are only less precise.
        _ = socket.set(
            libc::SOL_SOCKET,
            libc::SO_TIMESTAMPING,
            &libc::SOF_TIMESTAMPING_RX_SOFTWARE,
        );
        let card_clock = CardClock::attach(&socket, interface);
        let wall_clock = StampReader::new(WallReading::take());
        let ring_bytes = blocks * BLOCK_BYTES;
        let slots = Mapping::of_ring(&socket, 0, ring_bytes)?;
        // Last, or early frames would wait in the socket's ordinary queue, which nobody reads.
        super::bind(&socket, interface, ETHER_TYPE)?;
        let interface_index = interface.index;
        Ok(Self {
            slots,
            socket,
            interface_index,
            slot_bytes,
            ring_bytes,
            next: 0,
            overflows: 0,
            wall_clock,
            card_clock,
        })
    }

    pub(in crate::ethernet) fn socket(&self) -> &Socket {
        &self.socket
    }

    pub(in crate::ethernet) fn receive(
        &mut self,
        limit: usize,
        sink: &mut dyn FnMut(Arrival<'_>),
    ) -> usize {
        for taken in 0..limit {
            let Some((arrival, stamp)) = self.peek() else {
                self.wall_clock.note_drained();
                return taken;
            };
            match arrival {
                Arrival::Frame(frame)
                    if frame.get(HEADER_BYTES..).is_some_and(Envelope::is_for_clock) =>
                {
                    sink(
                        self.instant_of(stamp).map_or(arrival, |time| Arrival::Timed(frame, time)),
                    );
                }
                _ => sink(arrival),
            }
            self.release();
        }
        limit
    }

    fn instant_of(&self, Stamp { status, seconds, nanoseconds }: Stamp) -> Option<Instant> {
        let stamp = Duration::new(seconds.into(), nanoseconds);
        if status & libc::TP_STATUS_TS_RAW_HARDWARE != 0 {
            self.card_clock.as_ref()?.not_before(stamp)
        } else {
            Some(*self.wall_clock.convert(stamp, WallReading::take())?.end())
        }
    }

    fn peek(&self) -> Option<(Arrival<'_>, Stamp)> {
        if self.slots.word(self.next).load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
            return None;
        }
        // SAFETY: the status says that the kernel has filled this slot. It will not touch it again
        // until `release`, which cannot be called while `self` is borrowed.
        unsafe {
            let header = self.slots.at::<tpacket2_hdr>(self.next, 1).read();
            let address = self.slots.at::<sockaddr_ll>(self.next + ADDRESS_OFFSET, 1).read();
            let (start, length) = (usize::from(header.tp_mac), header.tp_len as usize);
            // The frames of a VLAN on top of the interface come here too, without their tag.
            let is_foreign = address.sll_ifindex != self.interface_index;
            let stamp = Stamp {
                status: header.tp_status,
                seconds: header.tp_sec,
                nanoseconds: header.tp_nsec,
            };
            let arrival = if is_foreign || address.sll_pkttype == libc::PACKET_OTHERHOST {
                Arrival::OtherHost
            } else if header.tp_snaplen < header.tp_len || start + length > self.slot_bytes {
                Arrival::Truncated
            } else {
                let frame = self.slots.at(self.next + start, length);
                Arrival::Frame(std::slice::from_raw_parts(frame, length))
            };
            Some((arrival, stamp))
        }
    }

    fn release(&mut self) {
        self.slots.word(self.next).store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next += self.slot_bytes;
        if self.next % BLOCK_BYTES + self.slot_bytes > BLOCK_BYTES {
            self.next = self.next.next_multiple_of(BLOCK_BYTES);
        }
        if self.next == self.ring_bytes {
            self.next = 0;
        }
    }

    /// The kernel unbinds the socket for good when its interface is deleted or leaves the namespace.
    pub(in crate::ethernet) fn is_bound(&self) -> bool {
        self.socket.link_address().ok().is_none_or(|it| it.sll_ifindex == self.interface_index)
    }

    /// An interface that goes down leaves `ENETDOWN` here, and the socket readable until it is read.
    pub(in crate::ethernet) fn clear_error(&self) {
        let _ = self.socket.get::<i32>(libc::SOL_SOCKET, libc::SO_ERROR);
    }

    pub(in crate::ethernet) fn overflows(&mut self) -> u64 {
        // Reading the kernel's count resets it.
        let statistics =
            self.socket.get::<libc::tpacket_stats>(SOL_PACKET, libc::PACKET_STATISTICS);
        self.overflows += statistics.map_or(0, |statistics| statistics.tp_drops.into());
        self.overflows
    }
}
