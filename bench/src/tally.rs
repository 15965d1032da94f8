//! What the leader has measured so far, of bare frames or of the protocol.

use std::time::Duration;

use hdrhistogram::Histogram;

use crate::options::{Measure, Options};
use crate::report::{Figures, Latency, Throughput};

pub(crate) struct Tally {
    latencies_ns: Histogram<u64>,
    /// Frames or messages, at the receiver that got the fewest.
    received: u64,
    elapsed: Duration,
}

/// For times of up to 100 s, in nanoseconds.
pub(crate) fn histogram() -> Histogram<u64> {
    Histogram::new_with_max(100_000_000_000, 3).expect("the bounds are valid")
}

impl Tally {
    pub(crate) fn new() -> Self {
        Self { latencies_ns: histogram(), received: 0, elapsed: Duration::ZERO }
    }

    pub(crate) fn add_latency(&mut self, latency: Duration) {
        self.latencies_ns.saturating_record(latency.as_nanos() as u64);
    }

    pub(crate) fn add_flow(&mut self, received: u64, elapsed: Duration) {
        self.received += received;
        self.elapsed += elapsed;
    }

    pub(crate) fn figures_beside(&self, floor: &Self, options: &Options) -> Figures {
        match options.measure {
            Measure::Latency => Figures::Latency(Latency {
                p50_ns: self.quantile_ns(0.5),
                p99_ns: self.quantile_ns(0.99),
                p999_ns: self.quantile_ns(0.999),
                max_ns: self.latencies_ns.max(),
                samples: self.latencies_ns.len(),
                floor_p50_ns: floor.quantile_ns(0.5),
                floor_p99_ns: floor.quantile_ns(0.99),
                floor_p999_ns: floor.quantile_ns(0.999),
                floor_max_ns: floor.latencies_ns.max(),
                floor_samples: floor.latencies_ns.len(),
            }),
            Measure::Throughput => Figures::Throughput(Throughput {
                messages_per_s: self.per_s(),
                bytes_per_s: self.per_s() * options.size as f64,
                messages: self.received,
                floor_frames_per_s: floor.per_s(),
                floor_frames: floor.received,
            }),
        }
    }

    fn quantile_ns(&self, quantile: f64) -> u64 {
        self.latencies_ns.value_at_quantile(quantile)
    }

    fn per_s(&self) -> f64 {
        self.received as f64 / self.elapsed.as_secs_f64().max(f64::MIN_POSITIVE)
    }
}
