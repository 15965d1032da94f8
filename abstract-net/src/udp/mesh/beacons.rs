//! Finds out whom multicast reaches, and lets strangers find this link.
//!
//! A peer answers each beacon that it hears. One that misses two in a row gets its frames by unicast
//! until it answers again. While frames are being multicast the beacons come fast, so that this
//! happens well before the stations would take the loss for a failure.

use std::time::Duration;

use xamp_lse::Time;

use super::MeshCounters;
use super::peers::Peers;

/// The wait for answers, and the least time between two beacons.
const ANSWER_WAIT: Duration = Duration::from_millis(40);
/// So many multicast frames call for a beacon.
const FRAMES_FOR_A_BEACON: u64 = 4;
/// An idle link waits a second, or this for each peer: all together send four beacons a second.
const IDLE_GAP_PER_PEER: Duration = Duration::from_millis(250);

#[derive(Debug, Default)]
pub(super) struct Beacons {
    /// That of the latest.
    number: u64,
    sent_at: Option<Time>,
    is_judged: bool,
    /// It doubles after each beacon, up to the idle gap.
    gap: Duration,
    frames: u64,
}

impl Beacons {
    pub(super) fn note_frames(&mut self, frames: u64) {
        self.frames += frames;
    }

    /// Has beacons come fast for a while.
    pub(super) fn start_over(&mut self) {
        self.gap = Duration::ZERO;
    }

    pub(super) fn is_recent(&self, number: u64) -> bool {
        number == self.number || number + 1 == self.number
    }

    pub(super) fn deadline(&self) -> Time {
        let is_wanted = !self.is_judged || self.frames >= FRAMES_FOR_A_BEACON;
        let wait = if is_wanted { ANSWER_WAIT } else { self.gap.max(ANSWER_WAIT) };
        self.sent_at.map_or(Time::ZERO, |at| at + wait)
    }

    /// The number of a beacon to send now, if one is due.
    pub(super) fn poll(
        &mut self,
        now: Time,
        peers: &mut Peers,
        counters: &mut MeshCounters,
    ) -> Option<u64> {
        if now < self.deadline() {
            return None;
        }
        let mut is_in_doubt = false;
        if !std::mem::replace(&mut self.is_judged, true) {
            for (_, peer) in peers.iter_mut().filter(|it| it.1.hears_multicast) {
                peer.hears_multicast = self.is_recent(peer.beacon);
                counters.udp_multicast_lapses += u64::from(!peer.hears_multicast);
                is_in_doubt |= peer.hears_multicast && peer.beacon != self.number;
            }
        }
        if !is_in_doubt && now < self.deadline() {
            return None;
        }
        let idle_gap = IDLE_GAP_PER_PEER * peers.live().count().max(4) as u32;
        self.gap = (2 * self.gap).clamp(ANSWER_WAIT, idle_gap);
        (self.sent_at, self.is_judged, self.frames) = (Some(now), false, 0);
        self.number += 1;
        Some(self.number)
    }
}
