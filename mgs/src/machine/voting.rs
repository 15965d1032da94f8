//! The phase between a proposal and its commit.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Time};

use super::phases::Phase;
use super::{Destination, Event, Mgs, Peer, SPOKESMEN};
use crate::check::Check;
use crate::hello::{Configured, Hello, Tag};
use crate::message::{Message, Part};
use crate::pace::Pace;
use crate::ring::Ring;
use crate::{Ballot, Seat, StationView, proposal};

/// A proposal that this station has accepted. It is the proposer if `rank` is 0.
#[derive(Clone, Debug)]
pub(super) struct Vote {
    pub(super) check: Check,
    view: StationView,
    rank: usize,
    /// The proposer waits for all who have yet to accept, and the others for the proposer.
    awaited: BTreeSet<Incarnation>,
    tries: usize,
    repeat_at: Time,
    give_up_at: Time,
}

impl Vote {
    pub(super) fn deadline(&self) -> Time {
        self.repeat_at.min(self.give_up_at)
    }

    /// Whether a hello shows that a seated station has started afresh. Only the proposer knows
    /// whether that one had accepted; any other must join it, or be taken for silent.
    pub(super) fn is_doomed_by(&self, source: Incarnation, hello: &Hello) -> bool {
        let seat = self.view.seats.iter().find(|seat| seat.incarnation == source);
        (self.rank > 0 || self.awaited.contains(&source))
            && seat.is_some_and(|seat| hello.attempt > seat.attempt)
    }
}

impl Mgs {
    pub(super) fn receive_proposal(
        &mut self,
        now: Time,
        source: Incarnation,
        part: Part,
    ) -> Result<(), Malformed> {
        if let Phase::Checking(check) = &mut self.phase
            && part.epoch > self.promised
            && let Some(view) = check.proposals.add(source, part)?
            && let Some(rank) = view.rank_of(self.settings.incarnation)
            && view.seats[rank].attempt == check.mine.attempt
            && check.is_worth_accepting(&view, now)
        {
            if view.id != view.ballot
                && self.view.as_ref().is_none_or(|it| it.id != view.id || !view.is_like(it))
            {
                return Err(Malformed("a view differs from the one whose id it keeps"));
            }
            if !self.settings.wire_versions.contains(view.wire_version) {
                return Err(Malformed("a view has a wire version that one of its stations lacks"));
            }
            self.vote(now, view, rank);
        }
        Ok(())
    }

    pub(super) fn receive_accept(&mut self, source: Incarnation, ballot: Ballot) {
        let me = self.settings.incarnation;
        let speaks_for =
            |view: &Arc<StationView>| view.ballot == ballot && view.rank_of(me) < Some(SPOKESMEN);
        match &mut self.phase {
            Phase::Voting(vote) if vote.view.ballot == ballot && vote.rank == 0 => {
                vote.awaited.remove(&source);
            }
            _ if self.view.as_ref().is_some_and(speaks_for) => {
                self.send(Destination::Everybody, &Message::Commit(ballot));
            }
            _ => {}
        }
    }

    pub(super) fn vote(&mut self, now: Time, view: StationView, rank: usize) {
        let Phase::Checking(check) = mem::replace(&mut self.phase, Phase::Left) else { return };
        self.promised = view.ballot.epoch;
        if self.view.is_none() {
            self.table = view.table.clone();
        }
        self.memory.accept(&view);
        self.weight = self.weight.max(Some(view.weight()));
        let awaited = if rank == 0 { &view.seats[1..] } else { &view.seats[..1] };
        self.phase = Phase::Voting(Box::new(Vote {
            check: *check,
            awaited: awaited.iter().map(|seat| seat.incarnation).collect(),
            view,
            rank,
            tries: 0,
            repeat_at: now,
            give_up_at: now + self.pace.suspect_after,
        }));
    }

    pub(super) fn advance_vote(&mut self, now: Time) {
        let Phase::Voting(vote) = &mut self.phase else { return };
        let (ballot, stations) = (vote.view.ballot, vote.view.seats.len());
        if vote.awaited.is_empty() {
            if stations > 1 {
                self.send(Destination::Everybody, &Message::Commit(ballot));
            }
            self.install_if_voted(now, ballot);
        } else if now >= vote.give_up_at {
            vote.check.failed_votes = vote.check.failed_votes.saturating_add(1);
            vote.check.suspects.extend(vote.awaited.iter().map(|&silent| Tag::from(silent)));
            self.start_check(now);
        } else if self.departed.iter().any(|it| vote.awaited.contains(it)) {
            self.start_check(now);
        } else if now >= vote.repeat_at {
            let tries = vote.tries;
            vote.tries += 1;
            let salt = self.settings.incarnation.0 ^ tries as u64;
            vote.repeat_at = now + self.pace.scattered_repeat(stations, salt);
            if vote.rank == 0 {
                // Each try starts with another part, in case only the head of a burst gets through.
                let mut parts = proposal::split(&vote.view);
                let first = tries % parts.len();
                parts.rotate_left(first);
                for part in parts {
                    self.send(Destination::Everybody, &Message::Propose(part));
                }
            } else {
                // Hellos prove only that multicast passes, so the repeats go that way.
                let proposer = vote.check.heard.get(&ballot.proposer).filter(|_| tries == 0);
                let to = proposer.map_or(Destination::Everybody, |it| Destination::One(it.address));
                self.send(to, &Message::Accept(ballot));
            }
        }
    }

    /// Somebody has installed `ballot`, so all accepted it. Installs it if it is this station's vote.
    pub(super) fn install_if_voted(&mut self, now: Time, ballot: Ballot) {
        match mem::replace(&mut self.phase, Phase::Left) {
            Phase::Voting(vote) if vote.view.ballot == ballot => self.install(now, *vote),
            other => self.phase = other,
        }
    }

    fn install(&mut self, now: Time, vote: Vote) {
        let Vote { check, view, rank, .. } = vote;
        self.weight = Some(view.weight());
        let view = Arc::new(view);
        let previous = self.view.replace(view.clone());
        if let Some(previous) = &previous {
            self.judge_losses(now, previous, &view);
        }
        let peer = |seat: &Seat| {
            let address = check.heard.get(&seat.incarnation).map(|heard| heard.address);
            (
                seat.incarnation,
                Peer { short_address: seat.short_address, address, needs_multicast: false },
            )
        };
        self.peers = view.seats.iter().map(peer).collect();
        self.table = view.table.clone();
        self.judge_check(now, &check, &view);
        if view.obeys_order {
            self.configured = Configured::Overruled;
        }
        self.orders.retain(|order| Some(*order) != check.mine.order);
        self.memory.learn_installed(view.ballot);
        self.phase = Phase::Settled {
            ring: Ring::new(&view, rank, self.pace, now),
            next_beacon: (rank == 0 && self.settings.mtu.is_some()).then_some(now + Pace::BEACON),
        };
        if previous.is_none_or(|previous| previous.id != view.id) {
            self.wants_renewal = false;
            self.counters.station_views += 1;
            let missed_primary = self.memory.take_missed();
            self.events.push_back(Event::View { view, rank, missed_primary });
        } else if view.is_primary() {
            // This majority has installed no other view, so none can have had any effect.
            self.memory.take_missed();
        }
    }
}
