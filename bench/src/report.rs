//! The result of a run, as JSON and as a table. `docs/bench.md` explains each figure.

use std::fmt;

use serde::{Deserialize, Serialize};
use xamp_abstract_net::Link;

use crate::options::{Options, Via};

#[derive(Debug, Serialize)]
pub(crate) struct Report {
    stations: usize,
    qos: &'static str,
    /// The quality with its options, as the socket spells them.
    sending: String,
    size: usize,
    link: &'static str,
    key: bool,
    mtu: usize,
    wait: String,
    via: Via,
    rounds: usize,
    #[serde(skip_serializing_if = "Option::is_none")]
    rate: Option<usize>,
    #[serde(flatten)]
    figures: Figures,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub(crate) enum Figures {
    Latency(Latency),
    Throughput(Throughput),
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Latency {
    pub(crate) p50_ns: u64,
    pub(crate) p99_ns: u64,
    pub(crate) p999_ns: u64,
    pub(crate) max_ns: u64,
    pub(crate) samples: u64,
    pub(crate) floor_p50_ns: u64,
    pub(crate) floor_p99_ns: u64,
    pub(crate) floor_p999_ns: u64,
    pub(crate) floor_max_ns: u64,
    pub(crate) floor_samples: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Throughput {
    pub(crate) messages_per_s: f64,
    pub(crate) bytes_per_s: f64,
    pub(crate) messages: u64,
    pub(crate) floor_frames_per_s: f64,
    pub(crate) floor_frames: u64,
}

impl Report {
    pub(crate) fn new(options: &Options, link: &dyn Link, figures: Figures) -> Self {
        Self {
            stations: options.stations(),
            qos: options.sending.qos.name(),
            sending: options.sending.to_string(),
            size: options.size,
            link: link.kind(),
            key: options.has_key(),
            mtu: link.mtu(),
            wait: options.wait.to_string(),
            via: options.via,
            rounds: options.rounds,
            rate: options.rate,
            figures,
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { stations, sending, size, link, mtu, wait, .. } = self;
        let via = if self.via == Via::Crate { "crate" } else { "socket" };
        writeln!(f, "{size} B {sending} messages, {stations} stations, via the {via}")?;
        let key = crate::lab_key::mention(self.key);
        writeln!(f, "link {link}{key}, MTU {mtu}, wait {wait}")?;
        if let Some(rate) = self.rate {
            writeln!(f, "{rate} messages a second, each timed from when it was due")?;
        }
        match &self.figures {
            Figures::Latency(latency) => latency.write(f),
            Figures::Throughput(throughput) => throughput.write(f, *mtu),
        }
    }
}

impl Latency {
    fn write(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let own = [self.p50_ns, self.p99_ns, self.p999_ns, self.max_ns];
        let floor = [self.floor_p50_ns, self.floor_p99_ns, self.floor_p999_ns, self.floor_max_ns];
        let microseconds = |ns: u64| format!("{:.1} µs", ns as f64 / 1e3);
        let ratios = own.iter().zip(floor).map(|(&own, floor)| ratio(own as f64, floor as f64));
        row(f, "", ["p50", "p99", "p99.9", "max", "samples"])?;
        row(f, "xAMp", own.map(microseconds).into_iter().chain([self.samples.to_string()]))?;
        let floor_samples = [self.floor_samples.to_string()];
        row(f, "bare frames", floor.map(microseconds).into_iter().chain(floor_samples))?;
        row(f, "ratio", ratios.take(3))
    }
}

impl Throughput {
    fn write(&self, f: &mut fmt::Formatter<'_>, mtu: usize) -> fmt::Result {
        let floor_bytes_per_s = self.floor_frames_per_s * mtu as f64;
        let cells = |per_s: f64, bytes_per_s: f64, count: u64| {
            [format!("{per_s:.0}"), format!("{:.1}", bytes_per_s / 1e6), count.to_string()]
        };
        let ratios = [
            ratio(self.messages_per_s, self.floor_frames_per_s),
            ratio(self.bytes_per_s, floor_bytes_per_s),
        ];
        row(f, "", ["per second", "MB/s", "counted"])?;
        row(f, "xAMp messages", cells(self.messages_per_s, self.bytes_per_s, self.messages))?;
        let floor = cells(self.floor_frames_per_s, floor_bytes_per_s, self.floor_frames);
        row(f, "bare frames", floor)?;
        row(f, "ratio", ratios)
    }
}

fn ratio(own: f64, floor: f64) -> String {
    format!("{:.2}×", own / floor)
}

pub(crate) fn row(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    cells: impl IntoIterator<Item = impl fmt::Display>,
) -> fmt::Result {
    write!(f, "\n{title:14}")?;
    cells.into_iter().try_for_each(|cell| write!(f, "{cell:>13}"))
}

/// Has room for a median with its range in each cell.
pub(crate) fn wide_row(
    f: &mut fmt::Formatter<'_>,
    title: &str,
    cells: [impl fmt::Display; 3],
) -> fmt::Result {
    write!(f, "\n{title:29}")?;
    cells.iter().try_for_each(|cell| write!(f, "{cell:>24}"))
}
