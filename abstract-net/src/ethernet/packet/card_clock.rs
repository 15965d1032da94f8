//! Receive timestamps from the card.
//!
//! They are used where the card is already set to stamp every frame. The setting belongs to the
//! whole host, and PTP daemons depend on it, so a station never changes it. The stamps are in the
//! time of the card's own clock, which is read again to learn their age.

#![forbid(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use nix::time::ClockId;

use crate::ethernet::interface::Interface;
use crate::ethernet::socket::Socket;

/// An older stamp is not used: the card's clock has a rate of its own, and may have been stepped.
const MAX_AGE: Duration = Duration::from_millis(2);
/// The card's clock is taken to gain at most one part in this many.
const RATE_TOLERANCE: u32 = 2000;

pub(super) struct CardClock(File);

impl CardClock {
    /// Has the ring of `socket` carry the card's stamps, if it makes any and they can be read.
    pub(super) fn attach(socket: &Socket, interface: &Interface) -> Option<Self> {
        let path = format!("/dev/ptp{}", interface.stamping_clock()?);
        let attached = File::open(&path).and_then(|device| {
            let source = libc::SOF_TIMESTAMPING_RAW_HARDWARE;
            socket.set(libc::SOL_PACKET, libc::PACKET_TIMESTAMP, &source).map(|()| Self(device))
        });
        match &attached {
            Ok(_) => tracing::info!("{interface}: using the card's receive timestamps"),
            Err(error) => tracing::info!(
                "{interface}: using the kernel's receive timestamps, since {path} fails: {error}"
            ),
        }
        attached.ok()
    }

    /// An instant at which the card's clock had reached `stamp`.
    #[allow(clippy::disallowed_methods, reason = "it is the card's clock, not the wall clock")]
    pub(super) fn not_before(&self, stamp: Duration) -> Option<Instant> {
        const NAMED_BY_DESCRIPTOR: i32 = 3;
        let clock = ClockId::from_raw(!self.0.as_raw_fd() << 3 | NAMED_BY_DESCRIPTOR);
        let (card, after) = (Duration::from(clock.now().ok()?), Instant::now());
        let age = card.checked_sub(stamp).filter(|&age| age <= MAX_AGE)?;
        after.checked_sub(age - age / RATE_TOLERANCE)
    }
}
