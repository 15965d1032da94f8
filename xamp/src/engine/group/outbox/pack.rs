//! Fills numbered frames and casts from the lanes.

use std::ops::ControlFlow::{self, Break, Continue};

use xamp_lse::Buffer;

use super::{Lane, Outbox, Queued, addressing};
use crate::engine::context::Context;
use crate::engine::counters::GroupCounters;
use crate::engine::flow::{NewCast, Packed, Packing, Source, Terms, UNCLAIMED_BYTES};
use crate::engine::members::Members;
use crate::engine::record::{Extras, Label, REST_HEADER_BYTES, Record, SENT_BYTES, header_bytes};
use crate::engine::roster::Roster;
use crate::{Failure, Qos};

/// A message is split only if at least this much of it fits.
const SMALLEST_FRAGMENT_BYTES: usize = 128;
/// An urgent message of this size fits any frame, so it can pass one that is partly sent.
const PASSING_BYTES: usize = 400;
/// Enough for the records that come with most messages. A buffer that is too small grows.
const USUAL_HEADER_BYTES: usize = 40;

/// An outbox with the members that its messages belong to.
pub(in crate::engine::group) struct Packer<'a> {
    pub(in crate::engine::group) outbox: &'a mut Outbox,
    pub(in crate::engine::group) members: &'a mut Members,
    pub(in crate::engine::group) counters: &'a mut GroupCounters,
    /// Causal messages with a later ticket wait for another group.
    pub(in crate::engine::group) horizon: u64,
    /// Some send has been failed instead of packed.
    pub(in crate::engine::group) has_failed: bool,
}

/// A numbered frame that is being filled.
struct Draft<'a> {
    packing: Packing<'a>,
    out: &'a mut Vec<u8>,
    started: Option<Buffer>,
    /// Those of the message that is being packed.
    extras: Vec<u8>,
    /// A frame is refused and placed as a whole, so the atomic messages that end in it share their
    /// priority, recipients and guest. Its delta messages share their delta.
    ordered: Option<(u8, Vec<u8>)>,
    delta_nanoseconds: Option<u64>,
}

impl Draft<'_> {
    fn can_end(&self, label: Label) -> bool {
        match label.qos {
            Qos::Atomic | Qos::Tight => self.ordered.as_ref().is_none_or(|(priority, extras)| {
                *priority == label.priority
                    && Extras(extras).is_addressed_like(Extras(&self.extras))
            }),
            Qos::Delta => self.delta_nanoseconds.is_none_or(|it| it == label.delta_nanoseconds),
            _ => true,
        }
    }

    fn note_end(&mut self, label: Label) {
        if label.qos.is_atomic() {
            self.ordered.get_or_insert_with(|| (label.priority, self.extras.clone()));
        } else if label.qos == Qos::Delta
            && self.delta_nanoseconds.replace(label.delta_nanoseconds).is_none()
            && let Some(time) = self.packing.terms.time
        {
            Record::Sent(time).put(self.out);
        }
    }
}

fn label_of(queued: &Queued, members: &Members) -> Option<Label> {
    Some(Label {
        qos: queued.options.qos,
        priority: queued.priority(),
        sender: members[queued.member].index? as u32,
        delta_nanoseconds: queued.options.delta.map_or(0, |delta| delta.as_nanos() as u64),
    })
}

