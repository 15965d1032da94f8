//! Who a call still waits for.
//!
//! A caller does not know in which view its request will be delivered, since views may be on their
//! way to it. So each view names the recipients anew, until something shows that the request has
//! its place: the caller's own copy, a reply, or the confirmation. Later views only take them away.

use std::collections::BTreeSet;
use std::time::Instant;

use super::{CallOutcome, Collect, Reply};
use crate::{MemberName, Qos, SendOptions};

/// Collects the replies to one call. It does no I/O and reads no clock.
///
/// [`Member::call`](crate::Member::call) is built on it. Use it yourself with a driven
/// [`Station`](crate::Station), or to have many calls open on one thread. Tell it the caller's
/// present view, and then, in their order, the events that concern the call. If the send fails,
/// drop it.
///
/// ```
/// use std::time::{Duration, Instant};
/// use xamp::{Collect, Collector, Event, Qos, SendOptions, Station};
///
/// let member = Station::builder().spawn()?.join("g")?;
/// let options = SendOptions::new(Qos::Reliable).call(1);
/// let collect = Collect::all(Duration::from_secs(60));
/// let mut call = Collector::new(&options, collect, Instant::now());
/// let request = member.send(options, b"ping")?;
/// while !call.is_over(Instant::now()) {
///     match member.recv()? {
///         Event::View(view) => call.note_view(view.members(), view.joined()),
///         Event::Message(it) if it.call() == Some(1) && it.sender() == member.name() => {
///             call.note_own_request(it.sender());
///             member.reply(&it, b"pong")?;
///         }
///         Event::Message(it) if it.reply() == Some(1) => call.note_reply(it.sender(), it.payload()),
///         Event::Confirmation(it) if it.request == request => it.result.map(|()| call.note_sent())?,
///         _ => {}
///     }
/// }
/// assert_eq!(call.finish().replies[0].payload, b"pong");
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Collector {
    options: SendOptions,
    collect: Collect,
    deadline: Option<Instant>,
    /// The recipients are known.
    is_placed: bool,
    caller: Option<MemberName>,
    awaited: BTreeSet<MemberName>,
    failed: Vec<MemberName>,
    replies: Vec<Reply>,
}

impl Collector {
    /// For a request that is sent with these options at `now`.
    pub fn new(options: &SendOptions, collect: Collect, now: Instant) -> Self {
        Self {
            options: options.clone(),
            collect,
            deadline: now.checked_add(collect.timeout),
            is_placed: false,
            caller: None,
            awaited: options.recipients().into_iter().flatten().cloned().collect(),
            failed: Vec::new(),
            replies: Vec::new(),
        }
    }

    /// The caller has a view with these [members](crate::View::members), of which these have
    /// [joined](crate::View::joined).
    pub fn note_view(&mut self, members: &[MemberName], joined: &[MemberName]) {
        let mut present = BTreeSet::from_iter(members.iter().cloned());
        if self.is_placed {
            // One that has joined is not the member of that name that got the request.
            joined.iter().for_each(|name| _ = present.remove(name));
            self.failed.extend(self.awaited.extract_if(.., |name| !present.contains(name)));
        } else if let Some(named) = self.options.recipients() {
            self.failed = named.iter().filter(|name| !present.contains(name)).cloned().collect();
            self.awaited = named.iter().filter(|name| present.contains(name)).cloned().collect();
        } else {
            self.awaited = present;
        }
        self.skip_caller();
    }

    /// The caller has this name. A call to the whole group [without it](Collect::without_caller)
    /// otherwise goes on until the caller's own copy of the request tells the name.
    pub fn note_caller(&mut self, caller: &MemberName) {
        self.caller = Some(caller.clone());
        self.skip_caller();
    }

    /// The request has been delivered to the caller, who has this name.
    pub fn note_own_request(&mut self, caller: &MemberName) {
        self.is_placed = true;
        self.note_caller(caller);
    }

    fn skip_caller(&mut self) {
        if let Some(caller) = self.caller.as_ref().filter(|_| self.collect.skips_caller) {
            self.awaited.remove(caller);
        }
    }

    /// The send of the request has been confirmed as a success.
    pub fn note_sent(&mut self) {
        // The caller's own copy is the better sign, since a confirmation overtakes the views in a
        // backlog. But a delta message may be delivered after its view has ended.
        self.is_placed |= self.options.recipients().is_some() || self.options.qos == Qos::Delta;
    }

    /// A reply with the call's number has come. It is ignored unless it is waited for.
    pub fn note_reply(&mut self, sender: &MemberName, payload: &[u8]) {
        if self.replies.len() < self.collect.replies && self.awaited.remove(sender) {
            self.is_placed = true;
            self.replies.push(Reply { sender: sender.clone(), payload: payload.to_vec() });
        }
    }

    /// When the call times out, unless that is too far off to tell.
    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether it has its replies, has nobody left to wait for, or has timed out.
    pub fn is_over(&self, now: Instant) -> bool {
        self.is_answered() || self.deadline.is_some_and(|deadline| now >= deadline)
    }

    /// Whether it has its replies or has nobody left to wait for. No later event is its concern.
    pub fn is_answered(&self) -> bool {
        let lists_caller = self.collect.skips_caller
            && self.caller.is_none()
            && self.options.recipients().is_none();
        self.is_placed
            && !lists_caller
            && (self.awaited.is_empty() || self.replies.len() >= self.collect.replies)
    }

    /// Ends the call with what it has.
    pub fn finish(self) -> CallOutcome {
        CallOutcome {
            timed_out: !self.is_answered(),
            replies: self.replies,
            failed: self.failed,
            unanswered: Vec::from_iter(self.awaited),
        }
    }
}
