//! The fair run that ends every schedule, and what it means to be at rest.
//!
//! With no further fault, each component must first come to rest as it is. Then the partition
//! heals and the dead restart, and the whole cluster must come to rest, be primary, and deliver one
//! more atomic message. A member with a prefetch limit keeps its backlog until all else is at rest.

use std::time::Duration;

use xamp::Status;
use xamp::engine::Engine;
use xamp_lse::Time;

use super::Problem;
use super::programs::is_sated;
use super::runner::Runner;
use super::station::SUSPECT_AFTER;
use super::step::Step;
use super::world::World;
use crate::{MemberLog, Outcome};

/// Longer than any wait between two tries at something, and one whole round of heartbeats.
const QUIET: Duration = SUSPECT_AFTER.checked_div(4).expect("4 is not 0");
/// No schedule goes on past this. It leaves room for the longest back-off, twice.
const END_OF_TIME: Duration = Duration::from_secs(30);
const MAX_STEPS_AT_ONE_TIME: usize = 10_000;

impl World<'_> {
    /// The first half of the fair run.
    pub(super) fn recover(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        self.stragglers.clear();
        self.finish_work(runner)?;
        self.requests.clear();
        self.judge(self.is_whole())?;
        self.demand_primary_majority()
    }

    /// The second half.
    pub(super) fn reunite(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        if !self.is_whole() {
            self.take(Step::Heal, runner)?;
        }
        for station in 0..self.stations.len() {
            if !self.is_up(station) {
                self.take(Step::Restart(station), runner)?;
            }
        }
        self.finish_work(runner)?;
        let speakers =
            self.active().filter_map(|it| Some((it, self.stations[it].programs.speaker()?.1)));
        let speakers = Vec::from_iter(speakers);
        speakers.iter().try_for_each(|&(station, _)| self.take(Step::Send(station), runner))?;
        self.finish_work(runner)?;
        self.judge(true)?;
        let logs = speakers
            .iter()
            .map(|&(station, log)| &self.stations[station].programs.logs.members[log]);
        let mut mute = logs.filter(|log| log.outcomes().next_back() != Some(Outcome::Ok));
        mute.next().map_or(Ok(()), |log| Err(format!("NoProgress: {} cannot send", log.name)))
    }

    /// Comes to rest with every backlog consumed.
    fn finish_work(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        loop {
            self.run_to_rest(runner)?;
            if self.sated().is_empty() {
                return Ok(());
            }
            while let Some(&station) = self.sated().first() {
                self.take(Step::Consume(station), runner)?;
            }
        }
    }

    /// The stations with a member that has reached its prefetch limit.
    pub(super) fn sated(&self) -> Vec<usize> {
        self.active().filter(|&station| self.members_at(station).any(is_sated)).collect()
    }

    pub(super) fn run_to_rest(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        loop {
            self.finish_instant(runner)?;
            if self.has_come_to_rest() {
                return Ok(());
            }
            self.demand_progress()?;
            self.take(Step::Wait, runner)?;
        }
    }

    /// Takes steps until only time can pass.
    pub(super) fn finish_instant(&mut self, runner: &mut impl Runner) -> Result<(), Problem> {
        for _ in 0..MAX_STEPS_AT_ONE_TIME {
            let Some(step) = self.prompt_steps().next() else { return Ok(()) };
            self.take(step, runner)?;
        }
        Err("Livelock: the stations never let time pass".into())
    }

    /// Whether all work is done, and nothing has stirred for a while or ever will.
    pub(super) fn has_come_to_rest(&self) -> bool {
        let is_quiet = self.now >= self.stirred_at + QUIET || self.next_deadline().is_none();
        is_quiet && self.unrest().is_none()
    }

    /// Fails if a cluster that is not at rest has run out of time, or of timers.
    pub(super) fn demand_progress(&self) -> Result<(), Problem> {
        match self.next_deadline() {
            Some(deadline) if deadline < Time::ZERO + END_OF_TIME => Ok(()),
            _ => Err(match self.unrest() {
                Some((station, why)) => format!("NoProgress: s{station} {why}"),
                None => "NotQuiet: the stations go on sending more than heartbeats".into(),
            }),
        }
    }

    fn is_whole(&self) -> bool {
        self.cut_off.or(self.paused).is_none()
    }

    fn status(&self, station: usize) -> Option<Status> {
        self.stations[station].engine.as_ref().map(Engine::status)
    }

    fn component_of(&self, station: usize) -> impl Iterator<Item = usize> + Clone {
        self.active().filter(move |&other| self.are_connected(station, other))
    }

    fn members_at(&self, station: usize) -> impl Iterator<Item = &MemberLog> + Clone {
        self.stations[station].programs.logs.members.iter().filter(|log| log.is_present())
    }

    /// The first station at which something is not as it should be at rest, and what.
    fn unrest(&self) -> Option<(usize, &'static str)> {
        let first_with = |unrest: fn(&Self, usize) -> Option<&'static str>| {
            self.active().find_map(|station| Some((station, unrest(self, station)?)))
        };
        first_with(Self::member_unrest).or_else(|| first_with(Self::station_unrest))
    }

    fn member_unrest(&self, station: usize) -> Option<&'static str> {
        let in_reach = self.component_of(station).flat_map(|it| self.members_at(it));
        self.members_at(station).find_map(|log| {
            let fellows = in_reach.clone().filter(|it| it.group == log.group && !it.outside);
            let view = log.views().next_back();
            let shares_it = |other: &MemberLog| {
                other.views().next_back().map(|it| &it.id) == view.map(|it| &it.id)
            };
            let is_right = view.is_some_and(|it| it.members.len() == fellows.clone().count())
                && fellows.filter(|it| !is_sated(it)).all(shares_it);
            let is_right = is_right || log.outside || is_sated(log);
            [
                (!is_right, "has a member whose view is not that of its component"),
                (log.outcomes().count() < log.sends.len(), "owes a confirmation"),
                (log.leaving, "has a member that has not left"),
            ]
            .into_iter()
            .find_map(|(holds, why)| holds.then_some(why))
        })
    }

    fn station_unrest(&self, station: usize) -> Option<&'static str> {
        let status = self.status(station)?;
        let mut component = self.component_of(station);
        let is_right = status.stations.len() == component.clone().count()
            && (component.find(|&it| it < station).and_then(|it| self.status(it)))
                .is_none_or(|other| other.view == status.view);
        if !is_right {
            return Some("has a station view that is not its component");
        }
        if status.groups.iter().any(|it| it.changing || it.queued_bytes > 0) {
            return Some("has a group that is changing, or holds messages back");
        }
        let has_unread = status.groups.iter().any(|it| it.unread_bytes > 0);
        (has_unread && !self.members_at(station).any(is_sated))
            .then_some("has a message that it does not hand over")
    }

    /// A majority of stations that never restarted is primary, unless they never got started.
    fn demand_primary_majority(&self) -> Result<(), Problem> {
        let veterans = |it| self.component_of(it).filter(|&it| self.stations[it].runs == 1).count();
        let mut majority = self.active().filter(|&it| 2 * veterans(it) > self.stations.len());
        match majority.find(|&it| self.status(it).is_some_and(|status| !status.primary)) {
            Some(station) if !self.scenario.is_cold => {
                Err(format!("NoProgress: s{station} is with a majority, and is not primary"))
            }
            _ => Ok(()),
        }
    }
}
