//! One group at one station: its local members, their sends, and the flow of the present view.

mod admission;
mod change;
mod outbox;
mod report;
mod transition;

use xamp_abstract_net::Address;
use xamp_lse::Time;

use self::change::Change;
use self::outbox::{Outbox, Packer, Queued};
use super::context::Context;
use super::flow::{Audience, Delivery, Flow, Room};
use super::inbox::Item;
use super::members::{Intent, Members};
use crate::{
    Failure, GroupStatus, JoinError, JoinOptions, MAX_MEMBERS, MemberId, MemberName, Qos,
    RequestId, RulesConflict, View, WhenFull,
};

#[derive(Clone, Debug)]
pub(crate) struct Group {
    pub(crate) name: String,
    pub(crate) address: Address,
    /// Oldest first. It includes those that wait for their first view.
    locals: Vec<MemberId>,
    outbox: Outbox,
    /// None while no local member is in a view.
    pub(crate) flow: Option<Flow>,
    view: Option<View>,
    change: Change,
}

impl Group {
    pub(crate) fn new(name: &str, address: Address) -> Self {
        Self {
            name: name.to_owned(),
            address,
            locals: Vec::new(),
            outbox: Outbox::default(),
            flow: None,
            view: None,
            change: Change::default(),
        }
    }

    pub(crate) fn has_member_named(&self, name: &MemberName, members: &Members) -> bool {
        self.locals
            .iter()
            .any(|&id| members[id].name == *name && members[id].intent == Intent::Stay)
    }

    pub(crate) fn add_member(
        &mut self,
        key: usize,
        name: MemberName,
        options: JoinOptions,
        members: &mut Members,
    ) -> Result<MemberId, JoinError> {
        if self.has_member_named(&name, members) {
            return Err(JoinError::NameTaken);
        }
        if self.locals.len() == MAX_MEMBERS {
            return Err(JoinError::TooManyMembers);
        }
        let conflict = |rules| RulesConflict::between(options.rules.as_ref(), rules);
        if let Some(conflict) = self.binding_rules(members).and_then(conflict) {
            return Err(JoinError::Conflict(conflict));
        }
        let namesake = self.locals.iter().copied().rfind(|&id| members[id].name == name);
        let id = members.add(name, options.when_full, key);
        members[id].asked = options.rules.map(Box::new);
        members[id].namesake = namesake;
        self.locals.push(id);
        Ok(id)
    }

    pub(crate) fn send(
        &mut self,
        id: MemberId,
        qos: Qos,
        payload: &[u8],
        members: &mut Members,
        context: &mut Context,
    ) -> RequestId {
        let member = &mut members[id];
        member.requests_made += 1;
        member.requests_open += 1;
        let request = member.requests_made;
        let is_outside = |flow: &Flow| !flow.roster().takes_atomics() && !flow.is_frozen();
        if qos == Qos::Atomic
            && member.index.is_some()
            && self.flow.as_ref().is_some_and(is_outside)
        {
            let result = Err(Failure::NotPrimary);
            outbox::confirm(id, request..request + 1, result, members, &mut context.counters);
        } else {
            let payload = context.pool.copy(payload);
            self.outbox.push(Queued { member: id, request, qos, payload }, members);
        }
        RequestId(request)
    }

    /// Writes the next frame to `out`, and returns whom it is for, which may be nobody.
    pub(crate) fn transmit(
        &mut self,
        now: Time,
        out: &mut Vec<u8>,
        members: &mut Members,
        context: &mut Context,
    ) -> Option<Audience> {
        let mut packer = Packer { outbox: &mut self.outbox, members };
        self.flow.as_mut()?.transmit(now, &mut packer, out, context)
    }

    /// Hands the flow's deliveries to the members, and tells the flow what room that leaves.
    pub(crate) fn settle(&mut self, members: &mut Members, context: &mut Context) {
        let Some(flow) = &mut self.flow else { return };
        let Context { pool, counters, .. } = context;
        while let Some(delivery) = flow.poll_delivery() {
            let mut deliver = |count: usize, item: &dyn Fn() -> Item| {
                for &id in &self.locals {
                    if members[id].index.is_some() && members[id].is_reading() {
                        counters.messages_delivered += count as u64;
                        members.tell(id, item());
                    }
                }
            };
            let roster = flow.roster();
            match delivery {
                Delivery::Packed { body, qos, count } => {
                    let (roster, shared) = (|| roster.clone(), || body.clone());
                    deliver(count, &|| Item::Packed {
                        roster: roster(),
                        body: shared(),
                        qos,
                        count,
                        offset: 0,
                    });
                    pool.give(body);
                }
                Delivery::Assembled(message) => {
                    deliver(1, &|| Item::Assembled {
                        roster: roster.clone(),
                        message: message.clone(),
                    });
                    pool.give(message.payload);
                }
                Delivery::Decided { sequence, result } => {
                    self.outbox.confirm(Qos::Atomic, sequence, result, members, counters);
                }
            }
        }
        self.outbox.confirm(Qos::Reliable, flow.own_stable(), Ok(()), members, counters);
        flow.set_room(room(&self.locals, members));
    }

    pub(crate) fn status(&self, members: &Members) -> GroupStatus {
        let locals = || self.locals.iter().map(|&id| &members[id]);
        GroupStatus {
            name: self.name.clone(),
            view: self.view.clone(),
            changing: self.wants_change(members),
            queued_bytes: locals().map(|member| member.queued_bytes).sum(),
            unread_bytes: locals().map(|member| member.inbox.bytes()).max().unwrap_or(0),
        }
    }
}

fn room(locals: &[MemberId], members: &Members) -> Room {
    let mut room = Room::default();
    for member in locals.iter().map(|&id| &members[id]) {
        if member.inbox.is_full() && member.is_reading() && member.index.is_some() {
            match member.when_full {
                WhenFull::Block => room.blocks = true,
                WhenFull::Reject => {
                    room.refuses = true;
                    room.blocks |= member.inbox.is_full_of_the_rest();
                }
            }
        }
    }
    room
}
