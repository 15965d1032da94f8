//! The figures of `compare`, as JSON, as a table and as a plot.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

use crate::plot::{self, Bar, Bars};
use crate::report::wide_row;
use crate::rounds::Rounds;
use crate::speed::{self, Speed};

const COROSYNC: &str = "Corosync";
const CYCLONE_CAVEAT: &str =
    "* No total order. Its time is half of a round trip to the slowest peer, by its own tool.";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum System {
    Socket,
    SocketUdp,
    CorosyncUdp,
    CorosyncKnet,
    Linked,
    Cyclone,
}

impl System {
    pub(super) const ALL: [Self; 6] = [
        Self::Socket,
        Self::SocketUdp,
        Self::CorosyncUdp,
        Self::CorosyncKnet,
        Self::Linked,
        Self::Cyclone,
    ];

    pub(super) fn title(self) -> &'static str {
        match self {
            Self::Socket => "xAMp, socket",
            Self::SocketUdp => "xAMp, socket, udp",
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
    #[serde(flatten)]
    speed: Speed<Rounds>,
}

type Figure = fn(&Speed<Rounds>) -> &Rounds;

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
        let ratio = |figure: Figure, better: fn(f64, f64) -> f64| {
            let best = peers().map(|it| figure(&it.speed).median()).reduce(better)?;
            Some(figure(&own.speed).median() / best)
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
    pub(super) fn add(&mut self, system: System, samples: &[Speed]) {
        if system == System::Cyclone {
            self.caveat = Some(CYCLONE_CAVEAT);
        }
        for (Case { systems, .. }, sample) in self.cases.iter_mut().zip(samples) {
            let at = systems.iter().position(|it| it.system == system).unwrap_or_else(|| {
                systems.push(Figures { system, speed: Speed::default() });
                systems.len() - 1
            });
            systems[at].speed.add(*sample);
        }
    }

    pub(super) fn conclude(&mut self) {
        use System::{CorosyncKnet, CorosyncUdp, Cyclone, Linked, Socket, SocketUdp};
        for case in &mut self.cases {
            let corosync = [Socket, SocketUdp]
                .map(|own| case.ratio(own, COROSYNC, &[CorosyncUdp, CorosyncKnet]));
            let cyclone = case.ratio(Linked, Cyclone.title(), &[Cyclone]);
            case.ratios = corosync.into_iter().flatten().chain(cyclone).collect();
        }
    }

    pub(super) fn plot(&self) -> Result<String> {
        let row = |title: &str, scale, figure: Figure, ratio: fn(&Ratio) -> f64| {
            Vec::from_iter(self.cases.iter().map(|Case { size, systems, ratios }| {
                let bar = |&Figures { system, ref speed }: &Figures| Bar {
                    label: system.label(),
                    is_own: matches!(system, System::Socket | System::SocketUdp | System::Linked),
                    rounds: figure(speed).clone(),
                    ratio: ratios
                        .iter()
                        .find(|it| (it.system, it.peer) == (system, COROSYNC))
                        .map(ratio),
                };
                Bars {
                    title: format!("{size} B: {title}"),
                    scale,
                    bars: systems.iter().map(bar).collect(),
                }
            }))
        };
        let rows = [
            row("µs to the last member (less is better)", 1e-3, |it| &it.p50_ns, |it| it.p50),
            row("the same at p99", 1e-3, |it| &it.p99_ns, |it| it.p99),
            row(
                "messages a second (more is better)",
                1.0,
                |it| &it.messages_per_s,
                |it| it.messages_per_s,
            ),
        ];
        let Self { hosts, cores, rounds, .. } = self;
        let title = format!(
            "{hosts} hosts on {cores} cores: median and range of {rounds} rounds \
             (× is against Corosync's better transport)"
        );
        plot::bars(
            &title,
            self.caveat.unwrap_or_default(),
            &Vec::from_iter(rows.into_iter().flatten()),
        )
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { hosts, rounds, cores, .. } = self;
        write!(f, "{hosts} hosts on {cores} cores, one sender; ")?;
        write!(f, "median (least to most) of {rounds} rounds")?;
        for Case { size, systems, ratios } in &self.cases {
            writeln!(f)?;
            speed::write_heading(f, *size)?;
            systems.iter().try_for_each(|it| it.speed.write_row(f, it.system.label()))?;
            for &Ratio { system, peer, p50, p99, messages_per_s } in ratios {
                let cells = [p50, p99, messages_per_s].map(|ratio| format!("{ratio:.2}×"));
                wide_row(f, &format!("{} / {peer}", system.title()), cells)?;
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
        let sample = |time, messages_per_s| Speed { p50_ns: time, p99_ns: time, messages_per_s };
        report.add(System::Socket, &[sample(50.0, 1000.0)]);
        report.add(System::SocketUdp, &[sample(100.0, 500.0)]);
        report.add(System::CorosyncUdp, &[sample(200.0, 50.0)]);
        report.add(System::CorosyncKnet, &[sample(600.0, 100.0)]);
        report.conclude();
        let ratios = report.cases[0].ratios.iter().map(|it| (it.system, it.p50, it.messages_per_s));
        assert_eq!(
            Vec::from_iter(ratios),
            [(System::Socket, 0.25, 10.0), (System::SocketUdp, 0.5, 5.0)]
        );
    }
}
