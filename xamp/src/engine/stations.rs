//! The engine's side of MGS: station views, and what operators ask about stations.

use std::sync::Arc;

use xamp_lse::Time;
use xamp_mgs::StationView;

use super::control::{Control, Upward};
use super::{Engine, Notice};
use crate::DeleteError;

impl Engine {
    /// Has every station report whom it hears, and agrees on a new station view.
    pub fn check(&mut self, now: Time) {
        self.mgs.check(now);
        self.follow_mgs(now);
    }

    /// Frees the short address of a station that is gone. The next station view shows it.
    pub fn delete_station(&mut self, now: Time, name: &str) -> Result<(), DeleteError> {
        let view = self.mgs.view();
        if view.is_some_and(|view| view.seats().iter().any(|seat| view.name_of(seat) == name)) {
            return Err(DeleteError::Present);
        }
        let is_known = self.mgs.delete(now, name);
        self.follow_mgs(now);
        is_known.then_some(()).ok_or(DeleteError::Unknown)
    }

    pub(super) fn follow_mgs(&mut self, now: Time) {
        while let Some(event) = self.mgs.poll_event() {
            match event {
                xamp_mgs::Event::View { view, rank, missed_primary } => {
                    self.next_check = now + self.settings.suspect_after;
                    self.enter_station_view(view, rank, missed_primary);
                }
                xamp_mgs::Event::Warning(line) => self.log(Notice::Warning(line)),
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
            if !group.is_over() {
                control.send(&group.enrol(&self.members));
            }
        }
        control.send(&Upward::Ready);
        self.control = Some(control);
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
        if new.is_empty() && gone.is_empty() && view.is_primary() == previous.is_primary() {
            return None;
        }
        for (label, names) in [("new", new), ("gone", gone)] {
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
