//! Watches and resolves. All those of one group share a roster, and each round that renews it.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use xamp_lse::Time;

use super::{Error, Event, Listing, Local, Open, Removal, Ticket, check_scope};
use crate::continuity::Continuity;
use crate::entry::Entry;
use crate::limits::{MAX_REMEMBERED_MEMBERS, MAX_STATION_GROUPS};
use crate::link::Above;
use crate::roster::{Difference, Roster};
use crate::wire::News;
use crate::{Domain, Group, Member};

/// How long a roster outlasts its use, so that the next answer cannot go back behind the last.
const LINGERING: Duration = Duration::from_secs(30);

pub(super) struct Resolve {
    /// The groups that have not answered.
    awaited: Vec<Group>,
    listings: Vec<Listing>,
    is_in_all_scopes: bool,
}

/// A request that waits for a round. A resolve has the station's own members as they were when it
/// was made, so that it does not show a request that came behind it.
type Asker = (Ticket, Option<Arc<[Member]>>);

#[derive(Default)]
struct Inquiry {
    roster: Roster,
    continuity: Continuity,
    /// The watches, with whether each has had its list.
    watches: BTreeMap<Ticket, bool>,
    /// Whether the server sends the changes.
    is_watching: bool,
    /// Whether changes may have been missed since the last round started.
    is_stale: bool,
    round: Option<Vec<Asker>>,
    waiting: Vec<Asker>,
    /// The size of the lists that those hold.
    held_members: usize,
    reach: Option<Domain>,
    /// Set while nothing uses it.
    forget_at: Option<Time>,
}

#[derive(Default)]
pub(super) struct Inquiries {
    table: BTreeMap<Group, Inquiry>,
    touched: BTreeSet<Group>,
    unused: BTreeSet<(Time, Group)>,
    /// The sum of the rosters' sizes.
    remembered: usize,
}

impl Inquiries {
    pub(super) fn has_listed(&self, group: &Group, ticket: Ticket) -> bool {
        self.table.get(group).is_some_and(|it| it.watches.get(&ticket) == Some(&true))
    }

    /// The link has changed, and what was asked on it with it.
    pub(super) fn start_over(&mut self) {
        for (group, inquiry) in &mut self.table {
            inquiry.waiting.splice(..0, inquiry.round.take().unwrap_or_default());
            (inquiry.is_watching, inquiry.is_stale) = (false, true);
            self.touched.insert(group.clone());
        }
    }

    /// Returns whether there was one.
    fn forget_oldest(&mut self) -> bool {
        let oldest = self.unused.pop_first().and_then(|(_, group)| self.table.remove(&group));
        oldest.inspect(|it| self.remembered -= it.roster.size()).is_some()
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.unused.first().map(|(at, _)| *at)
    }
}

impl Local {
    fn inquire(&mut self, group: &Group, asker: Asker) -> Result<&mut Inquiry, Error> {
        let inquiries = &mut self.inquiries;
        let is_new = !inquiries.table.contains_key(group);
        if is_new && inquiries.table.len() >= MAX_STATION_GROUPS && !inquiries.forget_oldest() {
            return Err(Error::Busy {
                what: "groups that it watches or resolves",
                limit: MAX_STATION_GROUPS,
            });
        }
        inquiries.touched.insert(group.clone());
        let inquiry = inquiries.table.entry(group.clone()).or_default();
        if let Some(at) = inquiry.forget_at.take() {
            inquiries.unused.remove(&(at, group.clone()));
        }
        if let Some(presence) = self.groups.get(group).filter(|_| is_new) {
            inquiry.roster.apply(presence.entries());
            inquiries.remembered += inquiry.roster.size();
        }
        let last = inquiry.waiting.last().and_then(|(_, own)| own.as_ref());
        let fresh = asker.1.as_ref().filter(|own| last.is_none_or(|last| !Arc::ptr_eq(own, last)));
        let held = if inquiry.waiting.is_empty() { 0 } else { inquiry.held_members };
        let held = held + fresh.map_or(0, |own| own.len());
        if held > MAX_REMEMBERED_MEMBERS {
            return Err(Error::Busy {
                what: "members in the answers that it owes",
                limit: MAX_REMEMBERED_MEMBERS,
            });
        }
        inquiry.held_members = held;
        inquiry.waiting.push(asker);
        Ok(inquiry)
    }