impl Packer<'_> {
    fn first(&self, lane: Lane) -> Option<&Queued> {
        self.outbox.lanes[lane].front()
    }

    #[inline]
    fn next_lane(&self, terms: Terms) -> Option<Lane> {
        let urgent = self.first(Lane::Urgent);
        if let Some(started) = self.first(Lane::Started) {
            let passes = |it: &Queued| {
                (it.series.is_some() || it.payload.len() <= PASSING_BYTES)
                    && it.priority() > started.priority()
            };
            let can_go_on = (self.outbox.sent_bytes > 0 || terms.claim_granted)
                && (terms.time.is_some() || started.options.qos != Qos::Delta)
                && (terms.has_credit || self.has_urgent());
            return match urgent.is_some_and(passes) {
                true => Some(Lane::Urgent),
                false => can_go_on.then_some(Lane::Started),
            };
        }
        if urgent.is_some() || !terms.has_credit {
            return urgent.map(|_| Lane::Urgent);
        }
        let ticket = |lane| self.first(lane).map_or(u64::MAX, |it| it.ticket);
        let mut earliest = (ticket(Lane::Plain), Lane::Plain);
        if ticket(Lane::Causal) < earliest.0.min(self.horizon) {
            earliest = (ticket(Lane::Causal), Lane::Causal);
        }
        if terms.time.is_some() && ticket(Lane::Delta) < earliest.0 {
            earliest = (ticket(Lane::Delta), Lane::Delta);
        }
        (earliest.0 < u64::MAX).then_some(earliest.1)
    }

    /// A lone small message takes a small buffer, since it may wait long in an inbox.
    fn take_body(&self, lanes: &[Lane], room_bytes: usize, context: &mut Context) -> Buffer {
        let mut queued = lanes.iter().flat_map(|&lane| &self.outbox.lanes[lane]);
        let few = queued
            .by_ref()
            .take(2)
            .map(|it| it.unpacked().len() + USUAL_HEADER_BYTES)
            .sum::<usize>();
        context.pool.take(if queued.next().is_some() { room_bytes } else { few.min(room_bytes) })
    }

    fn fail_first(&mut self, lane: Lane, failure: Failure, context: &mut Context) {
        if let Some(failed) = self.outbox.lanes[lane].pop_front() {
            failed.fail(failure, self.members, &mut context.counters);
            self.has_failed = true;
        }
    }

    /// The first `count` messages of a lane are on their way, and `open` is to note that. They took
    /// `bytes` of their entry's payload.
    #[inline]
    fn finish_first(
        &mut self,
        lane: Lane,
        (count, bytes): (u64, usize),
        context: &mut Context,
        open: impl FnOnce(&mut super::Open, &Queued),
    ) {
        let Some(first) = self.outbox.lanes[lane].front_mut() else { return };
        first.discharge(count, self.members);
        open(&mut self.outbox.open, first);
        context.counters.messages_sent += count;
        self.counters.messages_sent += count;
        // Each entry of a series starts with its length.
        self.counters.bytes_sent += bytes as u64 - first.series.map_or(0, |_| count);
        if count < first.count() {
            first.pass(count, bytes);
        } else if let Some(first) = self.outbox.lanes[lane].pop_front() {
            context.pool.give(first.payload);
        }
    }

    fn start_first(&mut self, lane: Lane, sent_bytes: usize) {
        let first = self.outbox.lanes[lane].pop_front();
        self.outbox.lanes[Lane::Started].extend(first);
        self.outbox.sent_bytes = sent_bytes;
    }

    /// Packs as much as fits of a lane's first message, and says whether another may follow.
    #[inline]
    fn pack_first(
        &mut self,
        lane: Lane,
        draft: &mut Draft<'_>,
        context: &mut Context,
    ) -> ControlFlow<()> {
        let Some(first) = self.first(lane) else { return Break(()) };
        let Some(label) = label_of(first, self.members) else { return Break(()) };
        let quorum = match addressing::resolve(first, draft.packing.roster, &mut draft.extras) {
            Ok(quorum) => quorum,
            Err(failure) => {
                self.fail_first(lane, failure, context);
                return Continue(());
            }
        };
        let (is_started, extras) = (lane == Lane::Started, Extras(&draft.extras));
        if !is_started
            && label.qos.is_atomic()
            && draft.packing.room.refuses(label.priority, extras)
        {
            self.fail_first(lane, Failure::Rejected, context);
            return Continue(());
        }
        let room_bytes =
            draft.packing.room_bytes - if label.qos == Qos::Delta { SENT_BYTES } else { 0 };
        let (total_bytes, sent_bytes) =
            (first.payload.len(), if is_started { self.outbox.sent_bytes } else { 0 });
        if label.qos == Qos::Causal
            && sent_bytes == 0
            && !draft.packing.causal.put_vector(room_bytes, draft.out)
        {
            return Break(());
        }
        let header_bytes =
            if sent_bytes > 0 { REST_HEADER_BYTES } else { header_bytes(label, extras) };
        let Some(space) = room_bytes.checked_sub(draft.out.len() + header_bytes) else {
            return Break(());
        };
        let sequence = draft.packing.terms.sequence;
        if first.series.is_some() {
            let (count, entries) = first.next_entries(space);
            if count == 0 || !draft.can_end(label) {
                return Break(());
            }
            Record::Series { label, count: count as usize, entries }.put(draft.out);
            draft.note_end(label);
            let is_all = count == first.count();
            self.finish_first(lane, (count, entries.len()), context, |open, queued| {
                open.push(queued, count, sequence, quorum);
            });
            return if is_all { Continue(()) } else { Break(()) };
        }
        let end = total_bytes.min(sent_bytes + space);
        let payload = &first.payload[sent_bytes..end];
        let may_start = is_started || self.first(Lane::Started).is_none();
        if sent_bytes > 0 && draft.out.is_empty() {
            Record::Rest { payload }.put(draft.out);
        } else if sent_bytes == 0 && end == total_bytes && draft.can_end(label) {
            Record::Whole { label, extras, payload }.put(draft.out);
        } else if sent_bytes > 0 || end == total_bytes || !may_start {
            return Break(());
        } else if total_bytes > UNCLAIMED_BYTES && !is_started {
            Record::Claim { bytes: total_bytes }.put(draft.out);
            self.start_first(lane, 0);
            return Break(());
        } else if end >= SMALLEST_FRAGMENT_BYTES {
            Record::First { label, extras, total_bytes, payload }.put(draft.out);
            draft.started = Some(first.payload.clone());
        } else {
            return Break(());
        }
        if end < total_bytes {
            self.start_first(lane, end);
            return Break(());
        }
        draft.note_end(label);
        if is_started {
            self.outbox.sent_bytes = 0;
        }
        self.finish_first(lane, (1, end), context, |open, it| open.push(it, 1, sequence, quorum));
        Continue(())
    }
}

