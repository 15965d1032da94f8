//! One message at its outsider's station, from its first offer until its fate is known.

use std::sync::Arc;

use xamp_abstract_net::{Incarnation, Mask};
use xamp_lse::Buffer;
use xamp_mgs::StationView;

use super::letter::{Body, Inquiry, Offer, PIECE_BYTES, Verdict};
use super::{Lane, relay_among};
use crate::engine::members::Member;
use crate::{Failure, MemberId, MemberName, SendOptions};

/// A view of the group, as the monitor of a station view gave it.
#[derive(Clone, Debug)]
pub(super) struct Pin {
    pub(super) token: u64,
    pub(super) stations: Arc<StationView>,
    /// Some of those stations, and at least one.
    pub(super) ranks: Mask,
    /// The outsider's station.
    pub(super) me: Incarnation,
}

impl Pin {
    fn sites(&self) -> impl Iterator<Item = Incarnation> {
        self.ranks.iter().map(|rank| self.stations.seats()[rank].incarnation)
    }

    fn relay(&self) -> Option<Incarnation> {
        relay_among(self.sites(), self.me)
    }
}

#[derive(Clone, Debug)]
struct Attempt {
    pin: Pin,
    number: u64,
}

#[derive(Clone, Debug)]
enum Stage {
    /// It waits to hear where the group is.
    Lost,
    /// The relay, of this rank, has this much.
    Offered { relay: usize, sent_bytes: usize },
    /// The station of rank `witness` is asked, and then the `rest`.
    Inquiring { witness: usize, rest: Mask, present: Option<Pin> },
}

/// What an errand needs next.
pub(super) enum Step {
    /// To hear afresh where the group is, since the view with this token has ended.
    Locate(Option<u64>),
    /// This to be sent to the station of this rank, about the attempt of this number.
    Post(usize, u64, Body),
    Confirm(Result<(), Failure>),
}

/// What an errand draws on.
pub(super) struct Means<'a> {
    pub(super) stations: &'a StationView,
    /// How many offers this station has made.
    pub(super) offers: &'a mut u64,
}

#[derive(Clone, Debug)]
pub(super) struct Errand {
    pub(super) outsider: MemberId,
    pub(super) request: u64,
    /// Of a causal message: its place among those that this station has sent or delivered.
    pub(super) ticket: Option<u64>,
    sender: MemberName,
    pub(super) options: SendOptions,
    pub(super) payload: Buffer,
    /// All that it names have been members, and may be missing from now on.
    is_checked: bool,
    /// The latest, while the next depends on what became of it.
    attempt: Option<Attempt>,
    /// A station that is out of reach may have delivered it. No view gets it that may have a
    /// member from there, and no failure can be promised to mean that nobody delivers it.
    may_be_elsewhere: bool,
    stage: Stage,
}

impl Errand {
    pub(super) fn new(
        outsider: &Member,
        request: u64,
        ticket: Option<u64>,
        options: SendOptions,
        payload: Buffer,
    ) -> Self {
        let (is_checked, attempt, may_be_elsewhere, stage) = (false, None, false, Stage::Lost);
        let (outsider, sender) = (outsider.id, outsider.name.clone());
        Self {
            outsider,
            request,
            ticket,
            sender,
            options,
            payload,
            is_checked,
            attempt,
            may_be_elsewhere,
            stage,
        }
    }

    pub(super) fn is_lost(&self) -> bool {
        matches!(self.stage, Stage::Lost)
    }

    /// Whether it has an answer to come from the station of this rank, about this attempt.
    pub(super) fn awaits(&self, from: usize, number: u64) -> bool {
        let (Stage::Offered { relay: asked, .. } | Stage::Inquiring { witness: asked, .. }) =
            self.stage
        else {
            return false;
        };
        asked == from && self.attempt.as_ref().is_some_and(|it| it.number == number)
    }

    /// No answer to what it has asked will come.
    pub(super) fn lose_track(&mut self) {
        self.stage = Stage::Lost;
    }

    /// Goes on from where the group is, if it is anywhere.
    pub(super) fn resume(&mut self, present: Option<Pin>, means: &mut Means<'_>) -> Step {
        let Some(Attempt { pin, .. }) = &self.attempt else { return self.offer(present, means) };
        let witnesses = pin.sites().filter_map(|it| means.stations.rank_of(it)).collect();
        self.inquire(witnesses, present, means)
    }

