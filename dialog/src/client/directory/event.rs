//! The directory's indications, and how they are read.

use xamp::Rules;

use super::Members;
use crate::Incoming;
use crate::client::incoming::{field, fields, rules_among, word};

pub(in crate::client) const VERBS: [&str; 7] =
    ["MEMBERS ", "CHANGE ", "FILTER-IN ", "FILTER-OUT ", "UNWATCHED ", "AGREED ", "UNREGISTERED "];

/// News of a watched group, or for a registered member. A [`Roster`](super::Roster) follows the
/// first five.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event<'a> {
    /// All the members, in place of any that were known. It comes first, and again to a reader that
    /// fell behind.
    #[non_exhaustive]
    Members {
        /// In the order of their domains, stations and names.
        members: Members<'a>,
        /// The highest domain that took part. `None` if the station reaches no server.
        reach: Option<&'a str>,
        /// Whether the scope's servers have declared the group.
        permanent: bool,
    },
    /// Take out `left` and `failed` first, and then add `joined`.
    #[non_exhaustive]
    Change {
        /// Those that registered, or came back into reach.
        joined: Members<'a>,
        /// Those that unregistered.
        left: Members<'a>,
        /// Those that are out of reach, or went in a way that was not seen.
        failed: Members<'a>,
    },
    /// Keep only the members that are [in](super::Member::is_in) a domain.
    #[non_exhaustive]
    FilterIn {
        /// It contains this station, and is cut off from the rest.
        domain: &'a str,
    },
    /// Drop the members that are [in](super::Member::is_in) a domain.
    #[non_exhaustive]
    FilterOut {
        /// It is out of reach.
        domain: &'a str,
    },
    /// The watch is over, without having asked.
    #[non_exhaustive]
    Unwatched {
        /// One word, such as `stopping`.
        reason: &'a str,
    },
    /// A member of an [agreed](super::Register::agreed) group has its next view.
    Agreed(AgreedView<'a>),
    /// A member is out, without having asked.
    #[non_exhaustive]
    Unregistered {
        /// Its name, without the station's.
        member: &'a str,
        /// One word, such as `too-slow`.
        reason: &'a str,
    },
}

/// A view of an agreed group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AgreedView<'a> {
    /// The name of this connection's member that it is for.
    pub member: &'a str,
    /// Equal at all of the view's members, and never reused.
    pub id: &'a str,
    /// Rises from view to view, and may skip.
    pub number: u64,
    /// Everyone, oldest first.
    pub members: Members<'a>,
    /// Those that were not in the previous view.
    pub joined: Members<'a>,
    /// Those of the previous view that chose to go.
    pub left: Members<'a>,
    /// Those of the previous view that crashed, were cut off or were removed.
    pub failed: Members<'a>,
    /// After a merge, those that come from another part than the one whose history goes on.
    pub behind: Members<'a>,
    /// Whether it is in the primary component.
    pub primary: bool,
    /// Whether it starts a history.
    pub starts_history: bool,
    /// Whether the merge rule keeps these members out of the rest of their group.
    pub apart: bool,
    fields: &'a str,
}

impl<'a> AgreedView<'a> {
    /// The group's rules, less any that only a newer station knows.
    pub fn rules(&self) -> Rules {
        rules_among(self.fields)
    }

    /// The stations that the group [expects](super::Register::expect).
    pub fn expect(&self) -> Option<usize> {
        field(self.fields, "expect")?.parse().ok()
    }

    /// The domain whose servers decided it. `None` if the station reaches no server.
    pub fn decided_by(&self) -> Option<&'a str> {
        domain(self.fields, "by")
    }
}

pub(in crate::client) fn decode<'a>(verb: &str, line: &mut &'a str) -> Option<Incoming<'a>> {
    let (group, line) = (word(line)?, *line);
    let list = |key| Members(field(line, key).unwrap_or_default());
    let event = match verb {
        "MEMBERS" => Event::Members {
            members: Members(field(line, "members")?),
            reach: domain(line, "reach"),
            permanent: field(line, "permanent") == Some("yes"),
        },
        "CHANGE" => {
            Event::Change { joined: list("joined"), left: list("left"), failed: list("failed") }
        }
        "FILTER-IN" => Event::FilterIn { domain: domain(line, "domain")? },
        "FILTER-OUT" => Event::FilterOut { domain: domain(line, "domain")? },
        "UNWATCHED" => Event::Unwatched { reason: field(line, "reason")? },
        "AGREED" => Event::Agreed(view(line)?),
        "UNREGISTERED" => {
            Event::Unregistered { member: field(line, "as")?, reason: field(line, "reason")? }
        }
        _ => return None,
    };
    Some(Incoming::Directory { group, scope: domain(line, "scope")?, event })
}

fn domain<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    field(line, key).filter(|word| word.starts_with('/'))
}

fn view(line: &str) -> Option<AgreedView<'_>> {
    let mut view = AgreedView { fields: line, ..AgreedView::default() };
    for (key, value) in fields(line) {
        match key {
            "as" => view.member = value,
            "id" => view.id = value,
            "number" => view.number = value.parse().ok()?,
            "members" => view.members = Members(value),
            "joined" => view.joined = Members(value),
            "left" => view.left = Members(value),
            "failed" => view.failed = Members(value),
            "behind" => view.behind = Members(value),
            "history" => view.starts_history = value == "new",
            "apart" => view.apart = value == "yes",
            "primary" => view.primary = value == "yes",
            _ => {}
        }
    }
    Some(view)
}
