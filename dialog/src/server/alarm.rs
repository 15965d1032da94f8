//! A timer that wakes the event loop.
//!
//! mio's timeouts are whole milliseconds, and the station's are often far shorter. Its deadline
//! also moves later with nearly every message, so the timer is set again only for an earlier one, or
//! for one that is much later: an occasional early wake-up is cheaper than a system call for each
//! sleep.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use nix::sys::timerfd::{ClockId, Expiration, TimerFd, TimerFlags, TimerSetTimeFlags};

/// Zero would switch the timer off.
const SHORTEST: Duration = Duration::from_nanos(1);

const MUCH_LATER: Duration = Duration::from_millis(10);

pub(super) struct Alarm {
    timer: TimerFd,
    rings_at: Option<Instant>,
}

impl Alarm {
    pub(super) fn new(registry: &Registry, token: Token) -> io::Result<Self> {
        let flags = TimerFlags::TFD_CLOEXEC | TimerFlags::TFD_NONBLOCK;
        let timer = TimerFd::new(ClockId::CLOCK_MONOTONIC, flags)?;
        registry.register(&mut SourceFd(&timer.as_fd().as_raw_fd()), token, Interest::READABLE)?;
        Ok(Self { timer, rings_at: None })
    }

    /// Makes sure that it rings at `deadline` or before.
    pub(super) fn ring_by(&mut self, deadline: Instant) -> io::Result<()> {
        if self.rings_at.is_none_or(|at| !(at..at + MUCH_LATER).contains(&deadline)) {
            let delay = deadline.saturating_duration_since(Instant::now()).max(SHORTEST);
            self.timer.set(Expiration::OneShot(delay.into()), TimerSetTimeFlags::empty())?;
            self.rings_at = Some(deadline);
        }
        Ok(())
    }

    /// Setting the timer clears it, so it is never read.
    pub(super) fn note_ring(&mut self) {
        self.rings_at = None;
    }
}
