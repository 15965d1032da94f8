//! An agreed view, as a member sees it.

use std::fmt;
use std::num::NonZeroU16;

use xamp::Rules;

use crate::{Domain, Member};

/// What a member asks of an agreed group.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Terms {
    /// If this or `expect` is set, the member asks for exactly both. Otherwise it takes the group's.
    pub rules: Option<Rules>,
    /// How many stations have members when all is well. A view is primary only on more than half.
    pub expect: Option<NonZeroU16>,
    /// Whether it is refused unless it founds the group.
    pub must_be_new: bool,
}

/// Equal at all members of a view, and never reused.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ViewId {
    /// Rises from view to view. It skips the numbers of proposals that a failure overtook.
    pub number: u64,
    /// Tells apart the views of one number in different components.
    pub tag: u64,
}

impl fmt::Display for ViewId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}.{:x}", self.number, self.tag)
    }
}

/// A view of an agreed group. Only `joined`, `left` and `failed` differ between its members, and
/// only between those that come from different views.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct View {
    /// Its name.
    pub id: ViewId,
    /// Everyone, oldest first.
    pub members: Vec<Member>,
    /// Those that were not in the station's previous view. With no previous view, the new members.
    pub joined: Vec<Member>,
    /// Those of the previous view that chose to go.
    pub left: Vec<Member>,
    /// Those of the previous view that crashed, were cut off or were removed.
    pub failed: Vec<Member>,
    /// After a merge, those that come from another subgroup than the one whose history goes on.
    pub behind: Vec<Member>,
    /// The group's rules.
    pub rules: Rules,
    /// The stations that the group expects. Without it, every view is primary unless it is apart.
    pub expect: Option<NonZeroU16>,
    /// Whether it is in the primary component.
    pub is_primary: bool,
    /// Whether the merge rule keeps it out of the rest of the group.
    pub is_apart: bool,
    /// Whether it starts a history.
    pub starts_history: bool,
    /// The domain whose servers decided it. `None` for a station that reaches no server.
    pub decided_by: Option<Domain>,
}
