//! The casts that are kept when a view ends: reported, fetched by those who lack them, and confirmed.

use xamp_abstract_net::{MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Put, Reader};

use super::SPAN;
use super::frame::{self, Lack};
use crate::engine::context::Context;
use crate::engine::control::Cut;
use crate::engine::flow::frame::Writer;
use crate::engine::flow::{Audience, Delivery, Flow};

/// Each station keeps at most a span of each origin's, and their floors may all differ.
pub(crate) const MAX_KEPT_CASTS: usize = MAX_STATIONS * MAX_STATIONS * SPAN as usize;
/// So many casts are fetched at a time.
const FETCH_CASTS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct CastId {
    pub(crate) origin: usize,
    /// From 1.
    pub(crate) number: u64,
}

impl CastId {
    pub(crate) fn put(self, out: &mut Vec<u8>) {
        out.put_count(self.origin);
        out.put_number(self.number);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self { origin: reader.count(MAX_STATIONS)?, number: reader.number()? })
    }
}

impl Flow {
    pub(crate) fn kept_casts(&self) -> Vec<CastId> {
        let own = self.casts.outbound.casts.iter().map(|it| (self.me, it.number));
        let inbound = self.casts.inbound.iter();
        let others = inbound.flat_map(|(&origin, it)| it.kept.keys().map(move |&it| (origin, it)));
        own.chain(others).map(|(origin, number)| CastId { origin, number }).collect()
    }

    pub(in crate::engine::flow) fn stop_casts(&mut self) {
        self.casts.wanted.clear();
        (self.casts.fetched, self.casts.tells_floor) = (None, false);
    }

    /// Starts to fetch the casts of the cut that this station has not seen.
    pub(in crate::engine::flow) fn fill_casts(&mut self, cut: &Cut, mtu: usize) {
        self.stop_casts();
        self.casts.ending_mtu = Some(mtu);
        let inbound = &self.casts.inbound;
        let is_new = |id: &CastId| {
            id.origin != self.me
                && !inbound.get(&id.origin).is_some_and(|it| it.has_seen(id.number))
        };
        self.casts.wanted = cut.casts.iter().copied().filter(|(id, _)| is_new(id)).collect();
    }

    pub(in crate::engine::flow) fn has_all_casts(&self) -> bool {
        self.casts.wanted.is_empty()
    }

    /// Asks one holder for a few casts, once those that were asked for last have come.
    pub(super) fn write_fetch(
        &mut self,
        out: &mut Vec<u8>,
        context: &mut Context,
    ) -> Option<Audience> {
        let casts = &mut self.casts;
        let (&first, &holder) = casts.wanted.first_key_value()?;
        if casts.fetched.is_some_and(|fetched| first <= fetched) {
            return None;
        }
        let batch = casts.wanted.iter().take_while(|(_, it)| **it == holder).take(FETCH_CASTS);
        let lacks = batch.map(|(&id @ CastId { origin, number }, _)| {
            casts.fetched = Some(id);
            context.counters.gaps_requested += 1;
            let parts = casts.inbound.get(&origin).map_or(u64::MAX, |it| it.missing(number));
            Lack { origin, number, parts }
        });
        Writer::start_cast(out, self.roster.id.token, self.me);
        frame::put_fetch(lacks, out);
        Some(Audience { sites: Mask::only(holder), is_repeat: true })
    }

    pub(super) fn receive_fetch(&mut self, from: usize, Lack { origin, number, parts }: Lack) {
        let own =
            self.casts.outbound.casts.iter().find(|it| (self.me, it.number) == (origin, number));
        let other = || self.casts.inbound.get(&origin)?.kept.get(&number);
        if let Some(cast) = own.map(|own| &own.cast).or_else(other).cloned() {
            // The asker may be counting the more numerous parts of a round with a smaller MTU.
            let count = cast.body.len().div_ceil(self.part_bytes());
            let parts = if (parts.trailing_zeros() as usize) < count { parts } else { u64::MAX };
            self.casts.queue(CastId { origin, number }, &cast, parts, Mask::only(from), true);
        }
    }

    /// All of the cohort now hold this station's open casts.
    pub(in crate::engine::flow) fn finish_casts(&mut self, cut: &Cut) {
        let leaving = self.casts.outbound.leaving.take();
        self.deliveries.extend(leaving.map(|number| Delivery::Answered { number, result: Ok(()) }));
        let open = self.casts.outbound.casts.iter().filter(|own| own.is_open);
        self.deliveries.extend(open.map(|own| Delivery::Answered {
            number: own.number,
            result: own.quorum.outcome(own.holders, cut, &self.roster),
        }));
    }
}