    pub(super) fn watch(
        &mut self,
        ticket: Ticket,
        domain: &Domain,
        group: Group,
    ) -> Result<(), Error> {
        check_scope(domain, &group.scope)?;
        self.inquire(&group, (ticket, None))?.watches.insert(ticket, false);
        self.desk.put(ticket, Open::Watch(group));
        Ok(())
    }

    pub(super) fn resolve(
        &mut self,
        ticket: Ticket,
        domain: &Domain,
        name: &Arc<str>,
        scope: Option<Domain>,
    ) -> Result<(), Error> {
        let is_in_all_scopes = scope.is_none();
        let scopes = scope.map_or_else(|| domain.ancestry().collect(), |scope| vec![scope]);
        check_scope(domain, &scopes[0])?;
        let awaited =
            Vec::from_iter(scopes.into_iter().map(|scope| Group { name: name.clone(), scope }));
        let resolve = Resolve { awaited: awaited.clone(), listings: Vec::new(), is_in_all_scopes };
        self.desk.put(ticket, Open::Resolve(resolve));
        self.links.counters.directory_resolves += 1;
        for group in &awaited {
            let own =
                self.groups.get_mut(group).map(|presence| presence.list()).unwrap_or_default();
            if let Err(error) = self.inquire(group, (ticket, Some(own))) {
                self.withdraw(ticket);
                return Err(error);
            }
        }
        Ok(())
    }

    /// Takes a watch or a resolve out of its inquiries.
    pub(super) fn withdraw(&mut self, ticket: Ticket) {
        let groups = match self.desk.open.get(&ticket) {
            Some(Open::Watch(group)) => std::slice::from_ref(group),
            Some(Open::Resolve(resolve)) => &resolve.awaited,
            _ => &[],
        };
        for group in groups {
            if let Some(inquiry) = self.inquiries.table.get_mut(group) {
                inquiry.watches.remove(&ticket);
                for askers in inquiry.round.iter_mut().chain([&mut inquiry.waiting]) {
                    askers.retain(|(other, _)| *other != ticket);
                }
                self.inquiries.touched.insert(group.clone());
            }
        }
    }

    /// Gives a watch a fresh [`Event::List`], if it has had its first.
    pub fn relist(&mut self, ticket: Ticket) {
        if let Some(Open::Watch(group)) = self.desk.open.get(&ticket)
            && self.inquiries.has_listed(group, ticket)
        {
            self.desk.tell(ticket, Event::List(self.listing(group, None)));
        }
    }

    fn is_own(&self, member: &Member) -> bool {
        self.origin
            .as_ref()
            .is_some_and(|own| own.name == member.origin.name && own.domain == *member.domain())
    }

    /// The roster's members, with `own` in the place of this station's if that is given.
    fn listing(&self, group: &Group, own: Option<&[Member]>) -> Listing {
        let inquiry = self.inquiries.table.get(group);
        let listed = inquiry.into_iter().flat_map(|inquiry| inquiry.roster.members());
        let others = listed.filter(|member| own.is_none() || !self.is_own(member));
        let mut members = Vec::from_iter(others.chain(own.unwrap_or_default()).cloned());
        members.sort();
        let (reach, is_permanent) =
            (inquiry.and_then(|it| it.reach.clone()), self.is_permanent(group));
        Listing {
            group: group.clone(),
            members: members.into(),
            reach,
            is_permanent: is_permanent == Some(true),
        }
    }

