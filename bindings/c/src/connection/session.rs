//! One connection's protocol, with no socket: requests and indications in, bytes and events out.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::io::Read;
use std::time::Instant;

use xamp_dialog::{ErrorCode, Incoming, Message, Refusal};

use super::call::Call;
use super::gift::{Gift, PIECE_BYTES, Wish, new_ticket};
use crate::event::{Event, Kind};
use crate::request::Request;

const MOST_BACKLOG_BYTES: usize = 64 << 20;

/// What a request is for, where its confirmation matters to the library.
pub(crate) enum Purpose {
    Plain,
    /// Its answer is the point of it.
    Question,
    Join {
        group: String,
        has_prefetch: bool,
    },
    Leave(String),
    /// The library's own leave, of a group whose snapshot failed.
    Abandon(String),
    Reply,
    Call(u64),
    Piece(u64),
    /// The library's own, whose failure changes nothing.
    Chore,
}

impl Purpose {
    fn leaves(&self) -> Option<&str> {
        match self {
            Self::Leave(group) | Self::Abandon(group) => Some(group),
            _ => None,
        }
    }
}

#[derive(Default)]
struct Membership {
    members: String,
    has_prefetch: bool,
}

#[derive(Default)]
pub(super) struct Session {
    pub(super) output: VecDeque<u8>,
    /// All that has ever been put in the output.
    pub(super) queued_bytes: u64,
    /// Why nothing more will come, once that is so.
    pub(super) ending: Option<String>,
    events: VecDeque<Event>,
    backlog_bytes: usize,
    requests: u64,
    /// With whether a success is an event too.
    open: HashMap<u64, (Purpose, bool)>,
    groups: HashMap<String, Membership>,
    calls: HashMap<u64, Call>,
    /// By ticket.
    wishes: HashMap<u64, Wish>,
    gifts: BTreeMap<u64, Gift>,
    /// Names calls and gifts. It starts at random, so that a late reply to an earlier member of the
    /// same name matches no call.
    last_tag: u64,
}

impl Session {
    pub(super) fn new() -> Self {
        // The time tells forked processes apart.
        let random = RandomState::new().hash_one(Instant::now());
        Self { last_tag: random >> 12, ..Self::default() }
    }

    pub(super) fn request(&mut self, request: &Request<'_>, purpose: Purpose, tell: bool) -> u64 {
        // What follows a leave could reach a later member of the group.
        if let Some(group) = purpose.leaves() {
            self.stop_giving_to(group);
        }
        for part in request.parts() {
            self.output.extend(part);
            self.queued_bytes += part.len() as u64;
        }
        self.requests += 1;
        self.open.insert(self.requests, (purpose, tell));
        self.requests
    }

    pub(super) fn new_tag(&mut self) -> u64 {
        self.last_tag += 1;
        self.last_tag
    }

    pub(super) fn collect(&mut self, tag: u64, call: Call) {
        self.calls.insert(tag, call);
    }

    pub(super) fn give(&mut self, ticket: u64, source: Box<dyn Read>) {
        if let Some(wish) = self.wishes.remove(&ticket) {
            let tag = self.new_tag();
            self.gifts.insert(tag, Gift::new(wish, source));
        }
    }

    pub(super) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(super) fn is_full(&self) -> bool {
        self.backlog_bytes >= MOST_BACKLOG_BYTES
    }

    /// Whether its confirmation is still to come.
    pub(super) fn is_open(&self, request: u64) -> bool {
        match self.open.get(&request) {
            Some((Purpose::Call(tag), _)) => self.calls.contains_key(tag),
            Some(&(_, tell)) => tell,
            None => self.calls.values().any(|call| call.request == request),
        }
    }

    /// Whether the station has yet to answer a request of the program's.
    pub(super) fn has_unanswered(&self) -> bool {
        self.open.values().any(|(purpose, _)| {
            !matches!(purpose, Purpose::Abandon(_) | Purpose::Piece(_) | Purpose::Chore)
        })
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.calls.values().filter_map(|call| call.deadline).min()
    }

