//! The snapshots that one group's members at this station give and get.

use xamp_abstract_net::Incarnation;

use super::Role;
use super::giving::Giving;
use super::note::{Note, Says, TransferId};
use super::receipt::Receipt;
use crate::engine::context::Context;
use crate::engine::counters::Counters;
use crate::engine::inbox::{Inbox, Item};
use crate::engine::members::{Intent, Members};
use crate::engine::roster::{Listed, Roster};
use crate::{Event, MemberId, MemberName, Piece, Snapshot, State, View};

#[derive(Clone, Debug, Default)]
pub(crate) struct Transfers {
    givings: Vec<Giving>,
    receipts: Vec<Receipt>,
    /// The receivers that are yet to be told that their donor is leaving.
    farewells: Vec<(Incarnation, TransferId)>,
}

fn tell(members: &mut Members, id: MemberId, state: State) {
    members.tell(id, Item::State(Event::State(state)));
}

impl Transfers {
    pub(crate) fn is_empty(&self) -> bool {
        self.givings.is_empty() && self.receipts.is_empty() && self.farewells.is_empty()
    }

    /// The transfer that still takes pieces of this snapshot.
    pub(super) fn open(&mut self, donor: MemberId, snapshot: u64) -> Option<&mut Giving> {
        let is_it = |it: &&mut Giving| (it.donor, it.snapshot) == (donor, snapshot) && !it.is_whole;
        self.givings.iter_mut().find(is_it)
    }

    /// The channels of the last station view are gone, with whatever they had yet to bring.
    pub(crate) fn enter_station_view(&mut self) {
        self.givings.iter_mut().for_each(Giving::enter_station_view);
        self.receipts.iter_mut().for_each(Receipt::repeat_want);
    }

    /// Ends the transfers that do not go on in the next view, before anybody is put out of it.
    pub(crate) fn end_view(&mut self, next: &Roster, me: Incarnation, members: &mut Members) {
        let donor_of = |receiver| {
            let listed = next.members.iter().find(|it| next.identity(it) == receiver)?;
            let Role::Receives { donor, is_new: false } = listed.role else { return None };
            Some(next.identity(&next.members[donor]))
        };
        self.receipts.retain(|it| donor_of((me, it.id.serial)).is_some());
        let has_ended =
            |it: &mut Giving| donor_of((it.station, it.id.serial)) != Some((me, it.donor.serial));
        self.givings.extract_if(.., has_ended).for_each(|giving| giving.end(members));
    }

