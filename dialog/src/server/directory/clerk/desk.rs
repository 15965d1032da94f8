//! What the clerk's clients share.

use std::collections::HashMap;
use std::sync::{Arc, Weak};

use xamp_directory::limits::MAX_STATION_GROUPS;
use xamp_directory::{Event, Group, Local, Request, Ticket};
use xamp_lse::Time;

use crate::Refusal;
use crate::server::directory::mail::{ClientId, Report};
use crate::server::directory::text::Subject;
use crate::server::quota::{Quota, User};

/// From so many members on, a watch's list is worth looking for among the texts that are unread.
const LONG_LIST: usize = 256;

xamp_lse::counters! {
    /// What was done about clients that do not keep up.
    pub(super) struct Counters {
        /// Answers that a client had no room for, and that were asked for again later.
        socket_directory_answers_put_off,
        /// Times that a watcher fell behind, and was owed a fresh list in place of the changes.
        socket_directory_watches_skipped,
        /// Members of agreed groups that were unregistered for not reading their views.
        socket_directory_members_too_slow,
    }
}

pub(super) struct Desk {
    pub(super) local: Local,
    pub(super) now: Time,
    pub(super) owners: HashMap<Ticket, ClientId>,
    next_ticket: u64,
    /// The tickets of users who are no operators. Each may be for a group of its own, so this
    /// shares out the station's limit on groups.
    tickets: Quota,
    last_text: Option<(Subject, Option<Arc<String>>)>,
    /// The latest long list of each watched group, while a client holds its text.
    long_lists: HashMap<Group, (Subject, Weak<String>)>,
    pub(super) reports: Vec<Report>,
    pub(super) counters: Counters,
}

impl Desk {
    pub(super) fn new(local: Local, now: Time) -> Self {
        Self {
            local,
            now,
            owners: HashMap::new(),
            next_ticket: 0,
            tickets: Quota::new(MAX_STATION_GROUPS),
            last_text: None,
            long_lists: HashMap::new(),
            reports: Vec::new(),
            counters: Counters::default(),
        }
    }

    pub(super) fn ask(&mut self, id: ClientId, user: User, it: Request) -> Result<Ticket, Refusal> {
        if !user.is_operator {
            let things = "registrations, watches and resolves";
            (self.tickets.check(user, 1))
                .map_err(|shortage| self.tickets.refusal(shortage, things, "end some"))?;
            self.tickets.used.add(user, 1);
        }
        self.next_ticket += 1;
        let ticket = Ticket(self.next_ticket);
        self.owners.insert(ticket, id);
        self.local.request(self.now, ticket, it);
        Ok(ticket)
    }

    pub(super) fn cancel(&mut self, ticket: Ticket) {
        self.local.cancel(self.now, ticket);
    }

    pub(super) fn retire(&mut self, ticket: Ticket, user: User) {
        self.owners.remove(&ticket);
        self.tickets.used.remove(user, 1);
    }

    /// The subject's text, if that has just been made.
    pub(super) fn ready_text(&self, subject: &Subject) -> Option<&Arc<String>> {
        self.last_text.as_ref().filter(|(last, _)| last == subject)?.1.as_ref()
    }

    /// `None` if it is too long.
    pub(super) fn text(&mut self, subject: Subject) -> Option<Arc<String>> {
        let Event::List(listing) = &subject.event else { return self.fresh_text(subject) };
        if listing.members.len() < LONG_LIST {
            return self.fresh_text(subject);
        }
        let known = self.long_lists.get(&listing.group).filter(|(known, _)| *known == subject);
        known.and_then(|(_, text)| text.upgrade()).or_else(|| {
            let text = self.fresh_text(subject.clone())?;
            self.long_lists.insert(listing.group.clone(), (subject.clone(), Arc::downgrade(&text)));
            Some(text)
        })
    }

    fn fresh_text(&mut self, subject: Subject) -> Option<Arc<String>> {
        self.last_text.take_if(|(last, _)| *last != subject);
        let (_, text) = self.last_text.get_or_insert_with(|| {
            let text = subject.to_text(&self.local);
            (subject, text)
        });
        text.clone()
    }

    pub(super) fn forget_text(&mut self) {
        self.last_text = None;
        self.long_lists.retain(|_, (_, text)| text.strong_count() > 0);
    }
}