    /// Changes a roster, and tells its watches with `notice`, or else with the difference.
    fn change(
        &mut self,
        group: &Group,
        notice: Option<Event>,
        work: impl FnOnce(&mut Roster) -> Difference,
    ) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        self.inquiries.remembered -= inquiry.roster.size();
        let difference = work(&mut inquiry.roster);
        self.inquiries.remembered += inquiry.roster.size();
        if !difference.is_empty() {
            let Difference { joined, left, failed } = difference;
            let event = notice.unwrap_or(Event::Change { joined, left, failed });
            for (&ticket, _) in inquiry.watches.iter().filter(|(_, is_listed)| **is_listed) {
                self.desk.tell(ticket, event.clone());
            }
        }
    }

    /// The station's own members do not go by way of the servers.
    pub(super) fn note_own_entry(&mut self, group: &Group, entry: &Entry) {
        self.change(group, None, |roster| roster.apply([entry.clone()]));
    }

    /// `None` if the message has no place here.
    pub(super) fn take_for_inquiry(&mut self, group: &Group, news: News) -> Option<()> {
        let inquiry = self.inquiries.table.get(group);
        let (is_asking, is_watching) =
            inquiry.map_or((false, false), |it| (it.round.is_some(), it.is_watching));
        match news {
            News::Changes { .. } | News::Lost { .. } | News::Stale if !is_watching => {}
            News::Part { .. } | News::Answered { .. } if !is_asking => return None,
            News::Changes { entries } => {
                self.inquiries.table.get_mut(group)?.continuity.note_changes(&entries);
                self.take_entries(group, entries);
            }
            News::Part { entries } => self.take_entries(group, entries),
            News::Lost { domain } if domain.contains(&self.origin.as_ref()?.domain) => {
                self.note_stale(group)
            }
            News::Lost { domain } => {
                let notice = Some(Event::FilterOut(domain.clone()));
                self.change(group, notice, |roster| roster.hide(|it| domain.contains(it.domain())));
            }
            News::Stale => self.note_stale(group),
            News::Answered { is_whole: false, .. } => self.give_up(group, true),
            News::Answered { reach, .. } => {
                reach.contains(&self.origin.as_ref()?.domain).then_some(())?;
                self.end_round(group, Some(reach));
            }
            _ => return None,
        }
        Some(())
    }

    fn note_stale(&mut self, group: &Group) {
        if let Some(inquiry) = self.inquiries.table.get_mut(group) {
            inquiry.is_stale = true;
            inquiry.continuity.note_gap();
        }
        self.inquiries.touched.insert(group.clone());
    }

    fn take_entries(&mut self, group: &Group, mut entries: Vec<Entry>) {
        let Some(inquiry) = self.inquiries.table.get(group) else { return };
        if inquiry.watches.is_empty() && inquiry.round.as_ref().is_none_or(Vec::is_empty) {
            return;
        }
        entries.retain(|entry| {
            !self.is_own(&entry.member) && group.scope.contains(entry.member.domain())
        });
        self.change(group, None, |roster| roster.apply(entries));
        while self.inquiries.remembered > MAX_REMEMBERED_MEMBERS && self.inquiries.forget_oldest() {
        }
        let has_overflowed =
            self.inquiries.table.get(group).is_some_and(|it| it.roster.has_overflowed());
        if has_overflowed || self.inquiries.remembered > MAX_REMEMBERED_MEMBERS {
            self.give_up(group, false);
        }
    }

    /// Ends all watches and resolves of a group that is too large.
    fn give_up(&mut self, group: &Group, has_round_ended: bool) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        let lists = inquiry.round.iter_mut().chain([&mut inquiry.waiting]);
        let askers = lists.flat_map(std::mem::take).map(|it| (it.0, false));
        let mut tickets = BTreeMap::from_iter(askers);
        tickets.extend(&inquiry.watches);
        for (ticket, is_listed) in tickets {
            self.withdraw(ticket);
            let why = Removal::TooLarge;
            self.desk.tell(
                ticket,
                if is_listed { Event::Removed(why) } else { Event::Failed(Error::Refused(why)) },
            );
        }
        self.links.counters.directory_answers_too_large += 1;
        let own = Vec::from_iter(self.groups.get(group).into_iter().flat_map(|it| it.entries()));
        self.change(group, None, |roster| {
            *roster = Roster::default();
            roster.apply(own)
        });
        self.inquiries.table.get_mut(group).and_then(|it| it.round.take_if(|_| has_round_ended));
        self.inquiries.touched.insert(group.clone());
    }

    fn end_round(&mut self, group: &Group, reach: Option<Domain>) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        let askers = inquiry.round.take().unwrap_or_default();
        self.inquiries.touched.insert(group.clone());
        if !inquiry.continuity.end_round() {
            self.links.counters.directory_rounds_repeated += 1;
            inquiry.waiting.splice(..0, askers);
            inquiry.is_stale = true;
            return;
        }
        inquiry.reach = reach.clone();
        if let Some(reach) = reach.filter(|reach| *reach != group.scope) {
            let notice = Some(Event::FilterIn(reach.clone()));
            self.change(group, notice, |roster| roster.hide(|it| !reach.contains(it.domain())));
        }
        let id = self.id;
        self.change(group, None, |roster| roster.end_round(|member| member.origin.id == id));
        let mut last: Option<(Option<Arc<[Member]>>, Listing)> = None;
        for (ticket, own) in askers {
            let shared = last.take().filter(|(other, _)| *other == own).map(|(_, listing)| listing);
            let listing = shared.unwrap_or_else(|| self.listing(group, own.as_deref()));
            self.answer(ticket, listing.clone());
            last = Some((own, listing));
        }
    }

    fn answer(&mut self, ticket: Ticket, listing: Listing) {
        match self.desk.open.get_mut(&ticket) {
            Some(Open::Watch(group)) => {
                self.inquiries
                    .table
                    .get_mut(group)
                    .map(|inquiry| inquiry.watches.insert(ticket, true));
                self.desk.tell(ticket, Event::List(listing));
            }
            Some(Open::Resolve(resolve)) => {
                resolve.awaited.retain(|group| *group != listing.group);
                if !resolve.is_in_all_scopes || listing.is_permanent || !listing.members.is_empty()
                {
                    resolve.listings.push(listing);
                }
                if resolve.awaited.is_empty() {
                    let mut listings = std::mem::take(&mut resolve.listings);
                    listings.sort_by(|a, b| b.group.scope.cmp(&a.group.scope));
                    self.desk.tell(ticket, Event::Resolved(listings));
                }
            }
            _ => {}
        }
    }

    pub(super) fn poll_inquiries(&mut self) {
        let now = self.links.now;
        while let Some(group) = self.inquiries.touched.pop_first() {
            let Some(inquiry) = self.inquiries.table.get_mut(&group) else { continue };
            let is_on = !inquiry.watches.is_empty();
            let toggles = self.above == Above::Linked
                && std::mem::replace(&mut inquiry.is_watching, is_on) != is_on;
            if toggles {
                inquiry.continuity.note_gap();
            }
            let is_wanted = !inquiry.waiting.is_empty() || (inquiry.is_stale && is_on);
            let starts = is_wanted && inquiry.round.is_none() && self.above != Above::Awaited;
            if starts {
                (inquiry.round, inquiry.is_stale) =
                    (Some(std::mem::take(&mut inquiry.waiting)), false);
                inquiry.roster.start_round();
                inquiry.continuity.start_round();
                self.links.counters.directory_rounds += 1;
            } else if !is_on && !is_wanted && inquiry.round.is_none() && inquiry.forget_at.is_none()
            {
                inquiry.forget_at = Some(now + LINGERING);
                self.inquiries.unused.insert((now + LINGERING, group.clone()));
            }
            if toggles {
                self.send(&group, News::Watch { is_on });
            }
            match self.above {
                Above::Linked if starts => self.send(&group, News::Ask),
                Above::Absent if starts => self.end_round(&group, None),
                _ => {}
            }
        }
        while self.inquiries.deadline().is_some_and(|at| at <= now) {
            self.inquiries.forget_oldest();
        }
    }
}
