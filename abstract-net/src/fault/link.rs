//! Loss and deafness strike frames as they arrive. Duplication, reordering, delay and dumbness
//! strike them as they leave, where a held frame can be released without the receiver being woken
//! for it. Delay comes last, and stands for the path: a frame has left once it is in the delay line.

use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};
use std::{io, mem};

use fastrand::Rng;
use xamp_lse::{Time, earliest};

use super::delay_line::DelayLine;
use crate::frame_queue::FrameQueue;
use crate::link::receive_sifted;
use crate::{Address, Faults, Link, LinkReport, LinkTrouble, TimedSink};

/// How long a held frame waits for another to overtake it.
const HOLD: Duration = Duration::from_millis(1);
const MAX_HELD_FRAMES: usize = 8;
/// One `send` may pass on a frame, its duplicate and all that were held.
const MAX_FRAMES_PER_SEND: usize = 2 + MAX_HELD_FRAMES;

xamp_lse::counters! {
    struct FaultCounters {
        fault_lost,
        fault_duplicated,
        fault_reordered,
        fault_delayed,
        fault_deaf,
        fault_dumb,
    }
}

/// A link that loses, duplicates, reorders and delays the frames of another, on purpose.
pub struct FaultyLink {
    inner: Box<dyn Link>,
    faults: Faults,
    control: FaultControl,
    random: Rng,
    held: FrameQueue,
    /// Set by the first `maintain` that finds a frame held.
    release_at: Option<Time>,
    delayed: DelayLine,
    /// Whether the delay line made `has_room` say no, and `maintain` has yet to announce room.
    owes_room: bool,
    departure: Departure,
    counters: FaultCounters,
}

/// Who knows when the latest timed frame left.
enum Departure {
    Inner,
    /// The inner link was not asked to time it, so what that knows is of an earlier frame.
    Own(Option<Instant>),
}

/// Changes the faults of a running [`FaultyLink`], from any thread.
#[derive(Clone, Debug)]
pub struct FaultControl(Arc<Order>);

#[derive(Debug, Default)]
struct Order {
    faults: Mutex<Faults>,
    /// Spares the link the lock while nothing changes.
    is_new: AtomicBool,
}

impl FaultControl {
    /// Replaces all the faults, from the link's next `send` or `receive` on.
    pub fn set(&self, faults: Faults) {
        *self.0.faults.lock().unwrap_or_else(PoisonError::into_inner) = faults;
        self.0.is_new.store(true, Ordering::Release);
    }

    fn take(&self) -> Option<Faults> {
        let Order { faults, is_new } = &*self.0;
        (is_new.load(Ordering::Relaxed) && is_new.swap(false, Ordering::Acquire))
            .then(|| faults.lock().unwrap_or_else(PoisonError::into_inner).clone())
    }
}

