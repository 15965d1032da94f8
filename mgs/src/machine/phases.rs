//! The transitions: settled, checking, then proposing or having accepted, and settled again.
//! Every `now` here is in the time of the awake clock.

use std::collections::BTreeSet;
use std::mem;
use std::sync::Arc;

use xamp_abstract_net::{Address, Envelope, Incarnation, MAX_STATIONS, Mask};
use xamp_lse::{Malformed, Time, earliest};

use super::{Destination, Event, Mgs, Peer};
use crate::check::Check;
use crate::message::{Hello, Message, Part, Place, Tag};
use crate::pace::Pace;
use crate::ring::{Duty, Ring};
use crate::{Ballot, Seat, StationView, proposal};

#[derive(Clone, Debug)]
pub(super) enum Phase {
    Settled { ring: Option<Ring>, next_beacon: Option<Time> },
    Checking(Box<Check>),
    Voting(Box<Vote>),
    Left,
}

/// A proposal that this station has accepted. It is the proposer if `rank` is 0.
#[derive(Clone, Debug)]
pub(super) struct Vote {
    check: Check,
    view: StationView,
    rank: usize,
    /// At the proposer, the stations that have yet to accept.
    awaited: BTreeSet<Incarnation>,
    has_spoken: bool,
    repeat_at: Time,
    give_up_at: Time,
}

impl Mgs {
    pub(super) fn receive(
        &mut self,
        now: Time,
        source: Incarnation,
        address: Address,
        message: Message,
    ) -> Result<(), Malformed> {
        if let (Message::Propose(_) | Message::Accept(_), Phase::Checking(check)) =
            (&message, &mut self.phase)
        {
            check.hear_voting(source, now);
        }
        match message {
            Message::Heartbeat { view, answer } => {
                self.install_if_voted(now, view);
                if self.peers.contains_key(&source) {
                    self.answer_ping(address, answer);
                    self.meet(now, source, view, self.mtu());
                }
            }
            Message::Beacon { view, mtu } => {
                self.install_if_voted(now, view);
                self.meet(now, source, view, mtu);
            }
            Message::Hello(hello) => self.receive_hello(now, source, address, *hello),
            Message::Propose(part) => self.receive_proposal(now, source, part)?,
            Message::Accept(ballot) => match &mut self.phase {
                Phase::Voting(vote) if vote.view.id == ballot => drop(vote.awaited.remove(&source)),
                _ if self.view.as_ref().is_some_and(|view| view.id == ballot) => {
                    self.send(Destination::Everybody, &Message::Commit(ballot));
                }
                _ => {}
            },
            Message::Commit(ballot) => self.install_if_voted(now, ballot),
            Message::Goodbye => {
                if self.departed.len() == MAX_STATIONS {
                    self.departed.remove(0);
                }
                self.departed.push(source);
            }
        }
        Ok(())
    }

    fn answer_ping(&mut self, address: Address, wanted: bool) {
        if let Some(view) = self.view.as_ref().filter(|_| wanted) {
            let heartbeat = Message::Heartbeat { view: view.id, answer: false };
            self.send(Destination::One(address), &heartbeat);
        }
    }

    /// Starts a check if `source` is a stranger, or a member that has gone on to a later view.
    fn meet(&mut self, now: Time, source: Incarnation, theirs: Ballot, mtu: usize) {
        let (Phase::Settled { .. }, Some(view)) = (&self.phase, &self.view) else { return };
        let worth_a_check = match self.peers.contains_key(&source) {
            true => theirs > view.id,
            false => self.quarantine.heeds_beacon(source, now),
        };
        if worth_a_check {
            self.start_check(now, None, Some((source, mtu)));
        }
    }

    fn receive_hello(&mut self, now: Time, source: Incarnation, address: Address, hello: Hello) {
        if let Some(place) = hello.place {
            self.install_if_voted(now, place.view);
        }
        let is_member = self.peers.contains_key(&source);
        let epoch = self.view.as_ref().map_or(0, |view| view.id.epoch);
        if is_member && hello.promised < epoch {
            return; // It is from the check that made the present view.
        }
        let starts_check = match &self.phase {
            Phase::Settled { .. } => is_member || self.quarantine.heeds_hello(source, now),
            Phase::Voting(vote) => vote.is_doomed_by(source, &hello),
            Phase::Checking(_) | Phase::Left => false,
        };
        if starts_check {
            self.start_check(now, None, None);
        }
        if let Phase::Checking(check) = &mut self.phase {
            if let Some(primary) = hello.latest_primary {
                self.memory.learn_installed(primary.view);
            }
            check.hear(source, address, hello, self.view.as_deref(), now);
        }
    }

