//! The figures of `sweep`, as JSON, as tables and as plots.

use std::fmt;

use anyhow::Result;
use serde::Serialize;
use xamp::Wait;

use super::axis::{Axis, Setup};
use super::point::Point;
use crate::plot::{self, Curve};
use crate::report::row;
use crate::rounds::{Rounds, short};

#[derive(Serialize)]
pub(super) struct Report {
    pub(super) sweeps: Vec<Sweep>,
}

#[derive(Serialize)]
pub(super) struct Sweep {
    pub(super) axis: Axis,
    /// Each is left out where it varies.
    #[serde(skip_serializing_if = "Option::is_none")]
    stations: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<usize>,
    pub(super) link: &'static str,
    wait: String,
    pub(super) points: Vec<Point>,
}

impl Sweep {
    pub(super) fn new(axis: Axis, base: Setup, steps: &[f64], wait: Wait) -> Self {
        Self {
            axis,
            stations: (axis != Axis::Stations).then_some(base.stations),
            size: (axis != Axis::Size).then_some(base.size),
            link: "",
            wait: wait.to_string(),
            points: steps.iter().map(|&step| Point { step, ..Point::default() }).collect(),
        }
    }

    fn title(&self) -> String {
        let stations = self.stations.map_or_else(String::new, |it| format!("{it} "));
        let size = self.size.map_or_else(String::new, |it| format!("{it} B "));
        let Self { link, wait, .. } = self;
        format!("{size}atomic messages, {stations}linked stations, link {link}, wait {wait}")
    }

    fn curve(&self, title: &'static str, scale: f64, of: fn(&Point) -> &Rounds) -> Curve<'_> {
        Curve { title, scale, points: self.points.iter().map(of).collect() }
    }

    pub(super) fn plot(&self) -> Result<String> {
        let curves = [
            self.curve("messages a second", 1.0, |it| &it.messages_per_s),
            self.curve("MB a second", 1e-6, |it| &it.bytes_per_s),
            self.curve("latency in µs, p50", 1e-3, |it| &it.p50_ns),
            self.curve("latency in µs, p99", 1e-3, |it| &it.p99_ns),
            self.curve("frames a message", 1.0, |it| &it.frames_per_message),
            self.curve("µs of CPU a message", 1e-3, |it| &it.cpu_ns_per_message),
        ];
        let steps = Vec::from_iter(self.points.iter().map(|point| point.step));
        plot::curves([&self.title(), self.axis.timing()], self.axis.unit(), &steps, &curves)
    }
}

impl fmt::Display for Sweep {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; medians by {}\n{}", self.title(), self.axis.unit(), self.axis.timing())?;
        row(f, &self.axis.name(), self.points.iter().map(|point| point.step))?;
        let curves = [
            self.curve("p50, µs", 1e-3, |it| &it.p50_ns),
            self.curve("p99, µs", 1e-3, |it| &it.p99_ns),
            self.curve("messages/s", 1.0, |it| &it.messages_per_s),
            self.curve("  one's peak", 1.0, |it| &it.peak_messages_per_s),
            self.curve("MB/s", 1e-6, |it| &it.bytes_per_s),
            self.curve("frames each", 1.0, |it| &it.frames_per_message),
            self.curve("CPU each, µs", 1e-3, |it| &it.cpu_ns_per_message),
            self.curve("growth, MiB", 1.0 / 1024.0, |it| &it.memory_growth_kib),
        ];
        let mut curves = curves.iter().filter(|curve| !curve.points[0].is_empty());
        curves.try_for_each(|Curve { title, scale, points }| {
            row(f, title, points.iter().map(|rounds| short(scale * rounds.median())))
        })
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.sweeps.iter().map(Sweep::to_string)).join("\n\n"))
    }
}
