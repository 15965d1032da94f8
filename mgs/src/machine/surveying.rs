//! The machine's side of a survey, and the *visitor*, which makes one without joining.

use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use super::Mgs;
use super::phases::Phase;
use crate::health::{Measurement, Patient};
use crate::message::Message;

/// How long a survey's measurements can be fetched.
const KEPT_FOR: Duration = Duration::from_secs(10);

impl Mgs {
    /// Makes a station that has not sent anything yet a visitor. It sends only probes, so no view
    /// ever holds it and no check starts for it.
    pub fn become_visitor(&mut self) {
        (self.is_visitor, self.wants_renewal) = (true, false);
        self.phase = Phase::Settled { ring: None, next_beacon: None };
        self.outgoing.clear();
    }

    /// Starts to measure the paths to all stations in reach, unless that is under way.
    pub fn survey(&mut self, now: Time) {
        if self.is_surveying() || self.has_left() {
            return;
        }
        let awake = self.clock.read(now);
        self.clinic.start_survey(awake);
        self.surveyed = None;
        if let Some(view) = &self.view {
            // Each starts behind itself, so that surveys at several stations do not meet at one.
            let sides = view.seats.split(|it| it.incarnation == self.settings.incarnation);
            for seat in sides.rev().flatten() {
                let name = view.name_of(seat).to_owned();
                if let Some(address) = self.peers.get(&seat.incarnation).and_then(|it| it.address) {
                    let patient = Patient { name, mtu: view.mtu, company: 1 };
                    self.clinic.enlist(seat.incarnation, patient, address, awake);
                }
            }
        }
        for lost in self.lost.values() {
            if let Some(address) = lost.address {
                self.clinic.enlist(lost.station, lost.patient.clone(), address, awake);
            }
        }
        self.take_turn(now);
    }

    /// Whether a survey is under way.
    pub fn is_surveying(&self) -> bool {
        self.clinic.is_surveying()
    }

    /// What the last survey found, for some seconds after its end.
    pub fn measurements(&self) -> Option<&[Measurement]> {
        self.surveyed.as_ref().map(|(measurements, _)| &measurements[..])
    }

    /// The name of a station at this address that the last survey measured.
    pub fn surveyed_at(&self, address: Address) -> Option<&str> {
        Some(&self.measurements()?.iter().find(|it| it.address == address)?.station)
    }

    pub(super) fn enlist_sender(
        &mut self,
        now: Time,
        source: Incarnation,
        address: Address,
        message: &Message,
    ) {
        if let Some(sender) = message.sender().filter(|_| self.is_surveying()) {
            self.clinic.enlist(source, sender.clone(), address, now);
        }
    }

    pub(super) fn advance_survey(&mut self, now: Time) {
        self.surveyed.take_if(|(_, until)| now >= *until);
        if let Some(measurements) =
            self.clinic.advance_survey(|it| !self.departed.contains(&it), now)
        {
            self.surveyed = Some((measurements, now + KEPT_FOR));
        }
    }
}
