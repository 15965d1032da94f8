//! The station's own members.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::{Error, Event, Local, Open, Registration, Removal, Ticket, check_scope};
use crate::agreed::Voter;
use crate::entry::{Entry, State, batches};
use crate::limits::{MAX_AGREED_MEMBERS_HERE, MAX_STATION_GROUPS};
use crate::link::Above;
use crate::member::Origin;
use crate::wire::News;
use crate::{Group, Member, Terms};

pub(super) struct Own {
    pub(super) member: Member,
    pub(super) ticket: Ticket,
    pub(super) terms: Option<Terms>,
    /// Of its last entry. It has none while an earlier member of its name is still leaving a view.
    pub(super) version: Option<u64>,
    is_permanent: bool,
    pub(super) is_registered: bool,
    /// A member of an agreed group stays until a view says that it has left.
    pub(super) is_leaving: bool,
}

/// All that the station has in one group.
#[derive(Default)]
pub(super) struct Presence {
    /// By serial.
    pub(super) members: BTreeMap<u64, Own>,
    /// The serial of each name that is in use, and how many members still bear it.
    names: BTreeMap<Arc<str>, (Option<u64>, usize)>,
    /// The entries that the server has not noted, oldest first. One of a leaver has its ticket.
    unnoted: VecDeque<(Entry, Option<Ticket>)>,
    /// The serials of the members that want views.
    pub(super) agreed: Vec<u64>,
    pub(super) voter: Option<Voter>,
    /// Those that are not leaving, until that changes.
    list: Option<Arc<[Member]>>,
}

impl Presence {
    pub(super) fn list(&mut self) -> Arc<[Member]> {
        let serials = self.names.values().filter_map(|(serial, _)| *serial);
        let list = || serials.map(|serial| self.members[&serial].member.clone()).collect();
        self.list.get_or_insert_with(list).clone()
    }

    pub(super) fn entries(&self) -> impl Iterator<Item = Entry> {
        self.members.values().filter_map(|own| Some(own.entry(own.version?)))
    }

    fn free_name(&mut self, own: &Member) {
        self.names
            .get_mut(&own.name)
            .and_then(|(serial, _)| serial.take_if(|it| *it == own.serial));
        self.list = None;
    }
}

impl Own {
    fn entry(&self, version: u64) -> Entry {
        let state = if self.terms.is_some() { State::Agreed } else { State::Present };
        Entry { member: self.member.clone(), version, state }
    }
}

fn check_kind(is_declared: Option<bool>, is_meant: bool) -> Result<(), Error> {
    match (is_declared, is_meant) {
        (Some(true), false) => Err(Error::Permanent),
        (Some(false), true) => Err(Error::NotPermanent),
        _ => Ok(()),
    }
}

impl Local {
    pub(super) fn is_registered(&self, group: &Group, serial: u64) -> bool {
        let own = self.groups.get(group).and_then(|presence| presence.members.get(&serial));
        own.is_some_and(|own| own.is_registered)
    }

    pub(super) fn register(
        &mut self,
        ticket: Ticket,
        origin: Arc<Origin>,
        Registration { group, name, attributes, is_permanent, agreed }: Registration,
    ) -> Result<(), Error> {
        check_scope(&origin.domain, &group.scope)?;
        check_kind(self.is_permanent(&group), is_permanent)?;
        match self.groups.get(&group) {
            None if self.groups.len() >= MAX_STATION_GROUPS => {
                return Err(Error::Busy { what: "groups with members", limit: MAX_STATION_GROUPS });
            }
            Some(it) if agreed.is_some() && it.agreed.len() >= MAX_AGREED_MEMBERS_HERE => {
                let what = "members in this agreed group";
                return Err(Error::Busy { what, limit: MAX_AGREED_MEMBERS_HERE });
            }
            _ => {}
        }
        let (serial, presence) = (self.tick(), self.groups.entry(group.clone()).or_default());
        let mut unused = (serial..).map(|number| Arc::from(format!("m{number}")));
        let name = name.or_else(|| unused.find(|name| !presence.names.contains_key(name)));
        let name = name.ok_or(Error::NameTaken)?;
        let (user, bearers) = presence.names.entry(name.clone()).or_default();
        if user.is_some() {
            return Err(Error::NameTaken);
        }
        (*user, *bearers, presence.list) = (Some(serial), *bearers + 1, None);
        let is_first = *bearers == 1;
        presence.agreed.extend(agreed.as_ref().map(|_| serial));
        let own = Own {
            member: Member { origin, name, serial, attributes },
            ticket,
            terms: agreed,
            version: None,
            is_permanent,
            is_registered: false,
            is_leaving: false,
        };
        presence.members.insert(serial, own);
        self.desk.put(ticket, Open::Member(group.clone(), serial));
        if is_first {
            self.announce(&group, serial);
        }
        Ok(())
    }

    /// Gives a member a new entry.
    fn announce(&mut self, group: &Group, serial: u64) {
        let version = self.tick();
        if let Some(own) = self.groups.get_mut(group).and_then(|it| it.members.get_mut(&serial)) {
            own.version = Some(version);
            let entry = own.entry(version);
            self.publish(group, entry, None);
        }
    }

