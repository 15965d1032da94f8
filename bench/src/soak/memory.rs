//! Each station's resident memory, early against late.
//!
//! A flood raises it by megabytes, and the station and its allocator may keep those for the next.
//! So it rises by steps to a ceiling, and only a leak takes it further. The run's first half finds
//! the ceiling, and the median of its last quarter must be about below it.

use std::fmt;

use anyhow::{Result, ensure};

/// A shorter run may not find the ceiling.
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

struct Level {
    median_kib: u64,
    peak_kib: u64,
}

impl Level {
    fn of(samples_kib: &[u64]) -> Self {
        let mut sorted = samples_kib.to_vec();
        sorted.sort_unstable();
        let [median_kib, peak_kib] =
            [sorted.get(sorted.len() / 2), sorted.last()].map(|it| it.copied().unwrap_or_default());
        Self { median_kib, peak_kib }
    }
}

impl Footprint {
    fn early_and_late(&self) -> [Level; 2] {
        let count = self.samples_kib.len();
        [&self.samples_kib[..count / 2], &self.samples_kib[count * 3 / 4..]].map(Level::of)
    }

    fn is_judged(&self) -> bool {
        self.lasts && self.samples_kib.len() >= FEWEST_SAMPLES
    }

    pub(super) fn judge(&self) -> Result<()> {
        let [early, late] = self.early_and_late();
        ensure!(
            !self.is_judged() || late.median_kib <= early.peak_kib + ALLOWANCE_KIB,
            "{}'s memory grew from at most {} to mostly {}",
            self.name,
            mib(early.peak_kib),
            mib(late.median_kib)
        );
        Ok(())
    }
}

pub(super) fn mib(kib: u64) -> String {
    format!("{:.1} MiB", kib as f64 / 1024.0)
}

pub(super) const HEADING: &str = "Memory      early median   early peak  late median    late peak";

impl fmt::Display for Footprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:3} {:7}", self.name, self.link)?;
        for level in self.early_and_late() {
            write!(f, "{:>13}{:>13}", mib(level.median_kib), mib(level.peak_kib))?;
        }
        f.write_str(match self.lasts {
            true if self.is_judged() => "  ran throughout",
            true => "  too short to judge",
            false => "  open to restarts",
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Ten minutes of a station that warms up, and is flooded for a tenth of the time.
    fn station(leak_kib_per_s: u64) -> Footprint {
        let flood = |second| if second % 30 < 3 { 4000 } else { 0 };
        let warm = |second: u64| 7000 + 40 * second.min(200);
        let samples_kib = (0..600).map(|it| warm(it) + flood(it) + leak_kib_per_s * it).collect();
        Footprint { name: "s4".into(), lasts: true, samples_kib, ..Footprint::default() }
    }

    #[test]
    fn warming_up_and_floods_pass_and_a_leak_fails() {
        station(0).judge().unwrap();
        let verdict = station(30).judge().unwrap_err().to_string();
        assert!(verdict.starts_with("s4's memory grew from"), "{verdict}");
    }
}
