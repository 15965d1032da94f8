//! A request's life: it gets the events of its kind, ends once, and fails only for a true reason.

use std::collections::BTreeSet;

use xamp_directory::{Error, Group, Registration, Removal, Request, Ticket};
use xamp_lse::Time;

use super::sources::Progress;
use super::{Checker, Kind, RunId, SeenView, Tick, Told};

pub(crate) struct Record {
    pub(crate) run: RunId,
    pub(crate) request: Request,
    pub(super) began: Tick,
    pub(super) began_at: Time,
    /// When an agreed member last came or went.
    pub(super) changed_at: Time,
    /// When it was registered, or had its first list.
    pub(super) confirmed: Option<Tick>,
    pub(crate) cancelled: Option<Tick>,
    pub(crate) ended: Option<Tick>,
    pub(crate) told: Vec<Told>,
    /// Whether it has to wait for an earlier member of its name to leave a view.
    pub(super) is_heir: bool,
    pub(super) first_namesake: Ticket,
    /// Those that a watch has seen leave.
    pub(super) leavers: BTreeSet<Ticket>,
    /// What a watch's events add up to.
    pub(super) list: BTreeSet<Ticket>,
    pub(super) progress: Progress,
    /// When a watch last had a filter notice.
    pub(super) filtered: Tick,
}

impl Record {
    pub(crate) fn registration(&self) -> Option<&Registration> {
        let Request::Register(registration) = &self.request else { return None };
        Some(registration)
    }

    pub(super) fn group(&self) -> Option<&Group> {
        match &self.request {
            Request::Register(Registration { group, .. }) | Request::Watch(group) => Some(group),
            _ => None,
        }
    }

    pub(crate) fn is_agreed(&self) -> bool {
        self.registration().is_some_and(|it| it.agreed.is_some())
    }

    /// Whether its coming can wait for an agreement.
    pub(super) fn waits_for_views(&self) -> bool {
        self.is_agreed() || self.is_heir
    }

    /// When its station knew that it would go.
    pub(super) fn over(&self) -> Option<Tick> {
        self.cancelled.or(self.ended)
    }

    /// When it was out of its station's lists. An agreed member stays until a view lets it go.
    pub(super) fn gone(&self) -> Option<Tick> {
        if self.is_agreed() { self.ended } else { self.over() }
    }

    pub(crate) fn views(&self) -> impl DoubleEndedIterator<Item = &SeenView> {
        self.told
            .iter()
            .filter_map(|it| if let Told::View(view) = it { Some(&**view) } else { None })
    }
}

impl Checker {
    pub(crate) fn next_ticket(&self) -> Ticket {
        Ticket(self.records.len() as u64)
    }

    pub(crate) fn record(&self, ticket: Ticket) -> &Record {
        &self.records[ticket.0 as usize]
    }

    pub(super) fn record_mut(&mut self, ticket: Ticket) -> &mut Record {
        &mut self.records[ticket.0 as usize]
    }

    pub(crate) fn requested(&mut self, run: RunId, request: Request) -> Ticket {
        let (ticket, began) = (self.next_ticket(), self.next_tick());
        if let Request::Register(Registration { group, .. }) = &request {
            self.registered.entry(group.clone()).or_default().entry(run).or_default().push(ticket);
        }
        self.records.push(Record {
            run,
            request,
            began,
            began_at: self.now,
            changed_at: self.now,
            confirmed: None,
            cancelled: None,
            ended: None,
            told: Vec::new(),
            is_heir: false,
            first_namesake: ticket,
            leavers: BTreeSet::new(),
            list: BTreeSet::new(),
            progress: Progress::default(),
            filtered: 0,
        });
        if self.record(ticket).registration().is_some() {
            let is_heir = self.namesakes(ticket).any(|it| it.is_agreed() && it.ended.is_none());
            let first = self.namesakes(ticket).next().map_or(ticket, |it| it.first_namesake);
            let record = self.record_mut(ticket);
            (record.is_heir, record.first_namesake) = (is_heir, first);
        }
        self.open.insert(ticket);
        self.last_request = self.now;
        ticket
    }

    pub(crate) fn cancelled(&mut self, ticket: Ticket) {
        if self.record(ticket).over().is_none() {
            self.record_mut(ticket).cancelled = Some(self.next_tick());
            self.last_request = self.now;
        }
    }

    /// Whether a request still needs its first answer, or its last after it was cancelled.
    pub(crate) fn is_waiting(&self, ticket: Ticket) -> bool {
        let record = self.record(ticket);
        self.open.contains(&ticket) && (record.confirmed.is_none() || record.cancelled.is_some())
    }

    pub(crate) fn demand_answer(&mut self, ticket: Ticket) {
        if self.is_waiting(ticket) {
            self.blame(Kind::Unanswered, ticket, "still waits".into());
        }
    }

    pub(crate) fn members(&self, ticket: Ticket) -> Option<Vec<Ticket>> {
        let record = self.record(ticket);
        if let Some(Told::Resolved(lists)) = record.told.last() {
            let members = BTreeSet::from_iter(lists.iter().flat_map(|it| &it.members).copied());
            return Some(Vec::from_iter(members));
        }
        record.confirmed.map(|_| record.list.iter().copied().collect())
    }

