//! What the stations' threads tell each other.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::{Duration, Instant};

pub(super) struct Board {
    seats: Vec<Seat>,
    is_over: AtomicBool,
}

impl Board {
    pub(super) fn new(stations: usize) -> Self {
        let origin = Instant::now();
        Self { seats: (0..stations).map(|_| Seat::new(origin)).collect(), is_over: false.into() }
    }

    pub(super) fn seats(&self) -> &[Seat] {
        &self.seats
    }

    pub(super) fn end(&self) {
        self.is_over.store(true, Relaxed);
    }

    pub(super) fn is_over(&self) -> bool {
        self.is_over.load(Relaxed)
    }
}

/// One station's part of the board, on cache lines of its own.
#[repr(align(128))]
pub(crate) struct Seat {
    origin: Instant,
    is_ready: AtomicBool,
    /// A member with a prefetch limit consumes until the message of this number has come.
    wanted: AtomicU64,
    /// It is written last, so the rest is of this message or a later one.
    number: AtomicU64,
    nanoseconds: AtomicU64,
    unnumbered: AtomicU64,
    is_late: AtomicBool,
}

/// A station's latest numbered message.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    /// From 1.
    pub(crate) number: u64,
    pub(crate) at: Instant,
    /// How many messages of a backlog had come before it.
    pub(crate) unnumbered: u64,
    pub(crate) is_late: bool,
}

impl Seat {
    fn new(origin: Instant) -> Self {
        let [wanted, number, nanoseconds, unnumbered] = Default::default();
        let [is_ready, is_late] = Default::default();
        Self { origin, is_ready, wanted, number, nanoseconds, unnumbered, is_late }
    }

    pub(super) fn is_ready(&self) -> bool {
        self.is_ready.load(Relaxed)
    }

    pub(super) fn set_ready(&self) {
        self.is_ready.store(true, Relaxed);
    }

    pub(crate) fn read_up_to(&self, number: u64) {
        self.wanted.store(number, Relaxed);
    }

    pub(super) fn wants_more(&self) -> bool {
        self.number() < self.wanted.load(Relaxed)
    }

    pub(crate) fn number(&self) -> u64 {
        self.number.load(Acquire)
    }

    pub(super) fn note(&self, arrival: Arrival) {
        self.nanoseconds.store((arrival.at - self.origin).as_nanos() as u64, Relaxed);
        self.unnumbered.store(arrival.unnumbered, Relaxed);
        self.is_late.store(arrival.is_late, Relaxed);
        self.number.store(arrival.number, Release);
    }

    pub(crate) fn arrival(&self) -> Arrival {
        Arrival {
            number: self.number(),
            at: self.origin + Duration::from_nanos(self.nanoseconds.load(Relaxed)),
            unnumbered: self.unnumbered.load(Relaxed),
            is_late: self.is_late.load(Relaxed),
        }
    }
}
