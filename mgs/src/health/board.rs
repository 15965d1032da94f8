//! All findings that a station knows of: its own, and those that others post.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Time, earliest};

use super::finding::{Finding, Symptom};
use crate::hello::MAX_HEARD;
use crate::pace::Pace;

/// So many fit a frame, whatever their names.
pub(crate) const MAX_POSTED: usize = 4;
const POST_INTERVAL: Duration = Duration::from_secs(1);
const POST_LIFETIME: Duration = Duration::from_millis(3500);
/// A trouble that returns within this time is not logged again.
const LOG_MEMORY: Duration = Duration::from_secs(30);
/// A check shows only that hellos do not come. An exam can say why within this time.
pub(crate) const EXAM_TIME: Duration = Duration::from_millis(1500);
/// What a check showed stands until well after the next try.
const VERDICT_LIFETIME: Duration = Pace::LONGEST_WAIT.saturating_mul(2);
const MAX_LOGGED: usize = 8 * MAX_HEARD;

#[derive(Clone, Debug, Default)]
pub(crate) struct Board {
    /// What every station of the view can see for itself.
    evident: Vec<Finding>,
    /// The stations that were lost, each with the time from which it is shown, unless that has come.
    silent: Vec<(Finding, Option<Time>)>,
    /// What exams show now.
    measured: Vec<Finding>,
    /// What this station has seen, each with the time until which it stands.
    remembered: Vec<(Finding, Time)>,
    /// What a check showed of a link, each with the time at which it is to be remembered.
    suspected: Vec<(Finding, Time)>,
    posted: BTreeMap<Incarnation, (Vec<Finding>, Time)>,
    last_post: Vec<Finding>,
    next_post: Option<Time>,
    /// All of the above, with one finding for each station and word.
    shown: Vec<Finding>,
    is_stale: bool,
    /// When each trouble that has gone was last shown.
    logged: BTreeMap<(String, &'static str), Time>,
}

fn key(finding: &Finding) -> (String, &'static str) {
    (finding.station.clone(), finding.symptom.word())
}

impl Board {
    pub(crate) fn shown(&self) -> &[Finding] {
        &self.shown
    }

    pub(crate) fn has_link_trouble(&self, station: &str) -> bool {
        self.shown.iter().any(|it| it.symptom.is_of_a_link() && it.station == station)
    }

    pub(crate) fn set_evident(&mut self, findings: Vec<Finding>) {
        (self.evident, self.is_stale) = (findings, true);
    }

    /// Takes the stations that were lost, and when. They are shown unless an exam knows better.
    pub(crate) fn set_silent<'a>(
        &mut self,
        stations: impl Iterator<Item = (&'a str, Time)>,
        now: Time,
    ) {
        let finding = |(name, lost_at): (&str, Time)| {
            (
                Finding::new(name, Symptom::Silent, 0),
                Some(lost_at + EXAM_TIME).filter(|&at| now < at),
            )
        };
        (self.silent, self.is_stale) = (stations.map(finding).collect(), true);
    }

    pub(super) fn set_measured(&mut self, findings: Vec<Finding>) {
        self.is_stale |= findings != self.measured;
        self.measured = findings;
    }

    pub(crate) fn remember(&mut self, finding: Finding, until: Time) {
        self.forget(|it| key(it) == key(&finding));
        if self.remembered.len() < MAX_HEARD {
            self.remembered.push((finding, until));
        }
    }

    /// Takes why a station is refused, however often that is seen again.
    pub(crate) fn remember_verdict(&mut self, finding: Finding, now: Time) {
        match self.remembered.iter_mut().find(|(known, _)| *known == finding) {
            Some((_, until)) => *until = now + VERDICT_LIFETIME,
            None => self.remember(finding, now + VERDICT_LIFETIME),
        }
    }

    /// Takes why a check left a station out, to be shown unless an exam knows better.
    pub(crate) fn suspect(&mut self, finding: Finding, now: Time) {
        let is_known = self.suspected.iter().any(|(it, _)| it.station == finding.station);
        if !is_known && self.suspected.len() < MAX_HEARD {
            self.suspected.push((finding, now + EXAM_TIME));
        }
    }

    pub(crate) fn forget(&mut self, test: impl Fn(&Finding) -> bool) {
        self.remembered.retain(|(finding, _)| !test(finding));
        self.suspected.retain(|(finding, _)| !test(finding));
        self.is_stale = true;
    }

