//! What a station knows of outsiders' messages in a group's present view and its last few.
//!
//! A station has one message under way in each lane and numbers them in rising order, so the
//! latest number is all there is to keep.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use xamp_abstract_net::{Incarnation, MAX_STATIONS, Mask};
use xamp_mgs::StationView;

use super::letter::{Inquiry, Verdict};
use super::{Lane, relay_of};
use crate::engine::control::Cut;
use crate::engine::group::find_stranger;
use crate::engine::roster::{Listed, Roster};
use crate::{Failure, Qos, SendOptions};

/// An inquiry follows the end of its view within two round trips, unless the group keeps changing.
const KEPT_VIEWS: usize = 16;
/// Past this many notes, a new station view drops those about stations that are not in it.
const KEPT_NOTES: usize = 2 * MAX_STATIONS;
/// Only frames that lie can make this many.
const MAX_NOTES: usize = 4 * KEPT_NOTES;

#[derive(Clone, Debug)]
enum Fate {
    /// This station has delivered it, or is sure to.
    Delivered,
    /// This station relayed it.
    Confirmed(Result<(), Failure>),
}

/// The notes of one view.
#[derive(Clone, Debug, Default)]
struct Page {
    notes: BTreeMap<(Incarnation, Lane), (u64, Fate)>,
    /// The notes on offers of station views up to this epoch may have been dropped.
    forgotten_epoch: Option<u64>,
    /// The same for the stations whose notes were kept the last time, and so an earlier epoch.
    spared: BTreeMap<Incarnation, Option<u64>>,
}

/// How a view ended for this station and its cohort.
#[derive(Clone, Debug)]
struct Closed {
    token: u64,
    /// The next view, if all of its members came on with this station or are new.
    leads_to: Option<u64>,
    /// No station delivers an atomic message of the view that this one has not.
    is_final: bool,
    /// Only if there is anything on it.
    record: Option<Box<Record>>,
}

#[derive(Clone, Debug)]
struct Record {
    page: Page,
    roster: Arc<Roster>,
    cohort: Mask,
    /// The sites whose streams are held, to their ends here, by all who must.
    complete: Mask,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Ledger {
    present: Page,
    /// Oldest first.
    closed: VecDeque<Closed>,
    /// The last view that lost a station, which may have been about to check a message's names.
    bereaved: Option<Arc<Roster>>,
}

impl Page {
    fn note(&mut self, station: Incarnation, number: u64, fate: Fate) {
        let key = (station, Lane::numbered(number));
        let is_news = |(noted, _): &(u64, Fate)| {
            *noted < number || (*noted == number && matches!(fate, Fate::Confirmed(_)))
        };
        if self.notes.len() == MAX_NOTES && !self.notes.contains_key(&key) {
            (self.forgotten_epoch, self.spared) = (Some(u64::MAX), BTreeMap::new());
        } else if self.notes.get(&key).is_none_or(is_news) {
            self.notes.insert(key, (number, fate));
        }
    }

    fn forgotten_epoch_of(&self, station: Incarnation) -> Option<u64> {
        self.spared.get(&station).copied().unwrap_or(self.forgotten_epoch)
    }

    /// The note on a message, if one was ever made. It is an error if that is not known.
    fn find(
        &self,
        station: Incarnation,
        number: u64,
        epoch: u64,
    ) -> Result<Option<&Fate>, Failure> {
        match self.notes.get(&(station, Lane::numbered(number))) {
            Some((noted, fate)) if *noted == number => Ok(Some(fate)),
            _ if self.forgotten_epoch_of(station) >= Some(epoch) => Err(Failure::Unknown),
            _ => Ok(None),
        }
    }
}

impl Record {
    /// What the relay would have said of a message that this station delivered.
    fn result(&self, station: Incarnation, options: &SendOptions) -> Result<(), Failure> {
        let is_complete =
            relay_of(&self.roster, station).is_some_and(|it| self.complete.contains(it));
        let has_quorum = options.acks.is_some() || options.needed().is_some();
        match options.qos {
            Qos::Atomic | Qos::Tight => Ok(()),
            _ if has_quorum && self.meets_quorum(options) => Ok(()),
            _ if !is_complete => Err(Failure::Unknown),
            _ if has_quorum => Err(Failure::NoQuorum),
            _ => Ok(()),
        }
    }

    fn meets_quorum(&self, options: &SendOptions) -> bool {
        let is_addressed =
            |it: &Listed| options.recipients().is_none_or(|to| to.contains(&it.name));
        let holders = || {
            let members = self.roster.members.iter();
            members.filter(|it| self.cohort.contains(it.site) && is_addressed(it))
        };
        holders().count() >= options.acks.unwrap_or(0) as usize
            && options
                .needed()
                .into_iter()
                .flatten()
                .all(|name| holders().any(|it| it.name == *name))
    }
}

/// Whether no member of `next` can have delivered anything in `old` that this station has not.
fn is_continuation(old: Option<(&Roster, &Cut)>, next: &Roster) -> bool {
    let veterans: Mask = next.members.iter().filter(|it| !it.fresh).map(|it| it.site).collect();
    veterans.iter().map(|site| next.sites[site].incarnation).all(|station| {
        old.is_some_and(|(old, cut)| old.site_of(station).is_some_and(|it| cut.cohort.contains(it)))
    })
}

impl Ledger {
    pub(super) fn note_delivery(&mut self, station: Incarnation, number: u64) {
        self.present.note(station, number, Fate::Delivered);
    }

