//! The sends that are on their way, until each is confirmed.

use std::collections::VecDeque;
use std::ops::Range;

use xamp_abstract_net::Incarnation;

use super::Queued;
use crate::engine::control::Cut;
use crate::engine::counters::Counters;
use crate::engine::flow::{Completion, Flow, Quorum};
use crate::engine::members::Members;
use crate::{Failure, MemberId, Qos};

/// Consecutive requests of one member whose messages end in one frame, or are in one cast.
#[derive(Clone, Debug)]
pub(super) struct Run {
    /// The frame's sequence, or the cast's number.
    sequence: u64,
    member: MemberId,
    /// The station of a guest, whose numbers the requests then are.
    guest: Option<Incarnation>,
    requests: Range<u64>,
    /// The first request's.
    ticket: u64,
}

impl Run {
    /// The first `count` messages of `queued`.
    pub(super) fn of(queued: &Queued, count: u64, sequence: u64) -> Self {
        let &Queued { member, request, ticket, .. } = queued;
        let guest = queued.guest.as_ref().map(|guest| guest.station);
        Self { sequence, member, guest, requests: request..request + count, ticket }
    }

    pub(super) fn confirm(
        self,
        result: Result<(), Failure>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        match self.guest {
            Some(station) => members.guest_results.push((station, self.requests.start, result)),
            None => confirm(self.member, self.requests, result, members, counters),
        }
    }
}

/// By sequence.
#[derive(Clone, Debug, Default)]
struct Runs(VecDeque<Run>);

impl Runs {
    fn push(&mut self, queued: &Queued, count: u64, sequence: u64) {
        match self.0.back_mut() {
            Some(run)
                if (run.sequence, run.member, run.requests.end)
                    == (sequence, queued.member, queued.request)
                    && run.guest.is_none()
                    && queued.guest.is_none() =>
            {
                run.requests.end += count;
            }
            _ => self.0.push_back(Run::of(queued, count, sequence)),
        }
    }

    #[inline]
    fn confirm(
        &mut self,
        through: u64,
        result: &Result<(), Failure>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        while let Some(run) = self.0.pop_front_if(|run| run.sequence <= through) {
            run.confirm(result.clone(), members, counters);
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(in crate::engine::group) struct Open {
    reliable: Runs,
    causal: Runs,
    delta: Runs,
    atomic: Runs,
    casts: Runs,
    /// Best-effort and at-least messages that went on the numbered stream.
    quorums: Vec<(Run, Quorum)>,
}

impl Open {
    pub(super) fn push(
        &mut self,
        queued: &Queued,
        count: u64,
        sequence: u64,
        quorum: Option<Quorum>,
    ) {
        match (quorum, queued.options.qos) {
            (Some(quorum), _) => self.quorums.push((Run::of(queued, count, sequence), quorum)),
            (_, Qos::Atomic | Qos::Tight) => self.atomic.push(queued, count, sequence),
            (_, Qos::Causal) => self.causal.push(queued, count, sequence),
            (_, Qos::Delta) => self.delta.push(queued, count, sequence),
            _ => self.reliable.push(queued, count, sequence),
        }
    }

    pub(super) fn push_cast(&mut self, queued: &Queued, count: u64, number: u64) {
        self.casts.push(queued, count, number);
    }

    /// Whether a send may be confirmed as soon as it is packed.
    pub(in crate::engine::group) fn has_quorums(&self) -> bool {
        !self.quorums.is_empty()
    }

    pub(super) fn oldest_ticket(&self) -> Option<u64> {
        self.causal.0.iter().find(|run| run.guest.is_none()).map(|run| run.ticket)
    }

    /// Confirms the atomic messages that end in frames up to `sequence`.
    pub(in crate::engine::group) fn decide(
        &mut self,
        sequence: u64,
        result: &Result<(), Failure>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        self.atomic.confirm(sequence, result, members, counters);
    }

    /// Confirms the messages of one cast.
    pub(in crate::engine::group) fn answer(
        &mut self,
        number: u64,
        result: &Result<(), Failure>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        let runs = &mut self.casts.0;
        let range = runs.partition_point(|run| run.sequence < number)
            ..runs.partition_point(|run| run.sequence <= number);
        runs.drain(range).for_each(|run| run.confirm(result.clone(), members, counters));
    }

    /// Confirms what enough stations hold; with a `cut`, as its view ends.
    pub(in crate::engine::group) fn complete(
        &mut self,
        flow: &Flow,
        cut: Option<&Cut>,
        members: &mut Members,
        counters: &mut Counters,
    ) {
        let runs = [&self.reliable, &self.causal, &self.delta];
        if runs.iter().all(|runs| runs.0.is_empty()) && !self.has_quorums() {
            return;
        }
        let Completion { reliable, causal, delta } =
            cut.map_or_else(|| flow.completion(), |cut| flow.completion_in(cut));
        self.reliable.confirm(reliable, &Ok(()), members, counters);
        self.causal.confirm(causal, &Ok(()), members, counters);
        self.delta.confirm(delta, &Ok(()), members, counters);
        self.quorums.retain(|(run, quorum)| {
            let (holders, roster) = (flow.holders_of(run.sequence), flow.roster());
            let result = match cut {
                Some(cut) => Some(quorum.outcome(holders, cut, roster)),
                None => quorum.is_met(holders, roster).then_some(Ok(())),
            };
            result.map(|result| run.clone().confirm(result, members, counters)).is_none()
        });
    }

    pub(super) fn give_up(&mut self, members: &mut Members, counters: &mut Counters) {
        let Self { reliable, causal, delta, atomic, casts, quorums } = std::mem::take(self);
        let runs = [reliable, causal, delta, atomic, casts].into_iter().flat_map(|runs| runs.0);
        for run in runs.chain(quorums.into_iter().map(|(run, _)| run)) {
            run.confirm(Err(Failure::Unknown), members, counters);
        }
    }
}

pub(in crate::engine) fn confirm(
    member: MemberId,
    requests: Range<u64>,
    result: Result<(), Failure>,
    members: &mut Members,
    counters: &mut Counters,
) {
    let count = requests.end - requests.start;
    match result {
        Ok(()) | Err(Failure::NotSent | Failure::Busy | Failure::Cancelled) => {}
        Err(Failure::Rejected) => counters.messages_rejected += count,
        Err(Failure::NotPrimary) => counters.messages_not_primary += count,
        Err(Failure::Unknown) => counters.messages_unknown += count,
        Err(Failure::UnknownMember(_) | Failure::NoQuorum | Failure::NoGroup) => {
            counters.messages_without_recipients += count;
        }
    }
    members.confirm(member, requests, result);
}
