//! A group's sends at this station: queued, packed into frames, and open until confirmed.

use std::collections::VecDeque;
use std::ops::Range;

use xamp_lse::Buffer;

use crate::engine::context::Context;
use crate::engine::counters::Counters;
use crate::engine::flow::{Packed, Source, Terms, UNCLAIMED_BYTES};
use crate::engine::members::Members;
use crate::engine::record::{MAX_RECORD_HEADER_BYTES, Record};
use crate::{Failure, MemberId, Qos};

/// A message is split only if at least this much of it fits.
const SMALLEST_FRAGMENT_BYTES: usize = 128;

#[derive(Clone, Debug)]
pub(super) struct Queued {
    pub(super) member: MemberId,
    pub(super) request: u64,
    pub(super) qos: Qos,
    pub(super) payload: Buffer,
}

/// Consecutive requests of one member whose messages end in one frame.
#[derive(Clone, Debug)]
struct Run {
    sequence: u64,
    member: MemberId,
    requests: Range<u64>,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Outbox {
    queue: VecDeque<Queued>,
    /// How much of the first message has been sent in this view, and whether its claim has.
    sent_bytes: usize,
    claimed: bool,
    open_reliable: VecDeque<Run>,
    open_atomic: VecDeque<Run>,
}

impl Outbox {
    pub(super) fn push(&mut self, queued: Queued, members: &mut Members) {
        members[queued.member].queued_bytes += queued.payload.footprint_bytes();
        self.queue.push_back(queued);
    }

    fn open(&mut self, qos: Qos) -> &mut VecDeque<Run> {
        match qos {
            Qos::Atomic => &mut self.open_atomic,
            _ => &mut self.open_reliable,
        }
    }

    /// Confirms the open messages of one quality of service that end in frames up to `sequence`.
    pub(super) fn confirm(
        &mut self,
        qos: Qos,
        sequence: u64,
        result: Result<(), Failure>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        while let Some(run) = self.open(qos).pop_front_if(|run| run.sequence <= sequence) {
            confirm(run.member, run.requests, result.clone(), members, counters);
        }
    }

    /// The view has ended. What it did not confirm is unknown, and a partly sent message starts again.
    pub(super) fn end_view(&mut self, members: &mut Members, counters: &mut Counters) {
        for qos in [Qos::Reliable, Qos::Atomic] {
            self.confirm(qos, u64::MAX, Err(Failure::Unknown), members, counters);
        }
        (self.sent_bytes, self.claimed) = (0, false);
    }

    /// Fails the queued atomic messages of the members that have just seen a view that takes none.
    pub(super) fn refuse_atomics(&mut self, members: &mut Members, counters: &mut Counters) {
        self.queue.retain(|queued| {
            let is_refused = queued.qos == Qos::Atomic && members[queued.member].index.is_some();
            if is_refused {
                queued.fail(Failure::NotPrimary, members, counters);
            }
            !is_refused
        });
    }

    /// Fails the queued messages of members that are being put out. None may be partly sent.
    pub(super) fn drop_messages(
        &mut self,
        is_out: impl Fn(MemberId) -> bool,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        for queued in self.queue.iter().filter(|queued| is_out(queued.member)) {
            queued.fail(Failure::NotSent, members, counters);
        }
        self.queue.retain(|queued| !is_out(queued.member));
    }

    /// The first message is on its way.
    fn finish_first(&mut self, sequence: u64, members: &mut Members, context: &mut Context) {
        let Some(Queued { member, request, qos, payload }) = self.queue.pop_front() else { return };
        (self.sent_bytes, self.claimed) = (0, false);
        members[member].queued_bytes -= payload.footprint_bytes();
        context.pool.give(payload);
        context.counters.messages_sent += 1;
        let open = self.open(qos);
        match open.back_mut() {
            Some(run)
                if (run.sequence, run.member, run.requests.end) == (sequence, member, request) =>
            {
                run.requests.end += 1;
            }
            _ => open.push_back(Run { sequence, member, requests: request..request + 1 }),
        }
    }
}

impl Queued {
    fn fail(&self, failure: Failure, members: &mut Members, counters: &mut Counters) {
        members[self.member].queued_bytes -= self.payload.footprint_bytes();
        confirm(self.member, self.request..self.request + 1, Err(failure), members, counters);
    }
}

pub(super) fn confirm(
    member: MemberId,
    requests: Range<u64>,
    result: Result<(), Failure>,
    members: &mut Members,
    counters: &mut Counters,
) {
    let count = requests.end - requests.start;
    match result {
        Err(Failure::Rejected) => counters.messages_rejected += count,
        Err(Failure::NotPrimary) => counters.messages_not_primary += count,
        Err(Failure::Unknown) => counters.messages_unknown += count,
        _ => {}
    }
    members.confirm(member, requests, result);
}

/// An outbox with the members that its messages belong to.
pub(super) struct Packer<'a> {
    pub(super) outbox: &'a mut Outbox,
    pub(super) members: &'a mut Members,
}

impl Packer<'_> {
    /// The first message and its sender's index, unless it waits for a view or for its turn.
    fn first(&self, terms: Terms) -> Option<(&Queued, usize)> {
        let first = self.outbox.queue.front()?;
        let waits = self.outbox.claimed && self.outbox.sent_bytes == 0 && !terms.claim_granted;
        Some((first, self.members[first.member].index.filter(|_| !waits)?))
    }
}

impl Source for Packer<'_> {
    fn is_ready(&self, terms: Terms) -> bool {
        self.first(terms).is_some()
    }

    fn pack(&mut self, terms: Terms, room_bytes: usize, context: &mut Context) -> Option<Packed> {
        let queued = self.outbox.queue.iter().scan(0, |sum, queued| {
            *sum += queued.payload.len() + MAX_RECORD_HEADER_BYTES;
            Some(*sum)
        });
        // A lone small message takes a small buffer, since it may wait long in an inbox.
        let needed_bytes =
            queued.take(3).enumerate().map(|(n, sum)| if n < 2 { sum } else { room_bytes });
        let mut body = context.pool.take(needed_bytes.last().unwrap_or(0).min(room_bytes));
        let (out, mut started) = (body.edit(), None);
        while let Some(space) = room_bytes.checked_sub(out.len() + MAX_RECORD_HEADER_BYTES)
            && let Some((first, sender)) = self.first(terms)
        {
            let (qos, total_bytes, sent_bytes) =
                (first.qos, first.payload.len(), self.outbox.sent_bytes);
            let end = total_bytes.min(sent_bytes + space);
            let payload = &first.payload[sent_bytes..end];
            if sent_bytes > 0 {
                Record::Rest { payload }.put(out);
            } else if qos == Qos::Atomic && terms.refuses && !self.outbox.claimed {
                if let Some(refused) = self.outbox.queue.pop_front() {
                    refused.fail(Failure::Rejected, self.members, &mut context.counters);
                }
                continue;
            } else if total_bytes > UNCLAIMED_BYTES && !self.outbox.claimed {
                Record::Claim { bytes: total_bytes }.put(out);
                self.outbox.claimed = true;
                break;
            } else if end == total_bytes {
                Record::Whole { qos, sender, payload }.put(out);
            } else if end >= SMALLEST_FRAGMENT_BYTES {
                Record::First { qos, sender, total_bytes, payload }.put(out);
                started = Some(first.payload.clone());
            } else {
                break;
            }
            if end < total_bytes {
                self.outbox.sent_bytes = end;
                break;
            }
            self.outbox.finish_first(terms.sequence, self.members, context);
        }
        (!body.is_empty()).then_some(Packed { body, started })
    }
}
