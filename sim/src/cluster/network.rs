//! The LAN: a switch that treats each receiver's copy of a frame on its own.

use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use xamp::engine::describe_frame;
use xamp_abstract_net::{Address, Protocol};
use xamp_lse::Time;

use super::flight::{Arrival, InFlight};
use super::sickness::{Obstacles, Passage};
use super::{Cluster, trace};
use crate::Faults;

/// Cards pad shorter frames to this.
const SHORTEST_FRAME_BYTES: usize = 46;
/// Where the envelope names the protocol, below the flag of a selective frame.
const PROTOCOL_OFFSET: usize = 7;
/// No station is given up over this share of frames.
const MILD_LOSS: f64 = 0.03;

/// What the LAN does to each copy of a frame. The chances are from 0 to 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weather {
    /// The chance that it is lost.
    pub loss: f64,
    /// The chance that it comes twice.
    pub duplication: f64,
    /// The chance that a bit is flipped or its end is cut off.
    pub corruption: f64,
    /// The least time that it travels.
    pub latency: Duration,
    /// The most that is added to that. Frames overtake each other by as much.
    pub jitter: Duration,
    /// The chance that it straggles.
    pub straggling: f64,
    /// The most that straggling adds.
    pub straggle: Duration,
}

impl Weather {
    /// Every frame arrives once, in order, after 20 µs.
    pub const CLEAR: Self = Self {
        loss: 0.0,
        duplication: 0.0,
        corruption: 0.0,
        latency: Duration::from_micros(20),
        jitter: Duration::ZERO,
        straggling: 0.0,
        straggle: Duration::ZERO,
    };
}

/// What the cluster's stations have sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Frames about station membership.
    pub station_frames: u64,
    /// Frames about changes of group views.
    pub control_frames: u64,
    /// Frames with messages and responses.
    pub group_frames: u64,
    /// Frames that keep the global clock.
    pub clock_frames: u64,
    /// Copies that the weather, a cut or the script dropped.
    pub lost_copies: u64,
    /// The station that sent the latest frame.
    pub last_sender: usize,
}