    pub(super) fn take_event(&mut self) -> Option<Event> {
        self.take_event_at(0)
    }

    pub(super) fn take_confirmation(&mut self, request: u64) -> Option<Event> {
        let is_it =
            |event: &Event| event.kind == Kind::XAMP_EVENT_CONFIRMATION && event.number == request;
        self.take_event_at(self.events.iter().rposition(is_it)?)
    }

    fn take_event_at(&mut self, index: usize) -> Option<Event> {
        self.events.remove(index).inspect(|event| self.backlog_bytes -= event.size_bytes())
    }

    pub(super) fn stop_giving(&mut self) {
        self.gifts.clear();
    }

    fn stop_giving_to(&mut self, group: &str) {
        self.wishes.retain(|_, wish| wish.group != group);
        self.gifts.retain(|_, gift| gift.group != group);
    }

    pub(super) fn end(&mut self, why: impl ToString) {
        self.ending.get_or_insert_with(|| why.to_string());
        self.output.clear();
        self.calls.clear();
        self.stop_giving();
    }

    pub(super) fn expire_calls(&mut self) {
        if !self.calls.is_empty() {
            let now = Instant::now();
            let is_due = |call: &Call| call.deadline.is_some_and(|deadline| deadline <= now);
            self.end_calls(|call| is_due(call).then_some(("timeout", "too few replied in time")));
        }
    }

    /// Adds a piece of each snapshot, so that other requests never queue behind many.
    pub(super) fn continue_gifts(&mut self) {
        if self.gifts.is_empty() || self.output.len() >= PIECE_BYTES {
            return;
        }
        for tag in self.gifts.keys().copied().collect::<Vec<_>>() {
            let has_room = self.gifts.get(&tag).is_some_and(|it| it.has_room(self.gifts.values()));
            let Some(gift) = self.gifts.get_mut(&tag).filter(|_| has_room) else { continue };
            match gift.next_piece() {
                Ok(None) => {}
                Ok(Some(piece)) => {
                    gift.unconfirmed += 1;
                    let request = Request::echoing("GIVE", &gift.group);
                    let request = request.number("", gift.snapshot).payload(&piece);
                    self.request(&request, Purpose::Piece(tag), false);
                    if piece.is_empty() {
                        self.gifts.remove(&tag);
                    }
                }
                Err(_) => self.abandon(tag),
            }
        }
    }

    /// Only a donor's leaving makes the receiver turn to another.
    fn abandon(&mut self, tag: u64) {
        if let Some(Gift { group, .. }) = self.gifts.remove(&tag) {
            let request = Request::echoing("LEAVE", &group);
            self.request(&request, Purpose::Abandon(group), false);
        }
    }

    pub(super) fn handle(&mut self, incoming: &Incoming<'_>) {
        let is_event = match incoming {
            Incoming::Confirmation { request, result } => {
                self.confirmed(*request, result.as_ref().err())
            }
            Incoming::Message(message) => self.delivered(message),
            Incoming::View(view) => {
                let membership = self.groups.entry(view.group.to_owned()).or_default();
                membership.members = view.members.to_string();
                self.wishes.retain(|_, wish| {
                    wish.group != view.group || view.members.iter().any(|it| it == wish.receiver)
                });
                let calls = self.calls.values_mut().filter(|call| call.group == view.group);
                calls.for_each(|call| call.view_changed(view));
                self.end_calls(Call::verdict);
                true
            }
            Incoming::Snapshot { group, id, receiver, .. } => {
                self.asked(group, *id, receiver);
                false
            }
            Incoming::Removed { group, .. } => {
                self.forget(group);
                true
            }
            _ => true,
        };
        if is_event {
            self.queue(incoming);
        }
    }

    fn asked(&mut self, group: &str, snapshot: u64, receiver: &str) {
        let ticket = new_ticket();
        self.push(Event::snapshot(group, receiver, ticket));
        if !self.open.values().any(|(purpose, _)| purpose.leaves() == Some(group)) {
            let (group, receiver) = (group.to_owned(), receiver.to_owned());
            self.wishes.insert(ticket, Wish { group, snapshot, receiver });
        }
    }

