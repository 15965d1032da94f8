//! The machine's side of `health`: it sends the calls, probes and findings, and acts on them.

use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::Time;

use super::phases::Phase;
use super::{Destination, Event, Mgs};
use crate::health::{Call, Finding, Patient, Step, Symptom};
use crate::message::Message;

/// How long a station says that it was not run.
const STARVED_LIFETIME: Duration = Duration::from_secs(5);

impl Mgs {
    pub(super) fn as_patient(&self) -> Patient {
        Patient { name: self.settings.name.clone(), mtu: self.mtu(), company: self.peers.len() }
    }

    pub(super) fn patrol(&mut self, now: Time) {
        let Some(view) = &self.view else { return };
        match self.patrol.step(view, self.settings.incarnation, now) {
            Some(Step::Call(Call { to, is_multicast })) => {
                let destination =
                    if is_multicast { Destination::Everybody } else { self.destination_of(to) };
                self.send_full_size(destination, &Message::Call { to, is_multicast }, view.mtu);
            }
            Some(Step::Examine(station)) => self.examine_member(station, now),
            None => {}
        }
    }

    /// Examines a second member too, which shows at which end the fault is.
    pub(super) fn examine_member(&mut self, station: Incarnation, now: Time) {
        let Some(view) = self.view.clone() else { return };
        let Some(rank) = view.rank_of(station) else { return };
        let is_named = |name: &str| self.board.has_link_trouble(name);
        if is_named(&self.settings.name) || is_named(view.name_of(&view.seats[rank])) {
            return;
        }
        let onward = view.seats[rank..].iter().chain(&view.seats[..rank]);
        for seat in onward.filter(|seat| seat.incarnation != self.settings.incarnation).take(2) {
            if let Some(address) = self.peers.get(&seat.incarnation).and_then(|peer| peer.address) {
                let patient =
                    Patient { name: view.name_of(seat).to_owned(), mtu: view.mtu, company: 1 };
                self.clinic.examine(seat.incarnation, patient, address, now);
            }
        }
    }

    pub(super) fn advance_exams(&mut self, now: Time) {
        if self.clinic.deadline().is_none_or(|deadline| now < deadline) {
            return;
        }
        let (me, is_member) = (self.as_patient(), |station| self.peers.contains_key(&station));
        let tick = self.clinic.tick(&me, is_member, &mut self.board, now);
        if let Some(probe) = tick.roll_call {
            self.send(Destination::Everybody, &Message::Probe(Box::new(probe)));
        }
        for (probe, address, mtu) in tick.probes {
            let to = if probe.is_multicast() {
                Destination::Everybody
            } else {
                Destination::One(address)
            };
            // Between members only the size that the view uses matters.
            let view = self.view.as_ref().filter(|_| self.peers.contains_key(&probe.to));
            match probe.is_full_size().then(|| view.map_or(mtu, |view| view.mtu)) {
                Some(mtu) => self.send_full_size(to, &Message::Probe(Box::new(probe)), mtu),
                None => self.send(to, &Message::Probe(Box::new(probe))),
            }
        }
        tick.cured.into_iter().for_each(|station| self.quarantine.release(station));
        let may_check =
            now >= self.next_thorough_check && matches!(self.phase, Phase::Settled { .. });
        if tick.wants_check
            && may_check
            && let Some(check) = self.start_check(now)
        {
            check.make_thorough();
        }
    }

    pub(super) fn advance_board(&mut self, now: Time) {
        let sleep = self.clock.take_longest_sleep();
        if sleep >= self.pace.suspect_after / 2 && self.settings.mtu.is_some() {
            let milliseconds = u32::try_from(sleep.as_millis()).unwrap_or(u32::MAX);
            let finding = Finding::new(&self.settings.name, Symptom::Starved, milliseconds);
            self.board.remember(finding, now + STARVED_LIFETIME);
        }
        if let Some(news) = self.board.refresh(&self.settings.name, now) {
            let line = |it: &Finding| {
                Event::Warning(format!("{}: {}", it.symptom.word(), it.trouble().detail))
            };
            self.events.extend(news.iter().map(line));
            self.choose_routes();
        }
        if let Some(findings) = self.board.poll_post(now).filter(|_| !self.is_visitor) {
            self.send(Destination::Everybody, &Message::Findings(findings));
        }
    }

    fn choose_routes(&mut self) {
        let lacks_unicast = |name: &str| {
            self.board
                .shown()
                .iter()
                .any(|it| it.symptom == Symptom::NoUnicast && it.station == name)
        };
        let is_own = lacks_unicast(&self.settings.name);
        for peer in self.peers.values_mut() {
            peer.needs_multicast =
                is_own || self.table.get(&peer.short_address).is_some_and(|it| lacks_unicast(it));
        }
    }
}
