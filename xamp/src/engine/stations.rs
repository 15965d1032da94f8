//! The engine's side of MGS: station views, and what operators ask about stations.

use std::sync::Arc;

use xamp_abstract_net::{Address, MAX_STATIONS};
use xamp_lse::Time;
use xamp_mgs::{Quorum, StationView};

use super::control::{Control, Upward};
use super::{Engine, Notice, Settings};
use crate::status::Survey;
use crate::{DeleteError, ExpectError, ForceError};

impl Engine {
    /// Has every station report whom it hears, and agrees on a new station view.
    pub fn check(&mut self, now: Time) {
        self.mgs.check(now);
        self.follow_mgs(now);
    }

    /// Starts to measure the paths to all stations in reach, unless that is under way.
    pub(crate) fn survey(&mut self, now: Time) {
        if self.settings.mtu.is_some() {
            self.mgs.survey(now);
            self.follow_mgs(now);
        }
    }

    pub(crate) fn become_visitor(&mut self) {
        self.mgs.become_visitor();
    }

    pub(super) fn survey_status(&self) -> Option<Survey> {
        match self.mgs.measurements() {
            Some(found) => {
                Some(Survey { is_over: true, stations: found.to_vec(), ..Survey::default() })
            }
            None => self.mgs.is_surveying().then(Survey::default),
        }
    }

    pub(crate) fn agreed_stations(&self) -> Option<&StationView> {
        self.mgs.view().map(|view| &**view)
    }

    /// The name of the station of the view that is at this address. A visitor has no view, and goes by
    /// its survey.
    pub(crate) fn station_at(&self, address: Address) -> Option<&str> {
        let Some(view) = self.agreed_stations() else { return self.mgs.surveyed_at(address) };
        let mut seats = view.seats().iter();
        Some(view.name_of(seats.find(|it| self.mgs.address_of(it.incarnation) == Some(address))?))
    }

    /// Frees the short address of a station that is gone. The next station view shows it.
    pub fn delete_station(&mut self, now: Time, name: &str) -> Result<(), DeleteError> {
        let view = self.mgs.view();
        if view.is_some_and(|view| view.names().any(|seated| seated == name)) {
            return Err(DeleteError::Present);
        }
        let is_known = self.mgs.delete(now, name);
        self.follow_mgs(now);
        is_known.then_some(()).ok_or(DeleteError::Unknown)
    }

    /// Changes the size of the cluster and its tie-breaker, until every station has restarted.
    pub fn set_expect(
        &mut self,
        now: Time,
        stations: usize,
        tie_breaker: Option<&str>,
    ) -> Result<(), ExpectError> {
        if !(1..=MAX_STATIONS).contains(&stations) {
            return Err(ExpectError::OutOfRange);
        }
        let view =
            self.mgs.view().filter(|view| view.is_primary()).ok_or(ExpectError::NotPrimary)?;
        let (present, quorum) = (view.seats().len(), Quorum::new(stations, tie_breaker));
        if stations < present {
            return Err(ExpectError::FewerThanPresent(present));
        }
        if tie_breaker.is_some_and(|name| view.names().all(|seated| seated != name)) {
            return Err(ExpectError::TieBreakerAbsent);
        }
        if !quorum.is_met_by(view.names()) {
            return Err(ExpectError::NoMajority(present));
        }
        self.mgs.set_quorum(now, quorum);
        self.follow_mgs(now);
        Ok(())
    }

    /// Makes this station's component primary, with a new history and its own size as `expect`.
    /// If the other stations still run, there are then two primaries.
    pub fn force_primary(&mut self, now: Time) -> Result<(), ForceError> {
        let view = self.mgs.view().ok_or(ForceError::NoView)?;
        if view.is_primary() {
            return Err(ForceError::AlreadyPrimary);
        }
        let names = view.names().collect::<Vec<_>>().join(", ");
        self.log(Notice::Warning(format!(
            "an operator forces these stations to be primary: {names}; if a majority runs elsewhere, \
             there are now two primaries, and its history is lost when they meet"
        )));
        self.mgs.force_primary(now);
        self.follow_mgs(now);
        Ok(())
    }

    /// Whether a delete, a change of `expect` or a forcing is under way. Afterwards the status
    /// shows how it went: one that a failure has overtaken is dropped.
    pub fn is_reconfiguring(&self) -> bool {
        self.mgs.has_orders() && !self.mgs.has_left()
    }

