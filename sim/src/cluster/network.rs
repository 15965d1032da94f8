//! The LAN: a switch that treats each receiver's copy of a frame on its own.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use fastrand::Rng;
use xamp::engine::describe_frame;
use xamp_abstract_net::{Address, Protocol};
use xamp_lse::Time;

use super::station::address_of;
use super::{Cluster, trace};
use crate::Faults;

/// Cards pad shorter frames to this.
const SHORTEST_FRAME_BYTES: usize = 46;
/// Where the envelope names the protocol, below the flag of a selective frame.
const PROTOCOL_OFFSET: usize = 7;
/// No station is given up over this share of frames, nor over so many in a row.
const MILD_LOSS: f64 = 0.03;
const MILD_DROPS: usize = 3;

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

/// What the stations have sent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// Frames about station membership.
    pub station_frames: u64,
    /// Frames about changes of group views.
    pub control_frames: u64,
    /// Frames with messages and responses.
    pub group_frames: u64,
    /// Copies that the weather, a cut or the script dropped.
    pub lost_copies: u64,
    /// The station that sent the latest frame.
    pub last_sender: usize,
}

pub(super) struct Arrival {
    pub(super) time: Time,
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) frame: Rc<[u8]>,
    /// When it leaves its sender's link.
    departure: Time,
}

struct Filter {
    matches: Box<dyn FnMut(Passage<'_>) -> bool>,
    remaining: usize,
}

pub(super) struct Network {
    weather: Weather,
    /// By sender, then by receiver.
    cut: Vec<Vec<bool>>,
    filters: Vec<Filter>,
    /// By time of arrival, then in the order sent.
    in_flight: BTreeMap<(Time, u64), Arrival>,
    copies: u64,
    traffic: Traffic,
}

impl Network {
    pub(super) fn new(stations: usize) -> Self {
        Self {
            weather: Weather::CLEAR,
            cut: vec![vec![false; stations]; stations],
            filters: Vec::new(),
            in_flight: BTreeMap::new(),
            copies: 0,
            traffic: Traffic::default(),
        }
    }

    pub(super) fn next_arrival(&mut self, by: Time) -> Option<Arrival> {
        self.in_flight.first_entry().filter(|first| first.key().0 <= by).map(|it| it.remove())
    }

    /// When all that is now in flight will have arrived.
    pub(super) fn last_arrival(&self) -> Option<Time> {
        self.in_flight.last_key_value().map(|(key, _)| key.0)
    }

    /// A crash takes the frames that wait in the link, and may take any others not yet there.
    pub(super) fn lose_last_words(&mut self, station: usize, now: Time, rng: &mut Rng) {
        let loss = rng.f64();
        self.in_flight
            .retain(|_, it| it.from != station || (it.departure <= now && rng.f64() > loss));
    }

    fn drops(&mut self, passage: Passage<'_>, rng: &mut Rng) -> bool {
        if let Some(index) = self.filters.iter_mut().position(|filter| (filter.matches)(passage)) {
            self.filters[index].remaining -= 1;
            self.filters.retain(|filter| filter.remaining > 0);
            return true;
        }
        self.cut[passage.from][passage.to] || rng.f64() < self.weather.loss
    }

    fn launch(&mut self, from: usize, to: usize, frame: &Rc<[u8]>, departure: Time, rng: &mut Rng) {
        let weather = self.weather;
        for _ in 0..1 + usize::from(rng.f64() < weather.duplication) {
            let mut time = departure + weather.latency + up_to(weather.jitter, rng);
            if rng.f64() < weather.straggling {
                time += up_to(weather.straggle, rng) / (1 << rng.u32(..8));
            }
            let damaged = rng.f64() < weather.corruption;
            let frame = if damaged { damage(frame, rng) } else { frame.clone() };
            self.copies += 1;
            self.in_flight
                .insert((time, self.copies), Arrival { time, from, to, frame, departure });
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

    /// Drops all frames from one station to another, but not the other way.
    pub fn cut(&mut self, from: usize, to: usize) {
        trace!(self, "CUT s{from} -> s{to}");
        self.admit(Faults::Splits);
        self.network.cut[from][to] = true;
    }

    /// Cuts `side` off from the other stations, both ways. The frames in flight are lost, too.
    pub fn partition(&mut self, side: &[usize]) {
        trace!(self, "PARTITION {side:?} from the others");
        self.admit(Faults::Splits);
        for (from, row) in self.network.cut.iter_mut().enumerate() {
            for (to, cut) in row.iter_mut().enumerate() {
                *cut |= side.contains(&from) != side.contains(&to);
            }
        }
        self.network.in_flight.retain(|_, it| side.contains(&it.from) == side.contains(&it.to));
    }

    /// Drops the next `count` copies for which `matches` holds. It sees every copy until then.
    pub fn drop_frames(
        &mut self,
        count: usize,
        matches: impl FnMut(Passage<'_>) -> bool + 'static,
    ) {
        if self.network.filters.iter().fold(count, |sum, it| sum.saturating_add(it.remaining))
            > MILD_DROPS
        {
            self.admit(Faults::Splits);
        }
        if count > 0 {
            self.network.filters.push(Filter { matches: Box::new(matches), remaining: count });
        }
    }

    /// Undoes every cut, partition and `drop_frames`.
    pub fn heal(&mut self) {
        trace!(self, "HEAL");
        self.network.cut.iter_mut().for_each(|row| row.fill(false));
        self.network.filters.clear();
    }

    /// Hands any bytes to station `to` at once, as if station `from` had sent them.
    pub fn inject(&mut self, from: usize, to: usize, frame: &[u8]) {
        self.arrive(Arrival { time: self.now, from, to, frame: frame.into(), departure: self.now });
    }

    /// Puts a frame on the LAN, for its addressee or its subscribers.
    pub(super) fn spread(&mut self, from: usize, target: Address, frame: &[u8], departure: Time) {
        let traffic = &mut self.network.traffic;
        let (protocol, count) = match frame.get(PROTOCOL_OFFSET).map(|kind| kind & 0x7f) {
            Some(1) => (Protocol::Stations, &mut traffic.station_frames),
            Some(2) => (Protocol::Control, &mut traffic.control_frames),
            Some(3) => (Protocol::Group, &mut traffic.group_frames),
            _ => return self.fail(format!("Conduct: s{from} sends a frame with no envelope")),
        };
        *count += 1;
        traffic.last_sender = from;
        if self.trace.frames {
            let addressee = (0..self.stations.len()).find(|&it| address_of(it) == target);
            let to = addressee.map_or("*".into(), |to| format!("s{to}"));
            trace!(self, "    s{from} > {to} {} B {}", frame.len(), describe_frame(frame));
        }
        let multicast = target.is_multicast();
        let padding = &[0; SHORTEST_FRAME_BYTES][frame.len().min(SHORTEST_FRAME_BYTES)..];
        let padded: Rc<[u8]> =
            if padding.is_empty() { frame.into() } else { [frame, padding].concat().into() };
        for to in (0..self.stations.len()).filter(|&to| to != from) {
            let Some(receiver) = &self.stations[to] else { continue };
            if target != address_of(to) && !receiver.subscriptions.contains(&target) {
                continue;
            }
            if frame.len() > self.setup.mtus[to]
                || self
                    .network
                    .drops(Passage { from, to, multicast, protocol, frame }, &mut self.rng)
            {
                self.network.traffic.lost_copies += 1;
                if self.trace.frames {
                    trace!(self, "        lost to s{to}");
                }
            } else {
                self.network.launch(from, to, &padded, departure, &mut self.rng);
            }
        }
    }
}