    fn publish(&mut self, group: &Group, entry: Entry, leaver: Option<Ticket>) {
        self.note_own_entry(group, &entry);
        self.send(group, News::Changes { entries: vec![entry.clone()] });
        let Some(presence) = self.groups.get_mut(group) else { return };
        let version = entry.version;
        if entry.is_present() || leaver.is_some() {
            presence.unnoted.push_back((entry, leaver));
        }
        if self.above == Above::Absent {
            self.undecided.insert(group.clone());
            self.note_receipt(group, version);
        }
    }

    pub(super) fn announce_again(&mut self, group: &Group) {
        let Some(presence) = self.groups.get_mut(group) else { return };
        presence.unnoted.retain(|(_, leaver)| leaver.is_some());
        for (entry, _) in &mut presence.unnoted {
            self.clock += 1;
            entry.version = self.clock;
        }
        for own in presence.members.values_mut().filter(|own| own.version.is_some()) {
            self.clock += 1;
            own.version = Some(self.clock);
            presence.unnoted.push_back((own.entry(self.clock), None));
        }
        for entries in Vec::from_iter(batches(presence.unnoted.iter().map(|it| it.0.clone()))) {
            self.send(group, News::Changes { entries });
        }
    }

    pub(super) fn note_receipt(&mut self, group: &Group, receipt: u64) {
        let is_declared = self.is_permanent(group);
        while let Some(presence) = self.groups.get_mut(group)
            && let Some((entry, leaver)) =
                presence.unnoted.pop_front_if(|it| it.0.version <= receipt)
        {
            let serial = entry.member.serial;
            if let Some(ticket) = leaver {
                self.desk.tell(ticket, Event::Ended);
            } else if let Some(own) =
                presence.members.get_mut(&serial).filter(|it| !it.is_registered)
            {
                // The scope's servers may not have been heard from when it was asked.
                if let Err(error) = check_kind(is_declared, own.is_permanent) {
                    self.expel(group, serial, error);
                } else if own.terms.is_none() {
                    own.is_registered = true;
                    self.desk.tell(own.ticket, Event::Registered(entry.member));
                }
            }
        }
        self.drop_if_empty(group);
    }

    fn drop_if_empty(&mut self, group: &Group) {
        if self.groups.get(group).is_some_and(|it| it.members.is_empty() && it.unnoted.is_empty()) {
            self.groups.remove(group);
        }
    }

    pub(super) fn unregister(&mut self, group: &Group, serial: u64) {
        let Some(presence) = self.groups.get_mut(group) else { return };
        let Some(own) = presence.members.get_mut(&serial).filter(|it| !it.is_leaving) else {
            return;
        };
        if own.terms.is_some() && own.version.is_some() {
            own.is_leaving = true;
            let member = own.member.clone();
            presence.free_name(&member);
            // The new version makes the coordinator ask why.
            return self.announce(group, serial);
        }
        if own.terms.is_none() && !own.is_registered {
            self.desk.tell(own.ticket, Event::Registered(own.member.clone()));
        }
        self.remove(group, serial, None);
    }

    /// Puts a member out without a view's say.
    pub(super) fn expel(&mut self, group: &Group, serial: u64, error: Error) {
        let was_agreed = self.groups.get(group).is_some_and(|it| it.agreed.contains(&serial));
        self.remove(group, serial, Some(error));
        let others = self.groups.get(group).filter(|_| was_agreed).map(|it| it.candidates());
        if let Some(other) = others.unwrap_or_default().first() {
            self.announce(group, other.member.serial);
        }
    }

    /// With no error, it has asked to go.
    pub(super) fn remove(&mut self, group: &Group, serial: u64, error: Option<Error>) {
        let Some(presence) = self.groups.get_mut(group) else { return };
        let Some(own) = presence.members.remove(&serial) else { return };
        presence.free_name(&own.member);
        presence.agreed.retain(|&it| it != serial);
        let heir = presence.names.remove(&own.member.name).and_then(|(user, bearers)| {
            presence
                .names
                .extend((bearers > 1).then(|| (own.member.name.clone(), (user, bearers - 1))));
            user
        });
        let last = match error.filter(|_| !own.is_leaving) {
            Some(Error::Refused(why)) if own.is_registered => Some(Event::Removed(why)),
            Some(_) if own.is_registered => Some(Event::Removed(Removal::RulesConflict)),
            Some(error) => Some(Event::Failed(error)),
            None => own.version.is_none().then_some(Event::Ended),
        };
        let leaver = last.is_none().then_some(own.ticket);
        match last {
            Some(event) => self.desk.tell(own.ticket, event),
            None => self.desk.put(own.ticket, Open::Leaver),
        }
        self.note_departure(group);
        if own.version.is_some() {
            let entry = Entry { member: own.member, version: self.tick(), state: State::Left };
            self.publish(group, entry, leaver);
            heir.into_iter().for_each(|heir| self.announce(group, heir));
        }
        self.drop_if_empty(group);
    }
}
