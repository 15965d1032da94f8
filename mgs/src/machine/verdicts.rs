//! What follows from a check besides its view: who must wait, who is examined, and who is named.

use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation, MAX_STATIONS};
use xamp_lse::Time;

use super::{Destination, Event, Mgs, SPOKESMEN};
use crate::StationView;
use crate::check::{Check, Heard};
use crate::clique::Candidate;
use crate::health::{EXAM_TIME, Finding, Patient, Symptom, misfit, odd_settings};
use crate::message::Message;
use crate::pace::Pace;

const THOROUGH_CHECK_INTERVAL: Duration = Duration::from_secs(2);

/// An absent station that did not say goodbye.
#[derive(Clone, Debug)]
pub(super) struct Lost {
    pub(super) station: Incarnation,
    pub(super) address: Option<Address>,
    pub(super) patient: Patient,
    at: Time,
    is_examined: bool,
}

impl Mgs {
    /// Takes note of who has failed. `peers` are still those of `previous`.
    pub(super) fn judge_losses(&mut self, now: Time, previous: &StationView, view: &StationView) {
        let gone = || previous.seats.iter().filter(|seat| view.rank_of(seat.incarnation).is_none());
        let is_coordinator = view.seats[0].incarnation == self.settings.incarnation;
        let company = gone().count();
        self.futile_check_at =
            (company == 0 && previous.seats.len() == view.seats.len()).then_some(now);
        // A station that has lost most of the others is more likely the sick one.
        let blames = 2 * company <= previous.seats.len();
        for seat in gone().filter(|seat| !self.departed.contains(&seat.incarnation)) {
            let (station, name) = (seat.incarnation, previous.name_of(seat));
            let wait = if blames { self.strikes.add(name, now) } else { Duration::ZERO };
            if !wait.is_zero() {
                self.counters.stations_held_back += 1;
                let finding = Finding::new(name, Symptom::Flapping, wait.as_millis() as u32);
                if is_coordinator {
                    self.board.remember(finding, now + wait + Pace::LONGEST_WAIT);
                }
            }
            let patient = Patient { name: name.to_owned(), mtu: previous.mtu, company };
            let address = self.peers.get(&station).and_then(|peer| peer.address);
            self.lost.insert(
                name.to_owned(),
                Lost { station, address, patient, at: now, is_examined: false },
            );
        }
        // One that comes back to a larger view cannot tell who left it cleanly meanwhile.
        let comes_back = previous.rank_of(view.seats[0].incarnation).is_none()
            && 2 * previous.seats.len() <= view.seats.len();
        // Those that are back before they could be named still owe the operator a word.
        for (name, lost) in self.lost.iter().filter(|_| !comes_back && is_coordinator) {
            let was_sick_side = lost.patient.company <= previous.seats.len();
            if was_sick_side && view.rank_of(lost.station).is_some() && now < lost.at + EXAM_TIME {
                self.board
                    .remember(Finding::new(name, Symptom::Outage, 0), now + Pace::LONGEST_WAIT);
            }
        }
        self.lost.retain(|name, _| !comes_back && view.absent().any(|(_, absent)| absent == name));

        let is_new =
            |station| view.rank_of(station).is_some() && previous.rank_of(station).is_none();
        self.clinic.dismiss(|it| {
            is_new(it)
                || view.mtu != previous.mtu
                || !(is_coordinator || view.rank_of(it).is_some())
        });
        let new: Vec<_> = view
            .seats
            .iter()
            .filter(|it| is_new(it.incarnation))
            .map(|it| view.name_of(it))
            .collect();
        let is_overtaken = |it: &Finding| {
            let mut ends = it.other.iter().chain([&it.station]);
            (it.symptom.is_of_a_link()
                || matches!(it.symptom, Symptom::TableFull | Symptom::OtherVersion))
                && ends.any(|it| new.contains(&&**it))
        };
        self.board.forget(is_overtaken);
        self.board.unpost(is_overtaken);
    }

