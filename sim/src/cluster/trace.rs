//! Where a run's story goes.

use std::fmt;

use xamp_lse::Time;

type Sink = Box<dyn FnMut(fmt::Arguments<'_>)>;

/// Takes a line for each fault, notice, call and event. Tracing never changes a run.
#[derive(Default)]
pub struct Trace {
    sink: Option<Sink>,
    pub(super) frames: bool,
}

impl Trace {
    /// No trace.
    pub fn off() -> Self {
        Self::default()
    }

    /// Passes each line to `sink`.
    pub fn to(sink: impl FnMut(fmt::Arguments<'_>) + 'static) -> Self {
        Self { sink: Some(Box::new(sink)), frames: false }
    }

    /// Whether there is also a line for each frame that is sent, lost or read.
    #[must_use]
    pub fn frames(mut self, frames: bool) -> Self {
        self.frames = frames;
        self
    }

    pub(super) fn is_on(&self) -> bool {
        self.sink.is_some()
    }

    pub(super) fn write(&mut self, now: Time, line: fmt::Arguments<'_>) {
        if let Some(sink) = &mut self.sink {
            sink(format_args!("{now} {line}"));
        }
    }
}

/// Writes a line to a cluster's trace. The arguments cost nothing while the trace is off.
macro_rules! trace {
    ($cluster:expr, $($line:tt)+) => {
        if $cluster.trace.is_on() {
            $cluster.trace.write($cluster.now, format_args!($($line)+));
        }
    };
}
pub(super) use trace;

impl super::Cluster {
    /// Adds a line of the script's own to the trace.
    pub fn remark(&mut self, line: fmt::Arguments<'_>) {
        trace!(self, "-- {line}");
    }
}
