//! What follows from a check besides its view: who must wait, and what the operator is told.

use std::time::Duration;

use xamp_abstract_net::{Incarnation, MAX_STATIONS};
use xamp_lse::Time;

use super::{Event, Mgs};
use crate::StationView;
use crate::check::Check;

impl Mgs {
    /// Puts off the stations that a check could not seat, and says why.
    pub(super) fn judge_outsiders(&mut self, now: Time, check: &Check, view: &StationView) {
        view.seats.iter().for_each(|seat| self.quarantine.release(seat.incarnation));
        let is_outside = |station: &Incarnation| !self.peers.contains_key(station);
        if let Some(invited) = check.invited.filter(is_outside)
            && !check.heard.contains_key(&invited)
        {
            self.quarantine.put_off(invited, Duration::ZERO, now);
        }
        // One that a whole view left out merely came late, and is welcome at once.
        for (station, heard) in check.heard.iter().filter(|(it, _)| !view.whole && is_outside(it)) {
            self.quarantine.put_off(*station, 4 * self.pace.suspect_after, now);
            self.counters.stations_left_out += 1;
            let name = &heard.hello.name;
            let cause = if view.seats.iter().any(|seat| view.name_of(seat) == name) {
                "another station has that name; give each its own"
            } else if view.table.len() == MAX_STATIONS && !view.table.values().any(|it| it == name)
            {
                "all 128 short addresses are taken; delete a station that is gone"
            } else {
                "it and some of the others do not hear each other; check its link"
            };
            let warning = format!("station {name} at {} is left out: {cause}", heard.address);
            self.events.push_back(Event::Warning(warning));
        }
    }

    /// Warns, when it first becomes so, that two components could each count a majority.
    pub(super) fn judge_expect(&mut self, view: &StationView) {
        let doubt = |view: &StationView| {
            let (expect, known) = (view.expect?, view.table.len());
            if self.settings.expect != Some(expect) {
                Some(format!(
                    "other stations expect {expect} and this one does not; give all the same"
                ))
            } else {
                (known > expect).then(|| format!(
                    "{known} stations are known but {expect} expected; raise that, or delete those that are gone for good"
                ))
            }
        };
        if let Some(cause) =
            doubt(view).filter(|it| self.view.as_deref().and_then(doubt).as_ref() != Some(it))
        {
            self.events.push_back(Event::Warning(format!(
                "a partition could leave two primaries: {cause}"
            )));
        }
    }
}