/// Sees each frame once, as it leaves its sender. The passage leads back to that station.
type Tap = Box<dyn Fn(Passage<'_>)>;

pub(super) struct Network {
    weather: Weather,
    pub(super) obstacles: Obstacles,
    pub(super) in_flight: InFlight,
    tap: Option<Tap>,
    traffic: Traffic,
}

impl Traffic {
    /// Frames of all layers.
    pub fn frames(self) -> u64 {
        self.station_frames + self.control_frames + self.group_frames + self.clock_frames
    }
}

impl Network {
    pub(super) fn new() -> Self {
        Self {
            weather: Weather::CLEAR,
            obstacles: Obstacles::default(),
            in_flight: InFlight::default(),
            tap: None,
            traffic: Traffic::default(),
        }
    }

    /// A crash takes the frames that wait in the link, and may take any others not yet there.
    pub(super) fn lose_last_words(&mut self, station: usize, now: Time, rng: &mut Rng) {
        let loss = rng.f64();
        self.in_flight.lose(|it| it.from == station && (it.departure > now || rng.f64() < loss));
    }

    /// Sends a copy on its way, as the weather has it.
    fn launch(&mut self, sent: &Arrival, to: usize, rng: &mut Rng) {
        let weather = self.weather;
        for _ in 0..1 + usize::from(rng.f64() < weather.duplication) {
            let mut time = sent.departure + weather.latency + up_to(weather.jitter, rng);
            if rng.f64() < weather.straggling {
                time += up_to(weather.straggle, rng) / (1 << rng.u32(..8));
            }
            let damaged = rng.f64() < weather.corruption;
            let frame = if damaged { damage(&sent.frame, rng) } else { sent.frame.clone() };
            self.in_flight.add(Arrival { time, to, frame, ..*sent });
        }
    }
}

pub(super) fn up_to(most: Duration, rng: &mut Rng) -> Duration {
    Duration::from_nanos(rng.u64(..=most.as_nanos() as u64))
}

fn damage(frame: &[u8], rng: &mut Rng) -> Rc<[u8]> {
    let (mut bytes, place) = (frame.to_vec(), rng.usize(..frame.len()));
    if rng.bool() {
        bytes[place] ^= 1 << rng.u8(..8);
    } else {
        bytes.truncate(place);
    }
    bytes.into()
}

impl Cluster {
    /// What the stations have sent so far.
    pub fn traffic(&self) -> Traffic {
        self.network.traffic
    }

    pub(crate) fn set_tap(&mut self, tap: Option<Tap>) {
        self.network.tap = tap;
    }

    /// Changes what happens to frames from now on.
    pub fn set_weather(&mut self, weather: Weather) {
        trace!(self, "{weather:?}");
        if weather.loss + weather.corruption + weather.straggling > MILD_LOSS
            || weather.latency + weather.jitter > self.setup.suspect_after / 20
        {
            self.admit(Faults::Splits);
        }
        self.network.weather = weather;
    }

    /// Hands any bytes to station `to` at once, as if station `from` had sent them.
    pub fn inject(&mut self, from: usize, to: usize, frame: &[u8]) {
        let (time, source) = (self.now, self.hosts[from].address);
        self.arrive(Arrival { time, from, to, source, frame: frame.into(), departure: time });
    }

    /// Puts a frame on the LAN, for its addressee or its subscribers.
    pub(super) fn spread(&mut self, from: usize, target: Address, frame: &[u8], departure: Time) {
        let traffic = &mut self.network.traffic;
        let (protocol, count) = match frame.get(PROTOCOL_OFFSET).map(|kind| kind & 0x7f) {
            Some(1) => (Protocol::Stations, &mut traffic.station_frames),
            Some(2) => (Protocol::Control, &mut traffic.control_frames),
            Some(3) => (Protocol::Group, &mut traffic.group_frames),
            Some(4) => (Protocol::Clock, &mut traffic.clock_frames),
            _ => return self.fail(format!("Conduct: s{from} sends a frame with no envelope")),
        };
        let multicast = target.is_multicast();
        if !self.hosts[from].is_foreign() {
            *count += 1;
            traffic.last_sender = from;
            if let Some(tap) = &self.network.tap {
                tap(Passage { from, to: from, multicast, protocol, frame });
            }
        }
        if self.trace.frames {
            let addressee = self.hosts.iter().position(|it| it.address == target);
            let to = addressee.map_or("*".into(), |to| format!("s{to}"));
            trace!(self, "    s{from} > {to} {} B {}", frame.len(), describe_frame(frame));
        }
        let padding = &[0; SHORTEST_FRAME_BYTES][frame.len().min(SHORTEST_FRAME_BYTES)..];
        let padded: Rc<[u8]> =
            if padding.is_empty() { frame.into() } else { [frame, padding].concat().into() };
        let sender = &self.hosts[from];
        let source = sender.address;
        let sent = Arrival { time: departure, from, to: from, source, frame: padded, departure };
        for (to, (host, station)) in self.hosts.iter().zip(&self.stations).enumerate() {
            let Some(station) = station.as_ref().filter(|_| to != from) else { continue };
            // Between clusters, the worst case is a card that filters nothing.
            let is_open =
                || station.subscriptions.contains(&target) || host.cluster != sender.cluster;
            if !(target == host.address || (multicast && is_open())) {
                continue;
            }
            let passage = Passage { from, to, multicast, protocol, frame };
            if frame.len() > host.mtu
                || !(sender.link.is_up(departure) && host.link.is_up(departure))
                || self.network.obstacles.stop(passage, departure, &mut self.rng)
                || self.rng.f64() < self.network.weather.loss
            {
                self.network.traffic.lost_copies += 1;
                if self.trace.frames {
                    trace!(self, "        lost to s{to}");
                }
            } else {
                self.network.launch(&sent, to, &mut self.rng);
            }
        }
    }
}
