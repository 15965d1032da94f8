//! What a station's programs are told by the directory.

use std::fmt;
use std::sync::Arc;

use crate::{Domain, DomainHealth, Group, Member, View};

/// What became of a request. Each gets exactly one [last](Self::is_last) event.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// Every resolve from now on finds the member, if it reaches this station. A member of an
    /// agreed group has had its first view.
    Registered(Member),
    /// The next view of a member of an agreed group.
    View(Arc<View>),
    /// All the members of a watched group. The changes that follow start from this list.
    List(Listing),
    /// A watched group has changed. Take out `left` and `failed` first, and then add `joined`.
    Change {
        /// Those that registered, or came back into reach.
        joined: Arc<[Member]>,
        /// Those that unregistered.
        left: Arc<[Member]>,
        /// Those that are out of reach, or went in a way that was not seen.
        failed: Arc<[Member]>,
    },
    /// This domain is cut off from the rest: keep only its members.
    FilterIn(Domain),
    /// This domain is lost: drop its members.
    FilterOut(Domain),
    /// The answer to a resolve. With a scope it has one listing; with none, one for every scope in
    /// which the group has members or is permanent, the narrowest first, and always the root's.
    Resolved(Vec<Listing>),
    /// The domains in reach and those that were lost, in the order of their names.
    Tree(Vec<DomainHealth>),
    /// The request was cancelled. A member is in no later answer, and in no later view.
    Ended,
    /// A member that was registered, or a watch that had its list, is over without having asked.
    Removed(Removal),
    /// The request has had no lasting effect. A member that is refused may be listed for a moment.
    Failed(Error),
}

impl Event {
    /// Whether the request is over, and its ticket free.
    pub fn is_last(&self) -> bool {
        matches!(
            self,
            Self::Resolved(_) | Self::Tree(_) | Self::Ended | Self::Removed(_) | Self::Failed(_)
        )
    }
}

/// The members of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Listing {
    /// The group.
    pub group: Group,
    /// In the order of their domains, stations and names.
    pub members: Arc<[Member]>,
    /// The highest domain that took part: the scope, unless the station is cut off from that.
    /// `None` if it reaches no server, and so lists only its own members.
    pub reach: Option<Domain>,
    /// Whether the scope's servers have declared the group.
    pub is_permanent: bool,
}

impl Listing {
    /// Whether the group has members or is permanent.
    pub fn is_found(&self) -> bool {
        self.is_permanent || !self.members.is_empty()
    }
}

/// Why a member or a watch was put out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Removal {
    /// It is no longer in a primary view, under `partition=leave`.
    NotPrimary,
    /// What is left of its group does not meet the survive rule.
    SurviveRule,
    /// The group has other rules, or another `expect`, than it asked for.
    RulesConflict,
    /// The view has a member of its name on a station of the same name, in another domain.
    NameTaken,
    /// It asked for a new group, and the name is in use in that scope.
    GroupExists,
    /// The view is on as many stations as the group expects.
    Unexpected,
    /// The group, or the domain's table of members, is full.
    TooLarge,
    /// The station's servers now serve another domain.
    DomainChanged,
}

impl fmt::Display for Removal {
    /// The reason as one word, as on the socket.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::NotPrimary => "not-primary",
            Self::SurviveRule => "survive-rule",
            Self::RulesConflict => "rules-conflict",
            Self::NameTaken => "name-taken",
            Self::GroupExists => "group-exists",
            Self::Unexpected => "unexpected-station",
            Self::TooLarge => "too-large",
            Self::DomainChanged => "domain-changed",
        })
    }
}

/// Why a request has failed.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The station has never reached a server, so it does not know its domain; or it reaches none
    /// now, and was asked for the tree.
    #[error("no directory server has taken this station ({0}); check --directory and --name")]
    Unreachable(Arc<str>),
    /// The scope does not contain the station.
    #[error("this station is in {domain}, which is not in {scope}")]
    OutOfScope {
        /// The station's domain.
        domain: Domain,
        /// The scope that was asked for.
        scope: Domain,
    },
    /// The group has a member of that name on this station.
    #[error("the group has a member of that name on this station; choose another")]
    NameTaken,
    /// The group is permanent, and the member did not say that it means it.
    #[error("that name belongs to a permanent group; say permanent=yes to join it")]
    Permanent,
    /// The member meant a permanent group, and none of that name is declared in the scope.
    #[error("the scope's servers declare no permanent group of that name")]
    NotPermanent,
    /// A limit of this station is reached.
    #[error("this station already has {limit} {what}")]
    Busy {
        /// What there are too many of.
        what: &'static str,
        /// How many.
        limit: usize,
    },
    /// What would have removed the member or the watch, had it come later.
    #[error("{}", match .0 {
        Removal::NotPrimary => "the member is outside the primary component",
        Removal::SurviveRule => "the group does not meet its survive rule",
        Removal::RulesConflict => "the group has other rules or another expect; ask for the same, or for none",
        Removal::NameTaken => "the view has that member@station, from another domain; choose another name",
        Removal::GroupExists => "an agreed group of that name exists in the scope",
        Removal::Unexpected => "the group is already on as many stations as it expects",
        Removal::TooLarge => "there are more members than the directory takes",
        Removal::DomainChanged => "the station's servers now serve another domain",
    })]
    Refused(Removal),
}
