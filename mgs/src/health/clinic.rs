//! The exams that a station takes part in, and whom their verdicts blame.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use xamp_abstract_net::{Address, Incarnation};
use xamp_lse::Time;

use super::Board;
use super::exam::{Exam, Patient, Probe, Verdict};
use super::finding::{Finding, Symptom};
use super::survey::{Measurement, Progress};
use crate::hello::MAX_HEARD;

const TICK: Duration = Duration::from_micros(31_250);
/// Half of an exam's probes are multicast, so the cost of examining everybody grows with the square.
const MAX_LED: usize = 8;
const MAX_SURVEYED_AT_ONCE: usize = MAX_LED;
/// A member that loses this much slows its groups more than its absence would hurt.
pub(crate) const HEAVY_LOSS_PERCENT: u32 = 50;

#[derive(Clone, Debug, Default)]
pub(crate) struct Clinic {
    exams: BTreeMap<Incarnation, Exam>,
    last_series: u64,
    next_tick: Option<Time>,
    survey: Option<Progress>,
    /// The stations that the survey has yet to measure, and those that it has.
    unmeasured: VecDeque<(Incarnation, Patient, Address)>,
    measured: Vec<(Incarnation, Measurement)>,
}

/// What follows from one tick.
#[derive(Debug, Default)]
pub(crate) struct Tick {
    /// Each with its recipient's address and the full size.
    pub(crate) probes: Vec<(Probe, Address, usize)>,
    pub(crate) roll_call: Option<Probe>,
    /// Outsiders whose fault has gone.
    pub(crate) cured: Vec<Incarnation>,
    /// A member's link is too sick for it to stay.
    pub(crate) wants_check: bool,
}

impl Clinic {
    fn admit(
        &mut self,
        station: Incarnation,
        patient: Patient,
        address: Address,
        now: Time,
    ) -> &mut Exam {
        self.next_tick.get_or_insert(now);
        self.exams.entry(station).or_insert_with(|| {
            self.last_series += 1;
            Exam::new(patient, address, self.last_series)
        })
    }

    /// Starts an exam, unless there are too many.
    pub(crate) fn examine(
        &mut self,
        station: Incarnation,
        patient: Patient,
        address: Address,
        now: Time,
    ) {
        if self.exams.values().filter(|exam| exam.leads).count() < MAX_LED {
            self.admit(station, patient.clone(), address, now).lead(patient);
        }
    }

    pub(crate) fn start_survey(&mut self, now: Time) {
        self.survey = Some(Progress::default());
        self.next_tick.get_or_insert(now);
    }

    pub(crate) fn is_surveying(&self) -> bool {
        self.survey.is_some()
    }

    /// Has the survey measure a station, if there is still time for that.
    pub(crate) fn enlist(
        &mut self,
        station: Incarnation,
        patient: Patient,
        address: Address,
        now: Time,
    ) {
        let is_enlisted = self.exams.get(&station).is_some_and(|exam| exam.is_surveyed)
            || self.unmeasured.iter().any(|it| it.0 == station);
        if self.survey.is_some_and(Progress::is_enlisting)
            && !is_enlisted
            && self.unmeasured.len() < MAX_HEARD
        {
            self.unmeasured.push_back((station, patient, address));
            self.survey_more(now);
        }
    }

    fn survey_more(&mut self, now: Time) {
        while self.exams.values().filter(|exam| exam.is_surveyed).count() < MAX_SURVEYED_AT_ONCE
            && let Some((station, patient, address)) = self.unmeasured.pop_front()
        {
            self.admit(station, patient, address, now).is_surveyed = true;
        }
    }

    /// Moves the survey on. If that ends it, returns what it found of the stations that still `matter`.
    pub(crate) fn advance_survey(
        &mut self,
        matters: impl Fn(Incarnation) -> bool,
        now: Time,
    ) -> Option<Vec<Measurement>> {
        self.survey.take_if(|it| it.is_over())?;
        self.measured.extend(self.exams.iter_mut().filter_map(|(&station, exam)| {
            std::mem::take(&mut exam.is_surveyed).then(|| (station, exam.measurement()))
        }));
        if self.unmeasured.is_empty() {
            return Some(
                self.measured.drain(..).filter(|it| matters(it.0)).map(|it| it.1).collect(),
            );
        }
        self.survey = Some(Progress::after_roll_call());
        self.survey_more(now);
        None
    }