    fn receive_proposal(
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
            self.vote(now, view, rank);
        }
        Ok(())
    }

    /// Starts a new attempt. What an unfinished one suspected, and whom it invited, carries over.
    pub(super) fn start_check(
        &mut self,
        now: Time,
        suspect: Option<Incarnation>,
        invited: Option<(Incarnation, usize)>,
    ) {
        self.attempts += 1;
        self.counters.station_checks += 1;
        let me = self.settings.incarnation;
        let place = self.view.as_ref().and_then(|view| {
            let rank = view.rank_of(me)?;
            Some(Place {
                view: view.id,
                size: view.seats.len(),
                rank,
                short_address: view.seats[rank].short_address,
                primary: view.is_primary(),
                left_behind: false,
            })
        });
        let hello = Hello {
            name: self.settings.name.clone(),
            attempt: self.attempts,
            promised: self.promised,
            place,
            latest_primary: self.memory.latest(),
            expect: self.settings.expect,
            mtu: self.mtu(),
            satisfied: false,
            heard: Vec::new(),
            suspects: Vec::new(),
            replaced: Vec::new(),
            delete: self.deletes.first().cloned(),
        };
        let mtus = self.view.iter().map(|view| view.mtu).chain(invited.map(|(_, mtu)| mtu));
        let mut check = Check::new(me, hello, mtus.fold(self.mtu(), usize::min), self.pace, now);
        check.invited = invited.map(|(station, _)| station);
        if let Phase::Settled { ring, .. } = &mut self.phase {
            check.ring = ring.take();
        }
        if let Phase::Voting(vote) = &mut self.phase {
            check.suspects = mem::take(&mut vote.check.suspects);
            check.invited = vote.check.invited;
            check.frame_bytes = vote.check.frame_bytes;
        }
        let departed = self.departed.iter().copied().filter(|it| self.peers.contains_key(it));
        check.suspects.extend(departed.chain(suspect).map(Tag::from));
        self.phase = Phase::Checking(Box::new(check));
    }

    /// Does what is due, and returns when more will be.
    pub(super) fn advance(&mut self, now: Time) -> Option<Time> {
        if let Phase::Settled { .. } = self.phase {
            self.advance_settled(now);
        }
        if let Phase::Checking(_) = self.phase {
            self.advance_check(now);
        }
        let was_voting = matches!(self.phase, Phase::Voting(_));
        if was_voting {
            self.advance_vote(now);
        }
        match &self.phase {
            Phase::Voting(vote) => Some(vote.repeat_at.min(vote.give_up_at)),
            // The phase that the vote ended in has not had its turn.
            _ if was_voting => Some(now),
            Phase::Settled { ring, next_beacon } => {
                earliest(ring.as_ref().map(Ring::deadline), *next_beacon)
            }
            Phase::Checking(check) => Some(check.deadline(now)),
            Phase::Left => None,
        }
    }

    fn advance_settled(&mut self, now: Time) {
        let Some(view) = self.view.as_ref().map(|view| view.id) else { return };
        if !self.deletes.is_empty() || self.departed.iter().any(|it| self.peers.contains_key(it)) {
            return self.start_check(now, None, None);
        }
        if let Phase::Settled { next_beacon: Some(next_beacon), .. } = &mut self.phase
            && now >= *next_beacon
        {
            *next_beacon = now + Pace::BEACON;
            self.send(Destination::Everybody, &Message::Beacon { view, mtu: self.mtu() });
        }
        while let Phase::Settled { ring: Some(ring), .. } = &mut self.phase
            && let Some(duty) = ring.poll(now)
        {
            let (station, answer) = match duty {
                Duty::Heartbeat(watcher) => (watcher, false),
                Duty::Ping(watched) => (watched, true),
                Duty::Suspect(watched) => {
                    self.counters.station_suspicions += 1;
                    return self.start_check(now, Some(watched), None);
                }
            };
            let to = self.address_of(station).map_or(Destination::Everybody, Destination::One);
            self.send(to, &Message::Heartbeat { view, answer });
        }
    }

    fn advance_check(&mut self, now: Time) {
        let Phase::Checking(check) = &mut self.phase else { return };
        check.refresh(self.view.as_deref(), &self.departed, &self.memory, now);
        check.mine.satisfied |= self.settings.mtu.is_none();
        let draft = (check.clique_to_propose(now))
            .map(|(clique, whole)| proposal::draft(&clique, self.table.clone(), whole));
        let padded_bytes = check.frame_bytes - (Envelope::MAX_BYTES - size_of::<Mask>());
        if let Some(hello) = check.poll_hello(now) {
            let mut body = Message::Hello(Box::new(hello.clone())).encode();
            body.resize(padded_bytes, 0);
            self.send_bytes(Destination::Everybody, body);
        }
        if let Some(view) = draft {
            self.vote(now, view, 0);
        }
    }

    fn vote(&mut self, now: Time, view: StationView, rank: usize) {
        let Phase::Checking(check) = mem::replace(&mut self.phase, Phase::Left) else { return };
        self.promised = view.id.epoch;
        if self.view.is_none() {
            self.table = view.table.clone();
        }
        if let Some(lineage) = view.lineage {
            self.memory.accept(view.id, lineage);
            self.memory.witness(&view);
        }
        self.phase = Phase::Voting(Box::new(Vote {
            check: *check,
            awaited: view.seats[1..].iter().map(|seat| seat.incarnation).collect(),
            view,
            rank,
            has_spoken: false,
            repeat_at: now,
            give_up_at: now + self.pace.suspect_after,
        }));
    }

    fn advance_vote(&mut self, now: Time) {
        let Phase::Voting(vote) = &mut self.phase else { return };
        let ballot = vote.view.id;
        let awaited = match vote.rank {
            0 => vote.awaited.clone(),
            _ => BTreeSet::from([ballot.proposer]),
        };
        if awaited.is_empty() {
            if vote.view.seats.len() > 1 {
                self.send(Destination::Everybody, &Message::Commit(ballot));
            }
            self.install_if_voted(now, ballot);
        } else if now >= vote.give_up_at || self.departed.iter().any(|it| awaited.contains(it)) {
            let silent = awaited.into_iter().filter(|_| now >= vote.give_up_at);
            vote.check.suspects.extend(silent.map(Tag::from));
            self.start_check(now, None, None);
        } else if now >= vote.repeat_at {
            let is_first = !mem::replace(&mut vote.has_spoken, true);
            vote.repeat_at = now + self.pace.repeat();
            if vote.rank == 0 {
                for part in proposal::split(&vote.view) {
                    self.send(Destination::Everybody, &Message::Propose(part));
                }
            } else {
                // Hellos prove only that multicast passes, so the repeats go that way.
                let proposer = vote.check.heard.get(&ballot.proposer).filter(|_| is_first);
                let to = proposer.map_or(Destination::Everybody, |it| Destination::One(it.address));
                self.send(to, &Message::Accept(ballot));
            }
        }
    }

    /// Somebody has installed `ballot`, so all accepted it. Installs it if it is this station's vote.
    fn install_if_voted(&mut self, now: Time, ballot: Ballot) {
        match mem::replace(&mut self.phase, Phase::Left) {
            Phase::Voting(vote) if vote.view.id == ballot => self.install(now, *vote),
            other => self.phase = other,
        }
    }

    fn install(&mut self, now: Time, vote: Vote) {
        let Vote { check, view, rank, .. } = vote;
        let peer = |seat: &Seat| {
            let address = check.heard.get(&seat.incarnation).map(|heard| heard.address);
            (seat.incarnation, Peer { short_address: seat.short_address, address })
        };
        self.peers = view.seats.iter().map(peer).collect();
        self.table = view.table.clone();
        self.judge_outsiders(now, &check, &view);
        self.judge_expect(&view);
        self.deletes.retain(|name| view.absent().any(|(_, absent)| absent == name));
        self.memory.learn_installed(view.id);
        self.counters.station_views += 1;
        self.phase = Phase::Settled {
            ring: Ring::new(&view, rank, self.pace, now),
            next_beacon: (rank == 0 && self.settings.mtu.is_some()).then_some(now + Pace::BEACON),
        };
        let view = Arc::new(view);
        self.view = Some(view.clone());
        self.events.push_back(Event::View {
            view,
            rank,
            missed_primary: self.memory.take_missed(),
        });
    }
}

impl Vote {
    /// Whether a hello shows that the station that this one waits for has started afresh.
    fn is_doomed_by(&self, source: Incarnation, hello: &Hello) -> bool {
        let awaited = match self.rank {
            0 => self.awaited.contains(&source),
            _ => source == self.view.id.proposer,
        };
        let seat = self.view.seats.iter().find(|seat| seat.incarnation == source);
        awaited && seat.is_some_and(|seat| hello.attempt > seat.attempt)
    }
}
