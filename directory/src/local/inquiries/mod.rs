//! Watches and resolves (`askers`). All those of one group share a roster, and each round that
//! renews it (`rounds`).

mod askers;
mod rounds;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use xamp_lse::Time;

use super::{Listing, Ticket};
use crate::continuity::Continuity;
use crate::roster::Roster;
use crate::{Domain, Group, Member};

pub(super) struct Resolve {
    /// The groups that have not answered.
    awaited: Vec<Group>,
    listings: Vec<Listing>,
    is_in_all_scopes: bool,
}

/// A request that waits for a round. A resolve has the station's own members as they were when it
/// was made, so that it does not show a request that came behind it.
type Asker = (Ticket, Option<Arc<[Member]>>);

#[derive(Default)]
struct Inquiry {
    roster: Roster,
    /// The roster's members in order, for all its watches, until it changes.
    sorted: Option<Arc<[Member]>>,
    continuity: Continuity,
    /// How many rounds in a row have answered nobody, as they could not be believed.
    repeats: u8,
    /// The watches, with whether each has had its list.
    watches: BTreeMap<Ticket, bool>,
    /// Whether the server sends the changes.
    is_watching: bool,
    /// Whether changes may have been missed since the last round started.
    is_stale: bool,
    round: Option<Vec<Asker>>,
    waiting: Vec<Asker>,
    /// The size of the lists that those hold.
    held_members: usize,
    reach: Option<Domain>,
    /// Set while nothing uses it.
    forget_at: Option<Time>,
}

#[derive(Default)]
pub(super) struct Inquiries {
    table: BTreeMap<Group, Inquiry>,
    touched: BTreeSet<Group>,
    unused: BTreeSet<(Time, Group)>,
    /// The sum of the rosters' sizes.
    remembered: usize,
}

impl Inquiries {
    pub(super) fn has_listed(&self, group: &Group, ticket: Ticket) -> bool {
        self.table.get(group).is_some_and(|it| it.watches.get(&ticket) == Some(&true))
    }

    /// The link has changed, and what was asked on it with it.
    pub(super) fn start_over(&mut self) {
        for (group, inquiry) in &mut self.table {
            inquiry.waiting.splice(..0, inquiry.round.take().unwrap_or_default());
            (inquiry.is_watching, inquiry.is_stale) = (false, true);
            self.touched.insert(group.clone());
        }
    }

    /// Returns whether there was one.
    fn forget_oldest(&mut self) -> bool {
        let oldest = self.unused.pop_first().and_then(|(_, group)| self.table.remove(&group));
        oldest.inspect(|it| self.remembered -= it.roster.size()).is_some()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.unused.first().map(|(at, _)| *at)
    }
}
