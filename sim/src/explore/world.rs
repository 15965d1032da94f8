//! The state of a whole cluster, and what each step does to it.

use std::hash::{Hash, Hasher};
use std::rc::Rc;
use std::time::Duration;

use xamp::Qos;
use xamp_lse::Time;

use super::runner::{Direct, Runner};
use super::station::{Frame, Input, Station, address_of};
use super::step::{Fate, Link, Step};
use super::{Problem, Request, Role, Scenario};
use crate::{Faults, History};

/// One receiver's copy of a frame.
#[derive(Clone, Hash)]
pub(super) struct Flight {
    pub(super) link: Link,
    pub(super) frame: Rc<Frame>,
}

#[derive(Clone)]
pub(super) struct World<'a> {
    pub(super) scenario: &'a Scenario,
    pub(super) now: Time,
    pub(super) stations: Vec<Rc<Station>>,
    /// By link, and then oldest first, so that it does not matter which station stepped first.
    pub(super) flights: Vec<Flight>,
    /// Delayed frames and second copies, which outlive crashes and partitions.
    pub(super) stragglers: Vec<Flight>,
    /// The scenario's requests that have yet to be made.
    pub(super) requests: Vec<(usize, Request)>,
    pub(super) faults_used: usize,
    pub(super) cut_off: Option<usize>,
    pub(super) paused: Option<usize>,
    /// The last time that anything happened but the sending of idle frames.
    pub(super) stirred_at: Time,
    /// The worst that has happened, which tells the checker how much to demand.
    hardship: Faults,
}

impl Hash for World<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.stations.iter().for_each(|station| station.identity().hash(hasher));
        (self.now, self.stirred_at, &self.flights, &self.stragglers, &self.requests).hash(hasher);
        (self.faults_used, self.cut_off, self.paused, self.hardship as u8).hash(hasher);
    }
}

impl<'a> World<'a> {
    /// The state from which the search starts.
    pub(super) fn new(scenario: &'a Scenario) -> Result<Self, Problem> {
        let now = Time::ZERO + Duration::from_secs(1);
        let mut world = Self {
            scenario,
            now,
            stations: (scenario.leads.iter().enumerate())
                .map(|(index, &lead)| Rc::new(Station::new(index, lead)))
                .collect(),
            flights: Vec::new(),
            stragglers: Vec::new(),
            requests: Vec::new(),
            faults_used: 0,
            cut_off: None,
            paused: None,
            stirred_at: now,
            hardship: Faults::Mild,
        };
        for station in 0..scenario.stations {
            world.start(station, scenario.roles[station], &mut Direct)?;
        }
        if !scenario.is_cold {
            world.run_to_rest(&mut Direct)?;
        }
        for &step in &scenario.prelude {
            world.take(step, &mut Direct)?;
        }
        if scenario.rests_after_prelude {
            world.run_to_rest(&mut Direct)?;
        }
        Ok(Self { requests: scenario.requests.clone(), faults_used: 0, ..world })
    }

    pub(super) fn take(&mut self, step: Step, runner: &mut impl Runner) -> Result<(), Problem> {
        runner.announce(self, step);
        self.faults_used += usize::from(step.is_fault());
        if step.is_fault() || matches!(step, Step::Late(_) | Step::Request(..)) {
            self.stirred_at = self.now;
        }
        match step {
            Step::Frame(link, fate) => self.decide_fate(link, fate, runner)?,
            Step::Late(index) => {
                let flight = self.stragglers.remove(index);
                self.deliver(flight, false, runner)?;
            }
            Step::Turn(station) => self.give(station, Input::Turn, runner)?,
            Step::Wait | Step::Timeout => self.now = self.next_deadline().unwrap_or(self.now),
            Step::Request(station, request) => {
                let index = self.requests.iter().position(|it| it.0 == station);
                index.map(|index| self.requests.remove(index));
                self.give(station, Input::Request(request), runner)?;
            }
            Step::Send(station) => {
                self.give(station, Input::Request(Qos::Atomic.into()), runner)?;
            }
            Step::Consume(station) => {
                self.give(station, Input::Request(Request::Consume), runner)?
            }
            Step::Check(station) => self.give(station, Input::Check, runner)?,
            Step::Crash(station) => self.crash(station, runner)?,
            Step::Restart(station) => {
                self.crash(station, runner)?;
                let roles = Some(self.scenario.roles[station]).filter(|it| !it.is_empty());
                self.start(station, roles.unwrap_or(&[Role::Member]), runner)?;
            }
            Step::Split(station) => {
                (self.cut_off, self.hardship) = (Some(station), Faults::Splits);
                self.flights.retain(|it| it.link.from != station && it.link.to != station);
            }
            Step::Pause(station) => {
                self.resume(runner)?;
                (self.paused, self.hardship) = (Some(station), Faults::Splits);
                self.requests.retain(|it| it.0 != station);
            }
            Step::Heal => {
                self.cut_off = None;
                self.resume(runner)?;
            }
        }
        Ok(())
    }

