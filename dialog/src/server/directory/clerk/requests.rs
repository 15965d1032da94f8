//! Starting a connection's requests.

use std::sync::Arc;

use xamp_directory::{Domain, Group, Request, Ticket};

use super::client::{Client, Errand, Leave, Query, Watch};
use super::desk::Desk;
use super::turns::Turn;
use crate::request::DirectoryRequest;
use crate::server::directory::mail::Line;
use crate::{ErrorCode, Refusal};

/// Few, since the room may be gone after the first.
const RELISTS_AT_ONCE: usize = 4;

impl Client {
    /// Starts whatever need not wait any more.
    pub(super) fn advance(&mut self, desk: &mut Desk) {
        loop {
            self.ask_queries(desk);
            let next = self.waiting.front();
            let Some(turn) = next.and_then(|(number, it)| self.turns.start(*number, it)) else {
                break;
            };
            if let Some((_, request)) = self.waiting.pop_front() {
                self.start(desk, turn, *request);
            }
        }
        if self.backlog.lists.has_room() && self.backlog.changes.has_room() {
            let behind = std::iter::from_fn(|| self.behind.pop_first());
            behind.take(RELISTS_AT_ONCE).for_each(|ticket| desk.local.relist(ticket));
        }
        if self.is_finished && !self.is_ending && self.waiting.is_empty() && self.turns.is_empty() {
            self.cancel_all(desk);
        }
    }

    fn ask_queries(&mut self, desk: &mut Desk) {
        while self.running_queries < self.window
            && self.backlog.lists.has_room()
            && let Some(query) = self.queries.pop_front()
        {
            match desk.ask(self.id, self.user, query.request.clone()) {
                Ok(ticket) => {
                    self.running_queries += 1;
                    self.errands.insert(ticket, Errand::Query(query));
                }
                Err(refusal) => self.refuse(desk, query.turn, &refusal, 0),
            }
        }
    }

    fn start(&mut self, desk: &mut Desk, turn: Turn, request: DirectoryRequest) {
        match request {
            DirectoryRequest::Register(registration) => {
                let (group, views) = (registration.group.clone(), Vec::new());
                match desk.ask(self.id, self.user, Request::Register(registration)) {
                    Ok(it) => {
                        _ = self.errands.insert(it, Errand::Registering { turn, group, views })
                    }
                    Err(refusal) => self.refuse(desk, turn, &refusal, 1),
                }
            }
            DirectoryRequest::Unregister { group, scope, member } => {
                let tickets = self.find_members(&group, scope.as_ref(), member.as_ref());
                self.unregister(desk, turn, &group, tickets);
            }
            DirectoryRequest::Resolve { group: name, scope } => {
                self.queries.push_back(Query { turn, request: Request::Resolve { name, scope } });
            }
            DirectoryRequest::Tree => {
                self.queries.push_back(Query { turn, request: Request::Tree })
            }
            DirectoryRequest::Watch(group) => self.watch(desk, turn, group),
            DirectoryRequest::Unwatch(group) => match self.watches.get(&group) {
                Some(&ticket) => {
                    self.cancel(desk, ticket, Errand::Cancelled);
                    let number = self.turns.end(turn);
                    self.tell(desk, Line::confirmation(number).releasing(1));
                }
                None => {
                    let text = format!("this connection does not watch {group}");
                    self.refuse(desk, turn, &Refusal::new(ErrorCode::NotMember, text), 0);
                }
            },
        }
    }

    fn find_members(
        &self,
        group: &Arc<str>,
        scope: Option<&Domain>,
        member: Option<&Arc<str>>,
    ) -> Vec<Ticket> {
        let first = (group.clone(), member.cloned().unwrap_or_default(), Ticket(0));
        let is_in_scope = |ticket: &Ticket| {
            matches!(self.errands.get(ticket), Some(Errand::Member { group, .. })
                if scope.is_none_or(|scope| scope == group.scope()))
        };
        (self.members.range(first..))
            .take_while(|(of, name, _)| of == group && member.is_none_or(|member| member == name))
            .map(|&(_, _, ticket)| ticket)
            .filter(is_in_scope)
            .collect()
    }

    fn unregister(&mut self, desk: &mut Desk, turn: Turn, group: &str, tickets: Vec<Ticket>) {
        if tickets.is_empty() {
            let text = format!("this connection has registered no such member of {group}");
            return self.refuse(desk, turn, &Refusal::new(ErrorCode::NotMember, text), 0);
        }
        let (number, members) = (turn.number, tickets.len());
        self.leaves.insert(number, Leave { turn, members, remaining: members });
        tickets
            .into_iter()
            .for_each(|ticket| _ = self.cancel(desk, ticket, Errand::Leaving(number)));
    }

    fn watch(&mut self, desk: &mut Desk, turn: Turn, group: Group) {
        let ticket = if self.watches.contains_key(&group) {
            let text = format!("this connection already watches {group}");
            Err(Refusal::new(ErrorCode::AlreadyMember, text))
        } else {
            desk.ask(self.id, self.user, Request::Watch(group.clone()))
        };
        match ticket {
            Ok(ticket) => {
                self.watches.insert(group.clone(), ticket);
                let watch = Watch { group, turn: Some(turn), is_behind: false };
                self.errands.insert(ticket, Errand::Watch(watch));
            }
            Err(refusal) => self.refuse(desk, turn, &refusal, 1),
        }
    }
}
