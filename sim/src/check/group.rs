//! One group's logs, indexed for the rules. Building the index judges integrity.

use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;
use xamp::Qos;

use super::{Findings, broken};
use crate::{Digest, Entry, Faults, History, MemberLog, Outcome, SendRecord, ViewRecord};

/// An index into [`Group::messages`]. One sender's messages are adjacent, in the order sent.
pub(super) type MessageIndex = usize;

pub(super) struct Group<'a> {
    pub(super) history: &'a History,
    pub(super) members: Vec<Member<'a>>,
    pub(super) messages: Vec<Message<'a>>,
    /// Who stayed in each view, as indexes of a member and of its stay, by rising view number.
    stays_by_view: BTreeMap<(u64, &'a str), Vec<(usize, usize)>>,
}

pub(super) struct Member<'a> {
    pub(super) log: &'a MemberLog,
    pub(super) stays: Vec<Stay<'a>>,
    pub(super) first_message: MessageIndex,
    /// Where in its events it delivered each message.
    pub(super) delivered_at: FxHashMap<MessageIndex, usize>,
    /// Whether its station may have dropped its unread views and messages.
    pub(super) lost_events: bool,
    /// Whether the log has every view and message that its station had for it.
    pub(super) complete: bool,
    /// Whether it was there at the end of a settled run.
    pub(super) survived: bool,
}

/// One member's time in one view.
pub(super) struct Stay<'a> {
    pub(super) member: usize,
    pub(super) view: &'a ViewRecord,
    pub(super) previous: Option<&'a ViewRecord>,
    pub(super) next: Option<&'a ViewRecord>,
    /// Where the view is in the member's events.
    pub(super) position: usize,
    pub(super) atomic: Vec<MessageIndex>,
    pub(super) reliable: Vec<MessageIndex>,
}

pub(super) struct Message<'a> {
    pub(super) sender: usize,
    sender_name: &'a str,
    request: usize,
    pub(super) send: &'a SendRecord,
    /// Its first confirmation, and where that is in the sender's events.
    pub(super) confirmation: Option<(Outcome, usize)>,
    /// The view in which it was delivered, if anybody did.
    pub(super) view: Option<&'a ViewRecord>,
}

type MessagesByContent<'a> = FxHashMap<(&'a str, Qos, Digest), MessageIndex>;

