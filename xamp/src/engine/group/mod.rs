//! One group at one station: its local members, their sends, and the flow of the present view.

mod admission;
mod change;
mod delivery;
mod guests;
mod outbox;
mod report;
mod status;
mod transition;

use xamp_abstract_net::Address;
use xamp_lse::Time;

use self::change::Change;
use self::outbox::{Outbox, Packer, Queued};
pub(super) use self::outbox::{confirm, find_stranger};
use super::context::Context;
use super::counters::GroupCounters;
use super::flow::{Audience, Flow};
use super::members::{Intent, Members};
use super::relay::Desk;
use super::state::Transfers;
use crate::{
    Failure, JoinError, JoinOptions, MAX_MEMBERS, MemberId, MemberName, RequestId, RulesConflict,
    SendOptions, View,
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
    /// The flow's limit, as the members know it.
    limit: Option<u64>,
    /// Some member may have a delta message that waits for its time.
    has_appointments: bool,
    pub(crate) desk: Desk,
    pub(crate) transfers: Transfers,
    /// The frames that it has sent since its timers were last set.
    pub(crate) unwatched_frames: u8,
    /// Without those of the present flow.
    counters: GroupCounters,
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
            limit: None,
            has_appointments: false,
            desk: Desk::default(),
            transfers: Transfers::default(),
            unwatched_frames: 0,
            counters: GroupCounters::default(),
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
        let id = members.add(name, options, Some(key));
        members[id].namesake = namesake;
        self.locals.push(id);
        Ok(id)
    }

    pub(crate) fn send(
        &mut self,
        id: MemberId,
        options: SendOptions,
        payload: &[u8],
        members: &mut Members,
        context: &mut Context,
    ) -> RequestId {
        let member = &mut members[id];
        let request = member.open_request();
        let flow = self.flow.as_ref().filter(|_| member.index.is_some());
        if options.qos.is_atomic() && flow.is_some_and(Flow::refuses_atomics) {
            let result = Err(Failure::NotPrimary);
            confirm(id, request..request + 1, result, members, &mut context.counters);
            return RequestId(request);
        }
        let (ticket, pool) = (context.next_ticket(), &mut context.pool);
        if flow.is_none()
            || !self.outbox.extend((id, request, ticket), &options, payload, members, pool)
        {
            let (guest, payload, series) = (None, pool.copy(payload), None);
            let queued = Queued { member: id, request, ticket, options, guest, payload, series };
            let roster = flow.map(|flow| &**flow.roster());
            self.outbox.push(queued, roster, members, &mut context.counters);
        }
        RequestId(request)
    }

    /// Writes the next frame to `out`, and returns whom it is for, which may be nobody. Also returns
    /// whether that has left anything to settle. Causal messages go only if their ticket is before
    /// `horizon`.
    pub(crate) fn transmit(
        &mut self,
        now: Time,
        horizon: u64,
        out: &mut Vec<u8>,
        members: &mut Members,
        context: &mut Context,
    ) -> (Option<Audience>, bool) {
        let (outbox, counters) = (&mut self.outbox, &mut self.counters);
        let mut packer = Packer { outbox, counters, members, horizon, has_failed: false };
        let audience =
            self.flow.as_mut().and_then(|it| it.transmit(now, &mut packer, out, context));
        let has_failed = packer.has_failed;
        self.collect_guests(members);
        let has_news = self.flow.as_ref().is_some_and(Flow::has_news)
            || self.outbox.open.has_quorums()
            || !self.desk.is_quiet();
        (audience, has_failed || (audience.is_some() && has_news))
    }

    /// Whether its next turn would only set its timers.
    pub(crate) fn owes_nothing(&self) -> bool {
        self.flow.as_ref().is_some_and(Flow::owes_nothing)
            && self.outbox.is_empty()
            && !self.has_appointments
    }

    /// The ticket of the earliest causal message, sent or delivered here, that not all hold.
    pub(crate) fn oldest_ticket(&self) -> Option<u64> {
        let delivered = self.flow.as_ref().and_then(Flow::oldest_ticket);
        match (self.outbox.oldest_ticket(), delivered) {
            (Some(sent), Some(delivered)) => Some(sent.min(delivered)),
            (sent, delivered) => sent.or(delivered),
        }
    }
}
