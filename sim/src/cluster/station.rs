//! One station's life: start, pause, crash and stop.

use std::collections::BTreeMap;
use std::time::Duration;

use xamp::Status;
use xamp::engine::{Engine, Settings};
use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::{Time, earliest};
use xamp_mgs::Ballot;

use super::clocks::Clocks;
use super::cycle::Cycle;
use super::flight::Arrival;
use super::host::Run;
use super::network::up_to;
use super::{Cluster, Member, trace};
use crate::Faults;

/// A receive ring holds so many frames, and drops any more.
const INBOX_FRAMES: usize = 512;

/// One run of one station.
pub(super) struct Station {
    pub(super) engine: Engine,
    pub(super) incarnation: Incarnation,
    pub(super) judged_view: Option<Ballot>,
    pub(super) clocks: Clocks,
    pub(super) inbox: Vec<Arrival>,
    /// An address is here once for each subscription.
    pub(super) subscriptions: Vec<Address>,
    /// Those that may still get events.
    pub(super) members: Vec<Member>,
    /// When its link will have sent all that it has taken.
    pub(super) link_idle_at: Time,
    /// Its link had no room when it last tried to send.
    pub(super) is_out_of_room: bool,
    pub(super) wake_at: Option<Time>,
    /// Turns in a row after which it wanted another at once, with nothing to show for it.
    pub(super) futile_turns: u32,
    pub(super) stopping: bool,
    /// The end of its latest pause.
    paused_until: Option<Time>,
    /// When its host lets it run, if not always.
    pub(super) starvation: Option<Cycle>,
}

impl Station {
    pub(super) fn next_turn(&self, now: Time) -> Option<Time> {
        let wanted = self.wake_at?.max(self.paused_until.unwrap_or(now)).max(now);
        Some(self.starvation.map_or(wanted, |it| it.next_on(wanted)))
    }
}

impl Cluster {
    /// The cluster's stations that are up, paused and stopping ones included.
    pub fn running(&self) -> impl Iterator<Item = usize> {
        (0..self.stations.len())
            .filter(|&it| self.stations[it].is_some() && !self.hosts[it].is_foreign())
    }

    /// Whether a station is up, and neither paused nor stopping.
    pub fn is_active(&self, station: usize) -> bool {
        self.stations[station]
            .as_ref()
            .is_some_and(|it| !it.stopping && it.paused_until <= Some(self.now))
    }

    /// The status of a station, unless it is down.
    pub fn status(&self, station: usize) -> Option<Status> {
        Some(self.stations[station].as_ref()?.engine.status())
    }

    /// One counter of a station's present incarnation. It is 0 while the station is down.
    pub fn counter(&self, station: usize, name: &str) -> u64 {
        let mut counters = self.status(station).into_iter().flat_map(|it| it.counters);
        counters.find(|&(it, _)| it == name).map_or(0, |(_, value)| value)
    }

    /// How many values a station's engine holds in all its tables and queues, going by its `Debug`
    /// text. It measures memory in a way that no allocator blurs.
    pub fn state_values(&self, station: usize) -> usize {
        let running = self.stations[station].as_ref();
        running.map_or(0, |it| format!("{:?}", it.engine).matches(',').count())
    }

