//! The members of a group that are on a hub's own stations.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::{Context, GroupState};
use crate::Member;
use crate::entry::{Entry, State, batches};
use crate::member::StationId;
use crate::wire::{Holding, News};

#[derive(Default)]
pub(super) struct Members {
    table: BTreeMap<(StationId, Arc<str>), Entry>,
    /// How many of them want views.
    pub(super) agreed: usize,
}

impl Members {
    pub(super) fn holding(&self) -> Holding {
        match (self.table.len(), self.agreed) {
            (0, _) => Holding::Nothing,
            (_, 0) => Holding::Members,
            _ => Holding::Agreed,
        }
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = &Entry> {
        self.table.values()
    }
}

impl GroupState {
    pub(in crate::server::hub) fn member_count(&self) -> usize {
        self.members.table.len()
    }

    pub(in crate::server::hub) fn entries_of(
        &self,
        station: StationId,
    ) -> impl Iterator<Item = &Entry> {
        let onward = self.members.table.range((station, Arc::default())..);
        onward.take_while(move |((id, _), _)| *id == station).map(|(_, entry)| entry)
    }

    /// Takes entries, with `room` for so many more members. Returns those that found none.
    pub(in crate::server::hub) fn record(
        &mut self,
        mut entries: Vec<Entry>,
        room: usize,
        context: &mut Context<'_>,
    ) -> Vec<Member> {
        let Members { table, agreed } = &mut self.members;
        let (limit, mut refused) = (table.len() + room, Vec::new());
        entries.retain(|entry| {
            let key = (entry.member.origin.id, entry.member.name.clone());
            let old = table.remove(&key);
            *agreed -= usize::from(old.is_some_and(|old| old.state == State::Agreed));
            if entry.is_present() {
                if table.len() >= limit {
                    refused.push(entry.member.clone());
                    return false;
                }
                *agreed += usize::from(entry.state == State::Agreed);
                table.insert(key, entry.clone());
            }
            true
        });
        if self.is_following {
            for entries in batches(entries.into_iter()) {
                self.report(News::Changes { entries }, context);
            }
        }
        refused
    }
}
