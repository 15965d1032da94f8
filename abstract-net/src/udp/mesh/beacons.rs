//! Finds out whom multicast reaches, and lets strangers find this link.
//!
//! A peer answers the beacons that it hears. One that misses two in a row gets its frames by unicast
//! until it answers again. While frames are being multicast the beacons come fast, so that this
//! happens well before the stations would take the loss for a failure. Those ask only the frames'
//! listeners.

use std::time::Duration;

use xamp_lse::Time;

use super::MeshCounters;
use super::peers::Peers;
use crate::udp::datagram::Talk;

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
    /// When everybody was last asked, and the wait since. That doubles, up to the idle gap.
    all_asked_at: Time,
    gap: Duration,
    /// What has been multicast since the latest.
    frames: u64,
    channels: u64,
}

impl Beacons {
    pub(super) fn note_frames(&mut self, frames: u64, channel: u64) {
        self.frames += frames;
        self.channels |= channel;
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
        let for_all = if is_wanted { Time::ZERO } else { self.all_asked_at + self.gap };
        self.sent_at.map_or(Time::ZERO, |at| for_all.max(at + ANSWER_WAIT))
    }

    /// A beacon to send now, if one is due.
    pub(super) fn poll(
        &mut self,
        now: Time,
        peers: &mut Peers,
        counters: &mut MeshCounters,
    ) -> Option<Talk> {
        if now < self.deadline() {
            return None;
        }
        let is_in_doubt =
            !std::mem::replace(&mut self.is_judged, true) && self.judge(peers, counters);
        if !is_in_doubt && now < self.deadline() {
            return None;
        }
        let mut channels = std::mem::take(&mut self.channels);
        if is_in_doubt || now >= self.all_asked_at + self.gap {
            let idle_gap = IDLE_GAP_PER_PEER * peers.live().count().max(4) as u32;
            (self.all_asked_at, self.gap) = (now, (2 * self.gap).clamp(ANSWER_WAIT, idle_gap));
            channels = u64::MAX;
        }
        for (_, peer) in peers.iter_mut().filter(|it| it.1.hears_multicast) {
            peer.unanswered_beacons += u8::from(peer.channels & channels != 0);
        }
        (self.sent_at, self.is_judged, self.frames) = (Some(now), false, 0);
        self.number += 1;
        Some(Talk::Beacon { number: self.number, channels })
    }

    /// Returns whether a peer has missed one beacon, and is to be given another.
    fn judge(&mut self, peers: &mut Peers, counters: &mut MeshCounters) -> bool {
        let mut is_in_doubt = false;
        for (_, peer) in peers.iter_mut().filter(|it| it.1.hears_multicast) {
            is_in_doubt |= peer.unanswered_beacons == 1;
            if peer.unanswered_beacons > 1 {
                peer.hears_multicast = false;
                counters.udp_multicast_lapses += 1;
                // It may only have been slow.
                self.start_over();
            }
        }
        is_in_doubt
    }
}
