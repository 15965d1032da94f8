use std::collections::BTreeMap;
use std::iter::repeat_n;

use super::{Event, Member};
use crate::Incoming;

/// The members of a watched group, kept from its events.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Roster {
    group: String,
    scope: String,
    /// A station that has restarted may be listed with its old members and its new ones for a moment.
    counts: BTreeMap<Member, usize>,
}

impl Roster {
    /// It is empty until the first event of a [watch](crate::Writer::watch) of this group.
    pub fn new(group: &str, scope: &str) -> Self {
        let (group, scope) = (group.to_owned(), scope.trim_end_matches('/').to_owned());
        Self { group, scope, counts: BTreeMap::new() }
    }

    /// Takes anything that the client has received. Returns whether it was an event of the watch.
    /// After [`Event::Unwatched`] the roster is empty.
    pub fn apply(&mut self, incoming: &Incoming<'_>) -> bool {
        let Incoming::Directory { group, scope, event } = *incoming else { return false };
        if group != self.group || scope.trim_end_matches('/') != self.scope {
            return false;
        }
        match event {
            Event::Members { members, .. } => {
                self.counts.clear();
                members.iter().for_each(|member| self.add(member));
            }
            Event::Change { joined, left, failed } => {
                left.iter().chain(failed.iter()).for_each(|member| self.remove(member));
                joined.iter().for_each(|member| self.add(member));
            }
            Event::FilterIn { domain } => self.counts.retain(|member, _| member.is_in(domain)),
            Event::FilterOut { domain } => self.counts.retain(|member, _| !member.is_in(domain)),
            Event::Unwatched { .. } => self.counts.clear(),
            Event::Agreed(_) | Event::Unregistered { .. } => return false,
        }
        true
    }

    /// The members, in the order of their domains, stations and names.
    pub fn iter(&self) -> impl Iterator<Item = &Member> {
        self.counts.iter().flat_map(|(member, &count)| repeat_n(member, count))
    }

    /// Counts them.
    pub fn len(&self) -> usize {
        self.counts.values().sum()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.counts.is_empty()
    }

    fn add(&mut self, member: Member) {
        *self.counts.entry(member).or_default() += 1;
    }

    fn remove(&mut self, member: Member) {
        if let Some(count @ 2..) = self.counts.remove(&member) {
            self.counts.insert(member, count - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::client::directory::decode;

    #[test]
    fn it_follows_lists_changes_and_filters_of_its_own_group() {
        let mut roster = Roster::new("g", "/");
        for (line, expected) in [
            ("MEMBERS g scope=/ members=c@3@domain=/us,a@1@domain=/eu/x reach=/", Some("a c")),
            ("CHANGE g scope=/ joined=b@2@domain=/eu,e@5@domain=/europe", Some("b a e c")),
            ("CHANGE g scope=/eu left=b@2@domain=/eu", None),
            ("CHANGE h scope=/ left=b@2@domain=/eu", None),
            ("UNREGISTERED g scope=/ as=b reason=too-slow", None),
            ("FILTER-OUT g scope=/ domain=/us", Some("b a e")),
            ("FILTER-IN g scope=/ domain=/eu", Some("b a")),
            ("CHANGE g scope=/ joined=b@2@domain=/eu left=b@2@domain=/eu", Some("b a")),
            ("CHANGE g scope=/ joined=b@2@domain=/eu", Some("b b a")),
            ("CHANGE g scope=/ failed=b@2@domain=/eu,a@1@domain=/eu/x", Some("b")),
            ("MEMBERS g scope=/ members=d@4@domain=/ reach=none", Some("d")),
            ("UNWATCHED g scope=/ reason=stopping", Some("")),
        ] {
            let (verb, mut rest) = line.split_once(' ').unwrap();
            let is_applied = roster.apply(&decode(verb, &mut rest).unwrap());
            let names = Vec::from_iter(roster.iter().map(Member::name)).join(" ");
            assert_eq!(is_applied.then_some(&*names), expected, "{line}");
        }
    }
}
