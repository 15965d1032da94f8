//! Each station's resident memory, early against late.
//!
//! A flood raises it by megabytes for a while, and a leak raises its floor. So what is compared is
//! the lower quartile of the run's second quarter, when the buffers have been warmed, with that of
//! its last quarter.

use std::fmt;

use anyhow::{Result, ensure};

/// In a shorter run, the second quarter is still warming up.
const FEWEST_SAMPLES: usize = 300;
const ALLOWANCE_KIB: u64 = 2048;

/// One station's samples, about one a second.
#[derive(Default)]
pub(super) struct Footprint {
    pub(super) name: String,
    pub(super) link: String,
    /// Whether it is never restarted. Only then does a leak add up.
    pub(super) lasts: bool,
    pub(super) samples_kib: Vec<u64>,
}

impl Footprint {
    fn floor_kib(&self, quarter: usize) -> u64 {
        let count = self.samples_kib.len();
        let mut samples = self.samples_kib[count * quarter / 4..count * (quarter + 1) / 4].to_vec();
        samples.sort_unstable();
        samples.get(samples.len() / 4).copied().unwrap_or_default()
    }

    fn is_judged(&self) -> bool {
        self.lasts && self.samples_kib.len() >= FEWEST_SAMPLES
    }

    pub(super) fn judge(&self) -> Result<()> {
        let (early, late) = (self.floor_kib(1), self.floor_kib(3));
        ensure!(
            !self.is_judged() || late <= early + ALLOWANCE_KIB,
            "{}'s memory grew from {} to {}",
            self.name,
            mib(early),
            mib(late)
        );
        Ok(())
    }
}

pub(super) fn mib(kib: u64) -> String {
    format!("{:.1} MiB", kib as f64 / 1024.0)
}

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let peak = self.samples_kib.iter().max().copied().unwrap_or_default();
        let [early, late, peak] = [self.floor_kib(1), self.floor_kib(3), peak].map(mib);
        let remark = match self.lasts {
            true if self.is_judged() => "ran throughout",
            true => "ran throughout, too briefly to judge",
            false => "open to restarts, so not judged",
        };
        let Self { name, link, .. } = self;
        write!(f, "{name:4} {link:6} {early:>9} early, {late:>9} late, {peak:>9} at most; {remark}")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten minutes of a station that warms up, and is flooded for a third of the time.
    fn station(leak_kib_per_s: u64) -> Footprint {
        let flood = |second| if second % 30 < 10 { 9000 } else { 0 };
        let sample =
            |second: u64| 7000 + 40 * second.min(100) + flood(second) + leak_kib_per_s * second;
        let samples_kib = (0..600).map(sample).collect();
        Footprint { name: "s4".into(), lasts: true, samples_kib, ..Footprint::default() }
    }

    #[test]
    fn warming_up_and_floods_pass_and_a_leak_fails() {
        station(0).judge().unwrap();
        let verdict = station(10).judge().unwrap_err().to_string();
        assert!(verdict.starts_with("s4's memory grew from 12."), "{verdict}");
    }
}