    /// Drops what others have posted that a new view has overtaken. They post the rest again.
    pub(crate) fn unpost(&mut self, test: impl Fn(&Finding) -> bool) {
        self.posted.values_mut().for_each(|(findings, _)| findings.retain(|it| !test(it)));
        self.is_stale = true;
    }

    pub(crate) fn take_post(&mut self, from: Incarnation, findings: Vec<Finding>, now: Time) {
        self.is_stale |= self.posted.remove(&from).is_some() || !findings.is_empty();
        if !findings.is_empty() && self.posted.len() < MAX_HEARD {
            self.posted.insert(from, (findings, now + POST_LIFETIME));
        }
    }

    /// What a check showed of a link gives way to what an exam shows.
    fn own(&self) -> impl Iterator<Item = &Finding> {
        let is_measured = |station| self.measured.iter().any(|it| it.station == station);
        let remembered = self.remembered.iter().map(|(finding, _)| finding);
        let standing =
            move |it: &&Finding| !(it.symptom.is_of_a_link() && is_measured(it.station.clone()));
        self.measured.iter().chain(remembered.filter(standing))
    }

    /// Brings what is shown up to date, and if it was not, returns what is new enough to be logged.
    pub(crate) fn refresh(&mut self, me: &str, now: Time) -> Option<Vec<Finding>> {
        if self.expiry().is_some_and(|expiry| now >= expiry) {
            let due: Vec<_> = self.suspected.extract_if(.., |(_, at)| now >= *at).collect();
            for (finding, _) in due {
                self.forget(|it| it.station == finding.station && it.symptom.is_of_a_link());
                let is_explained = self.measured.iter().any(|it| it.station == finding.station);
                if !is_explained {
                    self.remember(finding, now + VERDICT_LIFETIME);
                }
            }
            self.remembered.retain(|(_, until)| now < *until);
            self.silent.iter_mut().for_each(|(_, from)| *from = from.filter(|&from| now < from));
            self.posted.retain(|_, (_, until)| now < *until);
        } else if !self.is_stale {
            return None;
        }
        self.is_stale = false;
        if !self.own().take(MAX_POSTED).map(key).eq(self.last_post.iter().map(key)) {
            self.next_post = Some(now);
        }
        let shown = self.gather(me);
        let before = std::mem::replace(&mut self.shown, shown);
        self.logged.extend(before.iter().map(|finding| (key(finding), now)));
        self.logged.retain(|_, at| now < *at + LOG_MEMORY);
        let news = self.shown.iter().filter(|it| !self.logged.contains_key(&key(it)));
        let news = news.cloned().collect();
        while self.logged.len() > MAX_LOGGED {
            self.logged.pop_first();
        }
        Some(news)
    }

    fn gather(&self, me: &str) -> Vec<Finding> {
        let found = || self.own().chain(self.posted.values().flat_map(|(findings, _)| findings));
        let explains_silence_of = |station: &str| {
            found()
                .any(|it| it.station == station || (it.station == me && it.symptom.is_of_a_link()))
        };
        let silent = (self.silent.iter())
            .filter(|(it, from)| from.is_none() && !explains_silence_of(&it.station));
        let evident = silent.map(|(finding, _)| finding).chain(&self.evident);
        let mut seen = BTreeSet::new();
        found().chain(evident).filter(|finding| seen.insert(key(finding))).cloned().collect()
    }

    /// This station's findings, if it is time to tell the others.
    pub(crate) fn poll_post(&mut self, now: Time) -> Option<Vec<Finding>> {
        self.next_post.take_if(|at| now >= *at)?;
        self.last_post = self.own().take(MAX_POSTED).cloned().collect();
        self.next_post = (!self.last_post.is_empty()).then_some(now + POST_INTERVAL);
        Some(self.last_post.clone())
    }

    fn expiry(&self) -> Option<Time> {
        let posts = self.posted.values().map(|(_, until)| *until);
        self.remembered
            .iter()
            .chain(&self.suspected)
            .map(|(_, at)| *at)
            .chain(posts)
            .chain(self.silent.iter().filter_map(|(_, from)| *from))
            .min()
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        earliest(self.next_post, self.expiry())
    }
}
