//! Turning the directory's events into a connection's lines.
//!
//! Nothing is kept for a client that has no room. An answer is dropped and asked for again, and a
//! watch goes on from a fresh list. Only an agreed view can be neither, so its member is put out.

use std::sync::Arc;

use xamp_directory::{Error, Event, Group, Member, Removal, Request, Ticket, View};

use super::client::{Client, Errand, Query, WIDEST_WINDOW};
use super::desk::Desk;
use crate::server::directory::mail::Line;
use crate::server::directory::text::{self, Subject};
use crate::{ErrorCode, Refusal};

impl Client {
    pub(super) fn take_event(&mut self, desk: &mut Desk, ticket: Ticket, event: Event) {
        if event.is_last() {
            return self.take_last_event(desk, ticket, event);
        }
        match (self.errands.get_mut(&ticket), event) {
            (Some(Errand::Registering { views, .. }), Event::View(view)) => views.push(view),
            (Some(Errand::Registering { .. }), Event::Registered(member)) => {
                self.registered(desk, ticket, member);
            }
            (Some(Errand::Member { group, name }), Event::View(view)) => {
                let head = agreed(group, name);
                if self.backlog.has_room_for_view() {
                    self.tell_view(desk, head, view);
                } else {
                    self.put_out_as_too_slow(desk, ticket);
                }
            }
            (Some(Errand::Watch(_)), event @ Event::List(_)) => self.list(desk, ticket, event),
            (Some(Errand::Watch(watch)), event) if !watch.is_behind => {
                let head = match event {
                    Event::FilterIn(_) => head("FILTER-IN", &watch.group),
                    Event::FilterOut(_) => head("FILTER-OUT", &watch.group),
                    _ => head("CHANGE", &watch.group),
                };
                match desk.text(plain(event)) {
                    Some(text) if self.backlog.has_room_for_change(text.len()) => {
                        self.tell_with(desk, Line::indication(head), text, |it| &it.changes);
                    }
                    _ => self.fall_behind(desk, ticket),
                }
            }
            _ => {}
        }
    }

    fn take_last_event(&mut self, desk: &mut Desk, ticket: Ticket, event: Event) {
        desk.retire(ticket, self.user);
        let Some(errand) = self.take_errand(ticket) else { return };
        match (errand, event) {
            (Errand::Query(query), event @ (Event::Resolved(_) | Event::Tree(_))) => {
                self.answer(desk, query, event);
            }
            (errand, Event::Removed(why) | Event::Failed(Error::Refused(why))) => {
                self.tell_end(desk, errand, &text::refusal(&Error::Refused(why)), why);
            }
            (errand, Event::Failed(error)) => {
                let refusal = text::refusal(&error);
                self.tell_end(desk, errand, &refusal, refusal.code);
            }
            // It was cancelled, and only an `UNREGISTER` is still told of that.
            (errand, _) => self.tell_end(desk, errand, &Refusal::stopping(), ErrorCode::Stopping),
        }
    }

    fn answer(&mut self, desk: &mut Desk, query: Query, event: Event) {
        let names_scopes = matches!(query.request, Request::Resolve { scope: None, .. });
        let subject = Subject { event, names_scopes };
        let is_held = |text| self.share_of(text).is_some();
        if !self.backlog.lists.has_room() && !desk.ready_text(&subject).is_some_and(is_held) {
            desk.counters.socket_directory_answers_put_off += 1;
            self.window = self.window.div_ceil(2);
            return self.queries.push_front(query);
        }
        let Some(text) = desk.text(subject) else {
            return self.refuse(desk, query.turn, &too_large(), 0);
        };
        self.window = WIDEST_WINDOW.min(self.window + 1);
        let line = Line::confirmation(self.turns.end(query.turn));
        self.tell_with(desk, line, text, |it| &it.lists);
    }

    fn registered(&mut self, desk: &mut Desk, ticket: Ticket, member: Member) {
        if let Some(Errand::Registering { views, .. }) = self.errands.get(&ticket)
            && !views.is_empty()
            && !self.backlog.has_room_for_view()
        {
            return self.put_out_as_too_slow(desk, ticket);
        }
        let Some(Errand::Registering { turn, group, views }) = self.errands.remove(&ticket) else {
            return;
        };
        let name = Arc::<str>::from(member.name());
        views.into_iter().for_each(|view| self.tell_view(desk, agreed(&group, &name), view));
        let mut line = Line::confirmation(self.turns.end(turn));
        // Past the desk, which may yet need the view's text for other members.
        line.head.extend(
            plain(Event::Registered(member)).to_text(&desk.local).map(Arc::unwrap_or_clone),
        );
        self.tell(desk, line);
        self.members.insert((group.name().into(), name.clone(), ticket));
        self.errands.insert(ticket, Errand::Member { group, name });
    }

    fn tell_view(&mut self, desk: &mut Desk, head: String, view: Arc<View>) {
        // An agreed group is too small for its text to be too long.
        let text = desk.text(plain(Event::View(view))).unwrap_or_default();
        self.tell_with(desk, Line::indication(head), text, |it| &it.changes);
    }

    fn put_out_as_too_slow(&mut self, desk: &mut Desk, ticket: Ticket) {
        desk.counters.socket_directory_members_too_slow += 1;
        let text = "this connection has too many unread views; read them first";
        self.put_out(desk, ticket, &Refusal::new(ErrorCode::Busy, text), "too-slow");
    }

    fn list(&mut self, desk: &mut Desk, ticket: Ticket, event: Event) {
        if !self.backlog.lists.has_room() {
            return self.fall_behind(desk, ticket);
        }
        let Some(text) = desk.text(plain(event)) else {
            return self.put_out(desk, ticket, &too_large(), Removal::TooLarge);
        };
        let Some(Errand::Watch(watch)) = self.errands.get_mut(&ticket) else { return };
        let (line, turn) = (Line::indication(head("MEMBERS", &watch.group)), watch.turn.take());
        watch.is_behind = false;
        self.behind.remove(&ticket);
        self.tell_with(desk, line, text, |it| &it.lists);
        if let Some(turn) = turn {
            let number = self.turns.end(turn);
            self.tell(desk, Line::confirmation(number));
        }
    }

    fn fall_behind(&mut self, desk: &mut Desk, ticket: Ticket) {
        if let Some(Errand::Watch(watch)) = self.errands.get_mut(&ticket) {
            let was_behind = std::mem::replace(&mut watch.is_behind, true);
            desk.counters.socket_directory_watches_skipped += u64::from(!was_behind);
            self.behind.insert(ticket);
        }
    }
}

fn plain(event: Event) -> Subject {
    Subject { event, names_scopes: false }
}

pub(super) fn head(verb: &str, group: &Group) -> String {
    format!("{verb} {} scope={}", group.name(), group.scope())
}

fn agreed(group: &Group, member: &str) -> String {
    format!("{} as={member}", head("AGREED", group))
}

fn too_large() -> Refusal {
    let text = format!("the answer is longer than {} MiB", text::MAX_BODY_BYTES >> 20);
    Refusal::new(ErrorCode::TooLarge, text)
}
