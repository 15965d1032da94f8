//! Which stations count toward the majority of a group that expects N.
//!
//! A station that has never been in a primary view may be a restart that has forgotten one, so it
//! counts only once it is *admitted*. It may also be a replacement, and the station that it replaces
//! may still run. So a view that admits one raises the *barrier* to the number of the primary view
//! before it: whoever was not in that view no longer counts, until it is admitted again. A majority
//! accepts the barrier before anybody installs the view, so never more than N count together.

use super::proposal::Decision;
use crate::wire::{choice, record};

/// What a station keeps of a group, even after its last member there has gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// The highest number of any view that it has accepted.
    pub(super) highest: u64,
    /// The number of the last primary view in which it counted, or 0.
    pub(super) admitted: u64,
    barrier: u64,
}

/// What makes a view primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quorum {
    None,
    /// A majority counts, and the rest still do not: the view before was not primary.
    Closed,
    /// A majority counts, and now all do.
    Admitting,
    /// All N are there, or a majority of which none was ever admitted. Only these count from now on.
    Afresh,
}

record!(Standing { highest, admitted, barrier });
choice!(Quorum { 0 None, 1 Closed, 2 Admitting, 3 Afresh });

/// The quorum of a view of these stations, and its barrier.
pub(super) fn quorum(
    stations: &[Standing],
    expected: usize,
    previous: Option<&Decision>,
) -> (Quorum, u64) {
    let barrier = stations.iter().map(|it| it.barrier).max().unwrap_or(0);
    let counted = stations.iter().filter(|it| it.counts(barrier)).count();
    let are_all_new = stations.iter().all(|it| it.admitted == 0);
    let has_majority = 2 * counted > expected;
    match previous.filter(|view| view.is_primary) {
        _ if has_majority && counted == stations.len() => (Quorum::Closed, barrier),
        Some(previous) if has_majority => (Quorum::Admitting, barrier.max(previous.id.number)),
        _ if stations.len() >= expected => (Quorum::Afresh, barrier),
        _ if has_majority => (Quorum::Closed, barrier),
        _ if are_all_new && 2 * stations.len() > expected => (Quorum::Afresh, barrier),
        _ => (Quorum::None, barrier),
    }
}

impl Standing {
    #[cfg(test)]
    pub(crate) fn sample() -> Self {
        Self { highest: 9, admitted: 7, barrier: 3 }
    }

    fn counts(&self, barrier: u64) -> bool {
        self.admitted >= barrier.max(1)
    }

    pub(super) fn accept(&mut self, view: &Decision) {
        let barrier = if view.quorum == Quorum::Afresh { view.id.number } else { view.barrier };
        self.barrier = self.barrier.max(barrier);
    }

    pub(super) fn install(&mut self, view: &Decision) {
        let number = view.id.number;
        match view.quorum {
            Quorum::Closed if self.counts(self.barrier) => self.admitted = number,
            Quorum::Admitting | Quorum::Afresh => self.admitted = number,
            Quorum::None | Quorum::Closed => {}
        }
    }
}
