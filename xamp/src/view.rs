use std::fmt;
use std::sync::Arc;

use crate::{MemberName, Rules};

/// Names a view. It is equal at all of the view's members, and never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewId {
    pub(crate) number: u64,
    /// Unique by itself; it labels the view's frames.
    pub(crate) token: u64,
}

impl ViewId {
    /// The view's number, which is greater than that of any view that its members come from.
    pub fn number(self) -> u64 {
        self.number
    }
}

impl fmt::Display for ViewId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:x}", self.number, self.token)
    }
}

/// Who is in a group, and how that differs from this member's previous view. It is cheap to clone.
///
/// A member whose name is both in [`joined`](Self::joined) and in [`left`](Self::left) or
/// [`failed`](Self::failed) was replaced by a new one of the same name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View(pub(crate) Arc<Contents>);

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Contents {
    pub(crate) id: ViewId,
    pub(crate) primary: bool,
    pub(crate) new_history: bool,
    pub(crate) apart: bool,
    pub(crate) rules: Rules,
    pub(crate) members: Vec<MemberName>,
    pub(crate) joined: Vec<MemberName>,
    pub(crate) left: Vec<MemberName>,
    pub(crate) failed: Vec<MemberName>,
    pub(crate) came_along: Vec<MemberName>,
    pub(crate) behind: Vec<MemberName>,
    pub(crate) holders: Vec<MemberName>,
}

impl View {
    /// The view's id.
    pub fn id(&self) -> ViewId {
        self.0.id
    }

    /// The members, oldest first.
    pub fn members(&self) -> &[MemberName] {
        &self.0.members
    }

    /// The members that were not in the previous view. In a member's first view, those that are
    /// new to the group, itself among them.
    pub fn joined(&self) -> &[MemberName] {
        &self.0.joined
    }

    /// The members of the previous view that chose to go.
    pub fn left(&self) -> &[MemberName] {
        &self.0.left
    }

    /// The members of the previous view that crashed, were cut off or were removed.
    pub fn failed(&self) -> &[MemberName] {
        &self.0.failed
    }

    /// The members that come from the same previous view as this one, and so delivered the same
    /// messages in it. It is empty in a member's first view.
    pub fn came_along(&self) -> &[MemberName] {
        &self.0.came_along
    }

    /// After a merge, the members that may have missed some of the history that this view goes on
    /// with. Like new members, they need the group's state from one of the others. It is the same
    /// at all members, and empty in a view that starts a history or cannot send atomic messages.
    pub fn behind(&self) -> &[MemberName] {
        &self.0.behind
    }

    /// The members that [keep the state](crate::JoinOptions::keep_state) and have it, oldest first.
    /// If the view takes atomic messages, all of them have the same. A member that gets a snapshot
    /// is listed from a later view on, which comes once it has caught up.
    pub fn holders(&self) -> &[MemberName] {
        &self.0.holders
    }

    /// Whether the view is in the primary component. Only then can atomic messages be sent,
    /// unless the group has [`Partition::Continue`](crate::Partition::Continue).
    pub fn is_primary(&self) -> bool {
        self.0.primary
    }

    /// Whether this view starts a history: none of its members is sure to have delivered
    /// everything that the group's earlier primary views did, since it joined or was last
    /// [`behind`](Self::behind). A group's first view does, too, and so does the one in which a
    /// subgroup begins to [continue](crate::Partition::Continue) outside the primary component.
    pub fn starts_history(&self) -> bool {
        self.0.new_history
    }

    /// Whether this subgroup is kept from the rest of the group because it does not meet the
    /// [merge rule](Rules::with_merge). Such a view is never primary.
    pub fn is_apart(&self) -> bool {
        self.0.apart
    }

    /// The group's rules.
    pub fn rules(&self) -> &Rules {
        &self.0.rules
    }
}
