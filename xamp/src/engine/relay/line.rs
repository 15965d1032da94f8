//! All that this station's outsiders have for one group. In each lane one message is under way.

use std::collections::{BTreeMap, VecDeque};

use xamp_abstract_net::Mask;
use xamp_lse::Malformed;

use super::Lane;
use super::errand::{Errand, Means, Pin, Step};
use super::letter::{Body, Letter, Verdict};
use crate::engine::context::Context;
use crate::engine::control::{Control, Location, Upward};
use crate::engine::group::confirm;
use crate::engine::members::{Intent, Members};
use crate::{Failure, MemberId};

#[derive(Clone, Debug, Default)]
enum Whereabouts {
    #[default]
    Unknown,
    Asked {
        /// The answer may be older than something that an errand has learnt, or than an errand.
        is_outdated: bool,
    },
    Known(Pin),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Line {
    pub(super) outsiders: Vec<MemberId>,
    /// As of the last location. Outsiders then have the long queues that the members have.
    pub(super) is_paced: bool,
    /// By lane, and each by priority.
    waiting: [VecDeque<Errand>; 2],
    under_way: [Option<Errand>; 2],
    whereabouts: Whereabouts,
    /// The token of the last view that a relay has seen end, in this station view.
    ended: Option<u64>,
}

/// A line, with what it takes to move it on.
pub(super) struct Runner<'a> {
    pub(super) group: &'a str,
    pub(super) line: &'a mut Line,
    pub(super) offers: &'a mut u64,
    pub(super) tickets: &'a mut BTreeMap<u64, String>,
    /// Causal messages with a later ticket wait for one of this station's groups.
    pub(super) horizon: u64,
    pub(super) control: &'a mut Control,
    pub(super) members: &'a mut Members,
    pub(super) context: &'a mut Context,
}

impl Line {
    pub(super) fn push(&mut self, errand: Errand) {
        let priority = |errand: &Errand| errand.options.priority.unwrap_or(0);
        let queue = &mut self.waiting[Lane::of(&errand.options) as usize];
        queue.insert(queue.partition_point(|it| priority(it) >= priority(&errand)), errand);
    }

    /// A message that is offered for a view long gone may find nobody to answer for it.
    pub(super) fn forget_location(&mut self) {
        if matches!(self.whereabouts, Whereabouts::Known(_)) {
            self.whereabouts = Whereabouts::Unknown;
        }
    }

    /// Lets an outsider go, if it wants to and its sends are confirmed.
    pub(super) fn release(&mut self, id: MemberId, members: &mut Members) {
        if members[id].intent != Intent::Stay && members[id].requests_open == 0 {
            self.outsiders.retain(|&other| other != id);
            members.dismiss(id, None);
        }
    }
}

