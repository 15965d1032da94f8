//! Takes what belongs to a client's calls out of its input, as soon as that is read. The rest stays
//! in place for the program, so nothing else in the reader needs to know of calls.

use std::collections::{BTreeMap, BTreeSet};
use std::mem;
use std::time::Instant;

use xamp::{Collect, Collector, MemberName, SendOptions};
use xamp_lse::CallNumbers;

use super::incoming::Frame;
use super::{ClientError, Incoming, Message, Names};
use crate::inbox::Inbox;
use crate::{ErrorCode, Refusal};

#[derive(Default)]
pub(super) struct Sieve {
    groups: BTreeMap<String, Group>,
    /// The end of the input that it has not seen. It sees nothing before the first call.
    unseen_bytes: Option<usize>,
    numbers: CallNumbers,
    /// The requests whose confirmations are still to come, and are not the program's.
    pub(super) own_requests: BTreeSet<u64>,
    pub(super) call: Option<Call>,
}

/// One that the client has joined.
#[derive(Default)]
struct Group {
    /// Of its latest view, as the station wrote them.
    members: String,
    has_prefetch: bool,
    /// The client's own name in it, which only its own request tells.
    caller: Option<String>,
}

pub(super) struct Call {
    pub(super) group: String,
    number: u64,
    pub(super) request: u64,
    pub(super) collector: Collector,
    pub(super) refusal: Option<Refusal>,
    /// Messages that it has taken, and that still count against a prefetch limit.
    pub(super) unconsumed: usize,
}

fn parsed(names: Names<'_>) -> Vec<MemberName> {
    names.iter().filter_map(|name| name.parse().ok()).collect()
}

impl Sieve {
    pub(super) fn note_join(&mut self, group: &str, has_prefetch: bool) {
        self.groups.entry(group.to_owned()).or_default().has_prefetch |= has_prefetch;
    }

    pub(super) fn note_leave(&mut self, group: &str) {
        self.groups.remove(group);
    }

    /// Follows the views that the program receives before the first call.
    pub(super) fn note_received(&mut self, incoming: &Incoming<'_>) {
        if self.unseen_bytes.is_none() {
            self.takes(incoming);
        }
    }

    /// Catches up with the input, opens a call, and returns the options for its request.
    pub(super) fn open(
        &mut self,
        inbox: &mut Inbox,
        group: &str,
        options: SendOptions,
        collect: Collect,
    ) -> Result<SendOptions, ClientError> {
        self.unseen_bytes.get_or_insert(inbox.unused().len());
        self.sift(inbox, 0)?;
        // A client that is in a call cannot answer it.
        let mut collector = Collector::new(&options, collect.without_caller(), Instant::now());
        if let Some(known) = self.groups.get(group).filter(|it| !it.members.is_empty()) {
            known.caller.iter().flat_map(|it| it.parse()).for_each(|it| collector.note_caller(&it));
            collector.note_view(&parsed(Names(&known.members)), &[]);
        }
        let (group, number) = (group.to_owned(), self.numbers.issue(collect.is_without_caller()));
        self.call =
            Some(Call { group, number, request: 0, collector, refusal: None, unconsumed: 0 });
        Ok(options.call(number))
    }

    /// Looks at the whole frames that `new_bytes` more of the input have completed.
    pub(super) fn sift(&mut self, inbox: &mut Inbox, new_bytes: usize) -> Result<(), ClientError> {
        self.unseen_bytes = self.unseen_bytes.map(|bytes| bytes + new_bytes);
        while let Some(unseen_bytes) = self.unseen_bytes {
            let start = inbox.unused().len().saturating_sub(unseen_bytes);
            let rest = &inbox.unused()[start..];
            let Some(frame) = Frame::find(rest)?.filter(|it| it.total_bytes <= rest.len()) else {
                break;
            };
            self.unseen_bytes = Some(rest.len() - frame.total_bytes);
            if frame.known && self.takes(&frame.decode(&rest[..frame.total_bytes])?) {
                inbox.cut(start..start + frame.total_bytes);
            }
        }
        Ok(())
    }

    /// What follows the last reply in one read does not change the outcome.
    fn open_call(&mut self) -> Option<&mut Call> {
        self.call.as_mut().filter(|call| !call.collector.is_answered())
    }

    fn takes(&mut self, incoming: &Incoming<'_>) -> bool {
        match incoming {
            Incoming::Message(message) => return self.takes_message(message),
            Incoming::Confirmation { request, result } => {
                match (self.open_call().filter(|call| call.request == *request), result) {
                    (Some(call), Ok(_)) => call.collector.note_sent(),
                    (Some(call), Err(refusal)) => call.refusal = Some(refusal.clone()),
                    (None, _) => {}
                }
                return self.own_requests.remove(request);
            }
            Incoming::View(view) => {
                if let Some(group) = self.groups.get_mut(view.group) {
                    view.members.0.clone_into(&mut group.members);
                }
                if let Some(call) = self.open_call().filter(|call| call.group == view.group) {
                    call.collector.note_view(&parsed(view.members), &parsed(view.joined));
                }
            }
            Incoming::Removed { group, reason } => {
                // The entry stays, since the program may have asked to join again by now.
                self.groups.get_mut(*group).into_iter().for_each(|group| group.caller = None);
                // Before its confirmation, this may be about an earlier member.
                if self.call.as_ref().is_some_and(|it| !self.own_requests.contains(&it.request))
                    && let Some(call) = self.open_call().filter(|call| call.group == *group)
                {
                    let text = format!("removed from {group} during the call: {reason}");
                    call.refusal.get_or_insert(Refusal::new(ErrorCode::Unknown, text));
                }
            }
            _ => {}
        }
        false
    }

    fn takes_message(&mut self, message: &Message<'_>) -> bool {
        let is_ours = |number: &u64| self.numbers.contains(*number) && !message.from_outside;
        let Some(number) = message.call.or(message.reply).filter(is_ours) else { return false };
        let (Some(group), Ok(sender)) =
            (self.groups.get_mut(message.group), message.sender.parse())
        else {
            return false;
        };
        let is_request = message.call.is_some();
        if is_request && group.caller.get_or_insert_with(|| message.sender.into()) != message.sender
        {
            return false;
        }
        let is_taken = !is_request || self.numbers.hides_request(number);
        let Some(call) = self.call.as_mut().filter(|call| call.group == message.group) else {
            // With no call to consume it, it is left to the program.
            return is_taken && !group.has_prefetch;
        };
        match is_request {
            _ if call.number != number => {}
            true => call.collector.note_own_request(&sender),
            false => call.collector.note_reply(&sender, message.payload),
        }
        call.unconsumed += usize::from(is_taken && group.has_prefetch);
        is_taken
    }
}

impl Call {
    pub(super) fn take_unconsumed(&mut self) -> Option<usize> {
        Some(mem::take(&mut self.unconsumed)).filter(|&count| count > 0)
    }
}
