//! How a connection's errands end, and the connection itself.

use std::fmt::Display;

use xamp_directory::Ticket;

use super::client::{Client, Errand, Leave, Watch};
use super::desk::Desk;
use super::events::head;
use crate::Refusal;
use crate::server::directory::mail::Line;

impl Client {
    /// Takes an errand out of every table.
    pub(super) fn take_errand(&mut self, ticket: Ticket) -> Option<Errand> {
        let errand = self.errands.remove(&ticket)?;
        match &errand {
            Errand::Query(_) => self.running_queries -= 1,
            Errand::Member { group, name } => {
                self.members.remove(&(group.name().into(), name.clone(), ticket));
            }
            Errand::Watch(watch) => {
                self.watches.remove(&watch.group);
                self.behind.remove(&ticket);
            }
            Errand::Registering { .. } | Errand::Leaving(_) | Errand::Cancelled => {}
        }
        Some(errand)
    }

    /// Returns the errand, in whose place `heir` waits for the ticket's last event.
    pub(super) fn cancel(
        &mut self,
        desk: &mut Desk,
        ticket: Ticket,
        heir: Errand,
    ) -> Option<Errand> {
        let errand = self.take_errand(ticket)?;
        self.errands.insert(ticket, heir);
        desk.cancel(ticket);
        Some(errand)
    }

    /// Ends an errand that the client has not asked to end.
    pub(super) fn put_out(
        &mut self,
        desk: &mut Desk,
        ticket: Ticket,
        refusal: &Refusal,
        reason: impl Display,
    ) {
        if let Some(errand) = self.cancel(desk, ticket, Errand::Cancelled) {
            self.tell_end(desk, errand, refusal, reason);
        }
    }

    /// A request that is open gets the refusal, and what had been confirmed gets the reason.
    pub(super) fn tell_end(
        &mut self,
        desk: &mut Desk,
        errand: Errand,
        refusal: &Refusal,
        reason: impl Display,
    ) {
        let text = match errand {
            Errand::Query(query) => return self.refuse(desk, query.turn, refusal, 0),
            Errand::Registering { turn, .. } | Errand::Watch(Watch { turn: Some(turn), .. }) => {
                return self.refuse(desk, turn, refusal, 1);
            }
            Errand::Member { group, name } => format!("{} as={name}", head("UNREGISTERED", &group)),
            Errand::Watch(watch) => head("UNWATCHED", &watch.group),
            Errand::Leaving(number) => return self.note_left(desk, number),
            Errand::Cancelled => return,
        };
        self.tell(desk, Line::indication(format!("{text} reason={reason}")).releasing(1));
    }

    fn note_left(&mut self, desk: &mut Desk, number: u64) {
        let Some(mut leave) = self.leaves.remove(&number) else { return };
        leave.remaining -= 1;
        if leave.remaining > 0 {
            self.leaves.insert(number, leave);
            return;
        }
        self.turns.end(leave.turn);
        self.tell(desk, Line::confirmation(number).releasing(leave.members));
    }

    /// Ends the members and watches of a client whose requests are all answered.
    pub(super) fn cancel_all(&mut self, desk: &mut Desk) {
        self.is_ending = true;
        for ticket in self.live_tickets() {
            self.cancel(desk, ticket, Errand::Cancelled);
        }
    }

    /// Ends everything, and tells the client.
    pub(super) fn stop(&mut self, desk: &mut Desk, refusal: &Refusal) {
        self.is_ending = true;
        for ticket in self.live_tickets() {
            self.put_out(desk, ticket, refusal, refusal.code);
        }
        while let Some(query) = self.queries.pop_front() {
            self.refuse(desk, query.turn, refusal, 0);
        }
        while let Some((number, request)) = self.waiting.pop_front() {
            self.tell(desk, Line::refusal(number, refusal).releasing(request.is_lasting().into()));
        }
    }

    pub(super) fn close(&mut self, desk: &mut Desk) {
        self.is_closed = true;
        self.stop(desk, &Refusal::stopping());
    }

    /// Stops waiting for the servers.
    pub(super) fn give_up(&mut self, desk: &mut Desk) {
        for (_, Leave { turn, members, .. }) in std::mem::take(&mut self.leaves) {
            self.refuse(desk, turn, &Refusal::stopping(), members);
        }
        self.errands.drain().for_each(|(ticket, _)| desk.retire(ticket, self.user));
    }

    pub(super) fn is_gone(&self) -> bool {
        self.is_ending && self.errands.is_empty()
    }

    /// In the order in which they were asked for.
    fn live_tickets(&self) -> Vec<Ticket> {
        let is_live = |errand: &Errand| !matches!(errand, Errand::Leaving(_) | Errand::Cancelled);
        let live = self.errands.iter().filter(|(_, errand)| is_live(errand));
        let mut tickets = Vec::from_iter(live.map(|(&ticket, _)| ticket));
        tickets.sort_unstable();
        tickets
    }
}
