//! A station's end of the directory.
//!
//! It is the source of truth for its own `members`, and says all of them again on every new link.
//! It puts together the answers for its programs (`inquiries`), and takes part in their groups'
//! agreements (`voting`). When it reaches no server, it is a component of its own.

mod desk;
mod event;
mod inquiries;
mod members;
mod request;
mod status;
mod voting;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;

pub use event::{Error, Event, Listing, Removal};
pub use request::{Registration, Request, Ticket};
pub use status::{LocalConfig, LocalStatus};
use xamp_lse::Time;

use self::desk::{Desk, Open};
use self::inquiries::Inquiries;
use self::members::Presence;
use self::voting::Memories;
use crate::counters::OF_SERVERS;
use crate::limits::MAX_TICKETS;
use crate::link::{Above, Links, Uplink, pop};
use crate::member::{Origin, StationId};
use crate::timing::FIRST_CONTACT;
use crate::wire::{Caller, Message, News, Signal, Welcome};
use crate::{Action, Domain, Group, LinkId, Node, Notice};

/// A station's end of the directory. After any call, poll it, and take its events and actions.
pub struct Local {
    name: Arc<str>,
    id: StationId,
    /// Once a server has said the domain.
    origin: Option<Arc<Origin>>,
    /// The source of serials, versions and turns.
    clock: u64,
    links: Links,
    uplink: Uplink,
    /// As of the last that was done about it.
    above: Above,
    desk: Desk,
    /// What was asked, or cancelled, before the first welcome.
    early: VecDeque<(Time, Ticket, Option<Request>)>,
    groups: BTreeMap<Group, Presence>,
    /// The agreed groups that this station may have to decide by itself.
    undecided: BTreeSet<Group>,
    memories: Memories,
    inquiries: Inquiries,
    /// The requests for the tree, and whether the server has been asked.
    surveyors: BTreeSet<Ticket>,
    is_surveying: bool,
}

impl Local {
    /// Starts to look for a server.
    pub fn new(now: Time, config: LocalConfig) -> Self {
        let (mut links, mut uplink) = (Links::new(now, config.seed), Uplink::default());
        uplink.configure(&config.servers, &mut links);
        Self {
            name: config.name.into(),
            id: StationId(links.random.u64(..)),
            origin: None,
            clock: 0,
            above: uplink.above(),
            links,
            uplink,
            desk: Desk::default(),
            early: VecDeque::new(),
            groups: BTreeMap::new(),
            undecided: BTreeSet::new(),
            memories: Memories::default(),
            inquiries: Inquiries::default(),
            surveyors: BTreeSet::new(),
            is_surveying: false,
        }
    }

    /// Starts a request.
    pub fn request(&mut self, now: Time, ticket: Ticket, request: Request) {
        self.links.now = now;
        if self.desk.open.len() >= MAX_TICKETS {
            let what = "registrations, watches and open requests";
            return self.desk.tell(ticket, Event::Failed(Error::Busy { what, limit: MAX_TICKETS }));
        }
        let Some(origin) = self.origin.clone() else {
            self.desk.put(ticket, Open::Early { is_cancelled: false });
            return self.early.push_back((now + FIRST_CONTACT, ticket, Some(request)));
        };
        let outcome = match request {
            Request::Register(registration) => self.register(ticket, origin, registration),
            Request::Resolve { name, scope } => self.resolve(ticket, &origin.domain, &name, scope),
            Request::Watch(group) => self.watch(ticket, &origin.domain, group),
            Request::Tree => {
                self.desk.put(ticket, Open::Tree);
                self.surveyors.insert(ticket);
                Ok(())
            }
        };
        if let Err(error) = outcome {
            self.desk.tell(ticket, Event::Failed(error));
        }
    }

    /// Unregisters a member, or ends a watch or any other request. Its last event follows: usually
    /// [`Event::Ended`]. A member's name is free at once. A ticket that is over is ignored.
    pub fn cancel(&mut self, now: Time, ticket: Ticket) {
        self.links.now = now;
        match self.desk.open.get_mut(&ticket) {
            Some(Open::Early { is_cancelled: cancelled @ false }) => {
                *cancelled = true;
                self.early.push_back((now, ticket, None));
            }
            Some(Open::Member(group, serial)) => {
                let (group, serial) = (group.clone(), *serial);
                self.unregister(&group, serial);
            }
            Some(Open::Watch(_) | Open::Resolve(_) | Open::Tree) => {
                self.withdraw(ticket);
                self.surveyors.remove(&ticket);
                self.desk.tell(ticket, Event::Ended);
            }
            Some(Open::Early { .. } | Open::Leaver) | None => {}
        }
    }

