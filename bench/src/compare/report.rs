//! The figures of `compare`, as JSON, as a table and as a plot.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use crate::plot::{self, Bar, Bars};
use crate::rounds::{Rounds, short};

const CYCLONE_CAVEAT: &str =
    "* No total order. Its time is half of a round trip to the slowest peer, by its own tool.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum System {
    Socket,
    CorosyncUdp,
    CorosyncKnet,
    Linked,
    Cyclone,
}

impl System {
    pub(super) const ALL: [Self; 5] =
        [Self::Socket, Self::CorosyncUdp, Self::CorosyncKnet, Self::Linked, Self::Cyclone];

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Socket => "xAMp, socket",
            Self::CorosyncUdp => "Corosync, udp",
            Self::CorosyncKnet => "Corosync, knet",
            Self::Linked => "xAMp, linked",
            Self::Cyclone => "Cyclone DDS",
        }
    }

    fn label(self) -> &'static str {
        if self == Self::Cyclone { "Cyclone DDS *" } else { self.title() }
    }
}

/// One round of one system at one size.
#[derive(Clone, Copy)]
pub(super) struct Sample {
    pub(super) p50_ns: f64,
    pub(super) p99_ns: f64,
    pub(super) messages_per_s: f64,
}

#[derive(Serialize)]
pub(super) struct Report {
    hosts: usize,
    rounds: usize,
    cores: usize,
    cases: Vec<Case>,
    #[serde(skip_serializing_if = "Option::is_none")]
    caveat: Option<&'static str>,
    left_out: Vec<LeftOut>,
}

#[derive(Serialize)]
struct LeftOut {
    system: System,
    why: String,
}

#[derive(Serialize)]
struct Case {
    size: usize,
    systems: Vec<Figures>,
    ratios: Vec<Ratio>,
}

#[derive(Serialize)]
struct Figures {
    system: System,
    p50_ns: Rounds,
    p99_ns: Rounds,
    messages_per_s: Rounds,
}

/// xAMp's median over the peer's. Of two transports, the better counts for each figure.
#[derive(Serialize)]
struct Ratio {
    system: System,
    peer: &'static str,
    p50: f64,
    p99: f64,
    messages_per_s: f64,
}

impl Case {
    fn ratio(&self, system: System, peer: &'static str, kinds: &[System]) -> Option<Ratio> {
        let own = self.systems.iter().find(|it| it.system == system)?;
        let peers = || self.systems.iter().filter(|it| kinds.contains(&it.system));
        let ratio = |figure: fn(&Figures) -> &Rounds, better: fn(f64, f64) -> f64| {
            Some(figure(own).median() / peers().map(|it| figure(it).median()).reduce(better)?)
        };
        Some(Ratio {
            system,
            peer,
            p50: ratio(|it| &it.p50_ns, f64::min)?,
            p99: ratio(|it| &it.p99_ns, f64::min)?,
            messages_per_s: ratio(|it| &it.messages_per_s, f64::max)?,
        })
    }
}

impl Report {
    pub(super) fn new(hosts: usize, rounds: usize, sizes: &[usize]) -> Self {
        let case = |&size| Case { size, systems: Vec::new(), ratios: Vec::new() };
        let (cores, cases) = (crate::options::cores(), sizes.iter().map(case).collect());
        Self { hosts, rounds, cores, cases, caveat: None, left_out: Vec::new() }
    }

    pub(super) fn leave_out(&mut self, system: System, why: String) {
        self.left_out.push(LeftOut { system, why });
    }

    /// `samples` has one for each size.
    pub(super) fn add(&mut self, system: System, samples: &[Sample]) {
        if system == System::Cyclone {
            self.caveat = Some(CYCLONE_CAVEAT);
        }
        for (Case { systems, .. }, sample) in self.cases.iter_mut().zip(samples) {
            let at = systems.iter().position(|it| it.system == system).unwrap_or_else(|| {
                let (p50_ns, p99_ns, messages_per_s) = Default::default();
                systems.push(Figures { system, p50_ns, p99_ns, messages_per_s });
                systems.len() - 1
            });
            systems[at].p50_ns.add(sample.p50_ns);
            systems[at].p99_ns.add(sample.p99_ns);
            systems[at].messages_per_s.add(sample.messages_per_s);
        }
    }

