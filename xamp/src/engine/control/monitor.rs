//! The monitor leads every group's view changes. It runs at the station view's coordinator.
//!
//! It starts each station view knowing nothing, and waits until every station has enrolled its
//! groups. A change is then one round: stop, report, record, recorded, install. Groups change
//! independently, and a round that a new station view interrupts is simply run again. A subgroup
//! that is kept apart takes part only in the rounds that concern it.
//!
//! It also tells outsiders' stations where a group is, but only between two of its changes, and
//! when the next change begins.

use std::collections::BTreeMap;
use std::mem;
use std::sync::Arc;

use xamp_abstract_net::Mask;
use xamp_lse::{Buffer, Malformed};
use xamp_mgs::StationView;

use super::census::Census;
use super::channel::Channel;
use super::cohort::stragglers;
use super::message::{Downward, Enrolment, Report, Round, Upward};
use super::plan::plan;
use crate::{MAX_GROUPS, Rules};

/// Stations are given by their rank in the station view.
#[derive(Clone, Debug, Default)]
struct Watched {
    census: Census,
    /// The stations that want a change, and take part in none.
    wanting: Mask,
    /// Stations that are new to the group, with the rules that they ask for. They wait here until
    /// all have enrolled, and the group's rules are known.
    candidates: BTreeMap<usize, Rules>,
    change: Option<Change>,
    /// The stations that wait to be told where the group is.
    seekers: Mask,
    /// Those that have been told since the last change.
    informed: Mask,
}

#[derive(Clone, Debug)]
struct Change {
    round: u64,
    taking_part: Mask,
    awaited: Mask,
    /// Until the plan is made.
    reports: Option<BTreeMap<usize, Report>>,
}

#[derive(Clone, Debug)]
pub(super) struct Monitor {
    stations: Arc<StationView>,
    not_ready: Mask,
    groups: BTreeMap<String, Watched>,
    rounds: u64,
}

/// What it takes to lead one group.
struct Leader<'a> {
    group: &'a str,
    watched: &'a mut Watched,
    stations: &'a StationView,
    rounds: &'a mut u64,
    /// By rank.
    channels: &'a mut [Channel],
}

impl Monitor {
    pub(super) fn new(stations: Arc<StationView>) -> Self {
        let not_ready = Mask::first(stations.seats().len());
        Self { stations, not_ready, groups: BTreeMap::new(), rounds: 0 }
    }

    /// Takes a message from the station of rank `from`. `channels` has one for each rank.
    pub(super) fn receive(
        &mut self,
        from: usize,
        message: Upward,
        channels: &mut [Channel],
    ) -> Result<(), Malformed> {
        match message {
            Upward::Enrol { group, enrolment } => {
                self.watch(&group)?.enrol(from, enrolment);
                self.lead(&group, channels, |_| Ok(()))
            }
            Upward::Locate { group } => {
                self.watch(&group)?.seekers |= Mask::only(from);
                self.lead(&group, channels, |_| Ok(()))
            }
            Upward::Ready => {
                let was_last = self.not_ready == Mask::only(from);
                self.not_ready = self.not_ready - Mask::only(from);
                if was_last {
                    let Self { stations, groups, rounds, .. } = self;
                    groups.retain(|group, watched| {
                        watched.wanting |= watched.census.unsettled();
                        Leader { group, watched, stations, rounds, channels }.advance();
                        !watched.is_over()
                    });
                }
                Ok(())
            }
            Upward::Report { group, round, report } => {
                self.lead(&group, channels, |leader| leader.take_report(from, round, *report))
            }
            Upward::Recorded { group, round } => {
                self.lead(&group, channels, |leader| leader.take_recorded(from, round))
            }
        }
    }

    fn watch(&mut self, group: &str) -> Result<&mut Watched, Malformed> {
        // Each station has groups with members, and groups with outsiders.
        let is_full = self.groups.len() >= 2 * MAX_GROUPS * self.stations.seats().len();
        if is_full && !self.groups.contains_key(group) {
            return Err(Malformed("more groups than the stations can have"));
        }
        Ok(self.groups.entry(group.to_owned()).or_default())
    }

    /// Takes a step with a group, and then whatever steps follow from it.
    fn lead(
        &mut self,
        group: &str,
        channels: &mut [Channel],
        step: impl FnOnce(&mut Leader<'_>) -> Result<(), Malformed>,
    ) -> Result<(), Malformed> {
        let Self { stations, not_ready, groups, rounds } = self;
        let watched = groups.get_mut(group).ok_or(Malformed("an answer for an unknown group"))?;
        let mut leader = Leader { group, watched, stations, rounds, channels };
        step(&mut leader)?;
        if not_ready.is_empty() {
            leader.advance();
            if watched.is_over() {
                groups.remove(group);
            }
        }
        Ok(())
    }
}

impl Watched {
    fn is_over(&self) -> bool {
        self.change.is_none() && self.census.stations().is_empty()
    }

