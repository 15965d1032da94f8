//! Events as plain data, with tickets for members.

use std::num::NonZeroU16;

use xamp::Rules;
use xamp_directory::{
    Domain, DomainHealth, Error, Event, Group, Listing, Member, Removal, Ticket, ViewId,
};

use super::{Checker, Kind};

/// An [`Event`], which says what each means.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Told {
    Registered,
    View(Box<SeenView>),
    List(SeenList),
    Change { joined: Vec<Ticket>, left: Vec<Ticket>, failed: Vec<Ticket> },
    FilterIn(Domain),
    FilterOut(Domain),
    Resolved(Vec<SeenList>),
    Tree(Vec<DomainHealth>),
    Ended,
    Removed(Removal),
    Failed(Error),
}

/// A [`Listing`], which says what each field means.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct SeenList {
    pub group: Group,
    pub members: Vec<Ticket>,
    pub reach: Option<Domain>,
    pub is_permanent: bool,
}

/// A [`View`](xamp_directory::View), which says what each field means.
#[derive(Clone, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub struct SeenView {
    pub id: ViewId,
    pub members: Vec<Ticket>,
    pub joined: Vec<Ticket>,
    pub left: Vec<Ticket>,
    pub failed: Vec<Ticket>,
    pub behind: Vec<Ticket>,
    pub rules: Rules,
    pub expect: Option<NonZeroU16>,
    pub is_primary: bool,
    pub is_apart: bool,
    pub starts_history: bool,
    pub decided_by: Option<Domain>,
}

/// Tickets as bare numbers, for people.
pub(super) fn numbers<'a>(tickets: impl IntoIterator<Item = &'a Ticket>) -> Vec<u64> {
    tickets.into_iter().map(|it| it.0).collect()
}

impl Told {
    /// One line of a trace.
    pub(crate) fn brief(&self) -> String {
        let lists = |lists: &[(&str, &Vec<Ticket>)]| {
            let lists = lists.iter().filter(|it| !it.1.is_empty());
            String::from_iter(lists.map(|(name, list)| format!(" {name}={:?}", numbers(*list))))
        };
        let listing = |it: &SeenList| {
            let reach = it.reach.as_ref().map_or("none", Domain::as_str);
            format!(" {} {:?} reach={reach}", it.group, numbers(&it.members))
        };
        match self {
            Self::View(view) => {
                let SeenView { id, members, joined, left, failed, behind, .. } = &**view;
                let changes =
                    [("joined", joined), ("left", left), ("failed", failed), ("behind", behind)];
                let flags = view.flags().collect::<Vec<_>>().join(" ");
                let by = view.decided_by.as_ref().map_or("none", Domain::as_str);
                format!("view {id} {:?}{} {flags} by={by}", numbers(members), lists(&changes))
            }
            Self::List(list) => format!("list{}", listing(list)),
            Self::Resolved(all) => {
                format!("resolved{}", String::from_iter(all.iter().map(listing)))
            }
            Self::Change { joined, left, failed } => {
                format!(
                    "change{}",
                    lists(&[("joined", joined), ("left", left), ("failed", failed)])
                )
            }
            other => format!("{other:?}"),
        }
    }
}

impl SeenView {
    pub(super) fn flags(&self) -> impl Iterator<Item = &'static str> {
        let flags = [
            (self.is_primary, "primary"),
            (!self.is_primary, "not-primary"),
            (self.is_apart, "apart"),
            (self.starts_history, "starts-history"),
            (!self.behind.is_empty(), "merged"),
        ];
        flags.into_iter().filter_map(|(is_set, name)| is_set.then_some(name))
    }
}

impl Checker {
    pub(crate) fn translate(&mut self, event: Event) -> Told {
        match event {
            Event::Registered(member) => {
                self.identify(&[member]);
                Told::Registered
            }
            Event::View(view) => Told::View(Box::new(SeenView {
                id: view.id,
                members: self.identify(&view.members),
                joined: self.identify(&view.joined),
                left: self.identify(&view.left),
                failed: self.identify(&view.failed),
                behind: self.identify(&view.behind),
                rules: view.rules.clone(),
                expect: view.expect,
                is_primary: view.is_primary,
                is_apart: view.is_apart,
                starts_history: view.starts_history,
                decided_by: view.decided_by.clone(),
            })),
            Event::List(listing) => Told::List(self.list(listing)),
            Event::Change { joined, left, failed } => {
                let [joined, left, failed] = [joined, left, failed].map(|it| self.identify(&it));
                Told::Change { joined, left, failed }
            }
            Event::FilterIn(domain) => Told::FilterIn(domain),
            Event::FilterOut(domain) => Told::FilterOut(domain),
            Event::Resolved(all) => {
                Told::Resolved(all.into_iter().map(|it| self.list(it)).collect())
            }
            Event::Tree(domains) => Told::Tree(domains),
            Event::Ended => Told::Ended,
            Event::Removed(removal) => Told::Removed(removal),
            Event::Failed(error) => Told::Failed(error),
        }
    }

    fn list(&mut self, listing: Listing) -> SeenList {
        let Listing { group, members, reach, is_permanent } = listing;
        if !members.is_sorted_by_key(|it| (it.domain(), it.station())) {
            self.report(Kind::Invented, format!("a list of {group} is not sorted"));
        }
        SeenList { group, members: self.identify(&members), reach, is_permanent }
    }

    fn identify(&mut self, members: &[Member]) -> Vec<Ticket> {
        let mut tickets = Vec::with_capacity(members.len());
        for member in members {
            match self.ticket_of(member) {
                Some(ticket) => tickets.push(ticket),
                None => self.report(Kind::Invented, format!("nobody registered {member:?}")),
            }
        }
        tickets
    }

    fn ticket_of(&self, member: &Member) -> Option<Ticket> {
        let ticket = Ticket(member.attributes().iter().next()?.1.parse().ok()?);
        let record = self.records.get(ticket.0 as usize)?;
        let (name, run) = (&record.registration()?.name, &self.runs[record.run]);
        let is_named = name.as_deref().is_none_or(|it| it == member.name());
        (is_named && run.name == member.station() && run.domain == *member.domain())
            .then_some(ticket)
    }
}
