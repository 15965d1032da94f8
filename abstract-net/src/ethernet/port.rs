use std::fmt;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use super::frame::Outgoing;
use super::packet::{PacketRing, TimedSender};
use crate::counters::LinkCounters;

/// What a port took from its ring.
#[derive(Clone, Copy)]
pub(super) enum Arrival<'a> {
    /// A whole frame, with its Ethernet header.
    Frame(&'a [u8]),
    /// The same for a frame of the clock, with when it arrived.
    Timed(&'a [u8], Instant),
    /// A frame that the kernel marked as for another host, or for another VLAN.
    OtherHost,
    /// A frame too long for its buffer.
    Truncated,
}

/// The kernel would not send, because the interface is down or gone.
pub(super) struct InterfaceDown;

/// The sockets of one link on one interface. It displays as a description for the log.
pub(super) trait Port: Send + fmt::Display {
    fn kind(&self) -> &'static str;

    /// Whether it is built for the number of queues that the interface had.
    fn minds_queues(&self) -> bool;

    /// The packet socket, which holds the multicast memberships on either link.
    fn packet_ring(&self) -> &PacketRing;

    /// The socket for frames whose departure is timed, on either link.
    fn timed_sender(&mut self) -> &mut TimedSender;

    /// Every socket on which frames arrive.
    fn descriptors(&self) -> Vec<BorrowedFd<'_>>;

    /// Whether a frame of the full MTU can be queued.
    fn has_room(&mut self) -> bool;

    /// Queues a frame that fits the MTU, once `has_room` has said yes.
    fn queue(&mut self, frame: &Outgoing<'_>);

    /// Whether the kernel has yet to take some of what was queued.
    fn has_backlog(&self) -> bool;

    fn flush(&mut self, counters: &mut LinkCounters) -> Result<(), InterfaceDown>;

    /// Takes up to `limit` arrivals, and returns how many.
    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Arrival<'_>)) -> usize;

    /// Returns whether it can.
    fn busy_poll(&mut self) -> bool {
        false
    }

    /// Clears whatever would keep a socket from working, or its descriptor from going quiet.
    fn recover(&mut self);

    /// How many frames the kernel has dropped since the port opened, for want of room in a ring.
    fn overflows(&mut self) -> u64;
}
