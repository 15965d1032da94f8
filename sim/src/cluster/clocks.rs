//! The stations' clocks, and a standing check of the global clock against the truth.
//!
//! Just before and after each correction, a station's reading is held against its own last one, and
//! against that of every station that has taken up the same view's time. In between, readings and
//! bounds are straight lines, so those are the worst moments.

use std::time::Duration;

use fastrand::Rng;
use xamp::engine::ClockSource;
use xamp_lse::Time;
use xamp_sync::{Dial, Oscillator, Reading};

use super::network::up_to;
use super::{Cluster, trace};

/// What a true wall clock reads when a simulation starts.
const START_OF_RUN: Duration = Duration::from_secs(1_800_000_000);

/// What is wrong with a host's clocks. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct ClockFaults {
    /// How far its wall clock is ahead.
    pub offset_nanoseconds: i64,
    /// How much its oscillator gains, within ±50,000.
    pub drift_ppm: f64,
    /// The most by which an arrival is stamped late, or a departure early.
    pub stamp_jitter: Duration,
    /// Whether its link does not stamp the frames that arrive.
    pub lacks_arrivals: bool,
    /// Whether it does not stamp those that leave.
    pub lacks_departures: bool,
}

/// One reading of a station's global clock.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct GlobalReading {
    /// Since the Unix epoch.
    pub nanoseconds: u64,
    /// The bound that the station states.
    pub error: Duration,
    /// Names the time base.
    pub base: u64,
}

/// The clocks of one run of a station.
pub(super) struct Clocks {
    /// How far its monotonic clock is ahead of the simulation's when that is zero.
    lead: Duration,
    oscillator: Oscillator,
    faults: ClockFaults,
    /// Its own, so that stamps take no chance away from the rest of a run.
    rng: Rng,
    /// Frames that arrived before this have lost their stamps to a step of the wall clock.
    stepped_at: Option<Time>,
    dial: Option<Dial>,
    /// The highest reading so far in each base.
    highest: Vec<(u64, u64)>,
}

impl Clocks {
    pub(super) fn new(faults: ClockFaults, rng: &mut Rng) -> Self {
        let lead = up_to(Duration::from_secs(1000), rng);
        Self {
            lead,
            oscillator: Oscillator::drifting(faults.drift_ppm),
            faults,
            rng: Rng::with_seed(lead.as_nanos() as u64),
            stepped_at: None,
            dial: None,
            highest: Vec::new(),
        }
    }

    pub(super) fn source(&self, now: Time) -> ClockSource {
        let wall = (now + START_OF_RUN).nanoseconds();
        ClockSource::Wall(Duration::from_nanos(
            wall.saturating_add_signed(self.faults.offset_nanoseconds),
        ))
    }

    /// What the monotonic clock reads at a true time.
    pub(super) fn local(&self, time: Time) -> Time {
        Time::ZERO + self.lead + self.oscillator.count(time.since(Time::ZERO))
    }

    /// The true time at which the monotonic clock reaches `local`.
    pub(super) fn truth(&self, local: Time) -> Time {
        Time::ZERO + self.oscillator.time_to_count(local.since(Time::ZERO + self.lead))
    }

    /// The stamp of a frame that `arrived`, and is taken `now`.
    pub(super) fn stamp_arrival(&mut self, arrived: Time, now: Time) -> Time {
        let is_unstamped = self.faults.lacks_arrivals || Some(arrived) <= self.stepped_at;
        let stamp = arrived + up_to(self.faults.stamp_jitter, &mut self.rng);
        self.local(if is_unstamped { now } else { stamp.min(now) })
    }

    pub(super) fn stamp_departure(&mut self, left: Time) -> Option<Time> {
        let stamp = left - up_to(self.faults.stamp_jitter, &mut self.rng);
        (!self.faults.lacks_departures).then(|| self.local(stamp))
    }

    fn read(&self, now: Time) -> Option<(&Dial, Reading)> {
        self.dial.as_ref().map(|dial| (dial, dial.read(self.local(now))))
    }

