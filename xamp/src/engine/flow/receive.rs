//! What a frame changes: streams grow, responses make frames stable, and requests are queued.

use xamp_abstract_net::{Incarnation, Mask};
use xamp_lse::{LONGEST_LEAP, Malformed, Time};

use super::Flow;
use super::frame::{Accept, Data, Frame, Request, Response, read_header};
use crate::engine::context::Context;
use crate::engine::record::check_body;

/// While a burst lasts, one response covers up to this many frames.
const FRAMES_PER_RESPONSE: u64 = 16;

impl Flow {
    /// Takes a frame of this view. A malformed one changes nothing. Returns whether the flow has yet
    /// to `advance`, which it leaves for later if a response can go first.
    pub(crate) fn receive(
        &mut self,
        now: Time,
        source: Incarnation,
        bytes: &[u8],
        context: &mut Context,
    ) -> Result<bool, Malformed> {
        let (from, cast) = read_header(bytes, self.streams.len())?;
        if from == self.me || self.roster.sites[from].incarnation != source {
            return Err(Malformed("a frame is not from the site that it names"));
        }
        if let Some(cast) = cast {
            return self.receive_cast(now, from, cast, context).map(|()| false);
        }
        let mut frame = Frame::read(bytes, self.streams.len())?;
        let is_leap = |theirs: u64, mine: u64| theirs > mine + LONGEST_LEAP;
        let held = self.streams[from].held();
        if frame.data.is_some_and(|data| is_leap(data.stamp, self.clock))
            || frame.promise.is_some_and(|it| is_leap(it.sent, held) || it.last_refusal > it.sent)
        {
            return Err(Malformed("a number is impossibly far ahead"));
        }
        if let Some(data) = frame.data {
            let speaks_for = |sender| self.roster.speaks_for(data.origin, sender);
            check_body(data.body, self.streams.len(), speaks_for)?;
            self.receive_data(data, context);
        }
        frame.requests.by_ref().for_each(|request| self.receive_request(from, request));
        if self.is_frozen() {
            // Whoever keeps trying is told, or it would take the silence for a failure.
            if frame.responses.any(|response| response.asks) {
                self.owed |= Mask::only(from);
            }
            return Ok(false);
        }
        if frame.stopped {
            self.freeze();
            return Ok(false);
        }
        if let Some(promise) = frame.promise {
            self.note_promise(from, promise.sent, promise.clock);
            self.tight.note_mark(promise.mark);
            let stream = &mut self.streams[from];
            stream.last_refusal = stream.last_refusal.max(promise.last_refusal);
        }
        if let Some(accept) = frame.accept {
            self.receive_accept(from, accept);
        }
        frame.responses.for_each(|response| self.receive_response(now, from, response));
        // The response to an urgent frame carries a mark, which only the group can set.
        if frame.data.is_some() && !self.owed.is_empty() && !self.tight.wants_mark() {
            return Ok(true);
        }
        self.advance(now, context);
        Ok(false)
    }

    fn note_promise(&mut self, site: usize, end: u64, clock: u64) {
        let stream = &mut self.streams[site];
        stream.note_promise(end, clock);
        if end > stream.held() {
            self.gapped |= Mask::only(site);
            self.live |= Mask::only(site);
        }
    }

    fn receive_accept(&mut self, from: usize, accept: Accept<'_>) {
        let mut unlisted = self.others - Mask::only(from);
        let me = self.me;
        for end in accept.ends.filter(|end| end.site != me) {
            unlisted = unlisted - Mask::only(end.site);
            self.note_promise(end.site, end.sent, accept.horizon);
            if end.refuses {
                let stream = &mut self.streams[end.site];
                stream.last_refusal = stream.last_refusal.max(end.sent);
            }
        }
        if unlisted | Mask::only(from) == self.others
            && self.streams[from].floor() >= accept.horizon
        {
            self.floor = self.floor.max(accept.horizon);
        } else {
            unlisted.iter().for_each(|site| self.note_promise(site, 0, accept.horizon));
        }
        let stream = &mut self.streams[from];
        stream.stable = stream.stable.max(accept.stable.min(stream.held()));
    }

