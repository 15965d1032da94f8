//! Faults of one host's link, which bring out the frames of the diagnosis.

use xamp_abstract_net::{Address, MIN_MTU};

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Sickness {
    #[default]
    Healthy,
    Deaf,
    Lossy,
    NoMulticast,
    NoUnicast,
    NoLargeFrames,
}

impl Sickness {
    pub(super) const ALL: [Self; 6] = [
        Self::Healthy,
        Self::Deaf,
        Self::Lossy,
        Self::NoMulticast,
        Self::NoUnicast,
        Self::NoLargeFrames,
    ];

    /// Whether the host misses this frame. `dice` is any number that varies.
    pub(super) fn drops(self, destination: Address, frame: &[u8], dice: u64) -> bool {
        match self {
            Self::Healthy => false,
            Self::Deaf => true,
            Self::Lossy => dice.wrapping_mul(0x9e37_79b9_7f4a_7c15) < u64::MAX / 3,
            Self::NoMulticast => destination.is_multicast(),
            Self::NoUnicast => !destination.is_multicast(),
            Self::NoLargeFrames => frame.len() > MIN_MTU,
        }
    }
}
