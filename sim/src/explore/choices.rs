//! The steps that may come next. This file is the definition of "every schedule".
//!
//! Time stands still while anything can happen, and what can happen does so in every order: the
//! oldest frame of any link arrives, a station whose deadline has come gets its turn, or a station
//! makes its next request. Then time jumps to the next deadline. All else is a fault, and the next
//! of the scenario's faults may strike in any state.

use super::step::{Fate, Link, Step};
use super::world::World;
use super::{Fault, Problem};

impl World<'_> {
    /// Replaces `steps` with all that are allowed here. Returns whether the fair run starts here.
    pub(super) fn choices(&self, steps: &mut Vec<Step>) -> Result<bool, Problem> {
        steps.clear();
        steps.extend(self.prompt_steps());
        let next_fault = self.scenario.faults.get(self.faults_used);
        let mut is_end = false;
        if steps.is_empty() {
            let is_last = next_fault.is_none() && self.stragglers.is_empty();
            if (is_last && !self.scenario.explores_recovery) || self.has_come_to_rest() {
                // A straggler that never arrives is a loss.
                is_end = true;
            } else {
                self.demand_progress()?;
                steps.push(Step::Wait);
            }
        }
        let stragglers = self.stragglers.iter().enumerate();
        let arriving = stragglers.filter(|(_, flight)| self.is_active(flight.link.to));
        steps.extend(arriving.map(|(index, _)| Step::Late(index)));
        next_fault.into_iter().flatten().for_each(|&fault| self.add_strikes(fault, steps));
        Ok(is_end)
    }

    /// What can happen without a fault, and before any time passes.
    pub(super) fn prompt_steps(&self) -> impl Iterator<Item = Step> {
        let arrivals = self.busy_links().map(|link| Step::Frame(link, Fate::Arrive));
        self.next_requests().chain(arrivals).chain(self.due().map(Step::Turn))
    }

    /// Whether a request must wait depends on its own station alone, as the reduction needs.
    fn next_requests(&self) -> impl Iterator<Item = Step> {
        self.active().filter_map(|station| {
            let &(_, request) = self.requests.iter().find(|it| it.0 == station)?;
            let can_ask = self.stations[station].programs.can_ask(request);
            can_ask.then_some(Step::Request(station, request))
        })
    }

    fn busy_links(&self) -> impl Iterator<Item = Link> {
        let links = self.flights.chunk_by(|first, second| first.link == second.link);
        links.map(|flights| flights[0].link).filter(|link| self.is_active(link.to))
    }

    fn due(&self) -> impl Iterator<Item = usize> {
        self.active().filter(|&it| self.stations[it].deadline.is_some_and(|it| it <= self.now))
    }

    fn add_strikes(&self, fault: Fault, steps: &mut Vec<Step>) {
        let frames = |fate| self.busy_links().map(move |link| Step::Frame(link, fate));
        let all = 0..self.stations.len();
        match fault {
            Fault::Lose => steps.extend(frames(Fate::Lose)),
            Fault::Delay => steps.extend(frames(Fate::Delay)),
            Fault::Duplicate => steps.extend(frames(Fate::Duplicate)),
            Fault::Batch => steps.extend(frames(Fate::Batch)),
            Fault::Timeout => {
                let is_early = self.busy_links().next().is_some() && self.due().next().is_none();
                let has_asked = self.next_requests().next().is_none();
                steps.extend((is_early && has_asked).then_some(Step::Timeout));
            }
            Fault::Check => steps.extend(self.active().map(Step::Check)),
            Fault::Crash => steps.extend(all.filter(|&it| self.is_up(it)).map(Step::Crash)),
            Fault::Restart => steps.extend(all.map(Step::Restart)),
            Fault::Split => {
                // Of two stations, to cut off either is the same.
                let sides = all.skip(usize::from(self.stations.len() == 2));
                steps.extend(sides.filter(|&it| self.cut_off != Some(it)).map(Step::Split));
            }
            Fault::Pause => steps.extend(self.active().map(Step::Pause)),
            Fault::Heal => steps.extend(self.cut_off.or(self.paused).map(|_| Step::Heal)),
            Fault::Consume => steps.extend(self.sated().into_iter().map(Step::Consume)),
            Fault::Send => {
                let senders =
                    self.active().filter(|&it| self.stations[it].programs.speaker().is_some());
                steps.extend(senders.map(Step::Send));
            }
        }
    }
}
