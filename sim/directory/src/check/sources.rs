//! Each source's events arrive in order.
//!
//! A source is a station. Whatever a list holds of its members must be all that it had at one
//! moment, or none if it is out of reach; and those moments must never go back.

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;
use xamp_directory::{Group, Ticket};

use super::told::numbers;
use super::{Checker, Kind, RunId, Tick};

/// For each source, the earliest moment that explains all that has been seen of it.
pub(super) type Progress = FxHashMap<RunId, Tick>;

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

    /// Judges what `list` holds of the sources of `changed`, and moves `progress` on.
    pub(super) fn advance<'a>(
        &mut self,
        reader: Ticket,
        group: &Group,
        list: &BTreeSet<Ticket>,
        changed: impl IntoIterator<Item = &'a Ticket>,
        progress: &mut Progress,
    ) {
        let sources = BTreeSet::from_iter(changed.into_iter().map(|&it| self.record(it).run));
        let mut wrong = BTreeMap::new();
        for source in sources {
            let Some(all) = self.registered.get(group).and_then(|it| it.get(&source)) else { continue };
            let (listed, missing): (Vec<_>, Vec<_>) = all.iter().partition(|it| list.contains(it));
            let Some(&newest) = listed.last() else { continue };
            let moment = progress.entry(source).or_default();
            *moment = self.record(newest).began.max(*moment);
            for record in missing.into_iter().map(|it| self.record(it)) {
                // An agreed member may be listed only once it is in a view.
                let since =
                    record.confirmed.map(|it| if record.is_agreed() { it } else { record.began });
                if since.is_some_and(|since| since < *moment) {
                    *moment = record.over().unwrap_or(Tick::MAX).max(*moment);
                }
            }
            let is_gone = |&it: &Ticket| self.record(it).over().unwrap_or(Tick::MAX) <= *moment;
            if listed.iter().any(is_gone) {
                wrong.insert(self.runs[source].name.clone(), numbers(&listed));
            }
        }
        if !wrong.is_empty() {
            self.blame(
                Kind::SourceOrder,
                reader,
                format!("goes back, or skips a change: {wrong:?}"),
            );
        }
    }
}