    /// The sum of each counter over all engines that ever ran.
    pub fn counters(&self) -> BTreeMap<&'static str, u64> {
        let mut sums = self.past_counters.clone();
        for (name, value) in
            self.running().flat_map(|it| self.status(it)).flat_map(|it| it.counters)
        {
            *sums.entry(name).or_default() += value;
        }
        sums
    }

    /// Starts a new incarnation of a station. One that is up crashes first.
    pub fn start(&mut self, station: usize) {
        self.crash(station);
        self.hosts[station].run = Run::Since(self.now);
        let host = &self.hosts[station];
        let incarnation = Incarnation(self.rng.u64(..));
        let clocks = Clocks::new(host.clock, &mut self.rng);
        let settings = Settings {
            name: host.name.clone(),
            cluster: host.cluster.clone(),
            incarnation,
            mtu: Some(host.mtu),
            expect: host.expect,
            tie_breaker: host.expect.and(self.setup.tie_breaker).map(|it| format!("s{it}")),
            suspect_after: self.setup.suspect_after,
            remove_after: self.setup.remove_after,
            clock: clocks.source(self.now),
            wire_versions: host.wire_versions,
        };
        trace!(self, "START s{station} as {:x}", settings.incarnation.0);
        self.watch.note_start(settings.incarnation, host);
        self.stations[station] = Some(Station {
            incarnation: settings.incarnation,
            judged_view: None,
            engine: Engine::new(settings, clocks.local(self.now)),
            clocks,
            inbox: Vec::new(),
            subscriptions: Vec::new(),
            members: Vec::new(),
            link_idle_at: self.now,
            is_out_of_room: false,
            wake_at: Some(self.now),
            futile_turns: 0,
            stopping: false,
            paused_until: None,
            starvation: None,
        });
    }

    /// Kills a station. Its members first read all that it held for them, so that they answer for it.
    pub fn crash(&mut self, station: usize) {
        if self.stations[station].is_none() {
            return;
        }
        self.admit(Faults::Crashes);
        self.network.lose_last_words(station, self.now, &mut self.rng);
        for member in self.shut_down(station) {
            self.history.members[member.0].read_all_before_crash = true;
        }
        for (program, log) in self.programs.iter().zip(&mut self.history.members) {
            log.crashed |= program.station == station && !log.has_ended();
        }
        trace!(self, "CRASH s{station}");
    }

    /// Tells a station to stop. It is down once it has.
    pub fn stop(&mut self, station: usize) {
        let Some(running) = &mut self.stations[station] else { return };
        trace!(self, "STOP s{station}");
        running.stopping = true;
        running.engine.stop();
        for member in &running.members {
            let log = &mut self.history.members[member.0];
            (log.leaving, log.stopped) = (true, true);
        }
        self.wake(station);
    }

    /// Gives a station no turn for a while. Its frames wait, as far as its ring holds them.
    pub fn pause(&mut self, station: usize, duration: Duration) {
        let Some(running) = &mut self.stations[station] else { return };
        trace!(self, "PAUSE s{station} for {duration:?}");
        let recently =
            running.paused_until.is_some_and(|end| self.now < end + self.setup.suspect_after);
        running.paused_until = running.paused_until.max(Some(self.now + duration));
        if recently || duration > self.setup.suspect_after / 4 {
            self.admit(Faults::Splits);
        }
    }

    /// Lets a station run only for a `slice` after each `gap`, until [`heal`](Self::heal).
    pub fn starve(&mut self, station: usize, slice: Duration, gap: Duration) {
        let Some(running) = &mut self.stations[station] else { return };
        trace!(self, "STARVE s{station}: it runs for {slice:?} after each {gap:?}");
        running.starvation = Some(Cycle { since: self.now, off: gap, on: slice });
        self.admit(Faults::Splits);
    }

    /// Takes a station down, and returns the members that had not ended.
    pub(super) fn shut_down(&mut self, station: usize) -> Vec<Member> {
        let members = self.stations[station].as_ref().map(|it| it.members.clone());
        let members = members.unwrap_or_default();
        members.iter().for_each(|&member| self.note_silence(member));
        // The members of a circle wait for each other.
        while members.iter().filter(|&&member| self.read_event_of(member, false)).count() > 0 {}
        let Some(gone) = self.stations[station].take() else { return Vec::new() };
        self.hosts[station].run = Run::Ended(self.now);
        for (name, value) in gone.engine.status().counters {
            *self.past_counters.entry(name).or_default() += value;
        }
        gone.members
    }

    pub(super) fn arrive(&mut self, arrival: Arrival) {
        let station = arrival.to;
        if let Some(running) = &mut self.stations[station]
            && running.inbox.len() < INBOX_FRAMES
        {
            running.inbox.push(arrival);
            self.wake(station);
        }
    }

    /// Gives a station a turn soon, as after any input.
    pub(super) fn wake(&mut self, station: usize) {
        if let Some(running) = &mut self.stations[station] {
            let soon = self.now + up_to(self.setup.reaction, &mut self.rng);
            running.wake_at = earliest(running.wake_at, Some(soon));
        }
    }
}
