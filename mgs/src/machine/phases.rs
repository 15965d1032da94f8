//! The phases: settled, `checking`, then `voting`, and settled again. This module routes frames
//! and timeouts to them, and runs the settled one. Every `now` here is in the awake clock's time.

use xamp_abstract_net::{Address, Incarnation, MAX_STATIONS};
use xamp_lse::{Malformed, Time, earliest};

use super::voting::Vote;
use super::{Destination, Event, Mgs};
use crate::Ballot;
use crate::check::{Check, Invited};
use crate::health::{Finding, Symptom};
use crate::message::{Message, Weight};
use crate::pace::Pace;
use crate::ring::{Duty, Ring};

#[derive(Clone, Debug)]
pub(super) enum Phase {
    Settled { ring: Option<Ring>, next_beacon: Option<Time> },
    Checking(Box<Check>),
    Voting(Box<Vote>),
    Left,
}

impl Mgs {
    pub(super) fn receive(
        &mut self,
        now: Time,
        source: Incarnation,
        address: Address,
        message: Message,
    ) -> Result<(), Malformed> {
        // To the protocol the two are then as if partitioned, and neither disturbs the other's view.
        if let Some((name, theirs)) = message.introduction()
            && !theirs.overlaps(self.settings.wire_versions)
        {
            self.counters.station_frames_incompatible += 1;
            let finding = Finding::of_versions(name, theirs, self.settings.wire_versions);
            self.board.remember_verdict(finding.toward(&self.settings.name), now);
            return Ok(());
        }
        if let (Message::Propose(_) | Message::Accept(_), Phase::Checking(check)) =
            (&message, &mut self.phase)
        {
            check.hear_voting(source, now);
        }
        self.enlist_sender(now, source, address, &message);
        if self.is_visitor && !matches!(message, Message::Probe(_) | Message::Goodbye) {
            return Ok(());
        }
        let (me, is_member) = (self.settings.incarnation, self.peers.contains_key(&source));
        match message {
            Message::Heartbeat { view, answer } => {
                self.install_if_voted(now, view);
                if self.peers.contains_key(&source) {
                    self.answer_ping(source, answer);
                    if let Phase::Settled { ring: Some(ring), .. } = &mut self.phase
                        && ring.hear_heartbeat(source, now)
                    {
                        self.patrol.doubt(source);
                    }
                    if self.is_settled_before(view) {
                        self.start_check(now);
                    }
                }
            }
            Message::Beacon { view, sender, .. } => {
                self.install_if_voted(now, view);
                self.meet(now, view, Invited { station: source, patient: sender, address });
            }
            Message::Hello(hello) => self.receive_hello(now, source, address, *hello),
            Message::Propose(part) => self.receive_proposal(now, source, part)?,
            Message::Accept(ballot) => self.receive_accept(source, ballot),
            Message::Commit(ballot) => self.install_if_voted(now, ballot),
            Message::Goodbye => {
                if self.departed.len() == MAX_STATIONS {
                    self.departed.remove(0);
                }
                self.departed.push(source);
            }
            Message::NameInUse { clone, weight } if clone == me => self.yield_name(weight),
            Message::Call { to, is_multicast } if to == me && is_member => {
                let back =
                    if is_multicast { Destination::Everybody } else { Destination::One(address) };
                self.send(back, &Message::Echo { to: source });
            }
            Message::Echo { to } if to == me => self.patrol.hear_echo(source),
            // A member needs no roll call to know of this station.
            Message::Probe(probe) if probe.is_roll_call() && self.peers.contains_key(&source) => {}
            Message::Probe(probe) if probe.is_for(me) => {
                self.clinic.hear_probe(source, address, *probe, now)
            }
            Message::Findings(mut findings) => {
                // An outsider's view of others is coloured by its own fault.
                let is_credible = |station: &str| {
                    station == self.settings.name
                        || self.lost.get(station).is_some_and(|lost| lost.station == source)
                };
                // Of two that differ in version, each names the other, which is enough.
                let is_news = |finding: &Finding| finding.symptom != Symptom::OtherVersion;
                findings.retain(|it| is_member || (is_credible(&it.station) && is_news(it)));
                self.board.take_post(source, findings, now);
            }
            Message::NameInUse { .. }
            | Message::Call { .. }
            | Message::Echo { .. }
            | Message::Probe(_)
            | Message::Unknown(_) => {}
        }
        Ok(())
    }