    /// The next event, in order.
    pub fn next_event(&mut self) -> Option<(Ticket, Event)> {
        pop(&mut self.desk.events)
    }

    /// The next thing to log.
    pub fn next_notice(&mut self) -> Option<Notice> {
        self.links.next_notice()
    }

    /// Its state now.
    pub fn status(&self) -> LocalStatus {
        let counters = self.links.counters.each();
        LocalStatus {
            domain: self.origin.as_ref().map(|origin| origin.domain.clone()),
            server: self.uplink.address(&self.links),
            trouble: self.uplink.trouble(),
            members: self.desk.members,
            watches: self.desk.watches,
            counters: counters.filter(|(name, _)| !OF_SERVERS.contains(name)).collect(),
        }
    }

    fn tick(&mut self) -> u64 {
        self.clock += 1;
        self.clock
    }

    fn send(&mut self, group: &Group, news: News) {
        self.uplink.send(Message::Group(group.clone(), news), &mut self.links);
    }

    /// `None` while the scope's servers have not been heard from.
    fn is_permanent(&self, group: &Group) -> Option<bool> {
        let declared = self.uplink.declared.iter().find(|it| it.scope == group.scope)?;
        Some(declared.names.as_ref()?.contains(&group.name))
    }

    fn unreachable(&self) -> Event {
        let trouble = self.uplink.trouble().unwrap_or_else(|| "no answer yet".into());
        Event::Failed(Error::Unreachable(trouble))
    }

    /// An error is why to close the link.
    fn take(&mut self, link: LinkId, bytes: &[u8]) -> Result<(), String> {
        let taken = match self.links.read(link, bytes)? {
            None => Some(()),
            Some(Message::Link(Signal::Welcome { welcome })) => {
                return self.take_welcome(link, welcome);
            }
            Some(_) if self.above != Above::Linked => None,
            Some(Message::Link(Signal::Tree { domains })) => {
                self.is_surveying = false;
                for ticket in std::mem::take(&mut self.surveyors) {
                    self.desk.tell(ticket, Event::Tree(domains.clone()));
                }
                Some(())
            }
            Some(Message::Group(group, news)) => self.take_news(&group, news),
            Some(_) => None,
        };
        taken.ok_or_else(|| self.links.misplaced())
    }

    fn take_news(&mut self, group: &Group, news: News) -> Option<()> {
        match news {
            News::Noted { receipt } => self.note_receipt(group, receipt),
            News::Full { serial, .. } => {
                self.expel(group, serial, Error::Refused(Removal::TooLarge))
            }
            News::Collect { .. } | News::Propose { .. } | News::Install { .. } => {
                if let Some(vote) = self.answer_coordinator(group, &news) {
                    self.send(group, News::Vote { vote: Arc::new(vote) });
                }
            }
            news => return self.take_for_inquiry(group, news),
        }
        Some(())
    }

    fn take_welcome(&mut self, link: LinkId, welcome: Welcome) -> Result<(), String> {
        let domain = welcome.domain.clone();
        if self.origin.as_ref().is_some_and(|origin| origin.domain != domain) {
            self.uplink.check_move(link, &domain)?;
            self.start_afresh();
            // Its old self may still be listed elsewhere, and it has said hello as that.
            return Err(format!("the station moves to {domain}"));
        }
        self.uplink.note_welcome(link, welcome, &mut self.links)?;
        let (name, id) = (self.name.clone(), self.id);
        self.origin.get_or_insert_with(|| Arc::new(Origin { domain, name, id }));
        self.note_above();
        for (_, ticket, request) in std::mem::take(&mut self.early) {
            match request {
                Some(request) => {
                    self.desk.take(ticket);
                    self.request(self.links.now, ticket, request);
                }
                // That was for an earlier request of this ticket.
                None if matches!(self.desk.open.get(&ticket), Some(Open::Early { .. })) => {}
                None => self.cancel(self.links.now, ticket),
            }
        }
        Ok(())
    }