    /// Shows a member that keeps the state its next views, and what its role asks of it.
    pub(crate) fn seat<'a>(
        &mut self,
        (id, index): (MemberId, usize),
        views: impl Iterator<Item = &'a View>,
        roster: &Roster,
        members: &mut Members,
    ) {
        let (role, member) = (roster.members[index].role, &mut members[id]);
        let Some(keeper) = &mut member.keeper else { return };
        let earlier_attempts = keeper.attempts();
        keeper.enter(&roster.members[index], roster, member.inbox.ordered_in_last_view());
        if !matches!(role, Role::Receives { is_new: false, .. }) {
            members.update(id, Inbox::give_up_snapshot);
        }
        views.for_each(|view| members.tell(id, Item::View(view.clone())));
        let transfer_to = |it: &Listed| TransferId { token: roster.id.token, serial: it.serial };
        match role {
            Role::Bystander | Role::Receives { is_new: false, .. } => {}
            Role::Waits => members[id].inbox.drop_messages(),
            Role::Receives { donor, is_new: true } => {
                let (transfer, donor) =
                    (transfer_to(&roster.members[index]), &roster.members[donor]);
                tell(members, id, State::Begin { donor: donor.name.clone() });
                members[id].inbox.hold_back();
                members.some_filled = true; // Its watch also looks at donors.
                let donor = (roster.identity(donor).0, donor.name.clone());
                self.receipts.push(Receipt::new(transfer, donor, id, earlier_attempts));
            }
            Role::Holds { founds, .. } => {
                if founds {
                    tell(members, id, State::Own);
                }
                let asks = Role::Receives { donor: index, is_new: true };
                for receiver in roster.members.iter().filter(|it| it.role == asks) {
                    members.snapshots_asked += 1;
                    members[id].snapshots_open += 1;
                    let (snapshot, station) =
                        (members.snapshots_asked, roster.identity(receiver).0);
                    self.givings.push(Giving::new(transfer_to(receiver), station, id, snapshot));
                    let snapshot = Snapshot { id: snapshot, receiver: receiver.name.clone() };
                    members.tell(id, Item::State(Event::Snapshot(snapshot)));
                }
            }
        }
    }

    pub(super) fn take_note(
        &mut self,
        from: Incarnation,
        Note { id, says }: Note,
        members: &mut Members,
        context: &mut Context,
    ) {
        let giving = self.givings.iter_mut().find(|it| (it.id, it.station) == (id, from));
        let receipt = self.receipts.iter_mut().find(|it| (it.id, it.station) == (id, from));
        match (says, giving, receipt) {
            (Says::Want { have, until }, Some(giving), _) => {
                giving.take_want(have, until, members, &mut context.pool);
            }
            (Says::Ready, _, Some(receipt)) => receipt.repeat_want(),
            (Says::Farewell, _, Some(&mut Receipt { receiver, .. })) => {
                members[receiver].keeper.iter_mut().for_each(|it| it.end_transfer(false));
                self.receipts.retain(|it| it.receiver != receiver);
            }
            (Says::Slice { number, bytes }, _, Some(receipt)) => {
                let receiver = receipt.receiver;
                if !receipt.take_slice(number, bytes.is_empty()) {
                    context.counters.snapshot_slices_dropped += 1;
                } else if bytes.is_empty() {
                    context.counters.snapshots_received += 1;
                    members[receiver].keeper.iter_mut().for_each(|it| it.end_transfer(true));
                    tell(members, receiver, State::End);
                    members.release_held(receiver);
                } else {
                    context.counters.snapshot_bytes_received += bytes.len() as u64;
                    tell(members, receiver, State::Piece(Piece(bytes)));
                }
            }
            _ => context.counters.snapshot_notes_stale += 1,
        }
    }

    /// Ends the transfers that are done, or that their member can no longer see through.
    pub(crate) fn prune(&mut self, members: &mut Members, counters: &mut Counters) {
        let seated = |members: &Members, id| {
            members.get(id).filter(|it| it.group.is_some()).map(|it| (it.is_reading(), it.intent))
        };
        self.receipts.retain(|it| matches!(seated(members, it.receiver), Some((true, _))));
        let mut index = 0;
        while let Some(it) = self.givings.get(index) {
            let goes_on = |(_, intent)| it.is_whole || intent == Intent::Stay;
            if it.is_done() {
                counters.snapshots_given += 1;
            } else if seated(members, it.donor).is_some_and(goes_on) {
                index += 1;
                continue;
            } else {
                self.farewells.push((it.station, it.id));
            }
            self.givings.remove(index).end(members);
        }
    }

    pub(super) fn poll_note(&mut self, members: &Members) -> Option<(Incarnation, Note)> {
        if let Some((station, id)) = self.farewells.pop() {
            return Some((station, Note { id, says: Says::Farewell }));
        }
        for (index, receipt) in self.receipts.iter_mut().enumerate() {
            if let Some(says) = receipt.poll(members[receipt.receiver].inbox.unread_pieces()) {
                let note = (receipt.station, Note { id: receipt.id, says });
                if receipt.is_whole {
                    self.receipts.remove(index);
                }
                return Some(note);
            }
        }
        let poll = |it: &mut Giving| Some((it.station, Note { says: it.poll()?, id: it.id }));
        self.givings.iter_mut().find_map(poll)
    }

    /// Gives up on the donors that have been silent for too long, and returns each with its receiver.
    pub(super) fn count_silence(&mut self, members: &mut Members) -> Vec<(MemberId, MemberName)> {
        let is_over =
            |it: &mut Receipt| it.count_silence(members[it.receiver].inbox.unread_pieces());
        let over = self.receipts.extract_if(.., is_over).map(|it| (it.receiver, it.donor));
        let over = Vec::from_iter(over);
        for (receiver, _) in &over {
            members[*receiver].keeper.iter_mut().for_each(|it| it.end_transfer(false));
        }
        over
    }
}
