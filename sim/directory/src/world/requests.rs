//! What the stations' programs ask, and what they are told.

use xamp_directory::{Attributes, Group, Local, Registration, Request, Terms, Ticket};

use super::{ProcessId, Role, World};
use crate::check::{SeenView, Told};

impl World {
    /// Makes a request. A member gets its ticket as an attribute, by which it is known.
    pub fn request(&mut self, station: ProcessId, mut request: Request) -> Ticket {
        let ticket = self.checker.next_ticket();
        if let Request::Register(registration) = &mut request {
            let attributes = Attributes::default().with("ticket", &ticket.0.to_string());
            registration.attributes = attributes.expect("an attribute");
        }
        let process = &self.processes[station];
        self.say(format_args!("{} #{} {}", process.name, ticket.0, Asked(&request)));
        self.checker.requested(process.run, request.clone());
        let now = self.now;
        self.local(station).request(now, ticket, request);
        ticket
    }

    /// Registers a plain member.
    pub fn register(&mut self, station: ProcessId, group: &Group, name: &str) -> Ticket {
        self.request(station, Request::Register(self.registration(group, Some(name), None)))
    }

    /// Registers a member that wants the agreed views.
    pub fn join(&mut self, station: ProcessId, group: &Group, name: &str, terms: &Terms) -> Ticket {
        let registration = self.registration(group, Some(name), Some(terms.clone()));
        self.request(station, Request::Register(registration))
    }

    pub(crate) fn registration(
        &self,
        group: &Group,
        name: Option<&str>,
        agreed: Option<Terms>,
    ) -> Registration {
        Registration {
            group: group.clone(),
            name: name.map(Into::into),
            attributes: Attributes::default(),
            is_permanent: self.checker.permanent.contains(group),
            agreed,
        }
    }

    /// Asks for a group's members.
    pub fn resolve(&mut self, station: ProcessId, group: &Group) -> Ticket {
        let (name, scope) = (group.name().into(), Some(group.scope().clone()));
        self.request(station, Request::Resolve { name, scope })
    }

    /// Watches a group.
    pub fn watch(&mut self, station: ProcessId, group: &Group) -> Ticket {
        self.request(station, Request::Watch(group.clone()))
    }

    /// Unregisters a member, or ends any other request.
    pub fn cancel(&mut self, ticket: Ticket) {
        let (station, now) = (self.station_of(ticket), self.now);
        self.say(format_args!("s{station} #{} CANCEL", ticket.0));
        self.checker.cancelled(ticket);
        self.local(station).cancel(now, ticket);
    }

    /// Asks for a watch's list again.
    pub fn relist(&mut self, ticket: Ticket) {
        let station = self.station_of(ticket);
        self.say(format_args!("s{station} #{} RELIST", ticket.0));
        self.local(station).relist(ticket);
    }

    /// All that a request has been told.
    pub fn told(&self, ticket: Ticket) -> &[Told] {
        &self.checker.record(ticket).told
    }

    /// Whether a request has had its last event.
    pub fn is_over(&self, ticket: Ticket) -> bool {
        self.checker.record(ticket).ended.is_some()
    }

    /// The members that a watch has now, or that a resolve was given, oldest first.
    pub fn members(&self, ticket: Ticket) -> Option<Vec<Ticket>> {
        self.checker.members(ticket)
    }

    /// The views that a member has had.
    pub fn views(&self, ticket: Ticket) -> Vec<&SeenView> {
        self.checker.record(ticket).views().collect()
    }

    pub(crate) fn station_of(&self, ticket: Ticket) -> ProcessId {
        let run = self.checker.record(ticket).run;
        self.processes.iter().position(|it| it.run == run).expect("its station runs")
    }

    fn local(&mut self, station: ProcessId) -> &mut Local {
        self.stir(station);
        let Role::Station(Some(local)) = &mut self.processes[station].role else {
            panic!("{station} is no station that runs");
        };
        local
    }

    pub(super) fn take_events(&mut self, id: ProcessId) {
        while let Role::Station(Some(local)) = &mut self.processes[id].role
            && let Some((ticket, event)) = local.next_event()
        {
            let told = self.checker.translate(event);
            self.say(format_args!("s{id} #{} {}", ticket.0, told.brief()));
            self.checker.told(ticket, told);
        }
    }
}

struct Asked<'a>(&'a Request);

impl std::fmt::Display for Asked<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.0 {
            Request::Register(Registration { group, name, is_permanent, agreed, .. }) => {
                write!(f, "REGISTER {group} as {name:?} permanent={is_permanent}")?;
                let Some(Terms { rules, expect, must_be_new }) = agreed else { return Ok(()) };
                let rules = rules.as_ref().map(ToString::to_string);
                write!(f, " agreed {rules:?} expect={expect:?} new={must_be_new}")
            }
            Request::Resolve { name, scope: Some(scope) } => write!(f, "RESOLVE {name} in {scope}"),
            Request::Resolve { name, scope: None } => write!(f, "RESOLVE {name}"),
            Request::Watch(group) => write!(f, "WATCH {group}"),
            Request::Tree => f.write_str("TREE"),
        }
    }
}