impl<'a> Group<'a> {
    /// `None` if messages cannot be told apart.
    pub(super) fn index(
        history: &'a History,
        logs: &[&'a MemberLog],
        findings: &mut Findings<'_>,
    ) -> Option<Self> {
        let (members, messages, stays_by_view) = Default::default();
        let mut group = Self { history, members, messages, stays_by_view };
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
        Some(group)
    }

    fn read_log(&mut self, me: usize, sent: &MessagesByContent<'a>, findings: &mut Findings<'_>) {
        let log = self.members[me].log;
        let name = &log.name;
        for (position, entry) in log.events.iter().enumerate() {
            match entry {
                Entry::View(view) => self.enter(me, view, position),
                Entry::Delivery { sender, qos, payload } => {
                    match sent.get(&(sender.as_str(), *qos, *payload)) {
                        Some(&message) => self.deliver(me, message, position, findings),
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
        let (atomic, reliable) = Default::default();
        stays.push(Stay { member, view, previous, next: None, position, atomic, reliable });
    }

    fn deliver(
        &mut self,
        me: usize,
        index: MessageIndex,
        position: usize,
        findings: &mut Findings<'_>,
    ) {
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
        let (here, elsewhere) = (&stay.view.id, &message.view.get_or_insert(stay.view).id);
        if here != elsewhere {
            broken!(
                findings,
                SameView,
                "{name} delivers {message} in view {here}, others in {elsewhere}"
            );
        }
        match message.send.qos {
            Qos::Atomic => stay.atomic.push(index),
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

    /// For each view, by rising number, the stays in it. There is at least one.
    pub(super) fn views(&self) -> impl Iterator<Item = Vec<&Stay<'a>>> {
        self.stays_by_view.values().map(|places| {
            places.iter().map(|&(member, stay)| &self.members[member].stays[stay]).collect()
        })
    }

    /// The stay in `view` of the member called `name`, if its log has one.
    pub(super) fn stay_of(&self, name: &str, view: &'a ViewRecord) -> Option<&Stay<'a>> {
        let places = self.stays_by_view.get(&(view.number, view.id.as_str()))?;
        let &(member, stay) = places.iter().find(|place| self.members[place.0].log.name == name)?;
        Some(&self.members[member].stays[stay])
    }

    /// The members that `name` may stand for in `view`.
    pub(super) fn bearers(
        &self,
        name: &'a str,
        view: &'a ViewRecord,
    ) -> impl Iterator<Item = &Member<'a>> {
        let known = self.stay_of(name, view).map(|stay| stay.member);
        self.members.iter().enumerate().filter_map(move |(index, member)| {
            known.map_or(member.log.name == name, |known| known == index).then_some(member)
        })
    }

    pub(super) fn name(&self, stay: &Stay<'_>) -> &'a str {
        &self.members[stay.member].log.name
    }

    /// Whether the run allows a sender to be cut off, from others or from a majority.
    pub(super) fn may_cut_off(&self) -> bool {
        self.history.expect || self.history.faults == Faults::Splits
    }

    /// Whether all who end this view are bound by one decision. Otherwise each side of a split
    /// decides for itself.
    pub(super) fn is_uniform(&self, view: &ViewRecord) -> bool {
        self.history.expect && view.primary
    }

    /// Whether others may see a member fail. `by_rules` counts being put out by the group's rules.
    pub(super) fn may_fail(&self, member: &Member<'_>, by_rules: bool) -> bool {
        let log = member.log;
        let may_be_expelled = log.expulsion().is_some() || (!member.complete && self.has_rules());
        (by_rules && may_be_expelled)
            || match self.history.faults {
                Faults::Mild => log.stalled,
                // A crash can hide the view in which it left.
                Faults::Crashes => log.stalled || log.crashed || log.leaving,
                Faults::Splits => true,
            }
    }

    pub(super) fn has_rules(&self) -> bool {
        self.members.iter().any(|member| member.log.asked.is_some())
    }

    pub(super) fn has_rejecter(&self) -> bool {
        self.members.iter().any(|member| member.log.rejects_when_full)
    }
}

impl<'a> Member<'a> {
    fn new(history: &History, log: &'a MemberLog, first_message: MessageIndex) -> Self {
        let survived = history.settled && log.is_present();
        let left = log.events.last() == Some(&Entry::Left) || log.expulsion().is_some();
        let lost_events =
            log.events.last() == Some(&Entry::Removed) || (log.stalled && !survived && !left);
        let read_all = log.crashed && log.read_all_before_crash && !log.abandoned;
        let complete = !lost_events && (survived || left || read_all);
        let (stays, delivered_at) = Default::default();
        Self { log, stays, first_message, delivered_at, lost_events, complete, survived }
    }

    /// How many views it had read once it had read `events` events.
    pub(super) fn views_before(&self, events: usize) -> usize {
        self.stays.partition_point(|stay| stay.position < events)
    }

    /// The last view that it had read when it made `send`.
    pub(super) fn view_at(&self, send: &SendRecord) -> Option<&'a ViewRecord> {
        self.stays[..self.views_before(send.after_events)].last().map(|stay| stay.view)
    }
}

impl Message<'_> {
    pub(super) fn outcome(&self) -> Option<Outcome> {
        self.confirmation.map(|(outcome, _)| outcome)
    }
}

impl fmt::Display for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sender_name, request, send, .. } = self;
        write!(f, "{sender_name}'s request {request} ({} {})", send.qos, send.payload)
    }
}
