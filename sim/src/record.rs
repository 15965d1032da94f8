//! Turns a live member's calls and events into its log.

use xamp::{
    Event, Failure, JoinOptions, MemberName, Message, Removal, SendOptions, View, WhenFull,
};

use crate::{Digest, Entry, Expulsion, Marks, MemberLog, Outcome, SendRecord, Timing, ViewRecord};

impl MemberLog {
    /// The empty log of the member whose full name is `name`.
    pub fn new(group: impl Into<String>, name: impl Into<String>) -> Self {
        Self { group: group.into(), name: name.into(), ..Self::default() }
    }

    /// The same log, for a member that joined with `options`. It leaves the circle unset.
    #[must_use]
    pub fn joined_with(self, options: &JoinOptions) -> Self {
        Self {
            rejects_when_full: options.given_when_full() == WhenFull::Reject,
            asked: options.given_rules().cloned(),
            prefetch: options.given_prefetch(),
            outside: options.given_outside(),
            ..self
        }
    }

    /// Notes a send that the station took.
    pub fn record_send(&mut self, options: impl Into<SendOptions>, payload: &[u8]) {
        let options = options.into();
        self.sends.push(SendRecord {
            qos: options.qos(),
            options,
            payload: Digest::of(payload),
            after_events: self.events.len(),
            tick: 0,
            clock: None,
        });
    }

    /// Notes that it has consumed `count` more messages.
    pub fn record_consumed(&mut self, count: usize) {
        self.consumed.push((self.events.len(), count));
    }

    /// Notes an event. Kinds of event that the checker does not judge are passed over.
    pub fn record(&mut self, event: &Event<'_>) {
        self.events.push(match event {
            Event::View(view) => Entry::View(Box::new(view.into())),
            Event::Message(message) => Entry::Delivery {
                sender: message.sender().as_str().to_owned(),
                qos: message.qos(),
                payload: Digest::of(message.payload()),
                marks: message.into(),
            },
            Event::Confirmation(confirmation) => Entry::Confirmation {
                request: confirmation.request.number(),
                outcome: confirmation.result.clone().into(),
            },
            Event::Left => Entry::Left,
            Event::Removed(Removal::NotPrimary) => Entry::Expelled(Expulsion::NotPrimary),
            Event::Removed(Removal::SurviveRule) => Entry::Expelled(Expulsion::SurviveRule),
            Event::Removed(Removal::Conflict(_)) => Entry::Expelled(Expulsion::Conflict),
            Event::Removed(_) => Entry::Removed,
            _ => return,
        });
    }
}

impl From<Result<(), Failure>> for Outcome {
    fn from(result: Result<(), Failure>) -> Self {
        match result {
            Ok(()) => Self::Ok,
            Err(Failure::Rejected) => Self::Rejected,
            Err(Failure::NotPrimary) => Self::NotPrimary,
            Err(Failure::NotSent) => Self::NotSent,
            Err(Failure::UnknownMember(_)) => Self::UnknownMember,
            Err(Failure::NoQuorum) => Self::NoQuorum,
            Err(Failure::NoGroup) => Self::NoGroup,
            Err(Failure::Busy) => Self::Busy,
            Err(_) => Self::Unknown,
        }
    }
}

impl From<&Message<'_>> for Marks {
    fn from(message: &Message<'_>) -> Self {
        let timing = message.appointment().map(|appointment| {
            Box::new(Timing {
                sent_nanoseconds: appointment.sent_nanoseconds(),
                delta: appointment.delta(),
                is_late: appointment.is_late(),
                ..Timing::default()
            })
        });
        Self { priority: message.priority(), from_outside: message.is_from_outside(), timing }
    }
}

impl From<&View> for ViewRecord {
    fn from(view: &View) -> Self {
        let texts = |names: &[MemberName]| names.iter().map(|name| name.as_str().into()).collect();
        Self {
            id: view.id().to_string(),
            number: view.id().number(),
            primary: view.is_primary(),
            starts_history: view.starts_history(),
            apart: view.is_apart(),
            rules: view.rules().clone(),
            members: texts(view.members()),
            joined: texts(view.joined()),
            left: texts(view.left()),
            failed: texts(view.failed()),
            came_along: texts(view.came_along()),
            behind: texts(view.behind()),
        }
    }
}
