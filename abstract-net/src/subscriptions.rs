use std::collections::BTreeMap;
use std::io;

use crate::Address;

/// Twice the most groups in a cluster, which leaves room for addresses that are not groups'.
const MAX_ADDRESSES: usize = 8192;

/// The multicast addresses that a link listens on, and how often each was asked for.
#[derive(Debug, Default)]
pub(crate) struct Subscriptions(BTreeMap<Address, u64>);

impl Subscriptions {
    /// Returns whether the address is new.
    pub(crate) fn add(&mut self, group: Address) -> io::Result<bool> {
        if !group.is_multicast() {
            let complaint = format!("{group} is not a multicast address");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, complaint));
        }
        if self.0.len() == MAX_ADDRESSES && !self.contains(group) {
            let complaint = format!("a link listens on at most {MAX_ADDRESSES} addresses");
            return Err(io::Error::new(io::ErrorKind::QuotaExceeded, complaint));
        }
        let count = self.0.entry(group).or_default();
        *count += 1;
        Ok(*count == 1)
    }

    /// Returns whether that was the last subscription to the address.
    pub(crate) fn remove(&mut self, group: Address) -> bool {
        let Some(count) = self.0.get_mut(&group) else { return false };
        *count -= 1;
        *count == 0 && self.0.remove(&group).is_some()
    }

    pub(crate) fn addresses(&self) -> impl Iterator<Item = Address> {
        self.0.keys().copied()
    }

    pub(crate) fn contains(&self, group: Address) -> bool {
        self.0.contains_key(&group)
    }
}
