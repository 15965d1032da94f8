//! Loss and deafness strike frames as they arrive. Duplication, reordering and dumbness strike
//! them as they leave, where a held frame can be released without the receiver being woken for it.

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use fastrand::Rng;
use xamp_lse::{Time, earliest};

use crate::frame_queue::FrameQueue;
use crate::{Address, Faults, Link, LinkTrouble, TimedSink};

/// How long a held frame waits for another to overtake it.
const HOLD: Duration = Duration::from_millis(1);
const MAX_HELD_FRAMES: usize = 8;
/// One `receive` returns after losing this many frames, even if more keep coming.
const MAX_LOST_AT_ONCE: usize = 8192;

xamp_lse::counters! {
    struct FaultCounters {
        fault_lost,
        fault_duplicated,
        fault_reordered,
        fault_deaf,
        fault_dumb,
    }
}

/// A link that loses, duplicates and reorders the frames of another, on purpose.
pub struct FaultyLink {
    inner: Box<dyn Link>,
    faults: Faults,
    control: FaultControl,
    random: Rng,
    held: FrameQueue,
    /// Set by the first `maintain` that finds a frame held.
    release_at: Option<Time>,
    counters: FaultCounters,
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

    /// Only a first copy that goes at once is timed: any other may leave after one has arrived.
    fn mistreat(&mut self, destination: Address, frame: &[u8], is_timed: bool) {
        self.obey_control();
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
                if is_timed && copy == 0 {
                    self.inner.send_timed(destination, frame);
                } else {
                    self.inner.send(destination, frame);
                }
                self.release_held();
            }
        }
    }

    fn release_held(&mut self) {
        self.release_at = None;
        while let Some((destination, frame)) = self.held.pop() {
            self.inner.send(destination, frame);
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
        self.inner.has_room()
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        self.mistreat(destination, frame, false);
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.mistreat(destination, frame, true);
    }

    fn take_departure(&mut self) -> Option<Instant> {
        self.inner.take_departure()
    }

    fn flush(&mut self) {
        self.inner.flush();
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.obey_control();
        let (mut lent, mut lost) = (0, 0);
        // Lost frames are made up for, since a caller takes a short count to mean that none wait.
        while lent < limit && lost < MAX_LOST_AT_ONCE {
            let wanted = limit - lent;
            let arrived = self.inner.receive_timed(wanted, &mut |source, frame, time| {
                if self.faults.deaf {
                    self.counters.fault_deaf += 1;
                    lost += 1;
                } else if self.random.f64() < self.faults.loss {
                    self.counters.fault_lost += 1;
                    lost += 1;
                } else {
                    sink(source, frame, time);
                    lent += 1;
                }
            });
            if arrived < wanted {
                break;
            }
        }
        lent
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
        earliest(self.release_at, self.inner.maintain(now))
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.inner.trouble()
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let mut counters = self.inner.counters();
        counters.extend(self.counters.each());
        counters
    }
}