    /// Ends everything that belongs to the old domain.
    fn start_afresh(&mut self) {
        let moved = Removal::DomainChanged;
        while let Some(&ticket) = self.desk.open.keys().next()
            && let Some(open) = self.desk.take(ticket)
        {
            let event = match open {
                Open::Leaver => Event::Ended,
                Open::Member(group, serial) if self.is_registered(&group, serial) => {
                    Event::Removed(moved)
                }
                Open::Watch(group) if self.inquiries.has_listed(&group, ticket) => {
                    Event::Removed(moved)
                }
                _ => Event::Failed(Error::Refused(moved)),
            };
            self.desk.tell(ticket, event);
        }
        (self.id, self.origin) = (StationId(self.links.random.u64(..)), None);
        (self.groups, self.memories, self.inquiries, self.surveyors) = Default::default();
    }

    fn end(&mut self, link: LinkId, reason: &str) {
        self.links.close(link);
        self.uplink.note_closed(link, reason, &mut self.links);
        self.note_above();
    }

    fn note_above(&mut self) {
        let above = self.uplink.above();
        if std::mem::replace(&mut self.above, above) == above {
            return;
        }
        self.is_surveying = false;
        self.inquiries.start_over();
        for group in Vec::from_iter(self.groups.keys().cloned()) {
            match above {
                Above::Linked => self.announce_again(&group),
                Above::Awaited => {}
                Above::Absent => {
                    self.note_receipt(&group, self.clock);
                    self.undecided.insert(group);
                }
            }
        }
        self.uplink.send(Signal::Ready, &mut self.links);
    }

    fn poll_survey(&mut self) {
        match self.above {
            Above::Linked if !self.surveyors.is_empty() && !self.is_surveying => {
                self.is_surveying = true;
                self.uplink.send(Signal::Survey, &mut self.links);
            }
            Above::Absent => {
                for ticket in std::mem::take(&mut self.surveyors) {
                    self.desk.tell(ticket, self.unreachable());
                }
            }
            _ => {}
        }
    }
}

fn check_scope(domain: &Domain, scope: &Domain) -> Result<(), Error> {
    let error = || Error::OutOfScope { domain: domain.clone(), scope: scope.clone() };
    scope.contains(domain).then_some(()).ok_or_else(error)
}

impl Node for Local {
    fn accepted(&mut self, _: Time, _: IpAddr) -> Option<LinkId> {
        None
    }

    fn connected(&mut self, now: Time, link: LinkId) {
        self.links.now = now;
        if self.links.note_connected(link) {
            let caller =
                Caller::Station { name: self.name.clone(), id: self.id, epoch: self.tick() };
            self.uplink.note_connected(link, caller, &mut self.links);
        }
    }

    fn received(&mut self, now: Time, link: LinkId, message: &[u8]) {
        self.links.now = now;
        if let Err(reason) = self.take(link, message) {
            self.end(link, &reason);
        }
    }

    fn heard(&mut self, now: Time, link: LinkId) {
        self.links.now = now;
        self.links.note_heard(link);
    }

    fn closed(&mut self, now: Time, link: LinkId, reason: &str) {
        self.links.now = now;
        if self.links.forget(link) {
            self.end(link, reason);
        }
    }

    fn poll(&mut self, now: Time) {
        self.links.now = now;
        for (link, reason) in self.links.sweep() {
            self.end(link, reason);
        }
        self.uplink.poll(&mut self.links);
        self.note_above();
        while let Some((_, ticket, request)) = self.early.pop_front_if(|(until, ..)| *until <= now)
        {
            if request.is_some() {
                self.desk.tell(ticket, self.unreachable());
            }
        }
        self.decide_alone();
        self.poll_inquiries();
        self.poll_survey();
    }

    fn deadline(&self) -> Option<Time> {
        let early = self.early.front().map(|(until, ..)| *until);
        let parts =
            [self.links.deadline(), self.uplink.deadline(), early, self.inquiries.deadline()];
        parts.into_iter().flatten().min()
    }

    fn next_action(&mut self) -> Option<Action> {
        self.links.next_action()
    }
}
