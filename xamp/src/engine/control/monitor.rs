//! The monitor leads every group's view changes. It runs at the station view's coordinator.
//!
//! It starts each station view knowing nothing, and waits until every station has enrolled its
//! groups. A change is then one round: stop, report, record, recorded, install. Groups change
//! independently, and a round that a new station view interrupts is simply run again.

use std::collections::BTreeMap;
use std::sync::Arc;

use xamp_abstract_net::Mask;
use xamp_lse::{Buffer, Malformed};
use xamp_mgs::StationView;

use super::channel::Channel;
use super::message::{Downward, Report, Round, Upward};
use super::plan::{plan, unfinished_views};
use crate::MAX_GROUPS;

/// Stations are given by their rank in the station view.
#[derive(Clone, Debug, Default)]
struct Watched {
    stations: Mask,
    /// The view that all who have enrolled so far are content with, and its number of sites.
    content: Option<(u64, usize)>,
    wants_change: bool,
    change: Option<Change>,
}

#[derive(Clone, Debug)]
struct Change {
    round: u64,
    taking_part: Mask,
    awaited: Mask,
    stage: Stage,
}

#[derive(Clone, Debug)]
enum Stage {
    Reporting(BTreeMap<usize, Report>),
    Recording { leaving: Mask },
}

#[derive(Clone, Debug)]
pub(super) struct Monitor {
    stations: Arc<StationView>,
    not_ready: Mask,
    groups: BTreeMap<String, Watched>,
    rounds: u64,
}

fn send_to(channels: &mut [Channel], stations: Mask, parts: &[Buffer]) {
    stations.iter().for_each(|rank| channels[rank].send(parts));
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
            Upward::Enrol { group, content } => self.enrol(from, group, content, channels)?,
            Upward::Ready => self.ready(from, channels),
            Upward::Report { group, round, report } => {
                let change = self.answer(from, &group, round)?;
                let Stage::Reporting(reports) = &mut change.stage else {
                    return Err(Malformed("a report came too late"));
                };
                reports.insert(from, report);
                if change.awaited.is_empty() {
                    self.decide(&group, channels);
                }
            }
            Upward::Recorded { group, round } => {
                let change = self.answer(from, &group, round)?;
                let Stage::Recording { leaving } = change.stage else {
                    return Err(Malformed("a plan was recorded before it was made"));
                };
                if change.awaited.is_empty() {
                    let install = Downward::encode_install(&group, round).into();
                    send_to(channels, change.taking_part, &[install]);
                    self.finish(&group, leaving, channels);
                }
            }
        }
        Ok(())
    }

    fn enrol(
        &mut self,
        from: usize,
        group: String,
        content: Option<(u64, usize)>,
        channels: &mut [Channel],
    ) -> Result<(), Malformed> {
        if self.groups.len() >= MAX_GROUPS * channels.len() && !self.groups.contains_key(&group) {
            return Err(Malformed("more groups than the stations can have"));
        }
        let watched = self.groups.entry(group.clone()).or_default();
        watched.stations |= Mask::only(from);
        match &mut watched.change {
            // It crossed the order to stop, and its report will say what it wants.
            Some(change) if change.taking_part.contains(from) => {}
            Some(Change { round, taking_part, awaited, stage: Stage::Reporting(_) }) => {
                *taking_part |= Mask::only(from);
                *awaited |= Mask::only(from);
                channels[from].send(&[Downward::encode_stop(&group, *round, &[]).into()]);
            }
            Some(_) => watched.wants_change = true,
            None => {
                watched.content = watched.content.or(content);
                watched.wants_change |= content.is_none() || content != watched.content;
                if watched.wants_change && self.not_ready.is_empty() {
                    self.start(&group, &[], channels);
                }
            }
        }
        Ok(())
    }

    fn ready(&mut self, from: usize, channels: &mut [Channel]) {
        let was_last = self.not_ready == Mask::only(from);
        self.not_ready = self.not_ready - Mask::only(from);
        if was_last {
            let unsettled = self.groups.iter().filter(|(_, it)| {
                it.wants_change || it.content.is_none_or(|(_, sites)| sites != it.stations.len())
            });
            for group in unsettled.map(|(group, _)| group.clone()).collect::<Vec<_>>() {
                self.start(&group, &[], channels);
            }
        }
    }

    fn start(&mut self, group: &str, installed: &[u64], channels: &mut [Channel]) {
        let Some(watched) = self.groups.get_mut(group) else { return };
        self.rounds += 1;
        let (round, stations) = (self.rounds, watched.stations);
        let stage = Stage::Reporting(BTreeMap::new());
        watched.wants_change = false;
        watched.change = Some(Change { round, taking_part: stations, awaited: stations, stage });
        send_to(channels, stations, &[Downward::encode_stop(group, round, installed).into()]);
    }

    /// The change that an answer belongs to, which then no longer waits for that station.
    fn answer(&mut self, from: usize, group: &str, round: u64) -> Result<&mut Change, Malformed> {
        let change = self.groups.get_mut(group).and_then(|watched| watched.change.as_mut());
        let change = change.filter(|change| change.round == round && change.awaited.contains(from));
        let change = change.ok_or(Malformed("an answer to nothing that was asked"))?;
        change.awaited = change.awaited - Mask::only(from);
        Ok(change)
    }

    fn decide(&mut self, group: &str, channels: &mut [Channel]) {
        let Some(change) = self.groups.get_mut(group).and_then(|it| it.change.as_mut()) else {
            return;
        };
        let Stage::Reporting(reports) = &change.stage else { return };

        let unfinished = unfinished_views(reports);
        if !unfinished.is_empty() {
            return self.start(group, &unfinished, channels);
        }

        let round = Round { epoch: self.stations.id().epoch, number: change.round };
        let plan = plan(&self.stations, round, reports);
        let mut roster = Vec::new();
        plan.roster.put(&mut roster);
        let roster = Buffer::from(roster);
        let mut send = |stations, cut| {
            let head = Downward::encode_record_head(group, round.number, cut).into();
            send_to(channels, stations, &[head, roster.clone()]);
        };
        let those =
            |test: fn(&Report) -> bool| reports.iter().filter(move |it| test(it.1)).map(|it| *it.0);
        send(those(|report| report.past.is_none()).collect(), None);
        plan.cuts.iter().for_each(|(ranks, cut)| send(ranks.iter().copied().collect(), Some(cut)));
        let leaving = those(|report| report.applicants.is_empty()).collect();
        change.awaited = change.taking_part;
        change.stage = Stage::Recording { leaving };
    }

    fn finish(&mut self, group: &str, leaving: Mask, channels: &mut [Channel]) {
        let Some(watched) = self.groups.get_mut(group) else { return };
        watched.change = None;
        watched.stations = watched.stations - leaving;
        if watched.stations.is_empty() {
            self.groups.remove(group);
        } else if watched.wants_change {
            self.start(group, &[], channels);
        }
    }
}