    fn receive_response(&mut self, now: Time, from: usize, response: Response) {
        if let Some(held) = self.streams[response.origin].holders.get_mut(from) {
            *held = response.held.max(*held);
        }
        if response.origin == self.me {
            // A refusal or a place may pass the limit, and then `held` is no credit.
            let limit = |credit| if credit > 0 { response.held + credit } else { 0 };
            let grant = &mut self.limits[from];
            grant.ordinary = grant.ordinary.max(limit(response.credit));
            grant.urgent = grant.urgent.max(limit(response.credit + response.reserve));
            let own = &mut self.streams[self.me];
            if self.awaited_credit.contains(from) && own.stable == own.held() {
                own.retry.excuse(now);
            }
            if response.asks {
                self.asked_by |= Mask::only(from);
                self.owed |= Mask::only(from);
            }
        } else {
            let (sites, site) = (&mut self.streams[response.origin].withholders, Mask::only(from));
            *sites = if response.credit == 0 { *sites | site } else { *sites - site };
        }
    }

    fn receive_request(&mut self, from: usize, Request { origin, first, count }: Request) {
        if origin != self.me && !self.is_frozen() {
            return;
        }
        let stream = &self.streams[origin];
        let wanted = first.max(stream.released() + 1)..(first + count).min(stream.held() + 1);
        if origin == self.me && !wanted.is_empty() {
            self.window.note_loss(&wanted, stream.held());
        }
        for sequence in wanted {
            *self.resends.entry((origin, sequence)).or_default() |= Mask::only(from);
        }
    }

    /// The last frame of a stream that this station keeps. Refusals and places are sent without
    /// credit, but there are no more of them than of the frames that the sites had credit for.
    pub(super) fn last_kept(&self, origin: usize) -> u64 {
        self.streams[origin].released() + 3 * self.credit_frames * self.streams.len() as u64
    }

    fn receive_data(&mut self, data: Data<'_>, context: &mut Context) {
        let Data { origin, sequence, stamp, more, is_repeat, body } = data;
        let target = self.targets.as_ref().map(|targets| targets[origin].held);
        let last_kept = self.last_kept(origin).max(target.unwrap_or(0));
        let stream = &mut self.streams[origin];
        if origin == self.me || sequence > last_kept {
            context.counters.frames_past_window += 1;
        } else if sequence <= stream.held() || stream.early.contains_key(&sequence) {
            // The response was lost, or is late.
            context.counters.frames_duplicated += 1;
            self.repeats_report = true;
            self.owed |= Mask::only(origin);
        } else if sequence > stream.held() + 1 || target.is_some_and(|target| sequence > target) {
            context.counters.frames_early += 1;
            stream.gaps.note_frame(sequence, is_repeat, &mut context.round_trip);
            stream.early.insert(sequence, (stamp, context.pool.copy(body)));
            self.note_promise(origin, sequence, stamp);
        } else {
            stream.gaps.note_frame(sequence, is_repeat, &mut context.round_trip);
            let body = context.pool.copy(body);
            self.hold(origin, stamp, body, None, context);
            self.hold_early(origin, context);
            let stream = &self.streams[origin];
            let untold = stream.held() - stream.told_held;
            let filled_gap = stream.held() > sequence && (is_repeat || stream.early.is_empty());
            let is_due =
                !more || filled_gap || untold >= FRAMES_PER_RESPONSE.min(self.credit_frames / 4);
            if is_due && target.is_none() {
                self.owed |= Mask::only(origin);
            }
        }
    }

    /// Moves frames that came early into the stream, as far as they now follow on.
    pub(super) fn hold_early(&mut self, origin: usize, context: &mut Context) {
        let target = self.targets.as_ref().map_or(u64::MAX, |targets| targets[origin].held);
        loop {
            let stream = &mut self.streams[origin];
            let next = stream.held() + 1;
            let Some(entry) =
                stream.early.first_entry().filter(|it| *it.key() == next && next <= target)
            else {
                return;
            };
            let (stamp, body) = entry.remove();
            self.hold(origin, stamp, body, None, context);
        }
    }
}
