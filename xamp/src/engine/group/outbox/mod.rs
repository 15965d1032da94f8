//! A group's sends at this station: queued, packed into frames, and open until confirmed.
//!
//! Each thing that a message may wait for has a *lane* of its own, so that it holds up no other
//! quality of service. Of the lanes that can go, the one with the earliest send does.

mod addressing;
mod open;
mod pack;
mod series;

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::ops::{Index, IndexMut};

use xamp_lse::{Buffer, Pool};

pub(in crate::engine) use self::addressing::find_stranger;
pub(super) use self::open::Open;
use self::open::Run;
pub(in crate::engine) use self::open::confirm;
pub(super) use self::pack::Packer;
use self::series::{LARGEST_ENTRY_BYTES, Series};
use crate::engine::counters::Counters;
use crate::engine::flow::MAX_CAST_PAYLOAD_BYTES;
use crate::engine::members::Members;
use crate::engine::record::Guest;
use crate::engine::roster::Roster;
use crate::{Failure, MemberId, Qos, SendOptions};

#[derive(Clone, Debug)]
pub(super) struct Queued {
    /// For a guest: any member here that is in the view, and the guest's number.
    pub(super) member: MemberId,
    pub(super) request: u64,
    /// Its place among all of this station's sends and causal deliveries.
    pub(super) ticket: u64,
    pub(super) options: SendOptions,
    pub(super) guest: Option<Box<Guest>>,
    pub(super) payload: Buffer,
    pub(super) series: Option<Series>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Lane {
    /// The one message whose claim or first fragment has gone.
    Started,
    Urgent,
    Plain,
    Causal,
    Delta,
    Cast,
    /// Those whose sender waits for a view.
    Parked,
}

impl Lane {
    #[inline]
    fn of(options: &SendOptions, payload_bytes: usize, is_guest: bool) -> Self {
        match options.qos {
            // A guest's has waited for other groups at its own station.
            Qos::Causal if !is_guest => Self::Causal,
            Qos::Delta => Self::Delta,
            Qos::Tight if options.is_urgent() => Self::Urgent,
            // Every station must see a guest's header, to say later whether it was sent.
            Qos::BestEffort | Qos::AtLeast
                if payload_bytes <= MAX_CAST_PAYLOAD_BYTES && !is_guest =>
            {
                Self::Cast
            }
            _ => Self::Plain,
        }
    }
}

#[derive(Clone, Debug, Default)]
struct Lanes([VecDeque<Queued>; Lane::Parked as usize + 1]);

impl Index<Lane> for Lanes {
    type Output = VecDeque<Queued>;

    fn index(&self, lane: Lane) -> &Self::Output {
        &self.0[lane as usize]
    }
}

impl IndexMut<Lane> for Lanes {
    fn index_mut(&mut self, lane: Lane) -> &mut Self::Output {
        &mut self.0[lane as usize]
    }
}

impl Queued {
    fn priority(&self) -> u8 {
        self.options.priority.unwrap_or(0)
    }

    fn lane(&self) -> Lane {
        Lane::of(&self.options, self.payload.len(), self.guest.is_some())
    }

    /// Its first `count` messages no longer count against its member's queue.
    fn discharge(&self, count: u64, members: &mut Members) {
        let bytes = match self.series {
            Some(_) => count as usize * LARGEST_ENTRY_BYTES,
            None => self.payload.footprint_bytes(),
        };
        if self.guest.is_none() {
            members[self.member].discharge(&self.options, bytes);
        }
    }

