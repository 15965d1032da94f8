//! Lets a proposer tell whether its table lacks a station that another knows to count.

use std::collections::{BTreeMap, BTreeSet};

use xamp_abstract_net::Mask;
use xamp_lse::{Malformed, Put, Reader};

use crate::quorum::NameKey;

/// Short addresses, each with its station's name.
pub(crate) type Entries = BTreeSet<(usize, NameKey)>;

pub(crate) fn entries(table: &BTreeMap<usize, String>) -> Entries {
    table.iter().map(|(&address, name)| (address, NameKey::of(name))).collect()
}

/// A digest of entries that fits a hello.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Roll {
    addresses: Mask,
    key: NameKey,
}

impl Roll {
    pub(crate) fn of(entries: &Entries) -> Self {
        let addresses = entries.iter().map(|&(address, _)| address).collect();
        Self { addresses, key: NameKey::of_entries(entries.iter().copied()) }
    }

    pub(crate) fn is_within(self, table: &Entries) -> bool {
        let shared = table.iter().copied().filter(|&(address, _)| self.addresses.contains(address));
        NameKey::of_entries(shared) == self.key
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put(&self.addresses.0.to_le_bytes());
        self.key.put(out);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            addresses: Mask(u128::from_le_bytes(reader.array()?)),
            key: NameKey::read(reader)?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_roll_is_within_exactly_the_tables_that_have_all_its_entries() {
        let table = |names: &str| entries(&names.chars().map(String::from).enumerate().collect());
        let roll = Roll::of(&table("ab"));
        assert_eq!(
            ["a", "ab", "abc", "acb"].map(|it| roll.is_within(&table(it))),
            [false, true, true, false]
        );
    }
}
