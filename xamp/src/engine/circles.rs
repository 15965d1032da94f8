//! The order in which the members that share a reader get their causal messages.
//!
//! A station delivers causal messages in causal order across its groups, but each member has its own
//! inbox. A circle lists whose batch came when, and a member's is not given out before its turn.

use std::collections::{BTreeMap, VecDeque};

use crate::MemberId;

/// Each list has one entry for each causal batch that is unread, so the inboxes bound it.
#[derive(Clone, Debug, Default)]
pub(super) struct Circles(BTreeMap<u64, VecDeque<MemberId>>);

impl Circles {
    pub(super) fn push(&mut self, circle: u64, member: MemberId) {
        self.0.entry(circle).or_default().push_back(member);
    }

    /// Whose turn it is.
    pub(super) fn first(&self, circle: u64) -> Option<MemberId> {
        self.0.get(&circle)?.front().copied()
    }

    /// The first batch has been read.
    pub(super) fn pop(&mut self, circle: u64) {
        self.0.get_mut(&circle).and_then(VecDeque::pop_front);
    }

    /// A member will read no more.
    pub(super) fn remove(&mut self, circle: u64, member: MemberId) {
        if let Some(turns) = self.0.get_mut(&circle) {
            turns.retain(|&it| it != member);
            if turns.is_empty() {
                self.0.remove(&circle);
            }
        }
    }
}