    /// The link's MTU has changed to this, from `MIN_MTU` to `MAX_MTU`.
    pub fn set_mtu(&mut self, now: Time, mtu: usize) {
        self.settings.mtu = self.settings.mtu.map(|_| mtu);
        self.mgs.set_mtu(now, mtu);
        self.follow_mgs(now);
        // If the station is now alone, its groups must be too before it can merge back.
        self.follow_orders(now);
    }

    pub(super) fn follow_mgs(&mut self, now: Time) {
        if self.is_overhearing != self.mgs.is_surveying() {
            self.is_overhearing = !self.is_overhearing;
            let change = if self.is_overhearing { Notice::Subscribe } else { Notice::Unsubscribe };
            self.notices.push_back(change(Address::ANY_CLUSTER));
        }
        while let Some(event) = self.mgs.poll_event() {
            match event {
                xamp_mgs::Event::View { view, rank, missed_primary } => {
                    self.next_check = now + self.settings.suspect_after;
                    self.enter_clock_view(now, &view);
                    self.enter_station_view(view, rank, missed_primary);
                }
                xamp_mgs::Event::Warning(line) => self.log(Notice::Warning(line)),
                xamp_mgs::Event::NameInUse => {
                    let Settings { name, cluster, .. } = &self.settings;
                    self.notices.push_back(Notice::NameInUse(format!(
                        "the name {name} is in use by another running station of cluster {cluster}; \
                         give each station its own"
                    )));
                    (self.is_stopping, self.control) = (true, None);
                }
                _ => {}
            }
        }
    }

    fn enter_station_view(&mut self, view: Arc<StationView>, rank: usize, missed_primary: bool) {
        if let Some(notice) = announce(self.control.as_ref().map(|it| &**it.stations()), &view) {
            self.log(notice);
        }
        self.short_address = Some(view.seats()[rank].short_address);
        let mut control = Control::new(view.clone(), rank);
        let keys = self.groups.keys();
        for &key in &keys {
            let group = &mut self.groups[key];
            group.enter_station_view(&view, missed_primary);
            group.desk.enter_station_view(&view);
            group.transfers.enter_station_view();
            if !group.is_over() {
                control.send(&group.enrol(&self.members));
            }
        }
        control.send(&Upward::Ready);
        self.control = Some(control);
        self.resume_lines();
        keys.into_iter().for_each(|key| self.tend(key));
    }
}

/// What to log about a station view, unless nothing that an operator cares about has changed.
fn announce(previous: Option<&StationView>, view: &StationView) -> Option<Notice> {
    let missing_from = |view: &StationView, other: Option<&StationView>| {
        let is_missing = |station| other.is_none_or(|other| other.rank_of(station).is_none());
        let seats = view.seats().iter().filter(|seat| is_missing(seat.incarnation));
        seats.map(|seat| view.name_of(seat)).collect::<Vec<_>>().join(", ")
    };
    let mut line = format!("stations: {}", missing_from(view, None));
    if let Some(previous) = previous {
        let (new, gone) = (missing_from(view, Some(previous)), missing_from(previous, Some(view)));
        let terms = (view.expect(), view.tie_breaker());
        let expect = view.expect().filter(|_| terms != (previous.expect(), previous.tie_breaker()));
        if new.is_empty()
            && gone.is_empty()
            && expect.is_none()
            && view.is_primary() == previous.is_primary()
        {
            return None;
        }
        let (expect, tie_breaker) =
            (expect.map(|it| it.to_string()), expect.and(view.tie_breaker()));
        let terms = [
            ("expect", expect.unwrap_or_default()),
            ("tie-breaker", tie_breaker.unwrap_or("").into()),
        ];
        let version = Some(view.wire_version()).filter(|&it| it != previous.wire_version());
        let terms = terms.into_iter().chain(version.map(|it| ("wire version", it.to_string())));
        for (label, names) in [("new", new), ("gone", gone)].into_iter().chain(terms) {
            if !names.is_empty() {
                line += &format!("; {label}: {names}");
            }
        }
    }
    Some(match view.expect().filter(|_| !view.is_primary()) {
        Some(expect) => Notice::Warning(format!(
            "{line}; not primary: that takes more than half of the {expect} expected, \
             and a restarted station counts only once a primary view has admitted it"
        )),
        None => Notice::Info(line),
    })
}
