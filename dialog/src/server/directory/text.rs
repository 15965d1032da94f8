//! The text of the directory's events: all of a line that does not depend on who reads it.

use std::fmt::{self, Display, Write};
use std::iter::zip;
use std::sync::Arc;

use serde_json::{Value, json};
use xamp::Rules;
use xamp_directory::{Domain, DomainHealth, Error, Event, Listing, Local, Member};
use xamp_directory::{Parent, Removal, View};

use crate::server::reply::yes_or_no;
use crate::{ErrorCode, Refusal};

/// The longest text. An answer that would be longer is refused.
pub(super) const MAX_BODY_BYTES: usize = 32 << 20;

/// What a text is made from. The same event often comes for many requests in a row.
#[derive(Clone)]
pub(super) struct Subject {
    pub(super) event: Event,
    /// Whether it answers a resolve in every scope.
    pub(super) names_scopes: bool,
}

/// Long lists are mostly the very same one, and then are not read.
impl PartialEq for Subject {
    fn eq(&self, other: &Self) -> bool {
        let is_same_event = match (&self.event, &other.event) {
            (Event::List(one), Event::List(other)) => is_same_listing(one, other),
            (Event::Resolved(one), Event::Resolved(other)) => {
                one.len() == other.len() && zip(one, other).all(|(a, b)| is_same_listing(a, b))
            }
            (
                Event::Change { joined, left, failed },
                Event::Change { joined: came, left: went, failed: lost },
            ) => zip([joined, left, failed], [came, went, lost]).all(|(a, b)| is_same_list(a, b)),
            (one, other) => one == other,
        };
        is_same_event && self.names_scopes == other.names_scopes
    }
}

fn is_same_listing(
    Listing { group, members, reach, is_permanent }: &Listing,
    other: &Listing,
) -> bool {
    (group, reach, *is_permanent) == (&other.group, &other.reach, other.is_permanent)
        && is_same_list(members, &other.members)
}

fn is_same_list(one: &Arc<[Member]>, other: &Arc<[Member]>) -> bool {
    Arc::ptr_eq(one, other) || one == other
}

impl Subject {
    /// `None` if it is too long.
    pub(super) fn to_text(&self, local: &Local) -> Option<Arc<String>> {
        let mut text = Text(String::new());
        match &self.event {
            Event::Registered(member) => text.list(" member=", [(member, None)]),
            Event::View(view) => text.view(view),
            Event::List(listing) => text.listing(listing),
            Event::Resolved(listings) => match &listings[..] {
                [listing] if !self.names_scopes => text.listing(listing),
                _ => text.listings(listings),
            },
            Event::Change { joined, left, failed } => text.changes(joined, left, failed),
            Event::FilterIn(domain) | Event::FilterOut(domain) => write!(text, " domain={domain}"),
            Event::Tree(domains) => write!(text, " {}", tree(domains, local)),
            Event::Ended | Event::Removed(_) | Event::Failed(_) => Ok(()),
        }
        .ok()?;
        text.0.shrink_to_fit();
        Some(Arc::new(text.0))
    }
}

struct Text(String);

impl Write for Text {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        let fits = self.0.len() + piece.len() <= MAX_BODY_BYTES;
        fits.then(|| self.0.push_str(piece)).ok_or(fmt::Error)
    }
}

impl Text {
    fn listing(&mut self, Listing { members, reach, is_permanent, .. }: &Listing) -> fmt::Result {
        self.list(" members=", members.iter().map(|it| (it, None)))?;
        write!(self, " reach={}", or_none(reach))?;
        self.write_str(if *is_permanent { " permanent=yes" } else { "" })
    }

