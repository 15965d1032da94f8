use std::fmt;

use xamp_lse::{Malformed, Put, Reader};

/// The version of the frames by which stations find each other, whatever else they speak.
pub(crate) const FIRST_VERSION: u8 = 1;
/// The values above it mark sealed frames.
pub(crate) const LAST_VERSION: u8 = 0x7f;

/// The wire versions that a station speaks. It displays as `1`, or as `1 to 3`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WireVersions {
    lowest: u8,
    highest: u8,
}

impl WireVersions {
    /// Those of this release.
    pub const SUPPORTED: Self = Self { lowest: 1, highest: 1 };

    /// The versions from `lowest` to `highest`, if those are in order and from 1 to 127.
    pub fn new(lowest: u8, highest: u8) -> Option<Self> {
        (FIRST_VERSION <= lowest && lowest <= highest && highest <= LAST_VERSION)
            .then_some(Self { lowest, highest })
    }

    /// The oldest.
    pub fn lowest(self) -> u8 {
        self.lowest
    }

    /// The newest.
    pub fn highest(self) -> u8 {
        self.highest
    }

    /// Whether `version` is one of them.
    pub fn contains(self, version: u8) -> bool {
        (self.lowest..=self.highest).contains(&version)
    }

    /// Whether the two have a version in common. Ranges that overlap in pairs all have one.
    pub fn overlaps(self, other: Self) -> bool {
        self.lowest <= other.highest && other.lowest <= self.highest
    }

    /// Appends them in wire format.
    #[doc(hidden)]
    pub fn put(self, out: &mut Vec<u8>) {
        out.put(&[self.lowest, self.highest]);
    }

    /// Reads what `put` wrote.
    #[doc(hidden)]
    pub fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Self::new(reader.u8()?, reader.u8()?).ok_or(Malformed("not a range of wire versions"))
    }
}

impl Default for WireVersions {
    fn default() -> Self {
        Self::SUPPORTED
    }
}

impl fmt::Display for WireVersions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.lowest == self.highest {
            true => write!(f, "{}", self.lowest),
            false => write!(f, "{} to {}", self.lowest, self.highest),
        }
    }
}
