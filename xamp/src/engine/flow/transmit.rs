//! What to send next: a retransmission, or a report with as much new data as fits.

use std::mem;

use xamp_abstract_net::{Envelope, Mask};
use xamp_lse::{Buffer, Time};

use super::credit::Grant;
use super::frame::{
    DATA_SECTION_BYTES, Data, ENTRY_BYTES, End, Promise, Request, Response, Writer,
};
use super::{Causal, Flow, NewCast, Room};
use crate::engine::clock::Moment;
use crate::engine::context::Context;
use crate::engine::roster::Roster;

/// A report longer than this gets a frame of its own, instead of crowding out data.
const LONGEST_RIDER_BYTES: usize = 256;
const REQUESTS_PER_FRAME: usize = 32;

/// Whom a frame is for.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Audience {
    pub(crate) sites: Mask,
    /// It makes up for a loss.
    pub(crate) is_repeat: bool,
}

/// What a frame's messages are packed under.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub(crate) sequence: u64,
    pub(crate) claim_granted: bool,
    /// Without it, the frame is only for the sake of urgent messages.
    pub(crate) has_credit: bool,
    /// The send time for delta messages, if any wait and the clock allows.
    pub(crate) time: Option<Moment>,
}

/// What the flow lends to the packing of a frame.
pub(crate) struct Packing<'a> {
    pub(crate) terms: Terms,
    pub(crate) room_bytes: usize,
    pub(crate) roster: &'a Roster,
    /// A member of this very station may refuse atomic messages.
    pub(crate) room: &'a Room,
    pub(crate) causal: &'a mut Causal,
}

/// The body of a new frame.
#[derive(Debug)]
pub(crate) struct Packed {
    pub(crate) body: Buffer,
    /// The whole of the message that the body holds the first fragment of.
    pub(crate) started: Option<Buffer>,
}

/// The messages that wait to be sent.
pub(crate) trait Source {
    /// Whether a delta message waits, and whether an urgent one does.
    fn wants_time(&self) -> bool;
    fn has_urgent(&self) -> bool;

    /// Whether `pack` has anything to do.
    fn is_ready(&self, terms: Terms) -> bool;

