//! What a member is still owed when its station's thread ends.
//!
//! Unread events stay in the engine, where they are packed, and the reader takes them from there:
//! unpacked, a few MiB of tiny messages would fill hundreds. Sends that the engine never confirmed
//! are failed after them, so that each gets its one confirmation however the thread ended.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex};

use super::lock;
use crate::engine::Engine;
use crate::{Confirmation, Event, Failure, MemberId, RequestId};

/// Which of a member's sends have no confirmation yet.
#[derive(Default)]
pub(super) struct OpenSends {
    /// The number of the last send that the station took.
    pub(super) submitted: u64,
    highest_confirmed: u64,
    /// Those that a later one overtook. The engine bounds them, since it had them all open.
    overtaken: BTreeSet<u64>,
}

impl OpenSends {
    pub(super) fn note_confirmed(&mut self, RequestId(number): RequestId) {
        if number <= self.highest_confirmed {
            self.overtaken.remove(&number);
        } else {
            self.overtaken.extend(self.highest_confirmed + 1..number);
            self.highest_confirmed = number;
        }
    }

    /// Fails the oldest open one of the `accepted` sends.
    pub(super) fn fail_next(&mut self, accepted: u64) -> Option<Event<'static>> {
        let next = Some(self.highest_confirmed + 1).filter(|&next| next <= accepted);
        let request = RequestId(self.overtaken.first().copied().or(next)?);
        self.note_confirmed(request);
        let failure = if request.0 <= self.submitted { Failure::Unknown } else { Failure::NotSent };
        Some(Event::Confirmation(Confirmation { request, result: Err(failure) }))
    }
}

pub(super) struct Remainder {
    pub(super) member: MemberId,
    /// Shared with the station's other members. There is none after a panic.
    pub(super) engine: Option<Arc<Mutex<Engine>>>,
    pub(super) open: OpenSends,
    pub(super) accepted: u64,
    /// Held back until every send is confirmed.
    pub(super) last: Option<Event<'static>>,
}

impl Remainder {
    pub(super) fn next_event(&mut self) -> Option<Event<'static>> {
        self.next_kept().or_else(|| {
            self.engine = None;
            self.open.fail_next(self.accepted).or_else(|| self.last.take())
        })
    }

    /// The next event that the engine has kept. In a circle, more may follow a `None`.
    pub(super) fn next_kept(&mut self) -> Option<Event<'static>> {
        let take =
            |engine| lock::<Engine>(engine).next_event_of(self.member).map(Event::into_owned);
        match self.engine.as_deref().and_then(take) {
            Some(last @ (Event::Left | Event::Removed(_))) => self.last = Some(last),
            Some(event) => {
                if let Event::Confirmation(confirmation) = &event {
                    self.open.note_confirmed(confirmation.request);
                }
                return Some(event);
            }
            None => {}
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_open_sends_are_failed_when_confirmations_came_out_of_order() {
        let mut open = OpenSends { submitted: 5, ..OpenSends::default() };
        [1, 4, 2].into_iter().for_each(|number| open.note_confirmed(RequestId(number)));

        let failed = [(3, Failure::Unknown), (5, Failure::Unknown), (6, Failure::NotSent)];
        for (number, failure) in failed {
            let expected = Confirmation { request: RequestId(number), result: Err(failure) };
            assert_eq!(open.fail_next(6), Some(Event::Confirmation(expected)));
        }
        assert_eq!(open.fail_next(6), None);
    }
}
