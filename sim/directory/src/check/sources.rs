//! Each source's events arrive in order.
//!
//! A source is a name on a station: a list never goes back to an earlier bearer of it. With no
//! fault, a whole station is one source too: what a list holds of its members is all that it had at
//! one moment, and those moments never go back.

use std::collections::{BTreeMap, BTreeSet};

use xamp_directory::{Group, Request, Ticket};

use super::told::numbers;
use super::{Checker, Kind, RunId, Tick, Weather};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Source {
    /// By its first bearer.
    Name(Ticket),
    Station(RunId),
}

/// For each source, the earliest moment that explains all that has been seen of it.
#[derive(Clone, Default)]
pub(super) struct Progress(BTreeMap<Source, Tick>);

impl Progress {
    /// Returns how far the source has come now.
    pub(super) fn reach(&mut self, source: Source, tick: Tick) -> Tick {
        let moment = self.0.entry(source).or_default();
        *moment = tick.max(*moment);
        *moment
    }

    pub(super) fn absorb(&mut self, other: &Self) {
        other.0.iter().for_each(|(&source, &tick)| _ = self.reach(source, tick));
    }
}

impl Checker {
    /// Makes a set of a list, which may hold only members of the group, and each once.
    pub(super) fn set_of(
        &mut self,
        reader: Ticket,
        group: &Group,
        list: &[Ticket],
    ) -> BTreeSet<Ticket> {
        let is_member = |it: &Ticket| {
            let record = self.record(*it);
            record.registration().is_some_and(|it| it.group == *group)
                && group.scope().contains(&self.runs[record.run].domain)
        };
        let set = BTreeSet::from_iter(list.iter().copied().filter(is_member));
        if set.len() != list.len() {
            self.blame(
                Kind::Invented,
                reader,
                format!("has a stranger or a double in {:?}", numbers(list)),
            );
        }
        set
    }

    /// Judges what `list` holds of the stations of `changed`, and moves `progress` on.
    pub(super) fn advance<'a>(
        &mut self,
        reader: Ticket,
        group: &Group,
        list: &BTreeSet<Ticket>,
        changed: impl IntoIterator<Item = &'a Ticket>,
        progress: &mut Progress,
    ) {
        for station in BTreeSet::from_iter(changed.into_iter().map(|&it| self.record(it).run)) {
            let all = self.registered.get(group).and_then(|it| it.get(&station));
            let (listed, missing): (Vec<_>, Vec<_>) =
                all.into_iter().flatten().partition(|it| list.contains(it));
            let is_superseded = |&it: &Ticket| {
                let record = self.record(it);
                progress.reach(Source::Name(record.first_namesake), record.began) > record.began
            };
            let is_wrong = listed.iter().rev().any(is_superseded)
                || self.weather == Weather::Calm
                    && !self.is_one_moment(reader, &listed, &missing, progress);
            if is_wrong {
                let text = format!("goes back, or skips a change, with {:?}", numbers(&listed));
                self.blame(Kind::SourceOrder, reader, text);
            }
        }
    }

    /// Whether one station had just `listed` at some moment, no earlier than any seen before. An
    /// answer may hold two moments, as a domain that regains a group is gathered from again.
    fn is_one_moment(
        &self,
        reader: Ticket,
        listed: &[Ticket],
        missing: &[Ticket],
        progress: &mut Progress,
    ) -> bool {
        let Some(newest) = listed.last().map(|&it| self.record(it)) else { return true };
        let source = Source::Station(newest.run);
        let before = progress.reach(source, 0);
        let mut moment = progress.reach(source, newest.began);
        for record in missing.iter().map(|&it| self.record(it)) {
            let since = record.confirmed.map(|it| if record.is_heir { it } else { record.began });
            if since.is_some_and(|since| since < moment) {
                let Some(over) = record.over() else { return false };
                moment = progress.reach(source, over);
            }
        }
        let moment =
            if matches!(self.record(reader).request, Request::Watch(_)) { moment } else { before };
        listed.iter().all(|&it| self.record(it).gone().is_none_or(|gone| gone > moment))
    }
}