fn seeded(seed: u64, Address([a, b, c, d, e, f]): Address) -> Rng {
    Rng::with_seed(Rng::with_seed(seed).u64(..) ^ u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
}

impl FaultyLink {
    /// Wraps `inner`.
    pub fn new(inner: Box<dyn Link>, faults: Faults) -> Self {
        Self {
            random: seeded(faults.seed, inner.address()),
            inner,
            faults,
            control: FaultControl(Arc::default()),
            held: FrameQueue::default(),
            release_at: None,
            delayed: DelayLine::default(),
            owes_room: false,
            departure: Departure::Inner,
            counters: FaultCounters::default(),
        }
    }

    /// A handle that changes the faults after the link has been given away.
    pub fn control(&self) -> FaultControl {
        self.control.clone()
    }

    fn obey_control(&mut self) {
        if let Some(faults) = self.control.take() {
            if faults.seed != self.faults.seed {
                self.random = seeded(faults.seed, self.inner.address());
            }
            self.faults = faults;
        }
    }

    /// Only a first copy that is not reordered is timed: any other may leave after one has arrived.
    fn mistreat(&mut self, destination: Address, frame: &[u8], is_timed: bool) {
        self.obey_control();
        if is_timed {
            self.departure = Departure::Own(None);
        }
        if self.faults.dumb {
            self.counters.fault_dumb += 1;
            return;
        }
        let duplicated = self.random.f64() < self.faults.duplicate;
        self.counters.fault_duplicated += u64::from(duplicated);
        for copy in 0..=u8::from(duplicated) {
            if self.random.f64() < self.faults.reorder && self.held.len() < MAX_HELD_FRAMES {
                self.counters.fault_reordered += 1;
                self.held.push(destination, frame);
            } else {
                self.pass_on(destination, frame, is_timed && copy == 0);
                self.release_held();
            }
        }
    }

    fn pass_on(&mut self, destination: Address, frame: &[u8], is_timed: bool) {
        if self.faults.delays_frames() {
            self.delay(destination, frame, is_timed);
        } else if is_timed {
            self.departure = Departure::Inner;
            self.inner.send_timed(destination, frame);
        } else {
            self.inner.send(destination, frame);
        }
    }

    fn delay(&mut self, destination: Address, frame: &[u8], is_timed: bool) {
        let Faults { delay, jitter, .. } = self.faults;
        let delay = (delay + jitter.mul_f64(2.0 * self.random.f64())).saturating_sub(jitter);
        let left = Instant::now();
        if is_timed {
            self.departure = Departure::Own(Some(left));
        }
        self.counters.fault_delayed += 1;
        self.delayed.hold(left + delay, destination, frame, &mut *self.inner);
    }

    fn release_held(&mut self) {
        self.release_at = None;
        if self.held.is_empty() {
            return;
        }
        let mut held = mem::take(&mut self.held);
        while let Some((destination, frame)) = held.pop() {
            self.pass_on(destination, frame, false);
        }
        self.held = held;
    }
}

/// A station's goodbye is its last frame, and no `maintain` follows to release it.
impl Drop for FaultyLink {
    fn drop(&mut self) {
        if !self.held.is_empty() || !self.delayed.is_empty() {
            self.release_held();
            self.delayed.release_all(&mut *self.inner);
        }
    }
}

impl Link for FaultyLink {
    fn kind(&self) -> &'static str {
        self.inner.kind()
    }

    fn address(&self) -> Address {
        self.inner.address()
    }

    fn mtu(&self) -> usize {
        self.inner.mtu()
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        self.inner.subscribe(group)
    }

    fn unsubscribe(&mut self, group: Address) {
        self.inner.unsubscribe(group);
    }

    fn has_room(&mut self) -> bool {
        let is_full = !self.delayed.has_room_for(MAX_FRAMES_PER_SEND);
        self.owes_room |= is_full;
        !is_full && self.inner.has_room()
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        self.mistreat(destination, frame, false);
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.mistreat(destination, frame, true);
    }

    fn take_departure(&mut self) -> Option<Instant> {
        match &mut self.departure {
            Departure::Inner => self.inner.take_departure(),
            Departure::Own(left) => left.take(),
        }
    }

    fn flush(&mut self) {
        self.inner.flush();
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.obey_control();
        receive_sifted(&mut *self.inner, limit, |source, frame, time| {
            let is_lost = self.faults.deaf || self.random.f64() < self.faults.loss;
            match is_lost {
                true if self.faults.deaf => self.counters.fault_deaf += 1,
                true => self.counters.fault_lost += 1,
                false => sink(source, frame, time),
            }
            !is_lost
        })
    }

    fn busy_poll(&mut self) {
        self.inner.busy_poll();
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.inner.descriptor()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        if !self.held.is_empty() && *self.release_at.get_or_insert(now + HOLD) <= now {
            self.release_held();
            self.inner.flush();
        }
        let mut due = self.delayed.release_due(&mut *self.inner).map(|wait| now + wait);
        if self.owes_room && self.delayed.has_room_for(MAX_FRAMES_PER_SEND) {
            self.owes_room = false;
            due = Some(now);
        }
        earliest(earliest(self.release_at, due), self.inner.maintain(now))
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.inner.trouble()
    }

    fn has_true_multicast(&self) -> bool {
        self.inner.has_true_multicast()
    }

    fn report(&self, report: &mut LinkReport) {
        self.inner.report(report);
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let mut counters = self.inner.counters();
        counters.extend(self.counters.each());
        counters
    }
}
