use std::{fmt, io};

/// A link address: a MAC address on one Ethernet link, and a random number on the others.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Address(pub [u8; 6]);

impl Address {
    /// Nothing is sent to it. While an Ethernet link subscribes to it, its card passes all multicast,
    /// and its report names the stations of other clusters.
    pub const ANY_CLUSTER: Self = Self([0x03, 0xfd, 0, 0, 0, 0]);

    /// Whether it is that of all the stations of some cluster.
    pub(crate) fn is_for_stations(self) -> bool {
        self.0[..2] == multicast(0, 0).0[..2]
    }

    /// Whether it names a group of stations and not one.
    pub fn is_multicast(self) -> bool {
        self.0[0] & 1 == 1
    }

    /// One for a single link, marked as locally administered so that no card has it.
    pub(crate) fn random() -> io::Result<Self> {
        let [first, b, c, d, e, f, ..] = getrandom::u64()?.to_le_bytes();
        Ok(Self([first & !1 | 2, b, c, d, e, f]))
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [a, b, c, d, e, g] = self.0;
        write!(f, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{g:02x}")
    }
}

/// One run of one station. It is drawn at random at each start, and names the sender of a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Incarnation(pub u64);

/// A hash of the cluster's name, carried by every frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ClusterId(pub(crate) u32);

impl ClusterId {
    /// The id of the cluster of this name.
    pub fn of(name: &str) -> Self {
        Self(crc32c::crc32c(name.as_bytes()))
    }

    /// The multicast address on which all stations of the cluster listen.
    pub fn stations_address(self) -> Address {
        multicast(0, self.0)
    }

    /// The multicast address of a group. Two groups may share one; that costs only filtering.
    pub fn group_address(self, group: &str) -> Address {
        multicast(1, crc32c::crc32c_append(self.0, group.as_bytes()))
    }
}

pub(crate) fn multicast(kind: u8, hash: u32) -> Address {
    const LOCALLY_ADMINISTERED_MULTICAST: u8 = 0x03;
    let [a, b, c, d] = hash.to_le_bytes();
    Address([LOCALLY_ADMINISTERED_MULTICAST, kind, a, b, c, d])
}