    /// Whether a station is up and not paused.
    pub(super) fn is_active(&self, station: usize) -> bool {
        self.stations[station].engine.is_some() && self.paused != Some(station)
    }

    pub(super) fn active(&self) -> impl Iterator<Item = usize> + Clone {
        (0..self.stations.len()).filter(|&station| self.is_active(station))
    }

    pub(super) fn are_connected(&self, first: usize, second: usize) -> bool {
        (self.cut_off == Some(first)) == (self.cut_off == Some(second))
    }

    /// The first deadline that is still to come.
    pub(super) fn next_deadline(&self) -> Option<Time> {
        let deadlines = self.active().filter_map(|station| self.stations[station].deadline);
        deadlines.filter(|&deadline| deadline > self.now).min()
    }

    pub(super) fn oldest_on(&self, link: Link) -> usize {
        self.flights.partition_point(|flight| flight.link < link)
    }

    /// Stands for all that the checker is shown.
    pub(super) fn history_identity(&self) -> u64 {
        let logs =
            Vec::from_iter(self.stations.iter().map(|station| station.programs.logs.identity()));
        super::identity::hash_of((logs, self.hardship as u8))
    }

    /// Has the checker judge the members' logs.
    pub(super) fn judge(&self, settled: bool) -> Result<(), Problem> {
        let history = History {
            members: self.stations.iter().flat_map(|it| it.programs.logs.members.clone()).collect(),
            expect: self.scenario.is_judged_with_expect,
            faults: self.hardship,
            settled,
        };
        history.check().first().map_or(Ok(()), |violation| Err(violation.to_string()))
    }

    fn decide_fate(
        &mut self,
        link: Link,
        fate: Fate,
        runner: &mut impl Runner,
    ) -> Result<(), Problem> {
        let flight = self.flights.remove(self.oldest_on(link));
        if let Fate::Delay | Fate::Duplicate = fate {
            self.stragglers.push(flight.clone());
        }
        match fate {
            Fate::Lose | Fate::Delay => Ok(()),
            _ => self.deliver(flight, fate == Fate::Batch, runner),
        }
    }

    fn deliver(
        &mut self,
        Flight { link, frame }: Flight,
        is_batched: bool,
        runner: &mut impl Runner,
    ) -> Result<(), Problem> {
        self.give(link.to, Input::Frame { from: link.from, frame, is_batched }, runner)
    }

    /// Gives a station an input, and puts what it sends in flight.
    fn give(&mut self, from: usize, input: Input, runner: &mut impl Runner) -> Result<(), Problem> {
        for frame in runner.run(&mut self.stations[from], self.now, input)? {
            if self.stirred_at < self.now && !frame.is_idle() {
                self.stirred_at = self.now;
            }
            for to in (0..self.stations.len()).filter(|&to| to != from) {
                let is_addressed = frame.target.is_multicast() || frame.target == address_of(to);
                if is_addressed && self.are_connected(from, to) && self.is_up(to) {
                    let link = Link { from, to };
                    let place = self.flights.partition_point(|flight| flight.link <= link);
                    self.flights.insert(place, Flight { link, frame: frame.clone() });
                }
            }
        }
        if !self.is_up(from) {
            self.flights.retain(|flight| flight.link.to != from);
            self.requests.retain(|it| it.0 != from);
        }
        Ok(())
    }

    pub(super) fn is_up(&self, station: usize) -> bool {
        self.stations[station].engine.is_some()
    }

    fn start(
        &mut self,
        station: usize,
        roles: &[Role],
        runner: &mut impl Runner,
    ) -> Result<(), Problem> {
        let expect = self.scenario.has_expect.then_some(self.stations.len());
        self.give(station, Input::Start { expect }, runner)?;
        roles
            .iter()
            .try_for_each(|&it| self.give(station, Input::Request(Request::Join(it)), runner))
    }

    /// Its frames in flight are lost. The schedules in which some arrive first are explored, too.
    fn crash(&mut self, station: usize, runner: &mut impl Runner) -> Result<(), Problem> {
        if !self.is_up(station) {
            return Ok(());
        }
        self.hardship = self.hardship.max(Faults::Crashes);
        self.paused.take_if(|paused| *paused == station);
        self.flights.retain(|flight| flight.link.from != station);
        self.give(station, Input::Crash, runner)
    }

    /// The paused station reads all that has piled up, sender by sender, before its next turn.
    fn resume(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        let Some(station) = self.paused.take() else { return Ok(()) };
        let waiting = Vec::from_iter(self.flights.extract_if(.., |it| it.link.to == station));
        waiting.into_iter().try_for_each(|flight| self.deliver(flight, true, runner))
    }
}
