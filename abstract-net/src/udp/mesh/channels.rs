//! What a link listens to. Its peers are told in 64 bits, one for each *channel* of addresses, so
//! that they send it little else.

use std::io;
use std::time::Duration;

use xamp_lse::Time;

use crate::Address;
use crate::subscriptions::Subscriptions;

/// Channels that are no longer needed are dropped this seldom, since every peer has to be told.
const NARROWING_GAP: Duration = Duration::from_secs(10);
/// Every link listens to the stations' own channel, even before it is asked to.
const STATIONS: u64 = 1;

pub(in crate::udp) fn channel_of(address @ Address([_, kind, a, b, c, d]): Address) -> u64 {
    match kind == 0 || address == Address::ANY_CLUSTER {
        true => STATIONS,
        false => 2 << (u32::from_le_bytes([a, b, c, d]) % 63),
    }
}

#[derive(Debug, Default)]
pub(super) struct Channels {
    subscriptions: Subscriptions,
    bits: u64,
    /// How often they have changed.
    pub(super) edition: u64,
    is_too_wide: bool,
    narrowed_at: Time,
}

impl Channels {
    /// Returns whether the peers need to be told.
    pub(super) fn add(&mut self, group: Address) -> io::Result<bool> {
        self.subscriptions.add(group)?;
        let before = self.bits();
        self.bits |= channel_of(group);
        self.edition += u64::from(before != self.bits());
        Ok(before != self.bits())
    }

    pub(super) fn remove(&mut self, group: Address) {
        self.is_too_wide |= self.subscriptions.remove(group);
    }

    pub(super) fn contains(&self, group: Address) -> bool {
        self.subscriptions.contains(group)
    }

    pub(super) fn bits(&self) -> u64 {
        self.bits | STATIONS
    }

    pub(super) fn narrow(&mut self, now: Time) {
        if self.is_too_wide && now >= self.narrowed_at + NARROWING_GAP {
            self.bits = self.subscriptions.addresses().fold(0, |bits, it| bits | channel_of(it));
            (self.is_too_wide, self.narrowed_at) = (false, now);
            self.edition += 1;
        }
    }
}