    /// Returns whether the program is to be told.
    fn confirmed(&mut self, request: u64, refusal: Option<&Refusal>) -> bool {
        let Some((purpose, tell)) = self.open.remove(&request) else {
            refusal.inspect(|why| self.end(format!("the station turned this client away: {why}")));
            return false;
        };
        match (purpose, refusal) {
            (Purpose::Join { group, has_prefetch }, None) => {
                self.groups.entry(group).or_default().has_prefetch = has_prefetch;
            }
            (Purpose::Leave(group), None) => self.forget(&group),
            (Purpose::Abandon(group), None) => {
                self.forget(&group);
                self.queue(&Incoming::Removed { group: &group, reason: "snapshot-failed" });
            }
            // That a caller has gone is no fault of the member that answers it.
            (Purpose::Reply, Some(Refusal { code: ErrorCode::NoSuchMember, .. })) => {
                return tell;
            }
            (Purpose::Call(tag), None) => {
                self.calls.entry(tag).and_modify(Call::note_sent);
                self.end_calls(Call::verdict);
            }
            (Purpose::Call(tag), Some(Refusal { code, text, .. })) => {
                if let Some(call) = self.calls.remove(&tag) {
                    self.push(call.end(&code.to_string(), text));
                }
                return false;
            }
            (Purpose::Piece(tag), None) => {
                self.gifts.entry(tag).and_modify(|gift| gift.unconfirmed -= 1);
            }
            (Purpose::Piece(tag), Some(Refusal { code, .. })) => {
                match code {
                    ErrorCode::Cancelled | ErrorCode::NotMember | ErrorCode::Stopping => {
                        self.gifts.remove(&tag);
                    }
                    _ => self.abandon(tag),
                }
                return false;
            }
            (Purpose::Chore | Purpose::Abandon(_), _) => return false,
            _ => {}
        }
        tell || refusal.is_some()
    }

    /// Returns whether the program is to be told.
    fn delivered(&mut self, message: &Message<'_>) -> bool {
        let Some(tag) = message.call.or(message.reply) else {
            return true;
        };
        let Some(membership) = self.groups.get(message.group) else {
            return true;
        };
        let is_reply = message.reply.is_some();
        let uses_prefetch = is_reply && membership.has_prefetch;
        if let Some(call) = self.calls.get_mut(&tag).filter(|call| call.group == message.group) {
            if is_reply {
                call.replied(message);
            } else {
                call.delivered(message.sender, &membership.members);
            }
            if let Some((code, text)) = call.verdict()
                && let Some(call) = self.calls.remove(&tag)
            {
                self.push(call.end(code, text));
            }
        }
        // The program never receives a reply as an event, so it cannot count it.
        if uses_prefetch {
            let request = Request::echoing("CONSUMED", message.group).number("", 1);
            self.request(&request, Purpose::Chore, false);
        }
        !is_reply
    }

    fn forget(&mut self, group: &str) {
        self.groups.remove(group);
        self.stop_giving_to(group);
        let verdict = ("unknown", "the caller is no longer in the group");
        self.end_calls(|call| (call.group == group).then_some(verdict));
    }

    fn end_calls(&mut self, verdict: impl Fn(&Call) -> Option<(&'static str, &'static str)>) {
        let ended: Vec<_> = self.calls.extract_if(|_, call| verdict(call).is_some()).collect();
        for (_, call) in ended {
            let (code, text) = verdict(&call).unwrap_or_default();
            self.push(call.end(code, text));
        }
    }

    fn queue(&mut self, incoming: &Incoming<'_>) {
        if let Some(event) = Event::new(incoming) {
            self.push(event);
        }
    }

    fn push(&mut self, event: Event) {
        self.backlog_bytes += event.size_bytes();
        self.events.push_back(event);
    }
}
