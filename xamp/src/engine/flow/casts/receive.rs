//! A cast at a recipient: assembled, delivered once, answered, and kept if it is at-least.

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Mask;
use xamp_lse::{Buffer, LONGEST_LEAP, Malformed, Pool, Time};

use super::frame::{Frame, Lack, Part, range_of};
use super::{Cast, CastId, MAX_PARTS, SPAN};
use crate::engine::context::Context;
use crate::engine::flow::{Delivery, Flow};
use crate::engine::record::{Discipline, Parcel, check_body, records};

/// More than a sender's window. Beyond it, the assemblies that began first are given up.
const ASSEMBLY_FRAMES: usize = 2 * MAX_PARTS;
/// Receipts past this are not queued; their senders will ask again.
const MAX_RECEIPTS: usize = 8192;

#[derive(Clone, Debug)]
struct Assembly {
    number: u64,
    count: usize,
    missing: u64,
    body: Buffer,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Inbound {
    /// The highest number that has been delivered. `seen` has a bit for each of the `SPAN` up to it.
    highest: u64,
    seen: [u64; SPAN as usize / 64],
    floor: u64,
    pub(super) kept: BTreeMap<u64, Cast>,
    assemblies: VecDeque<Assembly>,
    /// A cast has come again, so its receipt may have been lost.
    is_repeating: bool,
}

fn bit_of(number: u64) -> (usize, u64) {
    ((number % SPAN / 64) as usize, 1 << (number % 64))
}

impl Inbound {
    /// Whether a cast has been delivered, or is too old to tell. Its origin has let go of those.
    pub(super) fn has_seen(&self, number: u64) -> bool {
        let (word, bit) = bit_of(number);
        number <= self.highest && (number + SPAN <= self.highest || self.seen[word] & bit != 0)
    }

    fn note_seen(&mut self, number: u64) {
        // A fetch can bring one that has become too old, and whose bit is now a later one's.
        if self.has_seen(number) {
            return;
        }
        for (word, bit) in (self.highest + 1..number).take(SPAN as usize).map(bit_of) {
            self.seen[word] &= !bit;
        }
        let (word, bit) = bit_of(number);
        self.seen[word] |= bit;
        self.highest = self.highest.max(number);
    }

    pub(super) fn missing(&self, number: u64) -> u64 {
        self.assemblies.iter().find(|it| it.number == number).map_or(u64::MAX, |it| it.missing)
    }

    pub(super) fn take_is_repeating(&mut self) -> bool {
        std::mem::take(&mut self.is_repeating)
    }

    fn raise_floor(&mut self, floor: u64, pool: &mut Pool) {
        self.floor = self.floor.max(floor);
        while let Some(entry) = self.kept.first_entry().filter(|it| *it.key() <= self.floor) {
            pool.give(entry.remove().body);
        }
    }

    /// Returns the body when it is whole, and otherwise the parts that are missing.
    fn assemble(&mut self, part: &Part<'_>, pool: &mut Pool) -> Result<Buffer, u64> {
        let &Part { number, index, count, total_bytes, bytes, .. } = part;
        // A holder with a smaller MTU slices the body anew.
        self.assemblies
            .retain(|it| it.number != number || (it.count, it.body.len()) == (count, total_bytes));
        if count == 1 {
            return Ok(pool.copy(bytes));
        }
        let at = self.assemblies.iter().position(|it| it.number == number).unwrap_or_else(|| {
            let mut body = pool.take(total_bytes);
            body.edit().resize(total_bytes, 0);
            let missing = u64::MAX >> (64 - count);
            self.assemblies.push_back(Assembly { number, count, missing, body });
            self.assemblies.len() - 1
        });
        let assembly = &mut self.assemblies[at];
        assembly.body.edit()[range_of(index, count, total_bytes)].copy_from_slice(bytes);
        assembly.missing &= !(1 << index);
        match assembly.missing {
            0 => self.assemblies.remove(at).map(|it| it.body).ok_or(0),
            missing => Err(missing),
        }
    }

