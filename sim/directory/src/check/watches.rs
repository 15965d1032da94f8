//! A watcher's events add up to a list, which must make sense at every step.

use std::collections::BTreeSet;

use xamp_directory::{Group, Request, Ticket};

use super::sources::{Progress, Source};
use super::told::numbers;
use super::{Checker, Kind, Told, Weather};

impl Checker {
    pub(super) fn watch_told(&mut self, watch: Ticket, told: &Told) {
        let record = self.record_mut(watch);
        let group = record.group().expect("a watch").clone();
        let is_first = record.confirmed.is_none();
        let (mut list, mut progress) =
            (std::mem::take(&mut record.list), std::mem::take(&mut record.progress));
        match told {
            Told::List(listing) => {
                self.tally.add("watch", if is_first { "first list" } else { "later list" }, 1);
                let fresh = self.set_of(watch, &group, &listing.members);
                if !is_first {
                    self.lost(watch, list.difference(&fresh));
                } else if self.is_judged(watch) && self.weather == Weather::Calm {
                    self.demand_reach(watch, listing);
                }
                list = fresh;
                self.advance(watch, &group, &list, &list, &mut progress);
            }
            Told::Change { joined, left, failed } => {
                self.change(watch, &group, &mut list, [joined, left, failed]);
                self.left(watch, left, &mut progress);
                self.lost(watch, failed);
                let changed = joined.iter().chain(left).chain(failed);
                self.advance(watch, &group, &list, changed, &mut progress);
            }
            Told::FilterIn(domain) | Told::FilterOut(domain) => {
                let is_kept = matches!(told, Told::FilterIn(_));
                self.tally.add("watch", if is_kept { "filter-in" } else { "filter-out" }, 1);
                list.retain(|&it| {
                    domain.contains(&self.runs[self.record(it).run].domain) == is_kept
                });
                let tick = self.tick;
                let is_second =
                    std::mem::replace(&mut self.record_mut(watch).filtered, tick) > self.rested;
                if self.is_unshaken() || self.weather == Weather::SiteCut && is_second {
                    self.blame(
                        Kind::Noticed,
                        watch,
                        format!("gets {} in {:?}", told.brief(), self.weather),
                    );
                }
            }
            _ => unreachable!("not a watch's event"),
        }
        if let Some(member) = self.record(watch).leavers.intersection(&list).next() {
            self.blame(Kind::SourceOrder, watch, format!("has #{} again, which left", member.0));
        }
        let record = self.record_mut(watch);
        (record.list, record.progress) = (list, progress);
    }

    fn change(
        &mut self,
        watch: Ticket,
        group: &Group,
        list: &mut BTreeSet<Ticket>,
        change: [&Vec<Ticket>; 3],
    ) {
        let [joined, left, failed] = change;
        for (name, members) in ["joined", "left", "failed"].into_iter().zip(change) {
            self.tally.add("watch", name, members.len() as u64);
        }
        if change.iter().all(|it| it.is_empty()) {
            self.blame(Kind::Increment, watch, "gets a change of nothing".into());
        }
        for member in left.iter().chain(failed) {
            if !list.remove(member) {
                self.blame(Kind::Increment, watch, format!("loses #{}, which it lacks", member.0));
            }
        }
        for member in self.set_of(watch, group, joined) {
            if !list.insert(member) {
                self.blame(Kind::Increment, watch, format!("gains #{}, which it has", member.0));
            }
        }
    }

    fn left(&mut self, watch: Ticket, members: &[Ticket], progress: &mut Progress) {
        self.record_mut(watch).leavers.extend(members);
        for &member in members {
            let record = self.record(member);

            match record.over() {
                Some(over) => {
                    progress.reach(Source::Station(record.run), over);
                    progress.reach(Source::Name(record.first_namesake), record.began);
                }
                None => {
                    self.blame(Kind::Invented, watch, format!("is told that #{} left", member.0))
                }
            }
        }
    }

    /// Members drop out one by one, and not by a filter. That takes rough weather.
    fn lost<'a>(&mut self, watch: Ticket, members: impl IntoIterator<Item = &'a Ticket>) {
        let stayed = numbers(members.into_iter().filter(|&&it| self.record(it).over().is_none()));
        if self.weather != Weather::Rough && !stayed.is_empty() {
            self.blame(Kind::Noticed, watch, format!("loses {stayed:?} in {:?}", self.weather));
        }
    }

    pub(super) fn watch_at_rest(&mut self, watch: Ticket, spares_flux: bool) {
        let record = self.record(watch);
        if let Request::Watch(group) = &record.request
            && record.confirmed.is_some()
        {
            let (group, list) = (group.clone(), record.list.clone());
            self.tally.add("checked", "watchers at rest", u64::from(!spares_flux));
            self.demand_exact(watch, &group, &list, self.tick, spares_flux);
        }
    }
}
