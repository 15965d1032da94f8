//! Which of a peer's numbered frames have arrived.

use xamp_lse::{Malformed, Put, Reader};

/// It covers the last 64 numbers, from the first that came to the latest. A sender that is paused
/// numbers nothing, so it is not taken for one that loses frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Reception {
    latest: u64,
    /// From 1 to 64.
    span: u32,
    /// Bit i stands for `latest - i`.
    arrived: u64,
}

impl Reception {
    pub(crate) fn starting_with(serial: u64) -> Self {
        Self { latest: serial, span: 1, arrived: 1 }
    }

    /// Counts so many numbers before the first as lost.
    pub(crate) fn extend_back(&mut self, count: u64) {
        self.span = (self.span + count.min(64) as u32).min(64);
    }

    pub(crate) fn note(&mut self, serial: u64) {
        let distance = serial.abs_diff(self.latest).min(64) as u32;
        if serial > self.latest {
            self.arrived = self.arrived.checked_shl(distance).unwrap_or(0) | 1;
            (self.latest, self.span) = (serial, (self.span + distance).min(64));
        } else if distance < self.span {
            self.arrived |= 1 << distance;
        }
    }

    pub(crate) fn span(self) -> u32 {
        self.span
    }

    /// The share that is missing, of the numbers that pass `test`.
    pub(crate) fn lost_percent(self, test: impl Fn(u64) -> bool) -> u32 {
        let (lost, all) = self.count_lost(test);
        100 * lost / all.max(1)
    }

    /// How many are missing of the numbers that pass `test`, and how many those are.
    pub(crate) fn count_lost(self, test: impl Fn(u64) -> bool) -> (u32, u32) {
        let ages = (0..self.span).filter(|&age| test(self.latest.wrapping_sub(age.into())));
        ages.fold((0, 0), |(lost, all), age| {
            (lost + u32::from(self.arrived >> age & 1 == 0), all + 1)
        })
    }

    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_number(self.latest);
        out.put_count(self.span as usize);
        out.put_u64(self.arrived);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            latest: reader.number()?,
            span: reader.count(64)? as u32,
            arrived: reader.u64()?,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn late_and_repeated_frames_are_no_loss() {
        let mut reception = Reception::starting_with(10);
        [13, 11, 11, 2].into_iter().for_each(|serial| reception.note(serial));
        assert_eq!((reception.span(), reception.lost_percent(|_| true)), (4, 25));
        assert_eq!(reception.lost_percent(|serial| serial % 2 == 0), 50);
        reception.note(1000);
        assert_eq!((reception.span(), reception.lost_percent(|_| true)), (64, 98));
    }
}