    fn enrol(&mut self, from: usize, enrolment: Enrolment) {
        match enrolment {
            // It crossed the order to stop, and its report will say what it wants.
            _ if self.change.as_ref().is_some_and(|change| change.taking_part.contains(from)) => {}
            Enrolment::Outside { asked: Some(asked) } => drop(self.candidates.insert(from, asked)),
            Enrolment::Outside { asked: None } => self.admit(from),
            Enrolment::Inside { view, wants_change } => {
                self.census.add(Mask::only(from), Some(view));
                if wants_change {
                    self.wanting |= Mask::only(from);
                }
            }
        }
    }

    fn admit(&mut self, newcomer: usize) {
        self.census.add(Mask::only(newcomer), None);
        self.wanting |= Mask::only(newcomer);
    }

    /// The change that an answer belongs to, which then no longer waits for that station.
    fn answer(&mut self, from: usize, round: u64) -> Result<&mut Change, Malformed> {
        let change = self.change.as_mut();
        let change = change.filter(|change| change.round == round && change.awaited.contains(from));
        let change = change.ok_or(Malformed("an answer to nothing that was asked"))?;
        change.awaited = change.awaited - Mask::only(from);
        Ok(change)
    }
}

impl Leader<'_> {
    fn send(&mut self, stations: Mask, parts: &[Buffer]) {
        stations.iter().for_each(|rank| self.channels[rank].send(parts));
    }

    fn advance(&mut self) {
        for (rank, asked) in mem::take(&mut self.watched.candidates) {
            match self.watched.census.rules().filter(|&rules| *rules != asked) {
                Some(rules) => {
                    self.channels[rank].send(&[Downward::encode_refuse(self.group, rules).into()]);
                }
                None => self.watched.admit(rank),
            }
        }
        let Watched { census, wanting, change, .. } = &mut *self.watched;
        if !wanting.is_empty() && change.as_ref().is_none_or(|it| it.reports.is_some()) {
            let concerned = census.concerned(mem::take(wanting));
            self.stop(concerned, false);
        }
        if self.watched.change.is_none() && !self.watched.seekers.is_empty() {
            let answer = Downward::encode_located(self.group, self.watched.census.location());
            let seekers = mem::take(&mut self.watched.seekers);
            self.watched.informed |= seekers;
            self.send(seekers, &[answer.into()]);
        }
    }

    /// Draws stations into the round, and starts one if there is none.
    fn stop(&mut self, stations: Mask, install_first: bool) {
        let informed = mem::take(&mut self.watched.informed);
        if !informed.is_empty() {
            self.send(informed, &[Downward::encode_moved(self.group).into()]);
        }
        let change = self.watched.change.get_or_insert_with(|| {
            *self.rounds += 1;
            let (taking_part, awaited) = (Mask::EMPTY, Mask::EMPTY);
            Change { round: *self.rounds, taking_part, awaited, reports: Some(BTreeMap::new()) }
        });
        let (round, more) = (change.round, stations - change.taking_part);
        if !more.is_empty() {
            change.taking_part |= more;
            change.awaited |= more;
            self.send(more, &[Downward::encode_stop(self.group, round, install_first).into()]);
        }
    }

    fn take_report(&mut self, from: usize, round: u64, report: Report) -> Result<(), Malformed> {
        let is_apart = report.past.as_ref().is_some_and(|past| past.apart);
        let reports = self.watched.answer(from, round)?.reports.as_mut();
        reports.ok_or(Malformed("a report came too late"))?.insert(from, report);
        if !is_apart {
            // It may have installed another view since it enrolled as apart.
            self.stop(self.watched.census.together(), false);
        }
        if let Some(change) = self.watched.change.take_if(|change| change.awaited.is_empty()) {
            self.decide(change);
        }
        Ok(())
    }

    fn decide(&mut self, Change { round, taking_part, reports, .. }: Change) {
        let reports = reports.unwrap_or_default();
        let stragglers = stragglers(self.stations, &reports);
        if !stragglers.is_empty() {
            self.stop(stragglers, true);
            return self.stop(taking_part, false);
        }
        self.watched.census.remove(taking_part);
        let epoch = self.stations.id().epoch;
        for plan in plan(self.stations, Round { epoch, number: round }, &reports) {
            let mut roster = Vec::new();
            plan.roster.put(&mut roster);
            let roster = Buffer::from(roster);
            for (stations, cut) in &plan.cuts {
                let head = Downward::encode_record_head(self.group, round, cut.as_ref()).into();
                self.send(*stations, &[head, roster.clone()]);
            }
            self.watched.census.add(plan.seated, Some(plan.roster.summary()));
        }
        self.watched.change =
            Some(Change { round, taking_part, awaited: taking_part, reports: None });
    }

    fn take_recorded(&mut self, from: usize, round: u64) -> Result<(), Malformed> {
        if self.watched.answer(from, round)?.reports.is_some() {
            return Err(Malformed("a plan was recorded before it was made"));
        }
        if let Some(change) = self.watched.change.take_if(|change| change.awaited.is_empty()) {
            self.send(change.taking_part, &[Downward::encode_install(self.group, round).into()]);
        }
        Ok(())
    }
}
