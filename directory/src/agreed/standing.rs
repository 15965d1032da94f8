//! Which stations count toward the majority of a group that expects N.
//!
//! A station counts within one *history*, from when it is *admitted* to that. One that has never
//! been may be a restart that has forgotten a primary view. It may also be a replacement, and the
//! station that it replaces may still run. So a view that admits raises the *barrier* to the number
//! of the primary view before it: whoever was not in that one no longer counts, until it is admitted
//! again. A majority accepts the barrier before anybody installs the view, and has accepted nothing
//! in between. So never more than N count together.

use std::num::NonZeroU16;

use super::proposal::Decision;
use crate::wire::{Tag, choice, record};

/// The tag of the view that started it, and the stations that it expects.
pub(crate) type History = (Tag, NonZeroU16);

/// What a station keeps of a group, even after its last member there has gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Standing {
    /// The highest number of any view that it has accepted.
    pub(super) highest: u64,
    /// The last to which it was admitted. The rest means nothing in any other.
    pub(super) history: Option<History>,
    /// The number of the last primary view in which it counted.
    pub(super) admitted: u64,
    barrier: u64,
}

/// What makes a view primary.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Quorum {
    None,
    /// A majority counts, and nobody is admitted.
    Closed {
        history: History,
        barrier: u64,
    },
    /// A majority counts, and from this view on all do.
    Admitting {
        history: History,
        barrier: u64,
    },
    /// No majority counts, but all N are there, or a majority of which none was ever admitted.
    Afresh {
        history: History,
    },
}

record!(Standing { highest, history, admitted, barrier });
choice!(Quorum {
    0 None,
    1 Closed { history, barrier },
    2 Admitting { history, barrier },
    3 Afresh { history }
});

impl Quorum {
    /// That of a view of these stations. `fresh` is the history that it would start.
    pub(super) fn of(stations: &[Standing], fresh: History, previous: Option<&Decision>) -> Self {
        let expected = usize::from(fresh.1.get());
        let is_majority = |count: usize| 2 * count > expected;
        let mut histories = Vec::from_iter(stations.iter().filter_map(|it| it.history));
        histories.retain(|history| history.1 == fresh.1);
        histories.sort_unstable();
        histories.dedup();
        for &history in &histories {
            let own = stations.iter().filter(|it| it.history == Some(history));
            let barrier = own.map(|it| it.barrier).max().unwrap_or(0);
            let counted = Vec::from_iter(stations.iter().filter(|it| it.counts(history, barrier)));
            if !is_majority(counted.len()) {
                continue;
            }
            let is_latest = |view: &&Decision| {
                let is_fresh_from =
                    |it: &&&Standing| it.admitted == view.id.number && it.highest == it.admitted;
                view.quorum.history() == Some(history)
                    && is_majority(counted.iter().filter(is_fresh_from).count())
            };
            return match previous.filter(is_latest).filter(|_| counted.len() < stations.len()) {
                Some(previous) => Self::Admitting { history, barrier: previous.id.number },
                None => Self::Closed { history, barrier },
            };
        }
        if stations.len() >= expected || (histories.is_empty() && is_majority(stations.len())) {
            return Self::Afresh { history: fresh };
        }
        Self::None
    }

    pub(super) fn history(self) -> Option<History> {
        match self {
            Self::None => None,
            Self::Closed { history, .. }
            | Self::Admitting { history, .. }
            | Self::Afresh { history } => Some(history),
        }
    }
}

impl Standing {
    #[cfg(test)]
    pub(crate) fn sample() -> Self {
        Self { highest: 9, history: Some((Tag(0xc3), NonZeroU16::MAX)), admitted: 7, barrier: 3 }
    }

    fn counts(&self, history: History, barrier: u64) -> bool {
        self.history == Some(history) && self.admitted >= barrier
    }

    pub(super) fn accept(&mut self, quorum: Quorum) {
        if let Quorum::Closed { history, barrier } | Quorum::Admitting { history, barrier } = quorum
            && self.history == Some(history)
        {
            self.barrier = self.barrier.max(barrier);
        }
    }

    pub(super) fn install(&mut self, view: &Decision) {
        let (history, barrier) = match view.quorum {
            Quorum::Closed { history, barrier } if self.counts(history, barrier) => {
                (history, barrier)
            }
            Quorum::Admitting { history, barrier } => (history, barrier),
            Quorum::Afresh { history } => (history, 0),
            Quorum::None | Quorum::Closed { .. } => return,
        };
        (self.history, self.admitted, self.barrier) = (Some(history), view.id.number, barrier);
    }
}
