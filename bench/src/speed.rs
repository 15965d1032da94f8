//! The three figures by which one system is set beside another.

use std::fmt;
use std::time::Duration;

use anyhow::Result;
use serde::Serialize;

use crate::port::Port;
use crate::report::wide_row;
use crate::rounds::Rounds;
use crate::trial::{self, Load, Pace};

/// Of one round, or with [`Rounds`] of several.
#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Speed<T = f64> {
    pub(crate) p50_ns: T,
    pub(crate) p99_ns: T,
    pub(crate) messages_per_s: T,
}

impl Speed {
    /// One member sends: first one message at a time, and then a flood.
    pub(crate) fn measure(
        ports: &mut [impl Port + Send],
        size: usize,
        time: Duration,
    ) -> Result<Self> {
        let mut measure = |pace| trial::measure(ports, Load { size, senders: 1, pace, time });
        let (lone, flood) = (measure(Pace::OneByOne)?, measure(Pace::Flood)?);
        let [p50_ns, p99_ns] = [0.5, 0.99].map(|quantile| lone.latency_ns(quantile));
        Ok(Self { p50_ns, p99_ns, messages_per_s: flood.messages_per_s() })
    }
}

impl Speed<Rounds> {
    pub(crate) fn add(&mut self, round: Speed) {
        self.p50_ns.add(round.p50_ns);
        self.p99_ns.add(round.p99_ns);
        self.messages_per_s.add(round.messages_per_s);
    }

    pub(crate) fn write_row(&self, f: &mut fmt::Formatter<'_>, title: &str) -> fmt::Result {
        let cells = [(&self.p50_ns, 1e-3), (&self.p99_ns, 1e-3), (&self.messages_per_s, 1.0)];
        wide_row(f, title, cells.map(|(rounds, scale)| rounds.summary(scale)))
    }
}

pub(crate) fn write_heading(f: &mut fmt::Formatter<'_>, size: usize) -> fmt::Result {
    wide_row(f, &format!("{size} B"), ["µs to the last, p50", "p99", "messages a second"])
}
