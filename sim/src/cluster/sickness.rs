//! Faults of the LAN that a script aims: cuts, filters, loss on some paths, and shallow ports.

use std::time::Duration;

use fastrand::Rng;
use xamp::engine::describe_frame;
use xamp_abstract_net::Protocol;
use xamp_lse::Time;

use super::host::Link;
use super::{Cluster, trace};
use crate::Faults;

/// No station is given up over so many frames in a row.
const MILD_DROPS: usize = 3;

/// One copy of a frame, on its way.
#[derive(Clone, Copy, Debug)]
pub struct Passage<'a> {
    /// The station that sent it.
    pub from: usize,
    /// The station that it is for.
    pub to: usize,
    /// Whether it goes to a multicast address.
    pub multicast: bool,
    /// The layer that it is for.
    pub protocol: Protocol,
    /// Its bytes.
    pub frame: &'a [u8],
}

/// Where on the LAN a fault is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Path {
    /// From this station to any other.
    From(usize),
    /// From any other station to this one.
    To(usize),
    /// Both from and to this station.
    Around(usize),
    /// From the first station to the second.
    OneWay(usize, usize),
    /// Between two stations, both ways.
    Between(usize, usize),
    /// Between any two stations.
    Everywhere,
}

impl Path {
    fn carries(self, Passage { from, to, .. }: Passage<'_>) -> bool {
        match self {
            Self::From(station) => from == station,
            Self::To(station) => to == station,
            Self::Around(station) => from == station || to == station,
            Self::OneWay(first, second) => (from, to) == (first, second),
            Self::Between(first, second) => [(from, to), (to, from)].contains(&(first, second)),
            Self::Everywhere => true,
        }
    }
}

/// Which frames a fault strikes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Frames {
    /// Every frame.
    All,
    /// Those to a multicast address.
    Multicast,
    /// Those to one station's address.
    Unicast,
    /// Those of more than so many bytes.
    LargerThan(usize),
    /// Those of this layer whose line in a trace holds this text, such as `"commit"`.
    Described(Protocol, &'static str),
}

impl Frames {
    pub(super) fn include(self, passage: Passage<'_>) -> bool {
        match self {
            Self::All => true,
            Self::Multicast => passage.multicast,
            Self::Unicast => !passage.multicast,
            Self::LargerThan(bytes) => passage.frame.len() > bytes,
            Self::Described(protocol, text) => {
                passage.protocol == protocol && describe_frame(passage.frame).contains(text)
            }
        }
    }
}

struct Trap {
    matches: Box<dyn FnMut(Passage<'_>) -> bool>,
    remaining: usize,
}

/// A switch port that takes only the first frames of a burst.
struct ShallowPort {
    depth_frames: usize,
    /// The silence that ends a burst.
    pause: Duration,
    burst_frames: usize,
    burst_ends: Time,
}

impl ShallowPort {
    fn overflows(&mut self, time: Time) -> bool {
        self.burst_frames = if time < self.burst_ends { self.burst_frames + 1 } else { 1 };
        self.burst_ends = self.burst_ends.max(time + self.pause);
        self.burst_frames > self.depth_frames
    }
}

/// All that is wrong with the LAN besides the weather.
#[derive(Default)]
pub(super) struct Obstacles {
    /// By sender, then by receiver.
    cut: Vec<Vec<bool>>,
    traps: Vec<Trap>,
    losses: Vec<(Path, Frames, f64)>,
    /// By receiver.
    ports: Vec<Option<ShallowPort>>,
}

impl Obstacles {
    pub(super) fn add_port(&mut self) {
        self.ports.push(None);
        self.cut.push(Vec::new());
        self.cut.iter_mut().for_each(|row| row.resize(self.ports.len(), false));
    }

    /// Whether they stop a copy that reaches the switch at `time`.
    pub(super) fn stop(&mut self, passage: Passage<'_>, time: Time, rng: &mut Rng) -> bool {
        if let Some(index) = self.traps.iter_mut().position(|trap| (trap.matches)(passage)) {
            self.traps[index].remaining -= 1;
            self.traps.retain(|trap| trap.remaining > 0);
            return true;
        }
        self.cut[passage.from][passage.to]
            || self.losses.iter().any(|&(path, frames, share)| {
                path.carries(passage) && frames.include(passage) && rng.f64() < share
            })
            || self.ports[passage.to].as_mut().is_some_and(|port| port.overflows(time))
    }
}

impl Cluster {
    /// Drops all frames from one station to another, but not the other way.
    pub fn cut(&mut self, from: usize, to: usize) {
        trace!(self, "CUT s{from} -> s{to}");
        self.admit(Faults::Splits);
        self.network.obstacles.cut[from][to] = true;
    }

    /// Cuts `side` off from the other stations, both ways. The frames in flight are lost, too.
    pub fn partition(&mut self, side: &[usize]) {
        trace!(self, "PARTITION {side:?} from the others");
        self.admit(Faults::Splits);
        let crosses = |from, to| side.contains(&from) != side.contains(&to);
        for (from, row) in self.network.obstacles.cut.iter_mut().enumerate() {
            row.iter_mut().enumerate().for_each(|(to, cut)| *cut |= crosses(from, to));
        }
        self.network.in_flight.lose(|it| crosses(it.from, it.to));
    }

    /// Drops all of these frames on this path.
    pub fn block(&mut self, path: Path, frames: Frames) {
        self.lose(path, frames, 1.0);
    }

    /// Drops a `share`, from 0 to 1, of these frames on this path.
    pub fn lose(&mut self, path: Path, frames: Frames, share: f64) {
        trace!(self, "LOSE {:.0}% of {frames:?} {path:?}", share * 100.0);
        self.admit(Faults::Splits);
        self.network.obstacles.losses.push((path, frames, share));
    }

    /// Has the switch pass a station only the first `frames` of each burst. A burst lasts until
    /// nothing has come for the time of two full frames.
    pub fn drop_tails(&mut self, station: usize, frames: usize) {
        trace!(self, "TAIL DROP to s{station} after {frames} frames");
        self.admit(Faults::Splits);
        let pause = self.setup.byte_time * 2 * self.hosts[station].mtu as u32;
        self.network.obstacles.ports[station] = Some(ShallowPort {
            depth_frames: frames,
            pause,
            burst_frames: 0,
            burst_ends: self.now,
        });
    }

    /// Drops the next `count` copies for which `matches` holds. It sees every copy until then.
    pub fn drop_frames(
        &mut self,
        count: usize,
        matches: impl FnMut(Passage<'_>) -> bool + 'static,
    ) {
        let traps = &mut self.network.obstacles.traps;
        if count > 0 {
            traps.push(Trap { matches: Box::new(matches), remaining: count });
        }
        if traps.iter().fold(0, |sum, it| it.remaining.saturating_add(sum)) > MILD_DROPS {
            self.admit(Faults::Splits);
        }
    }

    /// Ends every cut, partition, filter, loss, tail drop and starvation, and brings all links up.
    /// The weather stays.
    pub fn heal(&mut self) {
        trace!(self, "HEAL");
        let Obstacles { cut, traps, losses, ports } = &mut self.network.obstacles;
        cut.iter_mut().for_each(|row| row.fill(false));
        traps.clear();
        losses.clear();
        ports.fill_with(|| None);
        self.hosts.iter_mut().for_each(|host| host.link = Link::Up);
        self.stations.iter_mut().flatten().for_each(|station| station.starvation = None);
    }
}