    pub(super) fn note_result(
        &mut self,
        station: Incarnation,
        number: u64,
        result: Result<(), Failure>,
    ) {
        self.present.note(station, number, Fate::Confirmed(result));
    }

    /// This station accepted the station view of each offer before the offer was made, so a view
    /// that it enters after the note has at least that epoch.
    pub(super) fn enter_station_view(&mut self, stations: &StationView) {
        let page = &mut self.present;
        if page.notes.len() > KEPT_NOTES {
            let seated = stations.seats().iter().map(|seat| seat.incarnation);
            page.spared = seated.map(|it| (it, page.forgotten_epoch_of(it))).collect();
            page.notes.retain(|(station, _), _| page.spared.contains_key(station));
            page.forgotten_epoch = page.forgotten_epoch.max(Some(stations.id().epoch));
        }
    }

    /// `old` has ended, if there was such a view. Others may have installed those that this
    /// station has `forsaken`, and relayed in them.
    pub(super) fn close(
        &mut self,
        old: Option<(&Arc<Roster>, &Cut)>,
        forsaken: &[u64],
        next: &Roster,
    ) {
        let is_continued = is_continuation(old.map(|(roster, cut)| (&**roster, cut)), next);
        let leads_to = is_continued.then_some(next.id.token);
        let unused = |&token| Closed { token, leads_to, is_final: false, record: None };
        self.closed.extend(forsaken.iter().map(unused));
        let page = std::mem::take(&mut self.present);
        if let Some((roster, cut)) = old {
            let sites = Mask::first(roster.sites.len());
            let is_complete = |&site: &usize| {
                (sites - cut.cohort - Mask::only(site)).is_empty()
                    || (cut.decides && cut.decided[site] >= cut.targets[site].held)
            };
            let record = (!page.notes.is_empty() || page.forgotten_epoch.is_some()).then(|| {
                let complete = sites.iter().filter(is_complete).collect();
                Box::new(Record { page, roster: roster.clone(), cohort: cut.cohort, complete })
            });
            if roster.sites.iter().any(|site| next.site_of(site.incarnation).is_none()) {
                self.bereaved = Some(roster.clone());
            }
            let is_final = cut.decides && !cut.has_rivals;
            self.closed.push_back(Closed { token: roster.id.token, leads_to, is_final, record });
        }
        self.closed.drain(..self.closed.len().saturating_sub(KEPT_VIEWS));
    }

    fn closed(&self, token: u64) -> Option<&Closed> {
        self.closed.iter().rfind(|view| view.token == token)
    }

    /// For the relay, about a message of the present view that it does not have in hand.
    pub(super) fn answer_as_relay(
        &self,
        station: Incarnation,
        number: u64,
        inquiry: &Inquiry,
    ) -> Verdict {
        match self.present.find(station, number, inquiry.epoch) {
            Ok(None) => Verdict::Absent {
                is_certain: true,
                leads_on: inquiry.present == Some(inquiry.token),
                is_checked: false,
            },
            Ok(Some(Fate::Confirmed(result))) => Verdict::Ended(result.clone()),
            Ok(Some(Fate::Delivered)) | Err(_) => Verdict::Ended(Err(Failure::Unknown)),
        }
    }

    /// About a message of a view that has ended, if this station remembers that view.
    pub(super) fn answer(
        &self,
        station: Incarnation,
        number: u64,
        inquiry: &Inquiry,
    ) -> Option<Verdict> {
        let view = self.closed(inquiry.token)?;
        if let Some(record) = &view.record {
            match record.page.find(station, number, inquiry.epoch) {
                Ok(None) => {}
                Ok(Some(Fate::Delivered)) => {
                    return Some(Verdict::Ended(record.result(station, &inquiry.options)));
                }
                Ok(Some(Fate::Confirmed(result))) => return Some(Verdict::Ended(result.clone())),
                Err(failure) => return Some(Verdict::Ended(Err(failure))),
            }
        }
        let later = std::iter::successors(view.leads_to, |&token| self.closed(token)?.leads_to);
        let leads_on = later.take(KEPT_VIEWS).any(|token| Some(token) == inquiry.present);
        let is_certain = view.is_final && inquiry.options.qos.is_atomic();
        let roster = self.bereaved.as_ref().filter(|it| it.id.token == inquiry.token);
        let is_checked = roster.is_some_and(|it| find_stranger(&inquiry.options, it).is_none());
        Some(Verdict::Absent { is_certain, leads_on, is_checked })
    }
}