    /// Returns by how much the reading at `now` is below an earlier one of its base.
    fn setback(&mut self, now: Time) -> u64 {
        let Some((dial, Reading { nanoseconds, .. })) = self.read(now) else { return 0 };
        let base = dial.base();
        match self.highest.iter_mut().find(|it| it.0 == base) {
            Some((_, highest)) => {
                std::mem::replace(highest, nanoseconds).saturating_sub(nanoseconds)
            }
            None => {
                self.highest.push((base, nanoseconds));
                0
            }
        }
    }
}

impl Cluster {
    /// Sets what is wrong with a host's clocks, from its next start on.
    pub fn set_clock_faults(&mut self, station: usize, faults: ClockFaults) {
        trace!(self, "CLOCK of s{station}: {faults:?}");
        self.hosts[station].clock = faults;
    }

    /// Steps a host's wall clock. The frames that wait there lose their stamps.
    pub fn step_wall_clock(&mut self, station: usize, nanoseconds: i64) {
        trace!(self, "WALL CLOCK of s{station} steps by {nanoseconds} ns");
        self.hosts[station].clock.offset_nanoseconds += nanoseconds;
        if let Some(running) = &mut self.stations[station] {
            running.clocks.stepped_at = Some(self.now);
        }
    }

    /// What a true wall clock reads, in nanoseconds since the Unix epoch.
    pub fn true_time(&self) -> u64 {
        (self.now + START_OF_RUN).nanoseconds()
    }

    /// What a station's global clock reads, unless it is down or not yet synchronised.
    pub fn global_time(&self, station: usize) -> Option<GlobalReading> {
        let (dial, reading) = self.stations[station].as_ref()?.clocks.read(self.now)?;
        Some(GlobalReading {
            nanoseconds: reading.nanoseconds,
            error: reading.error,
            base: dial.base(),
        })
    }

    /// How far apart the global clocks of the running stations truly are, if all have taken up the
    /// time of their present station view, and that is one and the same.
    pub fn clock_spread(&self) -> Option<Duration> {
        let (mut era, mut least, mut most) = (None, u64::MAX, 0);
        for station in self.running().filter_map(|it| self.stations[it].as_ref()) {
            let (dial, Reading { nanoseconds, .. }) = station.clocks.read(self.now)?;
            let own = (station.engine.station_view()?.id(), dial.base());
            if dial.view() != own.0 || *era.get_or_insert(own) != own {
                return None;
            }
            (least, most) = (least.min(nanoseconds), most.max(nanoseconds));
        }
        Some(Duration::from_nanos(most.saturating_sub(least)))
    }

    /// Judges a station's global clock if it has been corrected. Call it after each input.
    pub(super) fn look_at_clock(&mut self, station: usize) {
        let running = self.stations[station].as_mut();
        let Some(&dial) = running.and_then(|it| it.engine.poll_dial()) else { return };
        self.judge_clock(station);
        if let Some(running) = &mut self.stations[station] {
            running.clocks.dial = Some(dial);
        }
        self.judge_clock(station);
    }

    fn judge_clock(&mut self, station: usize) {
        let setback = self.stations[station].as_mut().map_or(0, |it| it.clocks.setback(self.now));
        if setback > 0 {
            self.fail(format!("Clock: s{station} goes back by {setback} ns"));
        }
        let read = |station: usize| self.stations[station].as_ref()?.clocks.read(self.now);
        let Some((dial, own)) = read(station) else { return };
        let flaw = (0..self.stations.len()).find_map(|other| {
            let (theirs, reading) = read(other).filter(|(it, _)| it.view() == dial.view())?;
            let apart = Duration::from_nanos(own.nanoseconds.abs_diff(reading.nanoseconds));
            if theirs.base() != dial.base() {
                return Some(format!("s{other} are on different bases in view {}", dial.view()));
            }
            (apart > own.error + reading.error).then(|| {
                format!(
                    "s{other} are {apart:?} apart, with bounds of {:?}",
                    [own.error, reading.error]
                )
            })
        });
        if let Some(flaw) = flaw {
            self.fail(format!("Clock: s{station} and {flaw}"));
        }
    }
}
