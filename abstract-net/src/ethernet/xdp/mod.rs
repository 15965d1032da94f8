//! The AF_XDP link.
//!
//! A small program in the driver hands xAMp's frames to one socket for each receive queue, and
//! lets all else pass. Cards spread only IP over their queues and put the rest on the first, so
//! that one gets most of the memory, does the sending, and alone tries zero-copy. (In zero-copy
//! mode a socket's buffers carry all of its queue's traffic, the host's too; a small share of the
//! memory would starve it.)
//!
//! A frame on a queue with no socket passes too, and reaches the companion packet ring. So no
//! frame is missed on a card with very many queues, or on one that has just gained some. The
//! clock's frames always go that way, since AF_XDP does not say when a frame arrived.

mod bpf;
mod program;
mod queue;
mod ring;
mod sender;

use std::os::fd::{AsFd, BorrowedFd};
use std::{fmt, io};

use self::program::Program;
use self::queue::{Chunks, Queue};
use self::sender::XdpSender;
use super::frame::Outgoing;
use super::interface::Interface;
use super::packet::{PacketRing, TimedSender};
use super::port::{Arrival, InterfaceDown, Port};
use super::presence::Mark;
use super::socket::Socket;
use super::{LinkChoice, OpenError};
use crate::counters::LinkCounters;

const FIRST_QUEUE_BYTES: usize = 4 << 20;
/// What the other queues share.
const OTHER_QUEUES_BYTES: usize = 2 << 20;
/// Two rounds of the clock, among the most stations.
const COMPANION_FRAMES: usize = 256;

pub(super) struct XdpPort {
    /// First, so that it is detached before the sockets close.
    program: Program,
    /// Never empty.
    queues: Vec<Queue>,
    sender: XdpSender,
    companion: PacketRing,
    timed_sender: TimedSender,
    /// Which ring is read first; the companion comes after the last queue.
    turn: usize,
}

impl XdpPort {
    pub(super) fn open(interface: &Interface, choice: LinkChoice) -> Result<Self, OpenError> {
        let companion = PacketRing::open(interface, COMPANION_FRAMES)?;
        Mark::Xdp.claim(companion.socket(), interface)?;
        let count = interface.queues;
        let chunks = Chunks::for_mtu(interface.mtu);
        let program = Program::attach(interface, count, chunks.are_chained, choice)?;

        let refused = refusal(interface, "bind a socket");
        let (first, sender) =
            Queue::first(interface, chunks, FIRST_QUEUE_BYTES, program.mode()).map_err(&refused)?;
        let mut queues = vec![first];
        for number in 1..count {
            let bytes = OTHER_QUEUES_BYTES / (count - 1).next_power_of_two();
            queues.push(Queue::other(interface, number, chunks, bytes).map_err(&refused)?);
        }
        for (number, queue) in queues.iter().enumerate() {
            (program.redirect(number, queue.socket()))
                .map_err(refusal(interface, "register a socket"))?;
        }
        let timed_sender = TimedSender::open(interface)?;
        Ok(Self { program, queues, sender, companion, timed_sender, turn: 0 })
    }
}

/// Takes the steps of opening that need no interface.
pub(super) fn rehearse() -> Result<(), OpenError> {
    let refused = |action| {
        move |cause: io::Error| match cause.kind() {
            io::ErrorKind::PermissionDenied => OpenError::NoXdpPrivilege,
            _ => OpenError::XdpUnsupported { action, cause },
        }
    };
    Socket::new(libc::AF_XDP).map_err(refused("open a socket"))?;
    program::rehearse().map_err(refused("load its program"))
}

fn refusal(interface: &Interface, action: &'static str) -> impl Fn(io::Error) -> OpenError {
    move |cause| match cause.raw_os_error() {
        Some(libc::EPERM) => OpenError::NoXdpPrivilege,
        Some(libc::ENOBUFS) => OpenError::LockedMemoryLimit,
        Some(libc::EBUSY | libc::EEXIST) => {
            OpenError::XdpInUse { interface: interface.name.clone() }
        }
        Some(libc::EMFILE | libc::ENFILE | libc::ENOMEM) => OpenError::System { action, cause },
        _ => OpenError::XdpUnsupported { action, cause },
    }
}

impl fmt::Display for XdpPort {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let copying = if self.queues[0].is_zero_copy() { "zero-copy" } else { "copy" };
        let (mode, count) = (self.program.mode(), self.queues.len());
        let plural = if count == 1 { "" } else { "s" };
        write!(f, "AF_XDP ({copying}, {mode} mode, {count} queue{plural})")
    }
}

impl Port for XdpPort {
    fn kind(&self) -> &'static str {
        "xdp"
    }

    fn minds_queues(&self) -> bool {
        true
    }

    fn packet_ring(&self) -> &PacketRing {
        &self.companion
    }

    fn timed_sender(&mut self) -> &mut TimedSender {
        &mut self.timed_sender
    }

    fn descriptors(&self) -> Vec<BorrowedFd<'_>> {
        let sockets = self.queues.iter().map(Queue::socket).chain([self.companion.socket()]);
        sockets.map(AsFd::as_fd).collect()
    }

    fn has_room(&mut self) -> bool {
        self.sender.has_room()
    }

    fn queue(&mut self, frame: &Outgoing<'_>) {
        self.sender.queue(&mut self.queues[0], frame);
    }

    fn has_backlog(&self) -> bool {
        self.sender.has_backlog()
    }

    fn flush(&mut self, counters: &mut LinkCounters) -> Result<(), InterfaceDown> {
        self.sender.flush(&self.queues[0], counters)
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Arrival<'_>)) -> usize {
        let mut taken = 0;
        for _ in 0..=self.queues.len() {
            taken += match self.queues.get_mut(self.turn) {
                Some(queue) => queue.receive(limit - taken, sink),
                None => self.companion.receive(limit - taken, sink),
            };
            self.turn = if self.turn == self.queues.len() { 0 } else { self.turn + 1 };
            if taken == limit {
                break;
            }
        }
        taken
    }

    fn busy_poll(&mut self) -> bool {
        self.queues[0].busy_poll()
    }

    fn recover(&mut self) {
        self.companion.clear_error();
        self.queues[0].wake_receiver();
    }

    fn overflows(&mut self) -> u64 {
        self.companion.overflows() + self.queues.iter().map(Queue::overflows).sum::<u64>()
    }
}
