use std::ops::{BitAnd, BitOr, BitOrAssign, Sub};

/// The most stations in a cluster: one for each bit of a [`Mask`].
pub const MAX_STATIONS: usize = 128;

/// A set of stations, one bit each. Indexes from [`MAX_STATIONS`] on are never in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Mask(pub u128);

/// Shifting 128 bits takes several times as long as a look here.
static BITS: [u128; MAX_STATIONS + 1] = {
    let (mut bits, mut index) = ([0; _], 0);
    while index < MAX_STATIONS {
        bits[index] = 1 << index;
        index += 1;
    }
    bits
};

impl Mask {
    /// No station.
    pub const EMPTY: Self = Self(0);

    /// Just this station.
    #[inline]
    pub fn only(index: usize) -> Self {
        Self(BITS[index.min(MAX_STATIONS)])
    }

    /// The stations `0..count`.
    #[inline]
    pub fn first(count: usize) -> Self {
        Self(Self::only(count).0.wrapping_sub(1))
    }

    /// Whether the station is in the set.
    #[inline]
    pub fn contains(self, index: usize) -> bool {
        !(self & Self::only(index)).is_empty()
    }

    /// Whether no station is in the set.
    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    /// The number of stations in the set.
    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    /// The stations, lowest index first.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = usize> {
        let (mut half, mut upper, mut start) = (self.0 as u64, (self.0 >> 64) as u64, 0);
        std::iter::from_fn(move || {
            if half == 0 {
                (half, upper, start) = ((upper != 0).then_some(upper)?, 0, 64);
            }
            let index = start + half.trailing_zeros() as usize;
            half &= half - 1;
            Some(index)
        })
    }
}

impl BitOr for Mask {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for Mask {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl BitAnd for Mask {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl Sub for Mask {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<usize> for Mask {
    fn from_iter<I: IntoIterator<Item = usize>>(indexes: I) -> Self {
        (indexes.into_iter()).fold(Self::EMPTY, |mask, index| mask | Self::only(index))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_edges_of_the_range_work() {
        assert_eq!(Mask::first(0), Mask::EMPTY);
        assert_eq!(Mask::first(MAX_STATIONS).len(), MAX_STATIONS);
        let mask: Mask = [127, 0, 64, 128].into_iter().collect();
        assert_eq!(mask.iter().collect::<Vec<_>>(), [0, 64, 127]);
        assert!(!Mask::first(MAX_STATIONS).contains(128));
    }
}