    /// Packs a numbered frame. It returns nothing if all that waited was refused, or if the first
    /// message needs more room than a report has left.
    fn pack(&mut self, packing: Packing<'_>, context: &mut Context) -> Option<Packed>;

    /// Whether `pack_cast` has anything to do.
    fn has_cast(&self) -> bool;

    /// Packs one message, and more like it up to `room_bytes`, as the cast of this number.
    fn pack_cast(
        &mut self,
        number: u64,
        room_bytes: usize,
        roster: &Roster,
        context: &mut Context,
    ) -> Option<NewCast>;
}

impl Flow {
    /// Writes the next frame to `out`, and returns whom it is for. Casts and the stream take turns.
    pub(crate) fn transmit(
        &mut self,
        now: Time,
        source: &mut impl Source,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> Option<Audience> {
        if mem::take(&mut self.casts.went_last)
            && let Some(audience) = self.transmit_stream(now, source, out, context)
        {
            return Some(audience);
        }
        let cast = self.transmit_cast(now, source, out, context);
        self.casts.went_last = cast.is_some();
        cast.or_else(|| self.transmit_stream(now, source, out, context))
    }

    fn transmit_stream(
        &mut self,
        now: Time,
        source: &mut impl Source,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> Option<Audience> {
        if let Some(sites) = self.write_resend(out, context) {
            return Some(Audience { sites, is_repeat: true });
        }
        let mut writer = Writer::new(out, self.roster.id.token, self.me);
        if self.is_frozen() {
            let sites = if self.owed.is_empty() {
                self.write_fill_request(&mut writer, context)?
            } else {
                writer.stopped();
                mem::take(&mut self.owed)
            };
            return Some(Audience { sites, is_repeat: true });
        }
        let report = self.write_report(&mut writer, context);
        let room_bytes = self.frame_bytes().saturating_sub(writer.len() + DATA_SECTION_BYTES);
        let fits = writer.len() <= LONGEST_RIDER_BYTES;
        let Some(Packed { body, started }) =
            fits.then(|| self.next_body(now, source, room_bytes, context)).flatten()
        else {
            return Some(report).filter(|it| !it.sites.is_empty());
        };
        let stamp = self.clock + 1;
        self.hold(self.me, stamp, body.clone(), started, context);
        let more = self.terms(now, source, context).is_some();
        let (origin, sequence) = (self.me, self.streams[self.me].held());
        writer.data(Data { origin, sequence, stamp, more, is_repeat: false, body: &body });
        drop(body);
        if self.others.is_empty() {
            self.advance(now, context);
        } else {
            self.window.note_sent(sequence, now);
        }
        Some(Audience { sites: self.others, ..report })
    }

    /// It leaves room for the selective mask that a retransmission may need.
    fn frame_bytes(&self) -> usize {
        self.roster.mtu - Envelope::MAX_BYTES
    }

    fn next_body(
        &mut self,
        now: Time,
        source: &mut impl Source,
        room_bytes: usize,
        context: &mut Context,
    ) -> Option<Packed> {
        // It waits for no credit, since credit waits for the frames that it places.
        if let Some(place) = self.tight.take_place(self.own_stable()) {
            let mut body = context.pool.take(0);
            place.put(body.edit());
            return Some(Packed { body, started: None });
        }
        let terms = self.terms(now, source, context)?;
        let Self { roster, room, causal, .. } = self;
        source.pack(Packing { terms, room_bytes, roster, room, causal }, context)
    }

    /// The terms for another frame, if there is something to send and leave to send it.
    fn terms(&mut self, now: Time, source: &impl Source, context: &mut Context) -> Option<Terms> {
        let own = &self.streams[self.me];
        let clock = source.wants_time().then(|| context.clock.read(now)).flatten();
        let terms = Terms {
            sequence: own.held() + 1,
            claim_granted: self.claim_is_granted(),
            has_credit: true,
            time: clock.and_then(|clock| self.timed.stamp(clock)),
        };
        if !source.is_ready(terms) {
            self.awaited_credit = Mask::EMPTY;
            return None;
        }
        let spent = |limit: fn(&Grant) -> u64| -> Mask {
            (0..self.limits.len()).filter(|&site| limit(&self.limits[site]) <= own.held()).collect()
        };
        let mut awaited = spent(|grant| grant.ordinary);
        let terms = Terms { has_credit: awaited.is_empty(), ..terms };
        if !terms.has_credit && source.has_urgent() && source.is_ready(terms) {
            awaited = spent(|grant| grant.urgent);
        }
        if self.awaited_credit.is_empty() && !awaited.is_empty() {
            context.counters.credit_stalls += 1;
            self.counters.credit_stalls += 1;
        }
        self.awaited_credit = awaited;
        (awaited.is_empty() && own.held() - own.stable < self.window.frames()).then_some(terms)
    }

    fn write_resend(&mut self, out: &mut Vec<u8>, context: &mut Context) -> Option<Mask> {
        loop {
            let ((origin, sequence), to) = self.resends.pop_first()?;
            if let Some(frame) = self.streams[origin].frame(sequence) {
                context.counters.frames_retransmitted += 1;
                self.counters.frames_retransmitted += 1;
                let (stamp, body) = (frame.stamp, &frame.body);
                let data = Data { origin, sequence, stamp, more: false, is_repeat: true, body };
                Writer::new(out, self.roster.id.token, self.me).data(data);
                return Some(to);
            }
        }
    }

    /// Writes the promise, accept, responses and requests that are due, and returns for whom.
    fn write_report(&mut self, writer: &mut Writer<'_>, context: &mut Context) -> Audience {
        let mut is_repeat =
            mem::take(&mut self.repeats_report) || !(self.to_ask | self.asked_by).is_empty();
        let announces = !self.is_small() && self.own_stable() > self.announced;
        let mut to = Mask::EMPTY;
        if announces || !(self.owed | self.to_ask).is_empty() {
            let own = &self.streams[self.me];
            let (sent, last_refusal) = (own.held(), own.last_refusal);
            writer.promise(Promise {
                sent,
                clock: self.clock,
                last_refusal,
                mark: self.tight.mark,
            });
            if announces || !self.asked_by.is_empty() {
                self.write_accept(writer);
                to = if announces { self.others } else { self.asked_by };
                self.asked_by = Mask::EMPTY;
            }
            let due = if self.is_small() { self.others } else { self.owed | self.to_ask };
            for origin in due.iter() {
                if writer.len() + ENTRY_BYTES > self.frame_bytes() {
                    break;
                }
                writer.response(self.respond_to(origin));
                to |= Mask::only(origin);
            }
        }
        let mut budget = REQUESTS_PER_FRAME;
        for origin in self.gapped.iter() {
            let stream = &self.streams[origin];
            let end = stream.promise().0.min(self.last_kept(origin));
            let end = stream.gaps.requestable(end, context.round_trip.reordering());
            if self.write_requests(origin, end, &mut budget, writer, context) {
                to |= Mask::only(origin);
                is_repeat = true;
            }
        }
        Audience { sites: to, is_repeat }
    }

    fn write_accept(&mut self, writer: &mut Writer<'_>) {
        let others = || self.others.iter().map(|site| (site, &self.streams[site]));
        let horizon = others().map(|(_, stream)| stream.promise().1).fold(self.clock, u64::min);
        let ends = others().filter(|(_, it)| it.promise().0 > it.stable).map(|(site, stream)| {
            End { site, sent: stream.promise().0, refuses: stream.last_refusal > stream.stable }
        });
        writer.accept(self.own_stable(), horizon, ends);
        self.announced = self.own_stable();
    }

    fn respond_to(&mut self, origin: usize) -> Response {
        let asks = self.to_ask.contains(origin);
        self.owed = self.owed - Mask::only(origin);
        self.to_ask = self.to_ask - Mask::only(origin);
        let stream = &mut self.streams[origin];
        let held = stream.held();
        (stream.told_held, stream.told_granted) = (held, stream.granted);
        let credit = stream.granted.ordinary.saturating_sub(held);
        let reserve = stream.granted.urgent.saturating_sub(held) - credit;
        Response { origin, held, credit, reserve, asks }
    }

    /// Requests the gaps of a stream up to `end` that have not been, and returns whether any.
    fn write_requests(
        &mut self,
        origin: usize,
        end: u64,
        budget: &mut usize,
        writer: &mut Writer<'_>,
        context: &mut Context,
    ) -> bool {
        let (frame_bytes, before) = (self.frame_bytes(), *budget);
        let stream = &mut self.streams[origin];
        while let Some((first, count)) = stream.gap_after(stream.gaps.requested, end) {
            if *budget == 0 || writer.len() + ENTRY_BYTES > frame_bytes {
                return *budget < before;
            }
            *budget -= 1;
            context.counters.gaps_requested += 1;
            writer.request(Request { origin, first, count });
            stream.gaps.requested = first + count - 1;
        }
        stream.gaps.requested = stream.gaps.requested.max(end);
        self.gapped = self.gapped - Mask::only(origin);
        *budget < before
    }

    /// While the view ends, gaps are filled by whoever holds the frames.
    fn write_fill_request(
        &mut self,
        writer: &mut Writer<'_>,
        context: &mut Context,
    ) -> Option<Mask> {
        self.gapped.iter().find_map(|origin| {
            let target = self.targets.as_ref()?[origin];
            let mut budget = REQUESTS_PER_FRAME;
            self.write_requests(origin, target.held, &mut budget, writer, context)
                .then(|| Mask::only(target.holder))
        })
    }
}