    pub(crate) fn dismiss(&mut self, test: impl Fn(Incarnation) -> bool) {
        let dismissed = self.exams.iter_mut().filter(|(station, _)| test(**station));
        dismissed.for_each(|(_, exam)| exam.stop_leading());
    }

    pub(crate) fn hear_frame(&mut self, source: Incarnation, address: Address) {
        if let Some(exam) = self.exams.get_mut(&source) {
            exam.hear_frame(address);
        }
    }

    pub(crate) fn hear_probe(
        &mut self,
        source: Incarnation,
        address: Address,
        probe: Probe,
        now: Time,
    ) {
        if self.exams.contains_key(&source)
            || (probe.wants_answer() && self.exams.len() < MAX_HEARD)
        {
            self.admit(source, probe.sender.clone(), address, now).hear_probe(probe);
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.next_tick
    }

    /// Moves every exam on, and puts what they show on the board. Call it at the deadline.
    pub(crate) fn tick(
        &mut self,
        me: &Patient,
        is_member: impl Fn(Incarnation) -> bool,
        board: &mut Board,
        now: Time,
    ) -> Tick {
        let mut tick = Tick::default();
        self.exams.retain(|_, exam| exam.is_wanted());
        self.next_tick = (!self.exams.is_empty() || self.is_surveying()).then_some(now + TICK);
        if let Some(survey) = &mut self.survey {
            survey.tick(self.exams.values().any(|exam| exam.is_surveyed));
            let sender = || Patient { company: 0, ..me.clone() };
            tick.roll_call = survey.calls_roll().then(|| Probe::roll_call(sender()));
        }
        for (&station, exam) in &mut self.exams {
            let company = if is_member(station) { 0 } else { me.company };
            let probe =
                exam.tick(station, Patient { company, ..me.clone() }, &mut self.last_series);
            tick.probes.push((probe, exam.address, me.mtu.min(exam.patient.mtu)));
        }

        let led = self.exams.iter_mut().filter(|(_, exam)| exam.leads);
        let (members, outsiders): (Vec<_>, Vec<_>) = led.partition(|(it, _)| is_member(**it));
        let mut findings = Vec::new();
        for (&station, exam) in outsiders {
            if let Some(finding) = finding_of(exam, me) {
                let is_larger = exam.patient.company > me.company;
                findings.push(if is_larger { finding.reversed() } else { finding });
            } else if exam.verdict.is_some() {
                tick.cured.extend(is_cured(exam).then_some(station));
                exam.stop_leading();
            }
        }
        let mut members: Vec<_> = members.into_iter().map(|(_, exam)| exam).collect();
        if members.iter().all(|exam| exam.verdict.is_some()) {
            tick.wants_check = members.iter().any(|exam| is_unfit(exam));
            let sick: Vec<_> = members.iter().filter_map(|exam| finding_of(exam, me)).collect();
            // A fault that shows toward everybody is this station's own.
            let is_own = sick.len() > 1 && sick.len() == members.len();
            if sick.is_empty() {
                members.iter_mut().for_each(|exam| exam.stop_leading());
            }
            findings.extend(sick.into_iter().map(|it| if is_own { it.reversed() } else { it }));
        }
        board.set_measured(findings);
        tick
    }
}

fn is_cured(exam: &Exam) -> bool {
    exam.was_sick && exam.verdict == Some(Verdict::Sound)
}

fn is_unfit(exam: &Exam) -> bool {
    match exam.verdict {
        Some(Verdict::Sick(Symptom::Lossy, percent)) => percent >= HEAVY_LOSS_PERCENT,
        Some(Verdict::Sick(Symptom::NoUnicast, _) | Verdict::Sound) | None => false,
        Some(Verdict::Sick(..)) => true,
    }
}

/// Silence is no finding of an exam: everybody sees it in the view.
fn finding_of(exam: &Exam, me: &Patient) -> Option<Finding> {
    let (symptom, amount) = match exam.verdict? {
        Verdict::Sound | Verdict::Sick(Symptom::Silent, _) => return None,
        Verdict::Sick(symptom @ Symptom::NoLargeFrames, _) => {
            (symptom, me.mtu.min(exam.patient.mtu) as u32)
        }
        Verdict::Sick(symptom, percent) => (symptom, percent),
    };
    Some(Finding::new(&exam.patient.name, symptom, amount).toward(&me.name))
}