    pub(crate) fn told(&mut self, ticket: Ticket, told: Told) {
        let (tick, record) = (self.next_tick(), self.record(ticket));
        let is_confirmed = record.confirmed.is_some();
        let is_fitting = match (&record.request, &told) {
            (Request::Register(_), Told::Registered) => {
                !is_confirmed && record.is_agreed() == record.views().next().is_some()
            }
            (_, Told::View(_)) => record.is_agreed(),
            (Request::Watch(group), Told::List(list)) => list.group == *group,
            (Request::Watch(_), Told::Change { .. } | Told::FilterIn(_) | Told::FilterOut(_))
            | (_, Told::Removed(_)) => is_confirmed,
            (Request::Resolve { .. }, Told::Resolved(_)) | (Request::Tree, Told::Tree(_)) => true,
            (_, Told::Ended) => record.cancelled.is_some(),
            (_, Told::Failed(_)) => !is_confirmed,
            _ => false,
        };
        if !is_fitting || record.ended.is_some() {
            return self.blame(Kind::Lifecycle, ticket, format!("gets {}", told.brief()));
        }
        match &told {
            Told::Registered => self.registered(ticket),
            Told::View(view) => self.view_installed(ticket, view),
            Told::List(_) | Told::Change { .. } | Told::FilterIn(_) | Told::FilterOut(_) => {
                self.watch_told(ticket, &told);
            }
            Told::Resolved(lists) => self.resolved(ticket, lists),
            Told::Tree(domains) => self.tree_told(ticket, domains),
            Told::Ended => {}
            Told::Removed(removal) => self.removed(ticket, *removal),
            Told::Failed(error) => self.failed(ticket, error),
        }
        let record = &mut self.records[ticket.0 as usize];
        if record.waits_for_views() && !matches!(told, Told::View(_)) {
            (record.changed_at, self.last_agreed) = (self.now, self.now);
        }
        match told {
            Told::Registered | Told::List(_) => drop(record.confirmed.get_or_insert(tick)),
            Told::View(_) | Told::Change { .. } | Told::FilterIn(_) | Told::FilterOut(_) => {}
            _ => {
                record.ended = Some(tick);
                self.open.remove(&ticket);
            }
        }
        record.told.push(told);
    }

    pub(super) fn blame(&mut self, kind: Kind, ticket: Ticket, text: String) {
        let station = &self.runs[self.record(ticket).run].name;
        self.report(kind, format!("{station} #{} {text}", ticket.0));
    }

    fn registered(&mut self, ticket: Ticket) {
        let record = self.record(ticket);
        let Registration { group, is_permanent, .. } = record.registration().expect("a member");
        let is_known = self.is_judged(ticket)
            && self.topology.reach(record.run, group.scope()) == Some(group.scope());
        if !group.scope().contains(&self.runs[record.run].domain)
            || is_known && *is_permanent != self.permanent.contains(group)
            || self.namesakes(ticket).any(|it| it.confirmed.is_some() && it.over().is_none())
        {
            self.blame(Kind::Lifecycle, ticket, "should have been refused".into());
        }
    }

    /// The earlier members of the same name, group and station.
    fn namesakes(&self, ticket: Ticket) -> impl Iterator<Item = &Record> {
        let record = self.record(ticket);
        let own = record.registration().expect("a member");
        let earlier =
            self.registered[&own.group][&record.run].iter().take_while(move |&&it| it < ticket);
        earlier.map(|&it| self.record(it)).filter(|other| {
            own.name.is_some() && other.registration().is_some_and(|it| it.name == own.name)
        })
    }

    fn failed(&mut self, ticket: Ticket, error: &Error) {
        let record = self.record(ticket);
        let run = &self.runs[record.run];
        let is_permanent =
            record.registration().map(|it| (it.is_permanent, self.permanent.contains(&it.group)));
        let (name, is_true) = match error {
            Error::Unreachable(_) if self.is_judged(ticket) => {
                ("unreachable", self.topology.above(record.run).next().is_none())
            }
            Error::Unreachable(_) => {
                ("unreachable", !run.was_linked || record.request == Request::Tree)
            }
            Error::OutOfScope { scope, .. } => ("out-of-scope", !scope.contains(&run.domain)),
            Error::NameTaken => {
                let was_there = |it: &Record| it.over().is_none_or(|over| over > record.began);
                ("name-taken", self.namesakes(ticket).any(was_there))
            }
            Error::Permanent => ("permanent", is_permanent == Some((false, true))),
            Error::NotPermanent => ("not-permanent", is_permanent == Some((true, false))),
            Error::Busy { .. } => ("busy", false),
            Error::Refused(removal) => return self.removed(ticket, *removal),
        };
        self.tally.add("failed", name, 1);
        if !is_true {
            self.blame(Kind::Lifecycle, ticket, format!("fails without cause: {error}"));
        }
    }

    fn removed(&mut self, ticket: Ticket, removal: Removal) {
        self.tally.add("removed", &removal.to_string(), 1);
        if !self.record(ticket).is_agreed() || !self.is_removable(ticket, removal) {
            self.blame(Kind::Rule, ticket, format!("is put out without cause: {removal}"));
        }
    }

    /// Whether the truth has stood still since before the request began.
    pub(super) fn is_judged(&self, ticket: Ticket) -> bool {
        self.is_unshaken() && self.record(ticket).began > self.rested
    }
}
