//! A cast at its origin: sent, repeated for those whose receipts are missing, and let go.

use std::collections::VecDeque;
use std::time::Duration;

use xamp_abstract_net::{Envelope, Mask};
use xamp_lse::{Buffer, Time, earliest};

use super::frame::{self, Lack, MAX_ENTRIES, PART_HEADER_BYTES, Part};
use super::{Cast, CastId, Quorum, SPAN, Wait};
use crate::engine::context::Context;
use crate::engine::flow::frame::{HEADER_BYTES, Writer};
use crate::engine::flow::{Audience, Delivery, Flow, Source};

/// No new cast starts while this many frames wait for their quorums.
const WINDOW_FRAMES: usize = 32;
/// The floor gets a frame of its own if no cast has told it for this long.
const FLOOR_DELAY: Duration = Duration::from_millis(10);

/// Messages that are packed, and whom they are for.
#[derive(Debug)]
pub(crate) struct NewCast {
    pub(crate) body: Buffer,
    pub(crate) quorum: Quorum,
    pub(crate) is_at_least: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Own {
    pub(super) number: u64,
    pub(super) cast: Cast,
    frames: usize,
    pub(super) quorum: Quorum,
    pub(super) holders: Mask,
    /// The sites that have had no room for it.
    refusers: Mask,
    /// Its quorum is not met yet. After that it is here only because others keep it.
    pub(super) is_open: bool,
    /// It has been repeated because a later one overtook it.
    was_hurried: bool,
    /// `Outbound::kept_frames` before it was sent.
    kept_before: usize,
}

impl Own {
    fn lacking(&self) -> Mask {
        self.quorum.addressed - self.holders
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Outbound {
    sent: u64,
    /// By number. The floor is just below the first.
    pub(super) casts: VecDeque<Own>,
    /// The frames of all of those, and of the open ones.
    frames: usize,
    open_frames: usize,
    /// The frames of all at-least casts so far. Recipients keep those that came after the floor.
    kept_frames: usize,
    /// A cast that needs no receipt, until its last part has left.
    pub(super) leaving: Option<u64>,
    /// The latest cast that others may keep, and the floor as last told to all.
    last_kept: u64,
    told_floor: u64,
    /// The casts up to here were sent before the timer started.
    awaited: u64,
    /// The cast whose round trip is being timed.
    timed: Option<(u64, Time)>,
}

impl Outbound {
    fn floor(&self) -> u64 {
        self.casts.front().map_or(self.sent, |first| first.number - 1)
    }

    /// The sites that had no room for a cast which still waits for them.
    fn refusers(&self) -> Mask {
        let open = self.casts.iter().filter(|own| own.is_open);
        open.fold(Mask::EMPTY, |sites, own| sites | (own.refusers - own.holders))
    }

    /// Whether there is room for another cast. Those whose quorum is met make way if need be.
    fn make_room(&mut self, most_frames: usize, context: &mut Context) -> bool {
        let kept_frames = self.kept_frames;
        let is_stale = |own: &mut Own| !own.is_open && kept_frames - own.kept_before >= most_frames;
        while let Some(own) = self.casts.pop_front_if(is_stale) {
            self.let_go(own, context);
        }
        while self.frames >= most_frames || self.sent - self.floor() >= SPAN {
            let Some(own) = self.casts.pop_front_if(|own| !own.is_open) else { return false };
            self.let_go(own, context);
        }
        true
    }

    fn let_go(&mut self, own: Own, context: &mut Context) {
        self.frames -= own.frames;
        context.pool.give(own.cast.body);
    }
}

impl Flow {
    pub(super) fn part_bytes(&self) -> usize {
        let mtu = self.roster.mtu.min(self.casts.ending_mtu.unwrap_or(usize::MAX));
        mtu - Envelope::MAX_BYTES - HEADER_BYTES - PART_HEADER_BYTES
    }

    pub(in crate::engine::flow) fn cast_refusers(&self) -> Mask {
        self.casts.outbound.refusers()
    }

    /// Writes the next frame of the casts to `out`, and returns whom it is for.
    pub(in crate::engine::flow) fn transmit_cast(
        &mut self,
        now: Time,
        source: &mut impl Source,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> Option<Audience> {
        if let Some(&Lack { origin, .. }) = self.casts.receipts.front() {
            let receipts = &mut self.casts.receipts;
            let next = std::iter::from_fn(|| receipts.pop_front_if(|it| it.origin == origin));
            Writer::start_cast(out, self.roster.id.token, self.me);
            frame::put_receipts(next.take(MAX_ENTRIES), out);
            let is_repeat =
                self.casts.inbound.get_mut(&origin).is_some_and(|it| it.take_is_repeating());
            return Some(Audience { sites: Mask::only(origin), is_repeat });
        }
        if self.casts.sendings.is_empty() && self.is_frozen() {
            return self.write_fetch(out, context);
        }
        if self.casts.sendings.is_empty() && source.has_cast() && !self.room.blocks() {
            self.start_cast(now, source, context);
        }
        self.write_part(out, context).or_else(|| {
            std::mem::take(&mut self.casts.tells_floor).then(|| {
                self.casts.outbound.told_floor = self.casts.outbound.floor();
                Writer::start_cast(out, self.roster.id.token, self.me);
                frame::put_floor(self.casts.outbound.told_floor, out);
                Audience { sites: self.others, is_repeat: false }
            })
        })
    }

    fn start_cast(&mut self, now: Time, source: &mut impl Source, context: &mut Context) {
        let (part_bytes, outbound) = (self.part_bytes(), &mut self.casts.outbound);
        if outbound.open_frames >= WINDOW_FRAMES
            || !outbound.make_room(self.credit_frames as usize, context)
        {
            return;
        }
        let number = outbound.sent + 1;
        let Some(NewCast { body, quorum, is_at_least }) =
            source.pack_cast(number, part_bytes, &self.roster, context)
        else {
            return;
        };
        let (holders, frames) = (Mask::only(self.me), body.len().div_ceil(part_bytes));
        let is_open = !quorum.is_met(holders, &self.roster);
        let cast = Cast { body, wants_receipt: is_open || is_at_least, is_kept: is_at_least };
        let (refusers, was_hurried, kept_before) = (Mask::EMPTY, false, outbound.kept_frames);
        let own = Own {
            number,
            cast,
            frames,
            quorum,
            holders,
            refusers,
            is_open,
            was_hurried,
            kept_before,
        };
        outbound.sent = number;
        outbound.frames += frames;
        if is_open {
            outbound.open_frames += frames;
            outbound.timed.get_or_insert((number, now));
        } else {
            outbound.leaving = Some(number);
        }
        if is_at_least && !own.lacking().is_empty() {
            outbound.last_kept = number;
            outbound.kept_frames += frames;
        }
        self.deliver_cast(&own.cast.body);
        let id = CastId { origin: self.me, number };
        self.casts.queue(id, &own.cast, u64::MAX, own.lacking(), false);
        self.casts.outbound.casts.push_back(own);
        self.let_go_if_done(self.casts.outbound.casts.len() - 1, context);
    }

    fn let_go_if_done(&mut self, at: usize, context: &mut Context) {
        let outbound = &mut self.casts.outbound;
        let own = &outbound.casts[at];
        if !own.is_open
            && (!own.cast.is_kept || own.lacking().is_empty())
            && let Some(own) = outbound.casts.remove(at)
        {
            outbound.let_go(own, context);
        }
    }

    fn write_part(&mut self, out: &mut Vec<u8>, context: &mut Context) -> Option<Audience> {
        let (part_bytes, own_floor) = (self.part_bytes(), self.casts.outbound.floor());
        loop {
            let mut entry = self.casts.sendings.first_entry()?;
            let (CastId { origin, number }, sending) = (*entry.key(), entry.get_mut());
            let Cast { body, wants_receipt, is_kept } = &sending.cast;
            let (total_bytes, index) = (body.len(), sending.parts.trailing_zeros() as usize);
            let count = total_bytes.div_ceil(part_bytes).max(1);
            let audience = Audience { sites: sending.to, is_repeat: sending.is_repeat };
            if index < count {
                let floor = if origin == self.me { own_floor } else { 0 };
                let floor = floor.clamp(number.saturating_sub(SPAN), number - 1);
                let bytes = &body[frame::range_of(index, count, total_bytes)];
                let (wants_receipt, is_kept) = (*wants_receipt, *is_kept);
                Writer::start_cast(out, self.roster.id.token, self.me);
                Part {
                    origin,
                    number,
                    floor,
                    wants_receipt,
                    is_kept,
                    index,
                    count,
                    total_bytes,
                    bytes,
                }
                .put(out);
                context.counters.frames_retransmitted += u64::from(sending.is_repeat);
                self.counters.frames_retransmitted += u64::from(sending.is_repeat);
                sending.parts &= sending.parts - 1;
            }
            if sending.parts.trailing_zeros() as usize >= count || audience.sites.is_empty() {
                context.pool.give(entry.remove().cast.body);
                let leaving = &mut self.casts.outbound.leaving;
                if leaving.take_if(|it| (self.me, *it) == (origin, number)).is_some() {
                    self.deliveries.push_back(Delivery::Answered { number, result: Ok(()) });
                }
            }
            if index < count {
                return Some(audience);
            }
        }
    }

    pub(super) fn receive_receipt(
        &mut self,
        now: Time,
        from: usize,
        lack: Lack,
        context: &mut Context,
    ) {
        let (casts, site) = (&mut self.casts, Mask::only(from));
        let found = casts.outbound.casts.binary_search_by_key(&lack.number, |own| own.number);
        let Some(at) = found.ok().filter(|_| lack.origin == self.me) else { return };
        if lack.parts == u64::MAX {
            casts.outbound.casts[at].refusers |= site;
            return casts.retry.excuse(now);
        }
        if lack.parts != 0 {
            let cast = casts.outbound.casts[at].cast.clone();
            casts.outbound.timed = None;
            return casts.queue(
                CastId { origin: self.me, number: lack.number },
                &cast,
                lack.parts,
                site,
                true,
            );
        }
        let own = &mut casts.outbound.casts[at];
        own.holders |= site;
        if own.is_open && own.quorum.is_met(own.holders, &self.roster) {
            own.is_open = false;
            casts.outbound.open_frames -= own.frames;
            self.deliveries.push_back(Delivery::Answered { number: lack.number, result: Ok(()) });
            if let Some((_, sent_at)) = casts.outbound.timed.take_if(|it| it.0 == lack.number) {
                context.round_trip.sample(now.since(sent_at));
                self.counters.note_round_trip(now.since(sent_at));
            }
            if context.round_trip.reordering().is_zero() {
                self.hurry(at, site);
            }
        }
        self.let_go_if_done(at, context);
    }

    /// A site has answered the cast at `at`, so it has probably lost the earlier ones that it has not.
    fn hurry(&mut self, at: usize, site: Mask) {
        for earlier in 0..at {
            let own = &mut self.casts.outbound.casts[earlier];
            if own.is_open && !own.was_hurried && !(own.lacking() & site).is_empty() {
                own.was_hurried = true;
                self.repeat(earlier);
            }
        }
    }

    /// The last part again draws a receipt, which says what else is missing.
    fn repeat(&mut self, at: usize) {
        let own = &self.casts.outbound.casts[at];
        let (id, cast) = (CastId { origin: self.me, number: own.number }, own.cast.clone());
        let (last_part, to) = (1 << (own.frames - 1), own.lacking());
        self.casts.outbound.timed.take_if(|(number, _)| *number == id.number);
        self.casts.queue(id, &cast, last_part, to, true);
    }

    /// Brings the casts' timers up to date, and returns the first.
    pub(in crate::engine::flow) fn watch_casts(
        &mut self,
        now: Time,
        context: &Context,
    ) -> Option<Time> {
        let (is_frozen, casts) = (self.is_frozen(), &mut self.casts);
        let outbound = &mut casts.outbound;
        let wait = if is_frozen {
            (!casts.wanted.is_empty()).then_some(Wait::Fetch { wanted: casts.wanted.len() })
        } else {
            let mut own = outbound.casts.iter().filter(|_| outbound.open_frames > 0);
            let oldest = own.find(|own| own.is_open);
            oldest.map(|own| Wait::Receipts { oldest: own.number, holders: own.holders })
        };
        if casts.retry.watch(wait, 0, now, context) {
            outbound.awaited = outbound.sent;
        }
        let is_untold = outbound.told_floor < outbound.last_kept.min(outbound.floor());
        casts.floor_due = (is_untold && !is_frozen && !casts.tells_floor)
            .then(|| casts.floor_due.unwrap_or(now + FLOOR_DELAY));
        earliest(casts.retry.deadline(), casts.floor_due)
    }

    pub(in crate::engine::flow) fn handle_cast_timeout(
        &mut self,
        now: Time,
        context: &mut Context,
    ) {
        self.casts.tells_floor |= self.casts.floor_due.take_if(|due| now >= *due).is_some();
        let Some(tries) = self.casts.retry.fire(now, context) else { return };
        if self.is_frozen() {
            self.casts.fetched = None;
            return;
        }
        let outbound = &mut self.casts.outbound;
        if outbound.timed.take().is_some() {
            context.round_trip.spoil_sample();
        }
        let awaited = std::mem::replace(&mut outbound.awaited, outbound.sent);
        // A station that stays silent is asked less, and so is one that has no room.
        let mut budget = WINDOW_FRAMES >> (tries - 1).min(3);
        let silent =
            outbound.casts.iter().find(|own| own.is_open).map_or(Mask::EMPTY, Own::lacking);
        for at in 0..outbound.casts.len() {
            let own = &self.casts.outbound.casts[at];
            let is_for_others = !(own.lacking() - silent).is_empty();
            if own.is_open && own.number <= awaited && (budget > 0 || is_for_others) {
                budget -= usize::from(!is_for_others);
                self.repeat(at);
            }
        }
    }
}
