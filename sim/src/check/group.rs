//! One group's logs, indexed for the rules.

use std::collections::BTreeMap;
use std::fmt;

use rustc_hash::FxHashMap;

use crate::{Entry, Faults, History, MemberLog, Outcome, SendRecord, Timing, ViewRecord};

/// An index into [`Group::messages`]. One sender's messages are adjacent, in the order sent.
pub(super) type MessageIndex = usize;

pub(super) struct Group<'a> {
    pub(super) history: &'a History,
    pub(super) members: Vec<Member<'a>>,
    pub(super) messages: Vec<Message<'a>>,
    /// Whether any message has a priority above 0.
    pub(super) has_urgent: bool,
    /// Who stayed in each view, as indexes of a member and of its stay, by rising view number.
    pub(super) stays_by_view: BTreeMap<(u64, &'a str), Vec<(usize, usize)>>,
}

pub(super) struct Member<'a> {
    pub(super) log: &'a MemberLog,
    pub(super) stays: Vec<Stay<'a>>,
    pub(super) first_message: MessageIndex,
    /// Where in its events it delivered each message.
    pub(super) delivered_at: FxHashMap<MessageIndex, usize>,
    /// Its delta messages. They belong to no stay, since they may come in a later view.
    pub(super) timed: Vec<(MessageIndex, &'a Timing)>,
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
    /// Its atomic and tight deliveries.
    pub(super) atomic: Vec<MessageIndex>,
    /// Its reliable and causal ones.
    pub(super) reliable: Vec<MessageIndex>,
    /// Its best-effort and at-least ones.
    pub(super) casts: Vec<MessageIndex>,
    /// Its own sends that are known to have gone out in this view, and that succeeded.
    pub(super) confirmed: Vec<MessageIndex>,
}

pub(super) struct Message<'a> {
    pub(super) sender: usize,
    pub(super) sender_name: &'a str,
    pub(super) request: usize,
    pub(super) send: &'a SendRecord,
    /// Its first confirmation, and where that is in the sender's events.
    pub(super) confirmation: Option<(Outcome, usize)>,
    /// The last view in which it was delivered, if anybody did.
    pub(super) view: Option<&'a ViewRecord>,
}

impl<'a> Group<'a> {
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
            let is_namesake = member.log.name == name && !member.log.outside;
            known.map_or(is_namesake, |known| known == index).then_some(member)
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

    /// Whether both pass to the same next view, or are in this one at the end of a settled run.
    pub(super) fn end_together(&self, one: &Stay<'_>, other: &Stay<'_>) -> bool {
        match (one.next, other.next) {
            (Some(mine), Some(theirs)) => mine.id == theirs.id,
            (None, None) => {
                self.members[one.member].survived && self.members[other.member].survived
            }
            _ => false,
        }
    }

    /// Whether a stay's member is a recipient of a message, and does not deliver it in that stay.
    pub(super) fn misses(&self, stay: &Stay<'_>, index: MessageIndex) -> bool {
        let member = &self.members[stay.member];
        let is_here = |&position: &usize| member.stay_at(position).position == stay.position;
        !member.delivered_at.get(&index).is_some_and(is_here)
            && self.messages[index].send.is_for(&member.log.name)
    }

    pub(super) fn is_from_outside(&self, message: &Message<'_>) -> bool {
        self.members[message.sender].log.outside
    }

    pub(super) fn has_prefetch(&self) -> bool {
        self.members.iter().any(|member| member.log.prefetch.is_some())
    }

    pub(super) fn has_rules(&self) -> bool {
        self.members.iter().any(|member| member.log.asked.is_some())
    }

    pub(super) fn has_rejecter(&self) -> bool {
        self.members.iter().any(|member| member.log.rejects_when_full)
    }
}

impl<'a> Member<'a> {
    pub(super) fn new(history: &History, log: &'a MemberLog, first_message: MessageIndex) -> Self {
        let survived = history.settled && log.is_present();
        let left = log.events.last() == Some(&Entry::Left) || log.expulsion().is_some();
        let lost_events =
            log.events.last() == Some(&Entry::Removed) || (log.stalled && !survived && !left);
        let read_all =
            log.crashed && log.read_all_before_crash && !log.abandoned && log.prefetch.is_none();
        let complete = !lost_events && (survived || left || read_all);
        let (stays, delivered_at, timed) = Default::default();
        Self { log, stays, first_message, delivered_at, timed, lost_events, complete, survived }
    }

    /// How many views it had read once it had read `events` events.
    pub(super) fn views_before(&self, events: usize) -> usize {
        self.stays.partition_point(|stay| stay.position < events)
    }

    /// The stay in which it delivered the message at `position`.
    pub(super) fn stay_at(&self, position: usize) -> &Stay<'a> {
        &self.stays[self.views_before(position) - 1]
    }

    pub(super) fn stay_in(&self, view: &ViewRecord) -> Option<&Stay<'a>> {
        self.stays.iter().find(|stay| stay.view.number == view.number && stay.view.id == view.id)
    }

    /// The last view that it had read when it made `send`.
    pub(super) fn view_at(&self, send: &SendRecord) -> Option<&'a ViewRecord> {
        self.stays[..self.views_before(send.after_events)].last().map(|stay| stay.view)
    }
}

impl Stay<'_> {
    /// Its deliveries but for delta messages, which may have been sent in an earlier view.
    pub(super) fn sent_in_view(&self) -> impl Iterator<Item = MessageIndex> {
        self.atomic.iter().chain(&self.reliable).chain(&self.casts).copied()
    }
}

impl Message<'_> {
    pub(super) fn priority(&self) -> u8 {
        self.send.options.given_priority()
    }

    pub(super) fn outcome(&self) -> Option<Outcome> {
        self.confirmation.map(|(outcome, _)| outcome)
    }
}

impl fmt::Display for Message<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sender_name, request, send, .. } = self;
        write!(f, "{sender_name}'s request {request} ({send})")
    }
}
