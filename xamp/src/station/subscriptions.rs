//! Tries again the multicast subscriptions that a link refused. Without one, a group's frames
//! never reach this station.

use std::time::Duration;

use xamp_abstract_net::{Address, Link};
use xamp_lse::Time;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(super) struct Subscriptions {
    /// Wanted, but not held by the link. There is at most one for each group, and the cluster's own.
    missing: Vec<Address>,
    retry_at: Time,
    refusals: u64,
}

impl Subscriptions {
    pub(super) fn add(&mut self, link: &mut dyn Link, address: Address, now: Time) {
        let Err(error) = link.subscribe(address) else { return };
        if self.missing.is_empty() {
            tracing::warn!(
                target: "xamp",
                "cannot listen on the multicast address {address}: {error}; trying again every second"
            );
            self.retry_at = now + RETRY_INTERVAL;
        }
        self.missing.push(address);
        self.refusals += 1;
    }

    pub(super) fn remove(&mut self, link: &mut dyn Link, address: Address) {
        match self.missing.iter().position(|&missing| missing == address) {
            Some(index) => _ = self.missing.swap_remove(index),
            None => link.unsubscribe(address),
        }
    }

    /// Tries again if it is time to, and returns when to call next.
    pub(super) fn retry(&mut self, link: &mut dyn Link, now: Time) -> Option<Time> {
        if !self.missing.is_empty() && now >= self.retry_at {
            self.missing.retain(|&address| link.subscribe(address).is_err());
            self.refusals += self.missing.len() as u64;
            self.retry_at = now + RETRY_INTERVAL;
        }
        (!self.missing.is_empty()).then_some(self.retry_at)
    }

    pub(super) fn refusals(&self) -> u64 {
        self.refusals
    }
}
