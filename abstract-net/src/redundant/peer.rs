//! Another station with two paths: where it is on each, and how well each hears it.
//!
//! Every frame should come on both paths, so each is the other's probe.

use std::time::Duration;

use xamp_lse::Time;

use super::trailer::Trailer;
use crate::Address;
use crate::window::Window;

/// A path is silent once so many frames have come on the other alone, for this long.
const SILENT_FRAMES: u64 = 3;
const SILENT_FOR: Duration = Duration::from_millis(400);
/// Loss is judged over at least this many frames. An eighth, twice in a row, is too much.
const SAMPLE_FRAMES: u64 = 32;
const LOSSY_SAMPLES: u8 = 2;
/// A station that neither path hears says nothing about either.
const GONE_AFTER: Duration = Duration::from_secs(3);
/// An address that has missed this many of its station's frames gives way to the other.
const STALE_FRAMES: u64 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Reception {
    Good,
    Lossy,
    Silent,
}

#[derive(Clone, Copy, Debug, Default)]
struct Path {
    /// By the peer's own path, with the last sequence from there. On one LAN both are heard.
    addresses: [Option<(Address, u64)>; 2],
    /// Frames that have come on the other path since the last on this one, and since when.
    missed: u64,
    missing_since: Time,
    sampled: u64,
    lossy_samples: u8,
}

#[derive(Clone, Debug)]
pub(super) struct Peer {
    seen: Window,
    paths: [Path; 2],
    /// The frames that each path should have had in the present sample.
    expected: u64,
    pub(super) heard_at: Time,
}

impl Peer {
    pub(super) fn new() -> Self {
        Self { seen: Window::empty(), paths: Default::default(), expected: 0, heard_at: Time::ZERO }
    }

    /// Takes note of a copy that came on `path`, and returns whether it is the first.
    pub(super) fn hear(&mut self, path: usize, from: Address, trailer: Trailer, now: Time) -> bool {
        self.heard_at = now;
        let this = &mut self.paths[path];
        (this.addresses[trailer.path], this.missed) = (Some((from, trailer.sequence)), 0);
        let told = &mut self.paths[1 - path].addresses[1 - trailer.path];
        if told.map(|it| it.0) != trailer.other {
            *told = trailer.other.map(|address| (address, trailer.sequence));
        }
        // On one LAN a multicast comes twice on each path, and only one of the two is judged.
        let is_judged = trailer.is_on_both && self.address_on(path) == Some(from);
        self.paths[path].sampled += u64::from(is_judged);
        let is_first = self.seen.admit(trailer.sequence);
        if is_first && trailer.is_on_both {
            let other = &mut self.paths[1 - path];
            if other.missed == 0 {
                other.missing_since = now;
            }
            other.missed += 1;
            self.expected += 1;
        }
        is_first
    }

    /// Where both are heard, like goes to like, so that the two copies share no cable.
    pub(super) fn address_on(&self, path: usize) -> Option<Address> {
        let addresses = self.paths[path].addresses;
        match (addresses[path], addresses[1 - path]) {
            (Some(like), Some(other)) if other.1 > like.1 + STALE_FRAMES => Some(other.0),
            (like, other) => like.or(other).map(|it| it.0),
        }
    }

    /// Ends the present sample of loss, if it is large enough.
    pub(super) fn judge_loss(&mut self) {
        if self.expected >= SAMPLE_FRAMES {
            let expected = std::mem::take(&mut self.expected);
            for path in &mut self.paths {
                let is_lossy = 8 * std::mem::take(&mut path.sampled) < 7 * expected;
                // An outage is not loss, or a repaired path would be called lossy for a while.
                let is_out = path.missed >= expected;
                path.lossy_samples =
                    if is_lossy && !is_out { path.lossy_samples.saturating_add(1) } else { 0 };
            }
        }
    }

    pub(super) fn reception(&self, path: usize, now: Time) -> Reception {
        let Path { missed, missing_since, lossy_samples, .. } = self.paths[path];
        if now.since(self.heard_at) >= GONE_AFTER {
            Reception::Good
        } else if missed >= SILENT_FRAMES && self.heard_at.since(missing_since) >= SILENT_FOR {
            Reception::Silent
        } else if lossy_samples >= LOSSY_SAMPLES {
            Reception::Lossy
        } else {
            Reception::Good
        }
    }
}
