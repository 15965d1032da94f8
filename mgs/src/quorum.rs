//! The rule that says how many stations make a primary view.

use xamp_abstract_net::MAX_STATIONS;
use xamp_lse::{Malformed, Put, Reader};

/// A hash that stands for a station's name where the name would not fit a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct NameKey(u64);

impl NameKey {
    pub(crate) fn of(name: &str) -> Self {
        Self::of_bytes(name.bytes())
    }

    /// 64-bit FNV-1a.
    fn of_bytes(bytes: impl Iterator<Item = u8>) -> Self {
        let step = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        Self(bytes.fold(0xcbf2_9ce4_8422_2325, step))
    }

    /// One key for some entries of a table.
    pub(crate) fn of_entries(entries: impl Iterator<Item = (usize, Self)>) -> Self {
        let bytes =
            |(address, key): (usize, Self)| [address as u8].into_iter().chain(key.0.to_le_bytes());
        Self::of_bytes(entries.flat_map(bytes))
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_u64(self.0);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        reader.u64().map(Self)
    }
}

/// More than half of the expected stations, or exactly half with the tie-breaker among them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Quorum {
    pub(crate) expect: usize,
    pub(crate) tie_breaker: Option<NameKey>,
}

impl Quorum {
    /// The quorum of a cluster of `expect` stations, from 1 to 128.
    pub fn new(expect: usize, tie_breaker: Option<&str>) -> Self {
        Self { expect, tie_breaker: tie_breaker.map(NameKey::of) }
    }

    /// Whether the stations of these names, which all differ, are enough.
    pub fn is_met_by<'a>(self, names: impl Iterator<Item = &'a str>) -> bool {
        let (mut count, mut breaks_tie) = (0, false);
        for name in names {
            count += 1;
            breaks_tie |= self.is_tie_breaker(name);
        }
        2 * count + usize::from(breaks_tie) > self.expect
    }

    pub(crate) fn is_tie_breaker(self, name: &str) -> bool {
        self.tie_breaker == Some(NameKey::of(name))
    }

    /// A quorum that only those meet who meet both.
    pub(crate) fn and(self, other: Self) -> Self {
        match self.expect.cmp(&other.expect) {
            std::cmp::Ordering::Less => other,
            std::cmp::Ordering::Equal if self != other => Self { tie_breaker: None, ..self },
            _ => self,
        }
    }

    /// The same, for a cluster that is known to have at least this many stations.
    pub(crate) fn with_room_for(self, stations: usize) -> Self {
        Self { expect: self.expect.max(stations), ..self }
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_count(self.expect);
        out.put_option(self.tie_breaker, |out, key| key.put(out));
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let expect = reader.count(MAX_STATIONS)?;
        Ok(Self { expect, tie_breaker: reader.option(NameKey::read)? })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NAMES: [&str; 6] = ["a", "b", "c", "d", "e", "f"];

    fn is_met(quorum: Quorum, set: u32) -> bool {
        quorum.is_met_by((0..6).filter(|bit| set >> bit & 1 == 1).map(|bit| NAMES[bit]))
    }

    fn quorums() -> impl Iterator<Item = Quorum> {
        (1..=6).flat_map(|expect| [None, Some("a"), Some("b")].map(|it| Quorum::new(expect, it)))
    }

    #[test]
    fn no_two_sides_of_a_cluster_both_meet_its_quorum() {
        for quorum in quorums() {
            let all = (1 << quorum.expect) - 1;
            assert!(is_met(quorum, all));
            assert!((0..=all).all(|set| !(is_met(quorum, set) && is_met(quorum, all & !set))));
        }
    }

    #[test]
    fn whoever_meets_the_conjunction_meets_each() {
        for (one, other) in quorums().flat_map(|one| quorums().map(move |other| (one, other))) {
            let mut sets = (0..64).filter(|&set| is_met(one.and(other), set));
            assert!(sets.all(|set| is_met(one, set) && is_met(other, set)));
        }
    }
}