    fn bound_assemblies(&mut self, context: &mut Context) {
        while self.assemblies.iter().map(|it| it.count).sum::<usize>() > ASSEMBLY_FRAMES {
            self.assemblies.pop_front();
            context.counters.casts_dropped += 1;
        }
    }
}

impl Flow {
    pub(in crate::engine::flow) fn receive_cast(
        &mut self,
        now: Time,
        from: usize,
        bytes: &[u8],
        context: &mut Context,
    ) -> Result<(), Malformed> {
        match (Frame::read(bytes, self.streams.len())?, self.is_frozen()) {
            (Frame::Part(part), false) if part.origin == from => {
                self.receive_part(part, context)?
            }
            (Frame::Part(part), true) => self.receive_late_part(from, part, context)?,
            (Frame::Receipts(lacks), false) => {
                lacks.for_each(|lack| self.receive_receipt(now, from, lack, context));
            }
            (Frame::Fetch(lacks), true) => lacks.for_each(|lack| self.receive_fetch(from, lack)),
            (Frame::Floor(floor), false) => {
                if let Some(inbound) = self.casts.inbound.get_mut(&from) {
                    inbound.raise_floor(floor.min(inbound.highest), &mut context.pool);
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn receive_part(&mut self, part: Part<'_>, context: &mut Context) -> Result<(), Malformed> {
        let Part { origin, number, .. } = part;
        let inbound = self.casts.inbound.entry(origin).or_default();
        if number > inbound.highest + LONGEST_LEAP || number - part.floor > SPAN {
            return Err(Malformed("a number is impossibly far ahead"));
        }
        inbound.raise_floor(part.floor, &mut context.pool);
        let is_last = part.index + 1 == part.count;
        let lacks = if inbound.has_seen(number) {
            context.counters.frames_duplicated += 1;
            inbound.is_repeating = true;
            (is_last && number + SPAN > inbound.highest).then_some(0)
        } else if self.room.blocks() {
            context.counters.casts_dropped += u64::from(is_last);
            is_last.then_some(u64::MAX)
        } else {
            let assembled = inbound.assemble(&part, &mut context.pool);
            inbound.bound_assemblies(context);
            match assembled {
                Ok(body) => {
                    let keeps = part.is_kept && number > inbound.floor;
                    self.take_cast(&part, body, keeps, context)?;
                    Some(0)
                }
                Err(missing) => is_last.then_some(missing),
            }
        };
        if part.wants_receipt && self.casts.receipts.len() < MAX_RECEIPTS {
            self.casts.receipts.extend(lacks.map(|parts| Lack { origin, number, parts }));
        }
        Ok(())
    }

    /// Once the view has begun to end, only what the cut lists is taken, and all of that is kept.
    fn receive_late_part(
        &mut self,
        from: usize,
        part: Part<'_>,
        context: &mut Context,
    ) -> Result<(), Malformed> {
        let id = CastId { origin: part.origin, number: part.number };
        if !self.casts.wanted.contains_key(&id) {
            // A sender that has not stopped would take the silence for a failure.
            if part.wants_receipt && self.casts.ending_mtu.is_none() {
                self.owed |= Mask::only(from);
            }
            return Ok(());
        }
        let inbound = self.casts.inbound.entry(part.origin).or_default();
        if let Ok(body) = inbound.assemble(&part, &mut context.pool) {
            self.take_cast(&part, body, true, context)?;
            self.casts.wanted.remove(&id);
            context.counters.casts_finished += 1;
        }
        Ok(())
    }

    fn take_cast(
        &mut self,
        part: &Part<'_>,
        body: Buffer,
        keeps: bool,
        context: &mut Context,
    ) -> Result<(), Malformed> {
        check_body(&body, 0, |sender| self.roster.speaks_for(part.origin, sender))?;
        self.deliver_cast(&body);
        let inbound = self.casts.inbound.entry(part.origin).or_default();
        inbound.note_seen(part.number);
        if keeps {
            inbound.kept.insert(part.number, Cast { body, wants_receipt: false, is_kept: true });
        } else {
            context.pool.give(body);
        }
        Ok(())
    }

    pub(super) fn deliver_cast(&mut self, body: &Buffer) {
        let mut parcels = [const { None }; 4];
        records(body).for_each(|record| Parcel::pack(&mut parcels, body, &record));
        self.deliveries.extend(parcels[Discipline::OnArrival as usize].take().map(Delivery::Now));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_window_remembers_what_came_and_forgets_what_did_not() {
        let mut inbound = Inbound::default();
        [3, 1, SPAN + 2, 1].into_iter().for_each(|number| inbound.note_seen(number));
        let seen = |numbers: [u64; 3]| numbers.map(|number| inbound.has_seen(number));
        assert_eq!(seen([2, 3, 4]), [true, true, false], "2 is too old to tell");
        assert_eq!(seen([SPAN + 1, SPAN + 2, SPAN + 3]), [false, true, false]);
    }
}
