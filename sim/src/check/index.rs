//! Reads one group's logs into a [`Group`], and judges integrity on the way.

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::group::{Group, Member, Message, MessageIndex, Stay};
use super::{Findings, broken};
use crate::{Digest, Entry, Faults, History, Marks, MemberLog, Outcome, ViewRecord};

type MessagesByContent<'a> = FxHashMap<(&'a str, Qos, Digest), MessageIndex>;

impl<'a> Group<'a> {
    /// `None` if messages cannot be told apart.
    pub(super) fn index(
        history: &'a History,
        logs: &[&'a MemberLog],
        findings: &mut Findings<'_>,
    ) -> Option<Self> {
        let (members, messages, stays_by_view) = Default::default();
        let has_urgent = logs.iter().flat_map(|log| &log.sends).any(|it| it.options.is_urgent());
        let mut group = Self { history, members, messages, has_urgent, stays_by_view };
        let mut by_content = MessagesByContent::default();
        for (sender, log) in logs.iter().enumerate() {
            group.members.push(Member::new(history, log, group.messages.len()));
            for (send, request) in log.sends.iter().zip(1..) {
                let sender_name = log.name.as_str();
                let message =
                    Message { sender, sender_name, request, send, confirmation: None, view: None };
                let content = (sender_name, send.qos, send.payload);
                if by_content.insert(content, group.messages.len()).is_some() {
                    broken!(findings, DistinctPayloads, "{message} repeats an earlier payload");
                    return None;
                }
                group.messages.push(message);
            }
        }
        for member in 0..logs.len() {
            group.read_log(member, &by_content, findings);
        }
        for stay in group.members.iter().flat_map(|member| &member.stays) {
            stay.sent_in_view().for_each(|index| group.same_view(stay, index, findings));
        }
        group.place_successes();
        Some(group)
    }

    fn read_log(&mut self, me: usize, sent: &MessagesByContent<'a>, findings: &mut Findings<'_>) {
        let log = self.members[me].log;
        let name = &log.name;
        for (position, entry) in log.events.iter().enumerate() {
            match entry {
                Entry::View(view) => self.enter(me, view, position),
                Entry::Delivery { sender, qos, payload, marks } => {
                    match sent.get(&(sender.as_str(), *qos, *payload)) {
                        Some(&message) => self.deliver(me, message, (position, marks), findings),
                        None => broken!(findings, Integrity, "{name} {entry}, which was not sent"),
                    }
                }
                Entry::Confirmation { request, outcome } => {
                    self.confirm(me, *request, (*outcome, position), findings);
                }
                Entry::Left | Entry::Removed | Entry::Expelled(_) => {}
            }
        }
    }

    fn enter(&mut self, member: usize, view: &'a ViewRecord, position: usize) {
        let stays = &mut self.members[member].stays;
        let previous = stays.last_mut().map(|stay| {
            stay.next = Some(view);
            stay.view
        });
        self.stays_by_view.entry((view.number, &view.id)).or_default().push((member, stays.len()));
        let (atomic, reliable, casts, confirmed) = Default::default();
        stays.push(Stay {
            member,
            view,
            previous,
            next: None,
            position,
            atomic,
            reliable,
            casts,
            confirmed,
        });
    }

    fn deliver(
        &mut self,
        me: usize,
        index: MessageIndex,
        (position, marks): (usize, &'a Marks),
        findings: &mut Findings<'_>,
    ) {
        let from_outside = self.is_from_outside(&self.messages[index]);
        let (member, message) = (&mut self.members[me], &mut self.messages[index]);
        let name = &member.log.name;
        let Some(stay) = member.stays.last_mut() else {
            return broken!(findings, Lifecycle, "{name} delivers {message} before any view");
        };
        if member.delivered_at.insert(index, position).is_some() {
            return broken!(findings, NoDuplicates, "{name} delivers {message} twice");
        }
        if message.sender == me && position < message.send.after_events {
            broken!(findings, Integrity, "{name} delivers {message} before sending it");
        }
        if !is_faithful(marks, message, from_outside) {
            broken!(findings, Integrity, "{name} delivers {message} as {marks:?}");
        }
        if !message.send.is_for(name) {
            broken!(findings, Addressing, "{name} delivers {message}, which leaves it out");
        }
        if message.view.is_none_or(|view| view.number < stay.view.number) {
            message.view = Some(stay.view);
        }
        match message.send.qos {
            Qos::Atomic | Qos::Tight => stay.atomic.push(index),
            Qos::BestEffort | Qos::AtLeast => stay.casts.push(index),
            Qos::Delta => member.timed.extend(marks.timing.as_deref().map(|it| (index, it))),
            _ => stay.reliable.push(index),
        }
    }

    fn confirm(
        &mut self,
        me: usize,
        request: u64,
        (outcome, position): (Outcome, usize),
        findings: &mut Findings<'_>,
    ) {
        let Member { log, first_message, .. } = self.members[me];
        let offset = (request as usize).wrapping_sub(1);
        if log.sends.get(offset).is_none_or(|send| position < send.after_events) {
            let name = &log.name;
            return broken!(findings, Confirmation, "{name} has not made request {request}");
        }
        let message = &mut self.messages[first_message + offset];
        if message.confirmation.is_some() {
            return broken!(findings, Confirmation, "{message} is confirmed twice");
        }
        message.confirmation = Some((outcome, position));
    }

    /// Gives each success to the stay in which its sender sent it, where the logs show which.
    fn place_successes(&mut self) {
        for (index, message) in self.messages.iter().enumerate() {
            let Some((Outcome::Ok, position)) = message.confirmation else { continue };
            let sender = &mut self.members[message.sender];
            let first = sender.views_before(message.send.after_events);
            let is_in_step = sender.log.prefetch.is_none() && !sender.lost_events;
            let stay = match message.view.filter(|_| message.send.qos != Qos::Delta) {
                Some(view) => sender.stays.iter().rposition(|stay| stay.view.id == view.id),
                None if is_in_step && first == sender.views_before(position) => {
                    first.checked_sub(1)
                }
                None => None,
            };
            stay.into_iter().for_each(|stay| sender.stays[stay].confirmed.push(index));
        }
    }

    /// A message is delivered in one view. An outsider's may be relayed again after a failure, in
    /// a view without any of those who had delivered it.
    fn same_view(&self, stay: &Stay<'a>, index: MessageIndex, findings: &mut Findings<'_>) {
        let message = &self.messages[index];
        let Some(last) = message.view.filter(|last| last.id != stay.view.id) else { return };
        let may_be_lost = match message.send.is_atomic() {
            true => self.history.faults == Faults::Splits && !self.is_uniform(stay.view),
            false => self.history.faults > Faults::Mild,
        };
        let may_be_lost = may_be_lost || (message.send.is_atomic() && self.starts_anew(last, stay));
        let is_in_both = self.members[stay.member].stay_in(last).is_some();
        if !self.is_from_outside(message) || !may_be_lost || is_in_both {
            let (name, here, there) = (self.name(stay), &stay.view.id, &last.id);
            broken!(
                findings,
                SameView,
                "{name} delivers {message} in view {here}, others in {there}"
            );
        }
    }

    /// Whether `last` may belong to another history than `stay`.
    fn starts_anew(&self, last: &ViewRecord, stay: &Stay<'_>) -> bool {
        let between = stay.view.number..=last.number;
        let is_break = |view: &ViewRecord| {
            view.starts_history && view.id != stay.view.id && between.contains(&view.number)
        };
        self.history.faults > Faults::Mild
            && (!last.primary || self.views().any(|stays| is_break(stays[0].view)))
    }
}

/// Whether a delivery says of a message what its send did.
fn is_faithful(marks: &Marks, message: &Message<'_>, from_outside: bool) -> bool {
    let options = &message.send.options;
    (marks.priority, marks.from_outside, marks.timing.as_ref().map(|timing| timing.delta))
        == (options.given_priority(), from_outside, options.given_delta())
}