    fn fail(&self, failure: Failure, members: &mut Members, counters: &mut Counters) {
        self.discharge(self.count(), members);
        Run::of(self, self.count(), 0).confirm(Err(failure), members, counters);
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Outbox {
    lanes: Lanes,
    /// How much of the started message has been sent in this view. At 0, only its claim has.
    sent_bytes: usize,
    pub(super) open: Open,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.lanes.0.iter().all(VecDeque::is_empty)
    }

    /// `roster` is the present view, if the sender is in it.
    pub(super) fn push(
        &mut self,
        queued: Queued,
        roster: Option<&Roster>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        members[queued.member].charge(&queued.options, queued.payload.footprint_bytes());
        match roster {
            Some(roster) => self.admit(queued, roster, members, counters),
            None => self.lanes[Lane::Parked].push_back(queued),
        }
    }

    /// Adds a send of a member that is in the view to a series, if it can, and says whether it did.
    #[inline]
    pub(super) fn extend(
        &mut self,
        numbers @ (member, ..): (MemberId, u64, u64),
        options: &SendOptions,
        payload: &[u8],
        members: &mut Members,
        pool: &mut Pool,
    ) -> bool {
        let last = self.lanes[Lane::of(options, payload.len(), false)].back_mut();
        let last = last.filter(|last| {
            payload.len() <= LARGEST_ENTRY_BYTES && last.is_followed_by(numbers, options)
        });
        let Some(last) = last else { return false };
        last.append(payload, pool);
        members[member].charge(options, LARGEST_ENTRY_BYTES);
        true
    }

    /// Takes a guest's message, for the present view only.
    pub(super) fn host(&mut self, queued: Queued) {
        self.enqueue(queued.lane(), queued);
    }

    /// Names are checked only once, so that no later view change fails the send.
    fn admit(
        &mut self,
        queued: Queued,
        roster: &Roster,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        match find_stranger(&queued.options, roster) {
            Some(name) => queued.fail(Failure::UnknownMember(name.clone()), members, counters),
            None => self.enqueue(queued.lane(), queued),
        }
    }

    fn enqueue(&mut self, lane: Lane, queued: Queued) {
        let rank = |it: &Queued| {
            (Reverse(if lane == Lane::Urgent { it.priority() } else { 0 }), it.ticket)
        };
        let queue = &mut self.lanes[lane];
        if queue.back().is_none_or(|last| rank(last) < rank(&queued)) {
            queue.push_back(queued);
        } else {
            queue.insert(queue.partition_point(|it| rank(it) < rank(&queued)), queued);
        }
    }

    /// The ticket of the earliest causal send that is not confirmed.
    pub(super) fn oldest_ticket(&self) -> Option<u64> {
        let mut oldest = self.open.oldest_ticket();
        for lane in [Lane::Started, Lane::Causal, Lane::Parked] {
            if !self.lanes[lane].is_empty()
                && let Some(first) =
                    self.lanes[lane].iter().find(|it| it.options.qos == Qos::Causal)
            {
                oldest = Some(oldest.map_or(first.ticket, |it| it.min(first.ticket)));
            }
        }
        oldest
    }

    /// The view has ended. What it did not confirm is unknown, and a partly sent message starts again.
    /// Guests offer theirs anew.
    pub(super) fn end_view(&mut self, members: &mut Members, counters: &mut Counters) {
        self.open.give_up(members, counters);
        if let Some(started) = self.lanes[Lane::Started].pop_front() {
            self.enqueue(started.lane(), started);
        }
        self.sent_bytes = 0;
        self.lanes.0.iter_mut().for_each(|lane| lane.retain(|queued| queued.guest.is_none()));
    }

    /// Members have been seated in a new view: the sends of those who are in it can go.
    pub(super) fn start_view(
        &mut self,
        roster: &Roster,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        let mut unseated = std::mem::take(&mut self.lanes[Lane::Parked]);
        let is_seated = |queued: &Queued| members[queued.member].index.is_some();
        for lane in self.lanes.0.iter_mut().filter(|lane| !lane.iter().all(is_seated)) {
            let (seated, rest): (_, VecDeque<_>) = lane.drain(..).partition(is_seated);
            *lane = seated;
            unseated.extend(rest);
        }
        for queued in unseated {
            match members[queued.member].index {
                Some(_) => self.admit(queued, roster, members, counters),
                None => self.enqueue(Lane::Parked, queued),
            }
        }
    }

    /// Fails the queued atomic messages of the members that have just seen a view that takes none.
    pub(super) fn refuse_atomics(&mut self, members: &mut Members, counters: &mut Counters) {
        let is_refused = |queued: &Queued, members: &Members| {
            queued.options.qos.is_atomic() && members[queued.member].index.is_some()
        };
        self.fail_all(is_refused, &Failure::NotPrimary, members, counters);
    }

    /// Fails the queued messages of members that are being put out. None may be partly sent.
    pub(super) fn drop_messages(
        &mut self,
        is_out: impl Fn(MemberId) -> bool,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        self.fail_all(|queued, _| is_out(queued.member), &Failure::NotSent, members, counters);
    }

    fn fail_all(
        &mut self,
        fails: impl Fn(&Queued, &Members) -> bool,
        failure: &Failure,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        for lane in &mut self.lanes.0 {
            lane.retain(|queued| {
                let is_failed = fails(queued, members);
                if is_failed {
                    queued.fail(failure.clone(), members, counters);
                }
                !is_failed
            });
        }
    }
}
