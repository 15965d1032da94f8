//! What outlives a station's restarts: its name, its configuration, its link and its log.

use std::time::Duration;

use xamp_abstract_net::{Address, WireVersions};
use xamp_lse::Time;

use super::cycle::Cycle;
use super::{ClockFaults, Cluster, Setup, trace};
use crate::Faults;

/// A line of a station's log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LogLine {
    /// When it was logged, on the scale of [`Cluster::elapsed`].
    pub time: Duration,
    /// Whether it is for an operator to look at.
    pub is_warning: bool,
    /// What it says.
    pub text: String,
}

#[derive(Clone, Copy)]
pub(super) enum Link {
    Up,
    Down,
    Flapping(Cycle),
}

impl Link {
    pub(super) fn is_up(self, time: Time) -> bool {
        match self {
            Self::Up => true,
            Self::Down => false,
            Self::Flapping(cycle) => cycle.next_on(time) == time,
        }
    }
}

/// How things stand with a host's latest incarnation.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Run {
    Since(Time),
    Ended(Time),
    YieldedName,
}

pub(super) struct Host {
    pub(super) name: String,
    pub(super) cluster: String,
    pub(super) mtu: usize,
    pub(super) expect: Option<usize>,
    pub(super) wire_versions: WireVersions,
    pub(super) address: Address,
    pub(super) link: Link,
    pub(super) clock: ClockFaults,
    pub(super) run: Run,
    pub(super) log: Vec<LogLine>,
}

impl Host {
    /// Station number `station`, configured as `setup` says.
    pub(super) fn new(station: usize, setup: &Setup) -> Self {
        let [high, low] = (station as u16).to_be_bytes();
        Self {
            name: format!("s{station}"),
            cluster: Cluster::NAME.into(),
            mtu: setup.mtus.get(station).or(setup.mtus.first()).copied().unwrap_or(1500),
            expect: setup.expect.then_some(setup.mtus.len()),
            wire_versions: WireVersions::SUPPORTED,
            address: Address([2, 0, 0, 0, high, low]),
            link: Link::Up,
            clock: ClockFaults::default(),
            run: Run::Ended(Time::ZERO),
            log: Vec::new(),
        }
    }

    pub(super) fn is_foreign(&self) -> bool {
        self.cluster != Cluster::NAME
    }
}

impl Cluster {
    /// Plugs in one more station than the setup has, configured like station 0, and returns its
    /// number. It is down until it is started.
    pub fn add_station(&mut self) -> usize {
        let station = self.hosts.len();
        self.hosts.push(Host::new(station, &self.setup));
        self.stations.push(None);
        self.network.obstacles.add_port();
        station
    }

    /// Starts another host with the name and configuration of `original`, and returns its number.
    pub fn start_namesake(&mut self, original: usize) -> usize {
        let station = self.add_station();
        let Host { ref name, mtu, expect, .. } = self.hosts[original];
        self.hosts[station] =
            Host { name: name.clone(), mtu, expect, ..Host::new(station, &self.setup) };
        self.watch.note_namesake(&self.hosts[station].name);
        self.start(station);
        station
    }

    /// Whether a station has exited because another had its name, and has not started since.
    pub fn has_yielded_name(&self, station: usize) -> bool {
        self.hosts[station].run == Run::YieldedName
    }

    /// A station exits for its name. That takes a rival which ran beside it, and did not exit too.
    pub(super) fn yield_name(&mut self, station: usize) {
        let Host { name, cluster, run: Run::Since(start), .. } = &self.hosts[station] else {
            return;
        };
        let is_rival = |host: &Host| {
            (&host.name, &host.cluster) == (name, cluster)
                && match host.run {
                    Run::Since(_) => true,
                    Run::Ended(end) => end >= *start,
                    Run::YieldedName => false,
                }
        };
        if !self.hosts.iter().enumerate().any(|(other, host)| other != station && is_rival(host)) {
            self.fail(format!("Conduct: s{station} exits for a name that no other station keeps"));
        }
        self.crash(station);
        self.hosts[station].run = Run::YieldedName;
    }

    /// Starts a station of another cluster on the same LAN, with no `expect`, and returns its
    /// number. It gets every multicast frame, and its own reach everybody, as on a card with no
    /// filter. [`running`](Self::running) and [`settle`](Self::settle) leave it out.
    pub fn start_foreigner(&mut self, cluster: &str, name: &str) -> usize {
        let station = self.add_station();
        let host = &mut self.hosts[station];
        (host.cluster, host.name, host.expect) = (cluster.into(), name.into(), None);
        self.start(station);
        station
    }

    /// Sets the `expect` that a station is given from its next start on.
    pub fn configure_expect(&mut self, station: usize, expect: Option<usize>) {
        trace!(self, "CONFIGURE s{station} to expect {expect:?}");
        self.watch.note_reconfiguration();
        self.hosts[station].expect = expect;
    }

    /// Sets the wire versions that a station pretends to speak from its next start on.
    pub fn configure_wire_versions(&mut self, station: usize, versions: WireVersions) {
        trace!(self, "CONFIGURE s{station} to speak {versions}");
        self.hosts[station].wire_versions = versions;
    }

    /// What a station has logged, in all its incarnations.
    pub fn log_lines(&self, station: usize) -> &[LogLine] {
        &self.hosts[station].log
    }

    /// Takes a station's link down: it runs on, but no frame passes either way.
    pub fn link_down(&mut self, station: usize) {
        trace!(self, "LINK of s{station} is DOWN");
        self.admit(Faults::Splits);
        self.hosts[station].link = Link::Down;
    }

    /// Has a station's link go `down` and `up` in turn, for so long each, until it is brought up.
    pub fn flap(&mut self, station: usize, down: Duration, up: Duration) {
        trace!(self, "LINK of s{station} FLAPS: down for {down:?}, up for {up:?}");
        self.admit(Faults::Splits);
        self.hosts[station].link = Link::Flapping(Cycle { since: self.now, off: down, on: up });
    }

    /// Brings a station's link up again.
    pub fn link_up(&mut self, station: usize) {
        trace!(self, "LINK of s{station} is UP");
        self.hosts[station].link = Link::Up;
    }

    /// Brings a station's link up with a new address, as when its interface is made anew. Frames
    /// to the old address reach nobody.
    pub fn recreate_link(&mut self, station: usize) {
        self.admit(Faults::Splits);
        let Address([_, _, high, low, ..]) = &mut self.hosts[station].address;
        [*high, *low] = u16::from_be_bytes([*high, *low]).wrapping_add(1).to_be_bytes();
        trace!(self, "ADDRESS of s{station} is now {}", self.hosts[station].address);
        self.link_up(station);
    }
}
