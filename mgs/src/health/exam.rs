//! Finds out what is wrong with the link to one station.
//!
//! Both ends send numbered probes, in turn small and full-size, unicast and multicast. Each probe
//! says which of the other end's have arrived, so any one that gets through tells about both ways.

use xamp_abstract_net::{Address, Incarnation, MAX_STATIONS};
use xamp_lse::{Malformed, Put, Reader};

use super::finding::Symptom;
use super::survey::{Measurement, arrivals};
use crate::reception::Reception;
use crate::view::read_mtu;

/// Probes that are needed for a verdict: six of each kind.
const ENOUGH_PROBES: u32 = 24;
/// Ticks after which what has not come is taken not to be coming.
const PATIENCE_TICKS: u32 = 32;
/// Less loss than this is not worth a word.
const LOSSY_PERCENT: u32 = 12;

/// The recipient of a roll call.
const ANYBODY: Incarnation = Incarnation(0);

const MULTICAST: u64 = 1;
const FULL_SIZE: u64 = 2;
const KINDS: u64 = 4;

/// A station, as much of it as an exam needs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Patient {
    pub(crate) name: String,
    pub(crate) mtu: usize,
    /// The number of stations in its view. The smaller side gets the blame. A probe to a station
    /// of that same view says 0, since the view may be about to split.
    pub(crate) company: usize,
}

impl Patient {
    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_name(&self.name);
        out.put_count(self.mtu);
        out.put_count(self.company);
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        let name = reader.name()?.to_owned();
        Ok(Self { name, mtu: read_mtu(reader)?, company: reader.count(MAX_STATIONS)? })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub(crate) to: Incarnation,
    pub(crate) sender: Patient,
    /// The sender wants probes back.
    leads: bool,
    /// Each series of probes has a higher one.
    series: u64,
    serial: u64,
    /// What has come of the recipient's series of this number.
    report: Option<(u64, Reception)>,
}

impl Probe {
    /// Its series is below any other, so it is never counted among an exam's.
    pub(crate) fn roll_call(sender: Patient) -> Self {
        Self { to: ANYBODY, sender, leads: true, series: 0, serial: MULTICAST, report: None }
    }

    pub(crate) fn is_for(&self, station: Incarnation) -> bool {
        self.to == station || self.is_roll_call()
    }

    pub(crate) fn is_roll_call(&self) -> bool {
        (self.to, self.series) == (ANYBODY, 0)
    }

    #[cfg(test)]
    pub(crate) fn sample(to: Incarnation, sender: Patient) -> Self {
        let mut reception = Reception::starting_with(20);
        reception.note(23);
        Self { to, sender, leads: true, series: 5, serial: 6, report: Some((7, reception)) }
    }

    pub(crate) fn is_multicast(&self) -> bool {
        self.serial & MULTICAST != 0
    }

    pub(crate) fn is_full_size(&self) -> bool {
        self.serial & FULL_SIZE != 0
    }

    pub(super) fn wants_answer(&self) -> bool {
        self.leads
    }

    pub(crate) fn put(&self, out: &mut Vec<u8>) {
        out.put_u64(self.to.0);
        self.sender.put(out);
        out.put_flag(self.leads);
        out.put_number(self.series);
        out.put_number(self.serial);
        out.put_option(self.report, |out, (series, reception)| {
            out.put_number(series);
            reception.put(out);
        });
    }

