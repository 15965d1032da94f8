//! Taking watches and resolves, and giving them their lists.

use std::sync::Arc;

use super::{Asker, Inquiry, Resolve};
use crate::limits::{MAX_REMEMBERED_MEMBERS, MAX_STATION_GROUPS};
use crate::local::{Error, Event, Listing, Local, Open, Ticket, check_scope};
use crate::{Domain, Group, Member};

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

    pub(in crate::local) fn watch(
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

    pub(in crate::local) fn resolve(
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
    pub(in crate::local) fn withdraw(&mut self, ticket: Ticket) {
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
            let listing = self.listing(&group.clone(), None);
            self.desk.tell(ticket, Event::List(listing));
        }
    }

    pub(super) fn is_own(&self, member: &Member) -> bool {
        self.origin
            .as_ref()
            .is_some_and(|own| own.name == member.origin.name && own.domain == *member.domain())
    }

    /// The roster's members, with `own` in the place of this station's if that is given.
    pub(super) fn listing(&mut self, group: &Group, own: Option<&[Member]>) -> Listing {
        let inquiry = self.inquiries.table.get(group);
        let reach = inquiry.and_then(|it| it.reach.clone());
        let ready = inquiry.and_then(|it| it.sorted.clone()).filter(|_| own.is_none());
        let members = ready.unwrap_or_else(|| {
            let listed = inquiry.into_iter().flat_map(|inquiry| inquiry.roster.members());
            let others = listed.filter(|member| own.is_none() || !self.is_own(member));
            let mut members = Vec::from_iter(others.chain(own.unwrap_or_default()).cloned());
            members.sort();
            members.into()
        });
        if let Some(inquiry) = self.inquiries.table.get_mut(group).filter(|_| own.is_none()) {
            inquiry.sorted = Some(members.clone());
        }
        let is_permanent = self.is_permanent(group) == Some(true);
        Listing { group: group.clone(), members, reach, is_permanent }
    }

    pub(super) fn answer_all(&mut self, group: &Group, askers: Vec<Asker>) {
        let mut last: Option<(Arc<[Member]>, Listing)> = None;
        for (ticket, own) in askers {
            let listing = match own {
                None => self.listing(group, None),
                Some(own) => {
                    last.take_if(|(other, _)| !Arc::ptr_eq(other, &own) && *other != own);
                    let made = || (own.clone(), self.listing(group, Some(&own)));
                    last.get_or_insert_with(made).1.clone()
                }
            };
            self.answer(ticket, listing);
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
                // The root's reach says whether an empty answer is a whole one.
                let is_root = *listing.group.scope() == Domain::root();
                if !resolve.is_in_all_scopes || is_root || listing.is_found() {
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
}

#[cfg(test)]
mod tests {
    use xamp_lse::Time;

    use super::*;
    use crate::Attributes;
    use crate::entry::{Entry, State};
    use crate::local::LocalConfig;
    use crate::member::Origin;

    #[test]
    fn watches_share_each_change_and_the_list_until_the_next() {
        let config = LocalConfig { name: "s".into(), servers: Vec::new(), seed: 1 };
        let (mut local, root) = (Local::new(Time::ZERO, config), Domain::root());
        let (group, tickets) = (Group::new("g", root.clone()).unwrap(), [Ticket(1), Ticket(2)]);
        tickets.iter().for_each(|&it| local.watch(it, &root, group.clone()).unwrap());
        local.answer_all(&group, Vec::from(tickets.map(|it| (it, None))));
        local.desk.events.clear();
        let origin = Arc::new(Origin { domain: root, name: "s".into(), id: local.id });
        for serial in 1..=2 {
            let (name, attributes) = (format!("m{serial}").into(), Attributes::default());
            let member = Member { origin: origin.clone(), name, serial, attributes };
            local.note_own_entry(&group, &Entry { member, version: serial, state: State::Present });
            tickets.iter().for_each(|&it| local.relist(it));
            let lists = Vec::from_iter(local.desk.events.drain(..).map(|(_, event)| match event {
                Event::Change { joined, .. } => joined,
                Event::List(listing) => listing.members,
                other => panic!("{other:?}"),
            }));
            assert!(Arc::ptr_eq(&lists[0], &lists[1]) && Arc::ptr_eq(&lists[2], &lists[3]));
            assert_eq!(lists[2].len() as u64, serial);
        }
    }
}
