//! The letters that come for a group's station: offers, their pieces, and inquiries.

use xamp_abstract_net::Incarnation;
use xamp_lse::Malformed;

use super::desk::Visit;
use super::letter::{Body, Inquiry, Letter, Verdict};
use super::relay_of;
use crate::engine::Engine;
use crate::engine::group::Group;
use crate::engine::record::Guest;
use crate::{Failure, MemberName};

/// The groups that this station has left, and can still answer for.
const KEPT_GROUPS: usize = 16;

impl Engine {
    /// Takes a letter from the outsider's station of rank `from`.
    pub(super) fn host(&mut self, from: usize, letter: Letter) -> Result<(), Malformed> {
        let Some(control) = &self.control else { return Ok(()) };
        let stations = control.stations();
        let (seat, number) = (&stations.seats()[from], letter.number);
        let station = seat.incarnation;
        let key = self.groups.named(&letter.group);
        let me = self.settings.incarnation;
        if let Some(group) = key.map(|key| &mut self.groups[key]) {
            if let Body::Piece(piece) = &letter.body {
                return group.desk.take_piece(from, number, piece);
            }
            if group.desk.is_busy_with(from, number) {
                return Err(Malformed("two messages are under way in one lane"));
            }
            // The monitor names a view once it has ordered it installed.
            if group.has_recorded_any() {
                group.desk.parked.push((from, letter));
                return Ok(());
            }
        }
        let relays_in = |group: &Group, token: u64| {
            let roster = group.flow.as_ref().map(|flow| flow.roster());
            roster.is_some_and(|it| it.id.token == token && relay_of(it, station) == it.site_of(me))
        };
        let verdict = match letter.body {
            Body::Offer(offer) => {
                match key.filter(|&key| relays_in(&self.groups[key], offer.token)) {
                    Some(key) => {
                        let name = MemberName::new(&offer.sender, stations.name_of(seat));
                        let guest = Guest { name, station, number };
                        self.groups[key].desk.receive(Visit {
                            rank: from,
                            guest,
                            offer,
                            is_pulled: false,
                        });
                        return Ok(());
                    }
                    None => Verdict::Returned { is_checked: false },
                }
            }
            Body::Inquiry(inquiry) => {
                match key.filter(|&it| relays_in(&self.groups[it], inquiry.token)) {
                    Some(key) => {
                        let desk = &mut self.groups[key].desk;
                        if desk.await_result(from, station, number) {
                            return Ok(());
                        }
                        desk.ledger.answer_as_relay(station, number, &inquiry)
                    }
                    None => self.testify(&letter.group, station, number, &inquiry),
                }
            }
            Body::Piece(_) | Body::Pull | Body::Verdict(_) | Body::Transfer(_) => return Ok(()),
        };
        self.post(from, Letter { group: letter.group, number, body: Body::Verdict(verdict) });
        Ok(())
    }

    /// What this station can say about a message of a view that has ended.
    fn testify(
        &self,
        group: &str,
        station: Incarnation,
        number: u64,
        inquiry: &Inquiry,
    ) -> Verdict {
        let present = self.groups.named(group).map(|key| &self.groups[key].desk.ledger);
        let mut ledgers = present.into_iter().chain(&self.relay.departed);
        let verdict = ledgers.find_map(|ledger| ledger.answer(station, number, inquiry));
        verdict.unwrap_or(Verdict::Ended(Err(Failure::Unknown)))
    }

    fn post(&mut self, to: usize, letter: Letter) {
        self.control.iter_mut().for_each(|control| control.post(to, &letter));
    }

    /// Follows up on whatever has happened at a group's desk.
    pub(in crate::engine) fn tend_desk(&mut self, key: usize) {
        if !self.groups[key].has_recorded_any() {
            for (from, letter) in std::mem::take(&mut self.groups[key].desk.parked) {
                let outcome = self.host(from, letter);
                self.note_control(outcome);
            }
        }
        while let Some(Visit { guest, offer, .. }) = self.groups[key].desk.admit() {
            let terms = (offer.options, offer.is_checked);
            self.groups[key].relay(guest, terms, offer.payload, &self.members, &mut self.context);
        }
        for (to, number, body) in std::mem::take(&mut self.groups[key].desk.replies) {
            self.post(to, Letter { group: self.groups[key].name.clone(), number, body });
        }
    }

    /// This station is out of a group, but may yet be asked about its last views.
    pub(in crate::engine) fn close_desk(&mut self, group: Group) {
        self.relay.departed.push_front(group.desk.ledger);
        self.relay.departed.truncate(KEPT_GROUPS);
    }
}
