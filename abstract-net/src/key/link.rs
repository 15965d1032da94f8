//! A frame is sealed with its destination inside, and its sender's address is vouched for. So a
//! copy that somebody sends on from elsewhere, or to elsewhere, is refused.

use std::io;
use std::os::fd::BorrowedFd;
use std::time::Instant;

use xamp_lse::{Put, Time};

use super::{Guard, Keyring, Kind, SEAL_BYTES, SealQueue};
use crate::link::receive_sifted;
use crate::subscriptions::Subscriptions;
use crate::{Address, Envelope, Link, LinkReport, LinkTrouble, MIN_MTU, TimedSink};

const OVERHEAD_BYTES: usize = SEAL_BYTES + size_of::<Address>();
const BATCH_FRAMES: usize = 32;
/// Proofs are queued even while there is no room, up to this.
const MAX_QUEUED_FRAMES: usize = 512;

/// A link that encrypts and authenticates the frames of another, and refuses replays.
pub struct SealedLink {
    inner: Box<dyn Link>,
    guard: Guard<Address>,
    subscriptions: Subscriptions,
    queue: SealQueue<Address>,
    /// How many of the queue's frames the inner link has taken.
    passed: usize,
    /// Whether the caller was told that there is no room, and has not been woken for it since.
    owes_room: bool,
    /// The frame that is being opened.
    frame: Vec<u8>,
    misdirected: u64,
    overflows: u64,
}

impl SealedLink {
    /// Wraps `inner`. It fails if the system gives no random bytes.
    pub fn new(inner: Box<dyn Link>, keyring: Keyring) -> io::Result<Self> {
        Ok(Self {
            guard: Guard::new(keyring)?,
            subscriptions: Subscriptions::default(),
            queue: SealQueue::new(true),
            passed: 0,
            owes_room: false,
            frame: Vec::with_capacity(crate::MAX_MTU),
            misdirected: 0,
            overflows: 0,
            inner,
        })
    }

    fn enqueue(&mut self, destination: Address, kind: Kind, frame: &[u8]) {
        if self.queue.frames.len() == MAX_QUEUED_FRAMES {
            self.overflows += 1;
            return;
        }
        self.queue.push(destination, kind, |out| {
            // A proof names the session that it is for, which is as good.
            if kind != Kind::Proof {
                out.put(&destination.0);
            }
            out.put(frame);
        });
    }

    /// Seals what is queued, and hands it to the inner link while that has room.
    fn pass_on(&mut self) {
        self.queue.seal(&mut self.guard, self.inner.address());
        while let Some((destination, kind, place)) = self.queue.frames.get(self.passed) {
            let frame = &self.queue.bytes[place.clone()];
            match kind {
                _ if !self.inner.has_room() => return,
                Kind::Clock => self.inner.send_timed(*destination, frame),
                _ => self.inner.send(*destination, frame),
            }
            self.passed += 1;
        }
        self.queue.clear();
        self.passed = 0;
    }

    fn is_full(&self) -> bool {
        self.queue.frames.len() >= BATCH_FRAMES
    }
}

impl Link for SealedLink {
    fn kind(&self) -> &'static str {
        self.inner.kind()
    }

    fn address(&self) -> Address {
        self.inner.address()
    }

    fn mtu(&self) -> usize {
        self.inner.mtu().saturating_sub(OVERHEAD_BYTES)
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        self.inner.subscribe(group)?;
        self.subscriptions.add(group).map(drop).inspect_err(|_| self.inner.unsubscribe(group))
    }

    fn unsubscribe(&mut self, group: Address) {
        self.subscriptions.remove(group);
        self.inner.unsubscribe(group);
    }

    fn has_room(&mut self) -> bool {
        if self.is_full() {
            self.pass_on();
        }
        self.owes_room = self.is_full();
        !self.owes_room
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        if frame.len() > self.mtu() {
            // The inner link counts it, and nothing of the frame goes with it.
            return self.inner.send(destination, &vec![0; self.inner.mtu() + 1]);
        }
        if self.is_full() {
            self.pass_on();
        }
        let kind = if Envelope::is_for_clock(frame) { Kind::Clock } else { Kind::Frame };
        self.enqueue(destination, kind, frame);
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.send(destination, frame);
        self.pass_on();
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.inner.take_departure()
    }

    fn flush(&mut self) {
        while let Some((to, proof)) = self.guard.poll_proof() {
            // The address is vouched for, so a proof cannot be drawn to a group.
            self.enqueue(to, Kind::Proof, &proof);
        }
        self.pass_on();
        self.inner.flush();
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        let mine = self.inner.address();
        receive_sifted(&mut *self.inner, limit, |source, sealed, time| {
            self.frame.clear();
            self.frame.put(sealed);
            let opened = self.guard.open(source, source, &mut self.frame);
            let Some((&to, frame)) = opened.and_then(<[u8]>::split_first_chunk) else {
                return false;
            };
            let is_mine = Address(to) == mine || self.subscriptions.contains(Address(to));
            match is_mine {
                true => sink(source, frame, time),
                false => self.misdirected += 1,
            }
            is_mine
        })
    }

    fn busy_poll(&mut self) {
        self.inner.busy_poll();
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.inner.descriptor()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        self.guard.maintain(now);
        if !self.queue.frames.is_empty() {
            self.flush();
        }
        let due = self.inner.maintain(now);
        if self.owes_room && !self.is_full() {
            self.owes_room = false;
            return Some(now);
        }
        due
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.inner.trouble().or_else(|| {
            let needed = MIN_MTU + OVERHEAD_BYTES;
            let detail = || format!("with a key the MTU must be at least {needed}: raise it");
            (self.mtu() < MIN_MTU).then(|| LinkTrouble::new("mtu-too-small", detail()))
        })
    }

    fn has_true_multicast(&self) -> bool {
        self.inner.has_true_multicast()
    }

    fn report(&self, report: &mut LinkReport) {
        self.inner.report(report);
        self.guard.report(report);
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let mut counters = self.inner.counters();
        crate::counters::add(&mut counters, [("link_send_dropped_full", self.overflows)]);
        counters.extend(self.guard.counters.each());
        counters.push(("key_frames_misdirected", self.misdirected));
        counters
    }
}
