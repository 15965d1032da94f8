//! The delivery rule. Responses and accepts both feed it, through the fields of the streams.

use xamp_abstract_net::Mask;
use xamp_lse::Time;

use super::{Delivery, Flow, Refusal};
use crate::engine::context::Context;
use crate::{Failure, MAX_MESSAGE_BYTES};

impl Flow {
    /// Delivers whatever has become deliverable, and lets go of what all have.
    pub(crate) fn advance(&mut self, now: Time, context: &mut Context) {
        self.update_stable(now, context);
        while let Some((stamp, origin)) = self.next_in_order(|_, _| true)
            && let Some(result) = self.decision(stamp, origin)
        {
            self.order(origin, result, u64::MAX);
        }
        self.fix_timed();
        self.causal.settle(self.me, |origin| self.streams[origin].stable);
        self.live.iter().for_each(|origin| self.streams[origin].release(&mut context.pool));
    }

    fn update_stable(&mut self, now: Time, context: &mut Context) {
        let was_stable = self.own_stable();
        for origin in self.live.iter() {
            self.streams[origin].update_stable(self.others - Mask::only(origin));
        }
        let stable = self.own_stable();
        if stable > was_stable
            && let Some(measured) =
                self.window.note_stable(stable - was_stable, stable, now, &mut context.round_trip)
        {
            self.counters.note_round_trip(measured);
        }
    }

    /// The stamp and origin of the first unordered frame, among those that are `eligible`.
    pub(super) fn next_in_order(
        &mut self,
        eligible: impl Fn(usize, u64) -> bool,
    ) -> Option<(u64, usize)> {
        let heads = self.live.iter().filter_map(|origin| {
            let stream = &mut self.streams[origin];
            let stamp = stream.next_to_order()?;
            eligible(origin, stream.ordered + 1).then_some((stamp, origin))
        });
        heads.min()
    }

    /// Whether the first unordered frame is accepted, once no view change could decide otherwise.
    fn decision(&self, stamp: u64, origin: usize) -> Option<Result<(), Failure>> {
        let sequence = self.streams[origin].ordered + 1;
        let all_hold_it = sequence <= self.streams[origin].stable;
        let nothing_is_unseen = || {
            let streams = |sites: Mask| sites.iter().map(|site| &self.streams[site]);
            (self.floor >= stamp || streams(self.others).all(|stream| stream.floor() >= stamp))
                && streams(self.live & self.others).all(|it| it.held() >= it.last_refusal)
        };
        if !(all_hold_it && nothing_is_unseen()) {
            return None;
        }
        let mut refusals = self.refusals_of(origin, sequence).peekable();
        if refusals.peek().is_none() {
            // Survivors that had not heard of the place would leave the frame at its stamp.
            let stream = &self.streams[origin];
            let frame = stream.frame(sequence)?;
            let is_placed = || frame.place.is_some_and(|place| place.at <= stream.stable);
            return (!frame.is_urgent() || is_placed()).then_some(Ok(()));
        }
        // Survivors that had not heard of the refusal would accept the frame.
        refusals.any(|it| self.is_known_to_all(it)).then_some(Err(Failure::Rejected))
    }

    pub(super) fn is_known_to_all(&self, refusal: &Refusal) -> bool {
        refusal.at <= self.streams[refusal.refuser].stable
    }

    pub(super) fn refusals_of(
        &self,
        origin: usize,
        sequence: u64,
    ) -> impl Iterator<Item = &Refusal> {
        let first = Refusal { origin, sequence, refuser: 0, at: 0 };
        self.refusals.range(first..Refusal { sequence: sequence + 1, ..first })
    }

    /// Gives the next frame of a stream its turn. Its place counts if it stands up to `last_place`.
    pub(super) fn order(&mut self, origin: usize, result: Result<(), Failure>, last_place: u64) {
        let stream = &mut self.streams[origin];
        stream.ordered += 1;
        let sequence = stream.ordered;
        if let Some(claim) = stream.claim.as_mut().filter(|claim| claim.sequence == sequence) {
            self.claims_ordered += 1;
            claim.turn = Some(self.claims_ordered);
        }
        let Some(frame) = stream.frame_mut(sequence) else { return };
        let place = frame.place.filter(|place| place.at <= last_place).map(|place| place.index);
        let is_urgent = frame.is_urgent();
        for parcel in std::mem::take(&mut frame.atomics).into_iter().flatten() {
            if result.is_ok() {
                let index = self.tight.insert(parcel.count as u64, parcel.label.priority, place);
                self.note_delivery(origin, &parcel);
                self.deliveries.push_back(Delivery::Ordered { parcel, index });
            }
        }
        if is_urgent {
            self.tight.unpin(origin, sequence);
        }
        if origin == self.me {
            self.deliveries.push_back(Delivery::Decided { sequence, result });
        }
        while !self.refusals.is_empty() {
            let Some(&refusal) = self.refusals_of(origin, sequence).next() else { return };
            self.refusals.remove(&refusal);
        }
    }

    /// Whether this station's large message fits beside those that were claimed before it.
    pub(super) fn claim_is_granted(&self) -> bool {
        self.streams[self.me].claim.and_then(|claim| claim.turn).is_some_and(|mine| {
            let claims = self.streams.iter().filter_map(|stream| stream.claim);
            let ahead = claims.filter(|claim| claim.turn.is_some_and(|turn| turn <= mine));
            ahead.map(|claim| claim.bytes).sum::<usize>() <= MAX_MESSAGE_BYTES
        })
    }
}
