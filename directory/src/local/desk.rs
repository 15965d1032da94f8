//! The requests that are not over, and their events.

use std::collections::{BTreeMap, VecDeque};

use super::inquiries::Resolve;
use super::{Event, Ticket};
use crate::Group;

/// A request that is not over.
pub(super) enum Open {
    /// It waits for the station to learn its domain.
    Early {
        is_cancelled: bool,
    },
    Member(Group, u64),
    /// A member that has gone, until the server has noted that.
    Leaver,
    Watch(Group),
    Resolve(Resolve),
    Tree,
}

#[derive(Default)]
pub(super) struct Desk {
    /// Only [`Self::put`] and [`Self::take`] add and remove, since they keep the counts.
    pub(super) open: BTreeMap<Ticket, Open>,
    pub(super) members: usize,
    pub(super) watches: usize,
    pub(super) events: VecDeque<(Ticket, Event)>,
}

impl Desk {
    pub(super) fn put(&mut self, ticket: Ticket, open: Open) {
        self.take(ticket);
        self.members += usize::from(matches!(open, Open::Member(..)));
        self.watches += usize::from(matches!(open, Open::Watch(_)));
        self.open.insert(ticket, open);
    }

    pub(super) fn take(&mut self, ticket: Ticket) -> Option<Open> {
        let open = self.open.remove(&ticket)?;
        self.members -= usize::from(matches!(open, Open::Member(..)));
        self.watches -= usize::from(matches!(open, Open::Watch(_)));
        Some(open)
    }

    pub(super) fn tell(&mut self, ticket: Ticket, event: Event) {
        if event.is_last() {
            self.take(ticket);
        }
        self.events.push_back((ticket, event));
    }
}
