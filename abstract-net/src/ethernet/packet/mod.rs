//! The packet link: a memory-mapped ring in, and `sendmmsg` out.

mod card_clock;
mod ring;
mod sender;
mod timed_sender;

use std::os::fd::{AsFd, BorrowedFd};
use std::{fmt, io};

pub(super) use self::ring::PacketRing;
use self::sender::PacketSender;
pub(super) use self::timed_sender::TimedSender;
use super::OpenError;
use super::frame::Outgoing;
use super::interface::Interface;
use super::port::{Arrival, InterfaceDown, Port};
use super::presence::Mark;
use super::socket::Socket;
use crate::counters::LinkCounters;

const RING_FRAMES: usize = 2048;

pub(super) struct PacketPort {
    ring: PacketRing,
    sender: PacketSender,
    timed_sender: TimedSender,
}

impl PacketPort {
    pub(super) fn open(interface: &Interface) -> Result<Self, OpenError> {
        let ring = PacketRing::open(interface, RING_FRAMES)?;
        Mark::Packet.claim(ring.socket(), interface)?;
        if Mark::Packet.holders(interface) > 1 {
            tracing::warn!(
                "another station is running on {interface}: the two do not hear each other, \
                 so they must be of different clusters"
            );
        }
        Ok(Self {
            ring,
            sender: PacketSender::open(interface)?,
            timed_sender: TimedSender::open(interface)?,
        })
    }
}

pub(super) fn packet_socket() -> Result<Socket, OpenError> {
    Socket::new(libc::AF_PACKET).map_err(|cause| match cause.kind() {
        io::ErrorKind::PermissionDenied => OpenError::NoRawPrivilege,
        _ => OpenError::System { action: "open a packet socket", cause },
    })
}

/// With an `ether_type` of zero the socket receives nothing.
fn bind(socket: &Socket, interface: &Interface, ether_type: u16) -> io::Result<()> {
    socket.bind(&libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: ether_type.to_be(),
        sll_ifindex: interface.index,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    })
}

impl fmt::Display for PacketPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the packet ring")
    }
}

impl Port for PacketPort {
    fn kind(&self) -> &'static str {
        "packet"
    }

    fn minds_queues(&self) -> bool {
        false
    }

    fn packet_ring(&self) -> &PacketRing {
        &self.ring
    }

    fn timed_sender(&mut self) -> &mut TimedSender {
        &mut self.timed_sender
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        vec![self.ring.socket().as_fd()]
    }

    fn has_room(&mut self) -> bool {
        self.sender.has_room()
    }

    fn queue(&mut self, frame: &Outgoing<'_>) {
        self.sender.queue(frame);
    }

    fn has_backlog(&self) -> bool {
        self.sender.has_backlog()
    }

    fn flush(&mut self, counters: &mut LinkCounters) -> Result<(), InterfaceDown> {
        self.sender.flush(counters)
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Arrival<'_>)) -> usize {
        self.ring.receive(limit, sink)
    }

    fn recover(&mut self) {
        self.ring.clear_error();
    }

    fn overflows(&mut self) -> u64 {
        self.ring.overflows()
    }
}
