//! Demands progress: a cluster that is left alone must agree, finish its work and fall quiet.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp::{GroupStatus, Status};

use super::{Appetite, Cluster, Member, Traffic};

/// Twice the longest back-off before a station is admitted again, and some time for the work.
const PATIENCE: Duration = Duration::from_secs(25);
const QUIET_WINDOW: Duration = Duration::from_millis(500);
const BEACON_INTERVAL: Duration = Duration::from_millis(250);
/// A station calls another this often, and gets an echo.
const CALL_INTERVAL: Duration = Duration::from_millis(500);

impl Cluster {
    /// Runs until the stations that are up stay in one view, each group has one view, and every
    /// send is confirmed and due. It waits for no lagging reader. If that does not happen, it is a
    /// problem.
    pub fn settle(&mut self) {
        let stragglers = self.network.in_flight.last_arrival().map(|time| time.since(self.now));
        self.run_for(stragglers.unwrap_or_default());
        let lagging = self.present().filter(|&it| self.is_lagging(it)).count();
        let mut end = self.now + PATIENCE + self.setup.remove_after * 2 * lagging as u32;
        let mut step = Duration::from_micros(100);
        while self.problem.is_none() {
            let unrest = match self.unrest() {
                Some(unrest) => unrest,
                None => {
                    // A suspicion that was under way at the heal may still end in a new view.
                    let before = (self.views_read, self.station_views_seen());
                    let longest_delta = self.longest_delta.take().unwrap_or_default();
                    // Once for a leaver that has waited for it, and once for the wait here.
                    end += longest_delta * 2;
                    self.run_for(self.setup.suspect_after * 2 + longest_delta);
                    if before == (self.views_read, self.station_views_seen())
                        && self.longest_delta.is_none()
                        && self.unrest().is_none()
                    {
                        break;
                    }
                    "views keep changing".into()
                }
            };
            // A member that leaves waits for its own delta messages.
            if self.now > end + self.longest_delta.unwrap_or_default() {
                self.fail(format!("NoProgress: {unrest}"));
            }
            self.run_for(step);
            step = (step * 2).min(self.setup.suspect_after / 2);
        }
        let all_read = self.present().all(|it| !self.is_behind(it));
        self.history.settled = self.problem.is_none() && all_read;
    }

    /// Demands that a settled cluster in clear weather holds nothing and sends nothing about groups,
    /// and that once its stations have finished examining each other, they send only heartbeats.
    pub fn expect_quiet(&mut self) {
        let (settled, before, end) = (self.history.settled, self.traffic(), self.now + PATIENCE);
        while let Some(noise) = self.listen().filter(|_| self.problem.is_none()) {
            if self.now > end {
                self.fail(format!("NotQuiet: {noise}"));
            }
        }
        self.history.settled = settled && self.problem.is_none();
        let about_groups = |traffic: Traffic| traffic.group_frames + traffic.control_frames;
        if let count @ 1.. = about_groups(self.traffic()) - about_groups(before) {
            self.fail(format!("NotQuiet: {count} frames about groups"));
        }
        let statuses: Vec<_> = self.running().filter_map(|it| self.status(it)).collect();
        for Status { station, groups, .. } in statuses {
            for group in groups.iter().filter(|it| it.queued_bytes + it.unread_bytes > 0) {
                self.fail(format!("NotQuiet: {station} still holds something: {group:?}"));
            }
        }
    }

    /// Runs for a while, and tells of anything more than an idle cluster does.
    fn listen(&mut self) -> Option<String> {
        let (frames, turns) = (self.traffic().station_frames, self.turns);
        self.run_for(QUIET_WINDOW);
        let beats = |interval| QUIET_WINDOW.div_duration_f64(interval).ceil() as u64 + 1;
        let each = beats(self.setup.suspect_after / 4) + 2 * beats(CALL_INTERVAL);
        let routine = self.running().count() as u64 * each + beats(BEACON_INTERVAL);
        [
            ("frames about stations", self.traffic().station_frames - frames, routine),
            ("turns", self.turns - turns, 5 * routine),
        ]
        .into_iter()
        .find(|(_, count, most)| count > most)
        .map(|(what, count, most)| {
            format!("{count} {what} in {QUIET_WINDOW:?}, not {most} at most")
        })
    }

    /// The first thing that is not yet as it should be at rest.
    fn unrest(&self) -> Option<String> {
        let running = self.running().count();
        let (mut station_views, mut group_views) = (BTreeSet::new(), BTreeMap::new());
        for index in self.running() {
            let Status { station, view, stations, groups, mtu, .. } = self.status(index)?;
            if !self.is_active(index) {
                return Some(format!("{station} is still stopping or paused"));
            }
            station_views.insert(view.clone());
            if view.is_none() || stations.len() != running || station_views.len() > 1 {
                return Some(format!("{running} stations run, and {station} sees {stations:?}"));
            }
            if mtu > self.hosts[index].mtu {
                return Some(format!("{station} is in a view with an MTU of {mtu}"));
            }
            for group in groups {
                if let Some(why) = self.group_unrest(index, &group) {
                    return Some(format!("at {station}, group {} {why}: {group:?}", group.name));
                }
                let id = group.view.filter(|view| !view.is_apart()).map(|view| view.id());
                if id.is_some() && *group_views.entry(group.name.clone()).or_insert(id) != id {
                    return Some(format!("group {} has more than one view", group.name));
                }
            }
        }
        self.present().find_map(|member| {
            let why = self.member_unrest(member)?;
            Some(format!("{}/{} {why}", self.log(member).group, self.log(member).name))
        })
    }

    fn group_unrest(&self, station: usize, group: &GroupStatus) -> Option<&'static str> {
        let Some(view) = &group.view else { return Some("has no view") };
        let is_inside = |it: &Member| self.log(*it).group == group.name && !self.log(*it).outside;
        let members = || self.present().filter(is_inside);
        let listed = |member| view.members().iter().any(|it| it.as_str() == self.log(member).name);
        let read = |member| {
            self.log(member).views().next_back().is_some_and(|it| it.id == view.id().to_string())
        };
        if group.changing {
            Some("is changing")
        } else if members()
            .any(|it| self.station_of(it) == station && !self.is_behind(it) && !read(it))
        {
            Some("has a view that a member has not got")
        } else if members().filter(|&it| listed(it)).count() + self.keepers_in(view)
            < view.members().len()
        {
            Some("has a view with a member that is gone")
        } else {
            None
        }
    }

    fn member_unrest(&self, member: Member) -> Option<&'static str> {
        let (log, program) = (self.log(member), &self.programs[member.0]);
        [
            (log.views().next().is_none() && !log.outside, "has no view"),
            (program.reader.unconsumed > 0, "has not consumed everything"),
            (log.outcomes().count() < log.sends.len(), "waits for a confirmation"),
            (log.leaving, "has not left"),
            (!program.backlog.is_empty(), "has a full send queue"),
        ]
        .into_iter()
        .find_map(|(holds, why)| (holds && !self.is_behind(member)).then_some(why))
    }

    /// Whether it is the script that keeps a member from its events.
    fn is_behind(&self, member: Member) -> bool {
        let reader = &self.programs[member.0].reader;
        self.is_lagging(member) || (reader.appetite == Appetite::Scripted && reader.unconsumed > 0)
    }
}