    pub(crate) fn read(reader: &mut Reader<'_>) -> Result<Self, Malformed> {
        Ok(Self {
            to: Incarnation(reader.u64()?),
            sender: Patient::read(reader)?,
            leads: reader.flag()?,
            series: reader.number()?,
            serial: reader.number()?,
            report: reader.option(|reader| Ok((reader.number()?, Reception::read(reader)?)))?,
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Sound,
    /// With the percentage, if the symptom is loss.
    Sick(Symptom, u32),
}

#[derive(Clone, Debug)]
pub(super) struct Exam {
    pub(super) patient: Patient,
    pub(super) address: Address,
    /// This end wants a verdict. Otherwise it only answers.
    pub(super) leads: bool,
    /// This end wants probes back for a survey, with no verdict.
    pub(super) is_surveyed: bool,
    pub(super) verdict: Option<Verdict>,
    pub(super) was_sick: bool,
    /// The series began when a symptom ended, so none of it is from before.
    is_second_look: bool,
    series: u64,
    serial: u64,
    inbound: Option<(u64, Reception)>,
    outbound: Option<Reception>,
    /// Ticks since any frame came, a probe, a probe with a report, and one that wants an answer.
    since_frame: u32,
    since_probe: u32,
    since_report: u32,
    since_asked: u32,
}

impl Exam {
    pub(super) fn new(patient: Patient, address: Address, series: u64) -> Self {
        Self {
            patient,
            address,
            leads: false,
            is_surveyed: false,
            verdict: None,
            was_sick: false,
            is_second_look: false,
            series,
            serial: 0,
            inbound: None,
            outbound: None,
            since_frame: PATIENCE_TICKS,
            since_probe: 0,
            since_report: 0,
            since_asked: PATIENCE_TICKS,
        }
    }

    pub(super) fn lead(&mut self, patient: Patient) {
        if !self.leads {
            // The other end may have stopped its probes, and needs time to start again.
            self.since_report = 0;
        }
        (self.leads, self.patient) = (true, patient);
    }

    pub(super) fn stop_leading(&mut self) {
        (self.leads, self.verdict, self.was_sick) = (false, None, false);
    }

    pub(super) fn is_wanted(&self) -> bool {
        self.leads || self.is_surveyed || self.since_asked < PATIENCE_TICKS
    }

    pub(super) fn measurement(&self) -> Measurement {
        Measurement {
            station: self.patient.name.clone(),
            address: self.address,
            mtu: self.patient.mtu,
            is_heard: self.since_frame < PATIENCE_TICKS,
            outbound: self.outbound.map(arrivals),
            inbound: self.inbound.filter(|(series, _)| *series > 0).map(|it| arrivals(it.1)),
        }
    }

    pub(super) fn hear_frame(&mut self, address: Address) {
        (self.address, self.since_frame) = (address, 0);
    }

    pub(super) fn hear_probe(&mut self, probe: Probe) {
        match &mut self.inbound {
            Some((series, _)) if *series > probe.series => return,
            Some((series, reception)) if *series == probe.series => reception.note(probe.serial),
            _ => self.inbound = Some((probe.series, Reception::starting_with(probe.serial))),
        }
        let company =
            Some(probe.sender.company).filter(|&it| it > 0).unwrap_or(self.patient.company);
        self.patient = Patient { company, ..probe.sender };
        (self.since_frame, self.since_probe) = (0, 0);
        if probe.leads {
            self.since_asked = 0;
        }
        if let Some((_, reception)) = probe.report.filter(|(series, _)| *series == self.series) {
            (self.outbound, self.since_report) = (Some(reception), 0);
        }
    }

    /// Judges what has come, and returns the next probe. `next_series` numbers a new series.
    pub(super) fn tick(&mut self, to: Incarnation, me: Patient, next_series: &mut u64) -> Probe {
        for since in [
            &mut self.since_frame,
            &mut self.since_probe,
            &mut self.since_report,
            &mut self.since_asked,
        ] {
            *since = since.saturating_add(1);
        }
        self.inbound.take_if(|_| self.since_probe >= PATIENCE_TICKS);
        self.outbound.take_if(|_| self.since_report >= PATIENCE_TICKS);
        if let Some(verdict) = self.judge().filter(|_| self.leads) {
            // What a filter dropped before it was lifted would look like loss.
            let is_loss = |verdict| matches!(verdict, Verdict::Sick(Symptom::Lossy, _));
            let was_other = self.verdict.is_some_and(|it| it != Verdict::Sound && !is_loss(it));
            if is_loss(verdict) && was_other && !self.is_second_look {
                *next_series += 1;
                (self.series, self.inbound, self.outbound) = (*next_series, None, None);
                self.is_second_look = true;
            } else {
                (self.verdict, self.is_second_look) = (Some(verdict), false);
                self.was_sick |= verdict != Verdict::Sound;
            }
        }
        self.serial += 1;
        let Self { leads, series, serial, inbound: report, .. } = *self;
        Probe { to, sender: me, leads: leads || self.is_surveyed, series, serial, report }
    }

    fn judge(&self) -> Option<Verdict> {
        if self.since_report >= PATIENCE_TICKS {
            let was_lossy = matches!(self.verdict, Some(Verdict::Sick(Symptom::Lossy, _)));
            if was_lossy && self.since_report < 4 * PATIENCE_TICKS {
                return None;
            }
            let is_heard = self.since_frame < PATIENCE_TICKS / 2;
            return match (is_heard, self.since_frame >= PATIENCE_TICKS) {
                (true, _) => Some(Verdict::Sick(Symptom::Deaf, 0)),
                (_, is_silent) => is_silent.then_some(Verdict::Sick(Symptom::Silent, 0)),
            };
        }
        let both_ways = [self.inbound?.1, self.outbound?];
        if both_ways.iter().any(|reception| reception.span() < ENOUGH_PROBES) {
            return None;
        }
        let loss = both_ways.map(|it| it.lost_percent(|_| true)).into_iter().max()?;
        Some(match both_ways.into_iter().find_map(filter_in) {
            Some(symptom) => Verdict::Sick(symptom, 0),
            None if loss >= LOSSY_PERCENT => Verdict::Sick(Symptom::Lossy, loss),
            None => Verdict::Sound,
        })
    }
}

/// The filter that shows if some kinds of probe never arrive, and the rest mostly do.
fn filter_in(reception: Reception) -> Option<Symptom> {
    let is_dropped = |kind: u64| reception.lost_percent(|serial| serial % KINDS == kind) == 100;
    let dropped = [0, 1, 2, 3].map(is_dropped);
    if reception.lost_percent(|serial| !dropped[(serial % KINDS) as usize]) > 33 {
        return None;
    }
    let is_dropped = |kind: u64| dropped[kind as usize];
    if is_dropped(MULTICAST) {
        Some(Symptom::NoMulticast)
    } else if is_dropped(MULTICAST | FULL_SIZE) {
        Some(Symptom::NoLargeFrames)
    } else {
        (is_dropped(0) || is_dropped(FULL_SIZE)).then_some(Symptom::NoUnicast)
    }
}
