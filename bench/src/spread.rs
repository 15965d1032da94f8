//! A set of times, and the few figures that stand for it.

use std::fmt;
use std::time::Duration;

#[derive(Clone, Default)]
pub(crate) struct Samples(Vec<Duration>);

#[derive(Clone, Copy, Debug, serde::Serialize)]
pub(crate) struct Spread {
    pub(crate) p50_ns: u64,
    pub(crate) p99_ns: u64,
    pub(crate) max_ns: u64,
    pub(crate) samples: usize,
}

impl Samples {
    pub(crate) fn add(&mut self, time: Duration) {
        self.0.push(time);
    }

    pub(crate) fn spread(mut self) -> Spread {
        self.0.sort_unstable();
        let at = |percent: usize| {
            let rank = (self.0.len() * percent).div_ceil(100).saturating_sub(1);
            self.0.get(rank).map_or(0, |time| time.as_nanos() as u64)
        };
        Spread { p50_ns: at(50), p99_ns: at(99), max_ns: at(100), samples: self.0.len() }
    }
}

pub(crate) fn microseconds(nanoseconds: u64) -> String {
    format!("{:.1}", nanoseconds as f64 / 1e3)
}

impl Spread {
    pub(crate) fn write_heading(f: &mut fmt::Formatter<'_>) -> fmt::Result {
        crate::report::row(f, "µs", ["p50", "p99", "max", "samples"])
    }

    pub(crate) fn write_row(&self, f: &mut fmt::Formatter<'_>, title: &str) -> fmt::Result {
        let times = [self.p50_ns, self.p99_ns, self.max_ns].map(microseconds);
        crate::report::row(f, title, times.into_iter().chain([self.samples.to_string()]))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_by_nearest_rank() {
        let mut samples = Samples::default();
        (1..=200).rev().for_each(|it| samples.add(Duration::from_nanos(it)));
        let Spread { p50_ns, p99_ns, max_ns, samples } = samples.spread();
        assert_eq!((p50_ns, p99_ns, max_ns, samples), (100, 198, 200, 200));
    }
}