    pub(super) fn judge_check(&mut self, now: Time, check: &Check, view: &StationView) {
        view.seats.iter().for_each(|seat| self.quarantine.release(seat.incarnation));
        if check.mine.thorough {
            self.next_thorough_check = now + THOROUGH_CHECK_INTERVAL;
        }
        let mut seated = check.candidates();
        seated.retain(|candidate| view.rank_of(candidate.incarnation).is_some());
        seated.sort_by_key(|candidate| view.rank_of(candidate.incarnation));
        let is_coordinator = view.seats[0].incarnation == self.settings.incarnation;

        // One that a whole view left out merely came late, and is welcome at once.
        for (&station, heard) in &check.heard {
            if !view.whole && view.rank_of(station).is_none() {
                self.judge_outsider(now, station, heard, &seated, check, view);
            }
        }
        let is_unheard =
            |station| view.rank_of(station).is_none() && !check.heard.contains_key(&station);
        if let Some(invited) = check.invited.as_ref().filter(|it| is_unheard(it.station)) {
            self.quarantine.put_off(invited.station, Duration::ZERO, now);
            if is_coordinator {
                self.examine_outsider(
                    invited.station,
                    invited.patient.clone(),
                    invited.address,
                    now,
                );
            }
        }
        for (name, lost) in self.lost.iter_mut().filter(|_| is_coordinator) {
            if is_unheard(lost.station) && seated.iter().any(|it| it.hello.hears(lost.station)) {
                let finding =
                    Finding::new(name, Symptom::Unreachable, 0).toward(&self.settings.name);
                self.board.suspect(finding, now);
            }
            if let Some(address) =
                lost.address.filter(|_| !std::mem::replace(&mut lost.is_examined, true))
            {
                self.clinic.examine(lost.station, lost.patient.clone(), address, now);
            }
        }
        // A neighbour that was silent, and yet answers a check, has a link worth a look.
        let suspect = check.ring.as_ref().and_then(|ring| ring.suspected());
        suspect.into_iter().for_each(|suspect| self.examine_member(suspect, now));

        self.board.set_silent(self.lost.iter().map(|(name, lost)| (&**name, lost.at)), now);
        self.board.set_evident(odd_settings(&seated, view));
    }

    /// One that was lost may not know it yet, and still count those whom it has lost.
    fn examine_outsider(
        &mut self,
        station: Incarnation,
        mut patient: Patient,
        address: Address,
        now: Time,
    ) {
        if let Some(lost) = self.lost.get(&patient.name).filter(|lost| lost.station == station) {
            patient.company = patient.company.min(lost.patient.company);
        }
        self.clinic.examine(station, patient, address, now);
    }

    /// A station was heard, but not seated.
    fn judge_outsider(
        &mut self,
        now: Time,
        station: Incarnation,
        Heard { hello, address, .. }: &Heard,
        seated: &[Candidate<'_>],
        check: &Check,
        view: &StationView,
    ) {
        let (name, rank) = (&hello.name, view.rank_of(self.settings.incarnation));
        self.counters.stations_left_out += 1;
        if view.names().any(|seated| seated == name) {
            // Its namesake accepted this view. It is no restart if it ran before that was proposed.
            let ran_before = rank == Some(0)
                || check.caller == Some(station)
                || check.invited.as_ref().is_some_and(|it| it.station == station);
            if ran_before && rank < Some(SPOKESMEN) {
                self.send(
                    Destination::Everybody,
                    &Message::NameInUse { clone: station, weight: view.weight() },
                );
                self.events.push_back(Event::Warning(format!(
                    "a second station named {name} runs at {address}, and is told to exit; give each its own name"
                )));
            }
            return self.quarantine.put_off(station, self.pace.suspect_after, now);
        }
        if self.strikes.bars(name, now) {
            return;
        }
        self.quarantine.put_off(station, 4 * self.pace.suspect_after, now);
        if rank != Some(0) {
            return;
        }
        let is_full = view.table.len() == MAX_STATIONS && !view.table.values().any(|it| it == name);
        if is_full {
            let until = now + 2 * Pace::LONGEST_WAIT;
            return self.board.remember(Finding::new(name, Symptom::TableFull, 0), until);
        }
        let finding = seated.iter().find_map(|member| misfit(station, hello, member));
        // The smaller side of a split takes the others' word for which of them is sick.
        if let Some(finding) = finding.filter(|_| 2 * view.seats.len() > check.heard.len()) {
            self.board.suspect(finding, now);
        }
        let company = hello.place.map_or(1, |place| place.size);
        self.examine_outsider(
            station,
            Patient { name: name.clone(), mtu: hello.mtu, company },
            *address,
            now,
        );
    }
}
