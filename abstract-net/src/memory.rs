//! A switch in memory.
//!
//! A flush copies each frame into the inbox of every link that it is for. The receiver swaps its
//! whole inbox for an empty one and reads it with no lock held, so a sink may use other links.

#![forbid(unsafe_code)]

use std::collections::VecDeque;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;
use std::{io, mem};

use nix::sys::eventfd::{EfdFlags, EventFd};
use xamp_lse::Time;

use crate::counters::LinkCounters;
use crate::frame_queue::FrameQueue;
use crate::subscriptions::Subscriptions;
use crate::{Address, Envelope, Link, MAX_MTU, TimedSink};

const INBOX_FRAMES: usize = 2048;
const BATCH_FRAMES: usize = 64;

/// A LAN within one process, which needs no privilege. Clones are the same LAN, and its links
/// may run on different threads.
#[derive(Clone, Debug)]
pub struct MemoryLan {
    mtu: usize,
    switch: Arc<Mutex<Switch>>,
}

#[derive(Debug, Default)]
struct Switch {
    ports: Vec<Arc<Port>>,
    ever_plugged: u64,
}

#[derive(Debug)]
struct Port {
    address: Address,
    inbox: Mutex<Inbox>,
    bell: EventFd,
    /// Whether `bell` is readable. It changes only under the inbox's lock.
    ringing: AtomicBool,
}

#[derive(Debug, Default)]
struct Arrivals {
    frames: FrameQueue,
    /// When each of the clock's frames among them came.
    times: VecDeque<Instant>,
}

#[derive(Debug, Default)]
struct Inbox {
    arrivals: Arrivals,
    subscriptions: Subscriptions,
    overflows: u64,
}

/// One station's place on a [`MemoryLan`]. Dropping it pulls the plug.
#[derive(Debug)]
pub struct MemoryLink {
    lan: MemoryLan,
    port: Arc<Port>,
    outgoing: FrameQueue,
    incoming: Arrivals,
    departure: Option<Instant>,
    counters: LinkCounters,
}

/// No user code runs under these locks, so a poisoned one still guards a sound value.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl MemoryLan {
    /// An empty LAN that carries frames of up to `mtu` bytes, or [`MAX_MTU`] if that is less.
    pub fn new(mtu: usize) -> Self {
        Self { mtu: mtu.min(MAX_MTU), switch: Arc::default() }
    }

    /// A new link, with an address that this LAN has not given out before.
    ///
    /// # Panics
    ///
    /// If the process has no file descriptor left.
    #[doc(hidden)]
    pub fn plug(&self) -> MemoryLink {
        const LOCALLY_ADMINISTERED: u8 = 0x02;
        let bell = EventFd::from_flags(EfdFlags::EFD_CLOEXEC | EfdFlags::EFD_NONBLOCK)
            .expect("a memory link needs one file descriptor");
        let mut switch = lock(&self.switch);
        switch.ever_plugged += 1;
        let [_, _, _, a, b, c, d, e] = switch.ever_plugged.to_be_bytes();
        let address = Address([LOCALLY_ADMINISTERED, a, b, c, d, e]);
        let port = Arc::new(Port { address, inbox: Mutex::default(), bell, ringing: false.into() });
        switch.ports.push(port.clone());
        MemoryLink {
            lan: self.clone(),
            port,
            outgoing: FrameQueue::default(),
            incoming: Arrivals::default(),
            departure: None,
            counters: LinkCounters::default(),
        }
    }
}

impl Port {
    fn offer(&self, source: Address, destination: Address, frame: &[u8], time: Option<Instant>) {
        let mut inbox = lock(&self.inbox);
        if destination != self.address && !inbox.subscriptions.contains(destination) {
            return;
        }
        if inbox.arrivals.frames.len() == INBOX_FRAMES {
            inbox.overflows += 1;
            return;
        }
        inbox.arrivals.frames.push(source, frame);
        inbox.arrivals.times.extend(time);
        if !self.ringing.swap(true, Ordering::Relaxed) {
            // The count only ever goes from 0 to 1, which cannot fail.
            let _ = self.bell.write(1);
        }
    }

    /// Swaps the inbox for `emptied`, and silences the bell if there was nothing in it.
    fn collect(&self, emptied: &mut Arrivals) {
        let mut inbox = lock(&self.inbox);
        mem::swap(&mut inbox.arrivals, emptied);
        if emptied.frames.is_empty() && self.ringing.swap(false, Ordering::Relaxed) {
            let _ = self.bell.read();
        }
    }
}

impl MemoryLink {
    /// Hands over what is queued, and returns when the last frame went if it is the clock's.
    fn pass_on(&mut self) -> Option<Instant> {
        let mut latest = None;
        let (switch, source) = (lock(&self.lan.switch), self.port.address);
        while let Some((destination, frame)) = self.outgoing.pop() {
            // This switch takes no time: a frame leaves and reaches everybody in one instant.
            let time = Envelope::is_for_clock(frame).then(Instant::now);
            latest = time;
            (switch.ports.iter().filter(|port| port.address != source))
                .filter(|port| destination.is_multicast() || port.address == destination)
                .for_each(|port| port.offer(source, destination, frame, time));
        }
        latest
    }
}

impl Link for MemoryLink {
    fn kind(&self) -> &'static str {
        "memory"
    }

    fn address(&self) -> Address {
        self.port.address
    }

    fn mtu(&self) -> usize {
        self.lan.mtu
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        lock(&self.port.inbox).subscriptions.add(group).map(drop)
    }

    fn unsubscribe(&mut self, group: Address) {
        lock(&self.port.inbox).subscriptions.remove(group);
    }

    fn has_room(&mut self) -> bool {
        true
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        if frame.len() > self.lan.mtu {
            self.counters.link_send_dropped_oversize += 1;
            return;
        }
        if self.outgoing.len() == BATCH_FRAMES {
            self.flush();
        }
        self.outgoing.push(destination, frame);
        self.counters.count_sent(frame);
    }

    fn flush(&mut self) {
        if !self.outgoing.is_empty() {
            self.pass_on();
        }
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        let mut lent = 0;
        loop {
            if self.incoming.frames.is_empty() && self.port.ringing.load(Ordering::Relaxed) {
                self.port.collect(&mut self.incoming);
            }
            if lent == limit {
                return lent;
            }
            let Some((source, frame)) = self.incoming.frames.pop() else { return lent };
            self.counters.count_received(frame);
            let time = Envelope::is_for_clock(frame).then(|| self.incoming.times.pop_front());
            sink(source, frame, time.flatten());
            lent += 1;
        }
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.flush();
        self.send(destination, frame);
        self.departure = self.pass_on();
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.departure.take()
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.port.bell.as_fd()
    }

    fn maintain(&mut self, _now: Time) -> Option<Time> {
        None
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        self.counters.link_receive_dropped_full = lock(&self.port.inbox).overflows;
        self.counters.each().collect()
    }
}

impl Drop for MemoryLink {
    fn drop(&mut self) {
        lock(&self.lan.switch).ports.retain(|port| port.address != self.port.address);
    }
}