impl Runner<'_> {
    /// The channels of the last station view are gone, with whatever they had yet to bring.
    pub(super) fn enter_station_view(&mut self) {
        (self.line.whereabouts, self.line.ended) = (Whereabouts::Unknown, None);
        self.line.under_way.iter_mut().flatten().for_each(Errand::lose_track);
        if self.line.under_way.iter().any(Option::is_some) {
            self.locate();
        }
    }

    /// Starts the messages whose turn it is. An ordinary one never overtakes an urgent one.
    pub(super) fn advance(&mut self) {
        for lane in [Lane::Urgent, Lane::Ordinary] {
            let slot = lane as usize;
            let turn = self.tickets.keys().next().copied().filter(|&it| it < self.horizon);
            let can_go = |errand: &mut Errand| errand.ticket.is_none() || errand.ticket == turn;
            if self.line.under_way[slot].is_none()
                && let Some(errand) = self.line.waiting[slot].pop_front_if(can_go)
            {
                self.line.under_way[slot] = Some(errand);
                match &self.line.whereabouts {
                    Whereabouts::Known(pin) => self.resume(lane, Some(pin.clone())),
                    Whereabouts::Unknown | Whereabouts::Asked { .. } => self.locate(),
                }
            }
            if self.line.under_way[slot].is_some() {
                return;
            }
        }
    }

    fn locate(&mut self) {
        let is_outdated = matches!(self.line.whereabouts, Whereabouts::Asked { .. });
        self.line.whereabouts = Whereabouts::Asked { is_outdated };
        if !is_outdated {
            self.control.send(&Upward::Locate { group: self.group.to_owned() });
        }
    }

    pub(super) fn take_location(&mut self, location: Option<Location>) -> Result<(), Malformed> {
        match std::mem::take(&mut self.line.whereabouts) {
            Whereabouts::Asked { is_outdated: false } => {}
            Whereabouts::Asked { is_outdated: true } => {
                self.locate();
                return Ok(());
            }
            Whereabouts::Unknown | Whereabouts::Known(_) => {
                return Err(Malformed("an answer to nothing that was asked"));
            }
        }
        // Offering for a view that has ended would go round for ever.
        let seated = Mask::first(self.control.stations().seats().len());
        if location.is_some_and(|it| {
            it.ranks.is_empty()
                || !(it.ranks - seated).is_empty()
                || Some(it.token) == self.line.ended
        }) {
            return Err(Malformed("a group is said to be where it cannot be"));
        }
        self.line.is_paced = location.is_some_and(|it| it.is_paced);
        self.line.outsiders.iter().for_each(|&id| self.members[id].is_paced = self.line.is_paced);
        let pin = location.map(|Location { token, ranks, .. }| {
            let (stations, me) = (self.control.stations().clone(), self.control.incarnation());
            Pin { token, stations, ranks, me }
        });
        // Nothing would tell this station that the group itself has been founded since.
        if let Some(pin) = pin.as_ref().filter(|_| location.is_some_and(|it| !it.is_apart)) {
            self.line.whereabouts = Whereabouts::Known(pin.clone());
        }
        for lane in [Lane::Urgent, Lane::Ordinary] {
            if self.line.under_way[lane as usize].as_ref().is_some_and(Errand::is_lost) {
                self.resume(lane, pin.clone());
            }
        }
        Ok(())
    }

    fn resume(&mut self, lane: Lane, present: Option<Pin>) {
        self.step(lane, |errand, means| Some(errand.resume(present, means)));
    }

    /// Takes a pull, or else a verdict, and returns whether it was awaited.
    pub(super) fn take_answer(
        &mut self,
        from: usize,
        number: u64,
        verdict: Option<Verdict>,
    ) -> bool {
        self.step(Lane::numbered(number), |errand, means| match verdict {
            _ if !errand.awaits(from, number) => None,
            Some(verdict) => Some(errand.take_verdict(verdict, means)),
            None => errand.pull(),
        })
    }

    /// Returns whether there was a step to take.
    fn step(
        &mut self,
        lane: Lane,
        choose: impl FnOnce(&mut Errand, &mut Means<'_>) -> Option<Step>,
    ) -> bool {
        let slot = &mut self.line.under_way[lane as usize];
        let means = &mut Means { stations: self.control.stations(), offers: self.offers };
        let Some(step) = slot.as_mut().and_then(|errand| choose(errand, means)) else {
            return false;
        };
        match step {
            Step::Locate(ended) => {
                self.line.ended = ended;
                self.locate();
            }
            Step::Post(to, number, body) => {
                self.context.counters.outside_offers += u64::from(matches!(body, Body::Offer(_)));
                self.context.counters.outside_inquiries +=
                    u64::from(matches!(body, Body::Inquiry(_)));
                self.control.post(to, &Letter { group: self.group.to_owned(), number, body });
            }
            Step::Confirm(result) => {
                if let Some(errand) = slot.take() {
                    self.confirm(errand, result);
                }
            }
        }
        true
    }

    fn confirm(&mut self, errand: Errand, result: Result<(), Failure>) {
        let Errand { outsider, request, ticket, options, payload, .. } = errand;
        self.members[outsider].discharge(&options, payload.footprint_bytes());
        self.context.pool.give(payload);
        ticket.into_iter().for_each(|ticket| _ = self.tickets.remove(&ticket));
        confirm(outsider, request..request + 1, result, self.members, &mut self.context.counters);
        self.line.release(outsider, self.members);
    }
}