    fn listings(&mut self, listings: &[Listing]) -> fmt::Result {
        let members = listings.iter().flat_map(|listing| {
            listing.members.iter().map(|member| (member, Some(listing.group.scope())))
        });
        self.list(" members=", members)?;
        for (key, only_permanent) in [(" scopes=", false), (" permanent=", true)] {
            let found = listings.iter().filter(|it| it.is_found());
            let chosen = found.filter(|it| it.is_permanent || !only_permanent);
            for (index, listing) in chosen.enumerate() {
                write!(self, "{}{}", if index == 0 { key } else { "," }, listing.group.scope())?;
            }
        }
        listings.last().map_or(Ok(()), |root| write!(self, " reach={}", or_none(&root.reach)))
    }

    fn view(&mut self, view: &View) -> fmt::Result {
        write!(self, " id={} number={}", view.id, view.id.number)?;
        self.list(" members=", view.members.iter().map(|it| (it, None)))?;
        self.changes(&view.joined, &view.left, &view.failed)?;
        self.unless_empty(" behind=", &view.behind)?;
        if view.rules != Rules::new() {
            write!(self, " {}", view.rules)?;
        }
        view.expect.map_or(Ok(()), |stations| write!(self, " expect={stations}"))?;
        self.write_str(if view.is_apart { " apart=yes" } else { "" })?;
        self.write_str(if view.starts_history { " history=new" } else { "" })?;
        write!(self, " by={} primary={}", or_none(&view.decided_by), yes_or_no(view.is_primary))
    }

    fn changes(&mut self, joined: &[Member], left: &[Member], failed: &[Member]) -> fmt::Result {
        self.unless_empty(" joined=", joined)?;
        self.unless_empty(" left=", left)?;
        self.unless_empty(" failed=", failed)
    }

    fn unless_empty(&mut self, key: &str, members: &[Member]) -> fmt::Result {
        self.list(if members.is_empty() { "" } else { key }, members.iter().map(|it| (it, None)))
    }

    fn list<'a>(
        &mut self,
        key: &str,
        entries: impl IntoIterator<Item = (&'a Member, Option<&'a Domain>)>,
    ) -> fmt::Result {
        self.write_str(key)?;
        for (index, (member, scope)) in entries.into_iter().enumerate() {
            let comma = if index == 0 { "" } else { "," };
            write!(self, "{comma}{member}@domain={}", member.domain())?;
            scope.map_or(Ok(()), |scope| write!(self, "@scope={scope}"))?;
            self.write_str(member.attributes().as_str())?;
        }
        Ok(())
    }
}

fn or_none(domain: &Option<Domain>) -> impl Display {
    domain.as_ref().map_or("none", Domain::as_str)
}

fn tree(domains: &[DomainHealth], local: &Local) -> Value {
    let domain = |DomainHealth { domain, servers, stations, parent, is_lost }: &DomainHealth| {
        let servers = servers.iter().map(|it| json!({"address": *it.address, "up": it.is_up}));
        json!({
            "domain": domain.as_str(),
            "servers": Vec::from_iter(servers),
            "stations": stations,
            "parent": match parent {
                Parent::None => "none",
                Parent::Linked => "linked",
                Parent::Lost => "lost",
            },
            "lost": is_lost,
        })
    };
    let status = local.status();
    json!({
        "domain": status.domain.as_ref().map(Domain::as_str),
        "server": status.server.as_deref(),
        "domains": Vec::from_iter(domains.iter().map(domain)),
    })
}

pub(super) fn refusal(error: &Error) -> Refusal {
    let code = match error {
        Error::Unreachable(_) | Error::Refused(Removal::DomainChanged) => ErrorCode::Unreachable,
        Error::OutOfScope { .. } => ErrorCode::OutOfScope,
        Error::NameTaken | Error::Refused(Removal::NameTaken | Removal::GroupExists) => {
            ErrorCode::NameTaken
        }
        Error::Permanent
        | Error::NotPermanent
        | Error::Refused(Removal::RulesConflict | Removal::Unexpected) => ErrorCode::Conflict,
        Error::Refused(Removal::TooLarge) => ErrorCode::TooLarge,
        Error::Refused(Removal::NotPrimary | Removal::SurviveRule) => ErrorCode::NotPrimary,
        Error::Busy { .. } => ErrorCode::Busy,
    };
    Refusal::new(code, error)
}