    fn offer(&mut self, present: Option<Pin>, means: &mut Means<'_>) -> Step {
        let relay = present.as_ref().and_then(|pin| means.stations.rank_of(pin.relay()?));
        let Some((pin, relay)) = present.zip(relay) else {
            return self.finish(Err(Failure::NoGroup));
        };
        *means.offers += 1;
        let (number, total_bytes) =
            (Lane::of(&self.options).number(*means.offers), self.payload.len());
        let sent_bytes = if total_bytes > PIECE_BYTES { 0 } else { total_bytes };
        let offer = Offer {
            token: pin.token,
            sender: self.sender.member().to_owned(),
            options: self.options.clone(),
            is_checked: self.is_checked,
            total_bytes,
            payload: self.payload[..sent_bytes].to_vec(),
        };
        self.attempt = Some(Attempt { pin, number });
        self.stage = Stage::Offered { relay, sent_bytes };
        Step::Post(relay, number, Body::Offer(offer))
    }

    /// Asks the next of the `witnesses`. The relay knows best, and is first.
    fn inquire(&mut self, witnesses: Mask, present: Option<Pin>, means: &Means<'_>) -> Step {
        let relay = self.relay_rank(means).filter(|&rank| witnesses.contains(rank));
        let Some((Attempt { pin, number }, witness)) =
            self.attempt.as_ref().zip(relay.or(witnesses.iter().next()))
        else {
            return self.finish(Err(Failure::Unknown));
        };
        let inquiry = Inquiry {
            token: pin.token,
            epoch: pin.stations.id().epoch,
            options: self.options.clone(),
            present: present.as_ref().map(|it| it.token),
        };
        self.stage = Stage::Inquiring { witness, rest: witnesses - Mask::only(witness), present };
        Step::Post(witness, *number, Body::Inquiry(inquiry))
    }

    fn relay_rank(&self, means: &Means<'_>) -> Option<usize> {
        means.stations.rank_of(self.attempt.as_ref()?.pin.relay()?)
    }

    /// The next piece of a large message, if there is one.
    pub(super) fn pull(&mut self) -> Option<Step> {
        let Stage::Offered { relay, sent_bytes } = &mut self.stage else { return None };
        let piece = self.payload[*sent_bytes..].chunks(PIECE_BYTES).next()?;
        *sent_bytes += piece.len();
        Some(Step::Post(*relay, self.attempt.as_ref()?.number, Body::Piece(piece.to_vec())))
    }

    pub(super) fn take_verdict(&mut self, verdict: Verdict, means: &mut Means<'_>) -> Step {
        let token = self.attempt.as_ref().map(|it| it.pin.token);
        match (verdict, std::mem::replace(&mut self.stage, Stage::Lost)) {
            (Verdict::Ended(result), _) if result != Err(Failure::Unknown) => self.finish(result),
            (Verdict::Returned { is_checked }, _) => {
                self.is_checked |= is_checked;
                self.attempt.take_if(|_| !self.may_be_elsewhere);
                Step::Locate(token)
            }
            (
                Verdict::Absent { is_certain, leads_on, is_checked },
                Stage::Inquiring { witness, rest, present },
            ) => {
                self.is_checked |= is_checked;
                let is_certain = is_certain || self.relay_rank(means) == Some(witness);
                if leads_on || (is_certain && !self.may_be_elsewhere) {
                    self.may_be_elsewhere |= !is_certain;
                    self.offer(present, means)
                } else {
                    self.inquire(rest, present, means)
                }
            }
            (_, Stage::Inquiring { rest, present, .. }) => self.inquire(rest, present, means),
            (_, Stage::Offered { .. } | Stage::Lost) => Step::Locate(token),
        }
    }

    fn finish(&self, result: Result<(), Failure>) -> Step {
        let promises_nothing = matches!(result, Ok(()) | Err(Failure::NoQuorum));
        let is_honest = promises_nothing || !self.may_be_elsewhere;
        Step::Confirm(if is_honest { result } else { Err(Failure::Unknown) })
    }
}