    pub(super) fn conclude(&mut self) {
        use System::{CorosyncKnet, CorosyncUdp, Cyclone, Linked, Socket};
        for case in &mut self.cases {
            let corosync = case.ratio(Socket, "Corosync", &[CorosyncUdp, CorosyncKnet]);
            let cyclone = case.ratio(Linked, Cyclone.title(), &[Cyclone]);
            case.ratios = corosync.into_iter().chain(cyclone).collect();
        }
    }

    pub(super) fn plot(&self) -> Result<String> {
        let panels = self.cases.iter().map(|Case { size, systems, .. }| {
            let bars = |title: &str, scale, figure: fn(&Figures) -> &Rounds| {
                let bar = |it: &Figures| Bar {
                    label: it.system.label(),
                    is_own: matches!(it.system, System::Socket | System::Linked),
                    rounds: figure(it).clone(),
                };
                let bars = systems.iter().map(bar).collect();
                Bars { title: format!("{size} B: {title}"), scale, bars }
            };
            [
                bars("µs to the last member (less is better)", 1e-3, |it| &it.p50_ns),
                bars("messages a second (more is better)", 1.0, |it| &it.messages_per_s),
            ]
        });
        let Self { hosts, cores, rounds, .. } = self;
        let title = format!("{hosts} hosts on {cores} cores: median and range of {rounds} rounds");
        plot::bars(&title, self.caveat.unwrap_or_default(), &Vec::from_iter(panels.flatten()))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hosts, rounds, cores, .. } = self;
        write!(f, "{hosts} hosts on {cores} cores, one sender; ")?;
        write!(f, "median (least to most) of {rounds} rounds")?;
        let row = |f: &mut fmt::Formatter<'_>, title: &str, cells: [String; 3]| {
            write!(f, "\n{title:27}")?;
            cells.iter().try_for_each(|cell| write!(f, "{cell:>24}"))
        };
        for Case { size, systems, ratios } in &self.cases {
            writeln!(f)?;
            let heading = ["µs to the last, p50", "p99", "messages a second"];
            row(f, &format!("{size} B"), heading.map(String::from))?;
            for Figures { system, p50_ns, p99_ns, messages_per_s } in systems {
                let cells = [(p50_ns, 1e-3), (p99_ns, 1e-3), (messages_per_s, 1.0)];
                let cells = cells.map(|(rounds, scale)| {
                    let values = [rounds.median(), rounds.least(), rounds.most()];
                    let [median, least, most] = values.map(|value| short(scale * value));
                    format!("{median} ({least}-{most})")
                });
                row(f, system.label(), cells)?;
            }
            for &Ratio { system, peer, p50, p99, messages_per_s } in ratios {
                let cells = [p50, p99, messages_per_s].map(|ratio| format!("{ratio:.2}×"));
                row(f, &format!("{} / {peer}", system.title()), cells)?;
            }
        }
        self.caveat.iter().try_for_each(|caveat| write!(f, "\n\n{caveat}"))?;
        let mut left_out = self.left_out.iter();
        left_out.try_for_each(|it| write!(f, "\n{} is left out; {}", it.system.title(), it.why))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_figure_is_set_against_the_better_transport() {
        let mut report = Report::new(3, 1, &[64]);
        let sample = |time, messages_per_s| Sample { p50_ns: time, p99_ns: time, messages_per_s };
        report.add(System::Socket, &[sample(50.0, 1000.0)]);
        report.add(System::CorosyncUdp, &[sample(200.0, 50.0)]);
        report.add(System::CorosyncKnet, &[sample(600.0, 100.0)]);
        report.conclude();
        let [ratio] = &report.cases[0].ratios[..] else { panic!("one peer, so one ratio") };
        assert_eq!((ratio.p50, ratio.messages_per_s), (0.25, 10.0));
    }
}
