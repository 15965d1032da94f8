//! Turns a live member's calls and events into its log.

use xamp::{Event, Failure, MemberName, Qos, Removal, View};

use crate::{Digest, Entry, Expulsion, MemberLog, Outcome, SendRecord, ViewRecord};

impl MemberLog {
    /// The empty log of the member whose full name is `name`.
    pub fn new(group: impl Into<String>, name: impl Into<String>) -> Self {
        Self { group: group.into(), name: name.into(), ..Self::default() }
    }

    /// Notes a send that the station took.
    pub fn record_send(&mut self, qos: Qos, payload: &[u8]) {
        let after_events = self.events.len();
        self.sends.push(SendRecord { qos, payload: Digest::of(payload), after_events });
    }

    /// Notes an event. Kinds of event that the checker does not judge are passed over.
    pub fn record(&mut self, event: &Event<'_>) {
        self.events.push(match event {
            Event::View(view) => Entry::View(Box::new(view.into())),
            Event::Message(message) => Entry::Delivery {
                sender: message.sender().as_str().to_owned(),
                qos: message.qos(),
                payload: Digest::of(message.payload()),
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
            Err(_) => Self::Unknown,
        }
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
