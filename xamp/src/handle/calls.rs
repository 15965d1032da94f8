//! A member's open calls. The station's thread feeds them, ahead of the inbox, so that a call needs
//! no reader and takes nothing from one.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::Instant;

use xamp_lse::CallNumbers;

use super::lock;
use super::wakers::{Waiter, Wakers};
use crate::{
    CallError, CallOutcome, Collect, Collector, Event, Failure, MemberName, Message, RequestId,
    SendOptions, View,
};

/// Shared by the callers and the station's thread.
pub(super) struct Calls {
    member: MemberName,
    is_outside: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    numbers: CallNumbers,
    view: Option<View>,
    /// Each has a caller that waits for it, and at most one reply for each recipient.
    open: BTreeMap<u64, Open>,
}

struct Open {
    collector: Collector,
    error: Option<CallError>,
    caller: Wakers,
}

impl Open {
    fn has_ended(&self) -> bool {
        self.error.is_some() || self.collector.is_answered()
    }
}

impl Calls {
    pub(super) fn new(member: MemberName, is_outside: bool) -> Arc<Self> {
        Arc::new(Self { member, is_outside, state: Mutex::default() })
    }

    /// Opens a call, and returns the options to send its request with.
    pub(super) fn open(
        &self,
        options: SendOptions,
        collect: Collect,
    ) -> Result<(Call<'_>, SendOptions), CallError> {
        if self.is_outside {
            return Err(CallError::Outsider);
        }
        let mut collector = Collector::new(&options, collect, Instant::now());
        let (deadline, wakers, mut state) =
            (collector.deadline(), Wakers::default(), lock(&self.state));
        collector.note_caller(&self.member);
        if let Some(view) = &state.view {
            collector.note_view(view.members(), view.joined());
        }
        let number = state.numbers.issue(collect.is_without_caller());
        state.open.insert(number, Open { collector, error: None, caller: wakers.clone() });
        let call = Call { calls: self, number, deadline, wakers, waiter: Waiter::default() };
        Ok((call, options.call(number)))
    }

    /// Changes those of these calls that have not ended, and wakes the callers of those that do.
    fn change(&self, numbers: impl std::ops::RangeBounds<u64>, change: impl Fn(&mut Open)) {
        let mut callers = Vec::new();
        for (_, open) in lock(&self.state).open.range_mut(numbers).filter(|it| !it.1.has_ended()) {
            change(open);
            callers.extend(open.has_ended().then(|| open.caller.clone()));
        }
        callers.iter().for_each(Wakers::wake_all);
    }
}

/// The caller's end of a call. Dropping it ends the call.
pub(super) struct Call<'a> {
    calls: &'a Calls,
    number: u64,
    pub(super) deadline: Option<Instant>,
    wakers: Wakers,
    waiter: Waiter,
}

impl Call<'_> {
    /// Whether it has ended before its deadline.
    pub(super) fn poll_end(&mut self, context: &Context<'_>) -> Poll<()> {
        let has_ended = || lock(&self.calls.state).open[&self.number].has_ended().then_some(());
        self.waiter.poll(&self.wakers, context, has_ended)
    }

    pub(super) fn finish(self) -> Result<CallOutcome, CallError> {
        let open = lock(&self.calls.state).open.remove(&self.number).ok_or(CallError::Ended)?;
        open.error.map_or_else(|| Ok(open.collector.finish()), Err)
    }
}

impl Drop for Call<'_> {
    fn drop(&mut self) {
        lock(&self.calls.state).open.remove(&self.number);
    }
}

/// The station thread's end. Dropping it ends the calls; the outbox must refuse new ones by then.
pub(super) struct Switchboard {
    calls: Arc<Calls>,
    /// The calls' numbers, by their sends. The engine bounds them, since it has them all open.
    unconfirmed: BTreeMap<RequestId, u64>,
}

impl Switchboard {
    pub(super) fn new(calls: Arc<Calls>) -> Self {
        Self { calls, unconfirmed: BTreeMap::new() }
    }

    #[inline]
    pub(super) fn note_send(&mut self, request: RequestId, options: &SendOptions) {
        if let Some(number) = options.tag.call().filter(|&number| self.has_issued(number)) {
            self.unconfirmed.insert(request, number);
        }
    }

    /// Shows the calls an event. Returns whether it was theirs alone.
    #[inline]
    pub(super) fn takes(&mut self, event: &Event<'_>) -> bool {
        match event {
            Event::Message(message) => self.takes_message(message),
            Event::Confirmation(it) => (self.unconfirmed.remove(&it.request))
                .map(|number| self.confirm(number, &it.result))
                .is_some(),
            Event::View(view) => {
                // A call that opens in between sees it twice, which is harmless before its send.
                lock(&self.calls.state).view = Some(view.clone());
                self.calls.change(.., |it| it.collector.note_view(view.members(), view.joined()));
                false
            }
            _ => false,
        }
    }

    #[inline]
    fn takes_message(&self, message: &Message<'_>) -> bool {
        let (sender, is_members) = (message.sender(), !message.is_from_outside());
        match (message.call(), message.reply()) {
            (Some(number), _) if is_members && *sender == self.calls.member => {
                self.calls.change(number..=number, |it| it.collector.note_own_request(sender));
                lock(&self.calls.state).numbers.hides_request(number)
            }
            (_, Some(number)) if is_members && self.has_issued(number) => {
                let payload = message.payload();
                self.calls.change(number..=number, |it| it.collector.note_reply(sender, payload));
                true
            }
            _ => false,
        }
    }

    fn confirm(&self, number: u64, result: &Result<(), Failure>) {
        self.calls.change(number..=number, |open| match result {
            Ok(()) => open.collector.note_sent(),
            Err(failure) => open.error = Some(failure.clone().into()),
        });
    }

    fn has_issued(&self, number: u64) -> bool {
        lock(&self.calls.state).numbers.contains(number)
    }
}

impl Drop for Switchboard {
    fn drop(&mut self) {
        self.calls.change(.., |open| open.error = Some(CallError::Ended));
    }
}