    fn answer_ping(&mut self, source: Incarnation, wanted: bool) {
        if let Some(view) = self.view.as_ref().filter(|_| wanted) {
            let heartbeat = Message::Heartbeat { view: view.ballot, answer: false };
            self.send(self.destination_of(source), &heartbeat);
        }
    }

    fn is_settled_before(&self, ballot: Ballot) -> bool {
        matches!(self.phase, Phase::Settled { .. })
            && self.view.as_ref().is_some_and(|view| ballot > view.ballot)
    }

    /// Starts a check for the beacon of a stranger, or of a member that has gone on to a later view.
    fn meet(&mut self, now: Time, theirs: Ballot, sender: Invited) {
        let worth_a_check = match self.peers.contains_key(&sender.station) {
            true => self.is_settled_before(theirs),
            false => {
                matches!(self.phase, Phase::Settled { .. })
                    && self.quarantine.heeds_beacon(sender.station, now)
                    && !self.bars(sender.station, &sender.patient.name, now)
            }
        };
        if worth_a_check && let Some(check) = self.start_check(now) {
            check.frame_bytes = check.frame_bytes.min(sender.patient.mtu);
            check.invited = Some(sender);
        }
    }

    /// Of two stations of one name that are both told to go, only one does.
    fn yield_name(&mut self, theirs: Weight) {
        if Some(theirs) > self.weight {
            self.leave();
            self.events.push_back(Event::NameInUse);
        }
    }

    /// Does what is due, and returns when more will be.
    pub(super) fn advance(&mut self, now: Time) -> Option<Time> {
        if self.has_left() {
            return None;
        }
        self.advance_exams(now);
        self.advance_survey(now);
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
        self.advance_board(now);
        let phase = match &self.phase {
            Phase::Voting(vote) => Some(vote.deadline()),
            // The phase that the vote ended in has not had its turn.
            _ if was_voting => Some(now),
            Phase::Settled { ring, next_beacon } => {
                earliest(ring.as_ref().map(Ring::deadline), *next_beacon)
            }
            Phase::Checking(check) => Some(check.deadline(now)),
            Phase::Left => None,
        };
        [self.clinic.deadline(), self.board.deadline()].into_iter().fold(phase, earliest)
    }

    fn advance_settled(&mut self, now: Time) {
        let has_departures = self.departed.iter().any(|it| self.peers.contains_key(it));
        if self.wants_renewal || self.has_orders() || has_departures {
            self.start_check(now);
        }
        let Some(view) = self.view.as_ref().map(|view| view.ballot) else { return };
        if let Phase::Settled { next_beacon: Some(next_beacon), .. } = &mut self.phase
            // One that is nearly due saves a wake-up by going now.
            && now + Pace::BEACON / 4 >= *next_beacon
        {
            *next_beacon = now + Pace::BEACON;
            let (sender, versions) = (self.as_patient(), self.settings.wire_versions);
            self.send(Destination::Everybody, &Message::Beacon { view, sender, versions });
        }
        while let Phase::Settled { ring: Some(ring), .. } = &mut self.phase
            && let Some(duty) = ring.poll(now)
        {
            let (station, answer) = match duty {
                Duty::Heartbeat(watcher) => {
                    self.patrol(now);
                    (watcher, false)
                }
                Duty::Ping(watched) => (watched, true),
                // The check takes over the ring, and so its suspect.
                Duty::Suspect => {
                    self.counters.station_suspicions += 1;
                    self.start_check(now);
                    return;
                }
            };
            self.send(self.destination_of(station), &Message::Heartbeat { view, answer });
        }
    }
}
