use std::io;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use xamp_lse::Time;

use crate::{Address, LinkReport, LinkTrouble};

/// The largest MTU that a link reports, whatever its interface allows.
pub const MAX_MTU: usize = 9216;

/// One `receive` returns after dropping this many frames, which is more than the rings hold.
pub(crate) const MAX_DROPPED_AT_ONCE: usize = 8192;

/// Takes a frame with its sender's address and, if that is known, the instant of its arrival.
pub type TimedSink<'a> = dyn FnMut(Address, &[u8], Option<Instant>) + 'a;

/// Moves bare frames, with no promise: any may be lost, duplicated or overtaken.
///
/// No method blocks. Trouble on the data path is counted, not returned, since to the protocols
/// above it is all just loss. A link does not hear its own frames. Its kind, address and MTU may
/// change in [`maintain`](Self::maintain), and at no other time.
pub trait Link: Send {
    /// The kind of link, as `--link` and the status spell it: `xdp`, `packet`, `udp` or `memory`.
    fn kind(&self) -> &'static str;

    /// The address at which this link receives individual frames.
    fn address(&self) -> Address;

    /// The most bytes in a frame, without the link's own header.
    fn mtu(&self) -> usize;

    /// Starts to receive the frames sent to a multicast address. Subscriptions are counted.
    fn subscribe(&mut self, group: Address) -> io::Result<()>;

    /// Undoes one [`subscribe`](Self::subscribe).
    fn unsubscribe(&mut self, group: Address);

    /// Whether [`send`](Self::send) has room for a frame now. A link that is down has room, and
    /// drops the frame. After a no, [`maintain`](Self::maintain) says when to ask again.
    fn has_room(&mut self) -> bool;

    /// Queues one frame for the next [`flush`](Self::flush).
    fn send(&mut self, destination: Address, frame: &[u8]);

    /// Hands what is queued to the network, with as few system calls as it can, and with none if
    /// nothing is queued.
    fn flush(&mut self);

    /// Lends up to `limit` received frames to `sink`, each with its sender's address, and returns
    /// how many. A frame may end in padding. With nothing to receive, only UDP makes a system call.
    /// A count of `limit` means that more may wait, of which the descriptor gives no new edge.
    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize;

    /// Like [`receive`](Self::receive), and says when each frame of the clock had arrived, if the
    /// link knows. The instant is never too early. A link that wraps another should pass this and
    /// the next two on, or the global clock loses precision.
    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.receive(limit, &mut |source, frame| sink(source, frame, None))
    }

    /// Like [`send`](Self::send), for a frame whose departure is to be timed. It may overtake
    /// those that are queued.
    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.send(destination, frame);
    }

    /// When the latest timed frame left, if that is newly known. The instant is never too late.
    /// It may take a system call.
    fn take_departure(&mut self) -> Option<Instant> {
        None
    }

    /// Runs the card's driver once on this thread, if the link can, so that frames need not wait
    /// for an interrupt. It may take a system call.
    fn busy_poll(&mut self) {}

    /// A descriptor that is readable while frames wait, or [`maintain`](Self::maintain) has news to
    /// take. It is the same for the link's whole life.
    fn descriptor(&self) -> BorrowedFd<'_>;

    /// Does the housekeeping that is due, and returns when to call again at the latest. Call it
    /// after every flush; it is cheap when nothing is due.
    fn maintain(&mut self, now: Time) -> Option<Time>;

    /// Why the link passes no frames, if it knows. The link logs that itself, once.
    fn trouble(&self) -> Option<LinkTrouble> {
        None
    }

    /// Whether a multicast is one frame for all stations, and so reaches them at the same instant.
    fn has_true_multicast(&self) -> bool {
        true
    }

    /// Adds what the status should say about the link.
    fn report(&self, _report: &mut LinkReport) {}

    /// The name and value of every counter. Names start with `link_`, `udp_`, `key_` or `fault_`.
    fn counters(&mut self) -> Vec<(&'static str, u64)>;
}

/// Receives for a link that wraps `link`, until `keep` has kept `limit` frames or none wait. Those
/// that it drops are made up for, since a caller takes a short count to mean that none wait.
pub(crate) fn receive_sifted(
    link: &mut dyn Link,
    limit: usize,
    mut keep: impl FnMut(Address, &[u8], Option<Instant>) -> bool,
) -> usize {
    let (mut kept, mut taken) = (0, 0);
    while kept < limit && taken - kept < MAX_DROPPED_AT_ONCE {
        let wanted = limit - kept;
        let arrived = link.receive_timed(wanted, &mut |source, frame, time| {
            kept += usize::from(keep(source, frame, time));
        });
        if arrived < wanted {
            break;
        }
        taken += arrived;
    }
    kept
}
