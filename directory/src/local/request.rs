//! What a station's programs ask of the directory.

use std::sync::Arc;

use crate::{Attributes, Domain, Group, Terms};

/// The caller's name for one request. It must differ from those of all that are not over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// Requests take effect in the order in which they are made.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Request {
    /// Adds a member, until it is cancelled or removed.
    Register(Registration),
    /// Asks once for the members.
    Resolve {
        /// The group's name, which has passed [`check_name`](xamp_lse::check_name).
        name: Arc<str>,
        /// Its scope, or `None` for every scope that contains the station.
        scope: Option<Domain>,
    },
    /// Asks for the members and then for every change, until it is cancelled.
    Watch(Group),
    /// Asks once for the tree.
    Tree,
}

/// A member to be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Registration {
    /// Its group.
    pub group: Group,
    /// A name that has passed [`check_name`](xamp_lse::check_name), or `None` to be given one.
    pub name: Option<Arc<str>>,
    /// What others are told about it.
    pub attributes: Attributes,
    /// Whether it means a permanent group. It is refused if that is not what the group is.
    pub is_permanent: bool,
    /// Set if it wants the group's agreed views.
    pub agreed: Option<Terms>,
}
