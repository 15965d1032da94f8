//! The phase in which stations exchange hellos.

use std::mem;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use super::phases::Phase;
use super::{Destination, Mgs};
use crate::check::Check;
use crate::hello::{Hello, Marks, Place, Tag};
use crate::message::Message;
use crate::proposal;

impl Mgs {
    /// Starts a new attempt. What an unfinished one suspected, and whom it invited, carries over.
    pub(super) fn start_check(&mut self, now: Time) -> Option<&mut Check> {
        if self.is_visitor {
            return None;
        }
        self.attempts += 1;
        self.counters.station_checks += 1;
        let mut check = Check::new(self.settings.incarnation, self.first_hello(), self.pace, now);
        check.frame_bytes = self.view.iter().map(|view| view.mtu).fold(self.mtu(), usize::min);
        match &mut self.phase {
            Phase::Settled { ring, .. } => check.ring = ring.take(),
            Phase::Voting(vote) => {
                check.suspects = mem::take(&mut vote.check.suspects);
                check.invited = vote.check.invited.take();
                check.frame_bytes = check.frame_bytes.min(vote.check.frame_bytes);
                check.failed_votes = vote.check.failed_votes;
                // One may be a crash. Two suggest a link that passes just enough to be seated.
                if vote.check.mine.thorough || check.failed_votes >= 2 {
                    check.make_thorough();
                }
            }
            Phase::Checking(_) | Phase::Left => {}
        }
        let departed = self.departed.iter().copied().filter(|it| self.peers.contains_key(it));
        check.suspects.extend(departed.map(Tag::from));
        self.phase = Phase::Checking(Box::new(check));
        match &mut self.phase {
            Phase::Checking(check) => Some(check),
            _ => None,
        }
    }

    fn first_hello(&self) -> Hello {
        let place = self.view.as_ref().and_then(|view| {
            let rank = view.rank_of(self.settings.incarnation)?;
            Some(Place {
                ballot: view.ballot,
                id: view.id,
                size: view.seats.len(),
                known: view.table.len(),
                rank,
                short_address: view.seats[rank].short_address,
                primary: view.is_primary(),
                left_behind: false,
            })
        });
        Hello {
            name: self.settings.name.clone(),
            attempt: self.attempts,
            serial: 0,
            promised: self.promised,
            place,
            record: self.memory.record(),
            configured: self.configured,
            mtu: self.mtu(),
            satisfied: false,
            thorough: false,
            has_measured: false,
            renews: self.wants_renewal,
            heard: Vec::new(),
            suspects: Vec::new(),
            order: self.orders.front().copied(),
            versions: self.settings.wire_versions,
        }
    }

    /// Whether an outsider has failed too often to come back yet. A minority needs all it can get.
    pub(super) fn bars(&self, station: Incarnation, name: &str, now: Time) -> bool {
        !self.peers.contains_key(&station)
            && self.view.as_ref().is_some_and(|view| {
                let has_just_failed = || view.names().any(|seated| seated == name);
                view.is_primary()
                    && (self.strikes.bars(name, now)
                        || (!self.strikes.next_wait(name, now).is_zero() && has_just_failed()))
            })
    }

    pub(super) fn receive_hello(
        &mut self,
        now: Time,
        source: Incarnation,
        address: Address,
        hello: Hello,
    ) {
        if let Some(place) = hello.place {
            self.install_if_voted(now, place.ballot);
        }
        let is_member = self.peers.contains_key(&source);
        if is_member && self.view.as_ref().is_some_and(|view| hello.promised < view.ballot.epoch) {
            return; // It is from the check that made the present view.
        }
        let starts_check = match &self.phase {
            Phase::Settled { .. } => {
                is_member
                    || (self.quarantine.heeds_hello(source, now)
                        && !self.bars(source, &hello.name, now))
            }
            Phase::Voting(vote) => vote.is_doomed_by(source, &hello),
            Phase::Checking(_) | Phase::Left => false,
        };
        if starts_check && let Some(check) = self.start_check(now) {
            check.caller = Some(source);
        }
        let predecessor = self.predecessor_of(&hello.name, address).filter(|_| !is_member);
        let Phase::Checking(check) = &mut self.phase else { return };
        if let Some(record) = hello.record {
            record.charter.barrier.into_iter().for_each(|view| self.memory.learn_installed(view));
            self.memory.learn_installed(record.latest.view);
        }
        if !is_member
            && (self.quarantine.holds(source, now) || self.board.has_link_trouble(&hello.name))
        {
            check.make_thorough();
        }
        check.suspects.extend(predecessor.map(Tag::from));
        check.hear(source, address, hello, self.view.as_deref(), now);
    }

    /// The member that a stranger of this name and address is most likely a restart of. One at
    /// another address may be a clone, which must not cost the member any of its time to answer.
    fn predecessor_of(&self, name: &str, address: Address) -> Option<Incarnation> {
        let view = self.view.as_ref()?;
        let station = view.seats.iter().find(|seat| view.name_of(seat) == name)?.incarnation;
        (self.peers.get(&station)?.address == Some(address)).then_some(station)
    }

    pub(super) fn advance_check(&mut self, now: Time) {
        let Phase::Checking(mut check) = mem::replace(&mut self.phase, Phase::Left) else { return };
        let marks_of = |station, hello: &Hello| {
            Marks::REPLACED.when(self.memory.is_replaced(station, hello))
                | Marks::BARRED.when(self.bars(station, &hello.name, now))
        };
        check.refresh(self.view.as_deref(), &self.departed, marks_of, now);
        check.mine.record = self.memory.record();
        check.mine.satisfied |= self.settings.mtu.is_none();
        if self.wants_renewal {
            check.renew();
        }
        let draft = check.clique_to_propose(now).map(|(clique, whole)| {
            proposal::draft(&clique, self.view.as_deref(), self.table.clone(), whole)
        });
        if let Some(hello) = check.poll_hello(draft.is_some(), now) {
            let hello = Message::Hello(Box::new(hello.clone()));
            self.send_full_size(Destination::Everybody, &hello, check.frame_bytes);
        }
        self.phase = Phase::Checking(check);
        if let Some(view) = draft {
            self.vote(now, view, 0);
        }
    }
}