impl Source for Packer<'_> {
    fn wants_time(&self) -> bool {
        let is_delta = |started: &Queued| started.options.qos == Qos::Delta;
        self.first(Lane::Delta).is_some() || self.first(Lane::Started).is_some_and(is_delta)
    }

    fn has_urgent(&self) -> bool {
        self.first(Lane::Urgent).is_some()
            || self.first(Lane::Started).is_some_and(|it| it.priority() > 0)
    }

    fn is_ready(&self, terms: Terms) -> bool {
        self.next_lane(terms).is_some()
    }

    fn pack(&mut self, packing: Packing<'_>, context: &mut Context) -> Option<Packed> {
        let lanes: &[_] = match self.next_lane(packing.terms)? {
            Lane::Urgent if !packing.terms.has_credit => &[Lane::Urgent],
            _ => &[Lane::Started, Lane::Urgent, Lane::Plain, Lane::Causal, Lane::Delta],
        };
        let mut body = self.take_body(lanes, packing.room_bytes, context);
        let (out, extras) = (body.edit(), Vec::new());
        let mut draft =
            Draft { packing, out, started: None, extras, ordered: None, delta_nanoseconds: None };
        while let Some(lane) = self.next_lane(draft.packing.terms)
            && self.pack_first(lane, &mut draft, context).is_continue()
        {}
        let started = draft.started;
        (!body.is_empty()).then_some(Packed { body, started })
    }

    fn has_cast(&self) -> bool {
        self.first(Lane::Cast).is_some()
    }

    fn pack_cast(
        &mut self,
        number: u64,
        room_bytes: usize,
        roster: &Roster,
        context: &mut Context,
    ) -> Option<NewCast> {
        let mut extras = Vec::new();
        let (quorum, options, first_bytes) = loop {
            let first = self.first(Lane::Cast)?;
            match addressing::resolve(first, roster, &mut extras) {
                Ok(quorum) => {
                    let bytes = first.series.map_or(first.payload.len(), |_| 0);
                    break (quorum?, first.options.clone(), bytes);
                }
                Err(failure) => self.fail_first(Lane::Cast, failure, context),
            }
        };
        let most_bytes = room_bytes.max(first_bytes + USUAL_HEADER_BYTES);
        let mut body = self.take_body(&[Lane::Cast], most_bytes, context);
        let (out, extras) = (body.edit(), Extras(&extras));
        while let Some(next) = self.first(Lane::Cast).filter(|next| next.options == options)
            && let Some(label) = label_of(next, self.members)
        {
            let space = room_bytes.saturating_sub(out.len() + header_bytes(label, extras));
            let (count, payload) = match next.series {
                Some(_) => next.next_entries(space),
                None => {
                    (u64::from(out.is_empty() || next.payload.len() < space), &next.payload[..])
                }
            };
            match next.series {
                _ if count == 0 => break,
                Some(_) => Record::Series { label, count: count as usize, entries: payload },
                None => Record::Whole { label, extras, payload },
            }
            .put(out);
            self.finish_first(Lane::Cast, (count, payload.len()), context, |open, queued| {
                open.push_cast(queued, count, number);
            });
        }
        (!body.is_empty()).then_some(NewCast {
            body,
            quorum,
            is_at_least: options.qos == Qos::AtLeast,
        })
    }
}
