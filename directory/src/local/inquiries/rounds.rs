//! Keeping the rosters up to date, by rounds and by changes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use crate::entry::Entry;
use crate::limits::MAX_REMEMBERED_MEMBERS;
use crate::link::Above;
use crate::local::{Error, Event, Local, Removal};
use crate::roster::{Difference, Roster};
use crate::wire::News;
use crate::{Domain, Group};

/// How long a roster outlasts its use, so that the next answer cannot go back behind the last.
const LINGERING: Duration = Duration::from_secs(30);

/// One gap takes at most two. While faults keep making more, askers are answered all the same, and
/// only the watches are put right by the next round.
const MAX_REPEATS: u8 = 2;

impl Local {
    /// Changes a roster, and tells its watches with `notice`, or else with the difference.
    fn change(
        &mut self,
        group: &Group,
        notice: Option<Event>,
        work: impl FnOnce(&mut Roster) -> Difference,
    ) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        self.inquiries.remembered -= inquiry.roster.size();
        let difference = work(&mut inquiry.roster);
        self.inquiries.remembered += inquiry.roster.size();
        if !difference.is_empty() {
            inquiry.sorted = None;
            let Difference { joined, left, failed } = difference;
            let [joined, left, failed] = [joined, left, failed].map(Arc::from);
            let event = notice.unwrap_or(Event::Change { joined, left, failed });
            for (&ticket, _) in inquiry.watches.iter().filter(|(_, is_listed)| **is_listed) {
                self.desk.tell(ticket, event.clone());
            }
        }
    }

    /// The station's own members do not go by way of the servers.
    pub(in crate::local) fn note_own_entry(&mut self, group: &Group, entry: &Entry) {
        self.change(group, None, |roster| roster.apply([entry.clone()]));
    }

    /// `None` if the message has no place here.
    pub(in crate::local) fn take_for_inquiry(&mut self, group: &Group, news: News) -> Option<()> {
        let inquiry = self.inquiries.table.get(group);
        let (is_asking, is_watching) =
            inquiry.map_or((false, false), |it| (it.round.is_some(), it.is_watching));
        match news {
            News::Changes { .. } | News::Lost { .. } | News::Stale if !is_watching => {}
            News::Part { .. } | News::Answered { .. } if !is_asking => return None,
            News::Changes { entries } => {
                self.inquiries.table.get_mut(group)?.continuity.note_changes(&entries);
                self.take_entries(group, entries);
            }
            News::Part { entries } => self.take_entries(group, entries),
            News::Lost { domain } if domain.contains(&self.origin.as_ref()?.domain) => {
                self.note_stale(group)
            }
            News::Lost { domain } => {
                let notice = Some(Event::FilterOut(domain.clone()));
                self.change(group, notice, |roster| roster.hide(|it| domain.contains(it.domain())));
            }
            News::Stale => self.note_stale(group),
            News::Answered { is_whole: false, .. } => self.give_up(group, true),
            News::Answered { reach, .. } => {
                reach.contains(&self.origin.as_ref()?.domain).then_some(())?;
                self.end_round(group, Some(reach));
            }
            _ => return None,
        }
        Some(())
    }

    fn note_stale(&mut self, group: &Group) {
        if let Some(inquiry) = self.inquiries.table.get_mut(group) {
            inquiry.is_stale = true;
            inquiry.continuity.note_gap();
        }
        self.inquiries.touched.insert(group.clone());
    }

    fn take_entries(&mut self, group: &Group, mut entries: Vec<Entry>) {
        let Some(inquiry) = self.inquiries.table.get(group) else { return };
        if inquiry.watches.is_empty() && inquiry.round.as_ref().is_none_or(Vec::is_empty) {
            return;
        }
        entries.retain(|entry| {
            !self.is_own(&entry.member) && group.scope.contains(entry.member.domain())
        });
        self.change(group, None, |roster| roster.apply(entries));
        while self.inquiries.remembered > MAX_REMEMBERED_MEMBERS && self.inquiries.forget_oldest() {
        }
        let has_overflowed =
            self.inquiries.table.get(group).is_some_and(|it| it.roster.has_overflowed());
        if has_overflowed || self.inquiries.remembered > MAX_REMEMBERED_MEMBERS {
            self.give_up(group, false);
        }
    }

    /// Ends all watches and resolves of a group that is too large.
    fn give_up(&mut self, group: &Group, has_round_ended: bool) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        inquiry.sorted = None;
        let lists = inquiry.round.iter_mut().chain([&mut inquiry.waiting]);
        let askers = lists.flat_map(std::mem::take).map(|it| (it.0, false));
        let mut tickets = BTreeMap::from_iter(askers);
        tickets.extend(&inquiry.watches);
        for (ticket, is_listed) in tickets {
            self.withdraw(ticket);
            let why = Removal::TooLarge;
            self.desk.tell(
                ticket,
                if is_listed { Event::Removed(why) } else { Event::Failed(Error::Refused(why)) },
            );
        }
        self.links.counters.directory_answers_too_large += 1;
        let own = Vec::from_iter(self.groups.get(group).into_iter().flat_map(|it| it.entries()));
        self.change(group, None, |roster| {
            *roster = Roster::default();
            roster.apply(own)
        });
        self.inquiries.table.get_mut(group).and_then(|it| it.round.take_if(|_| has_round_ended));
        self.inquiries.touched.insert(group.clone());
    }

    fn end_round(&mut self, group: &Group, reach: Option<Domain>) {
        let Some(inquiry) = self.inquiries.table.get_mut(group) else { return };
        let askers = inquiry.round.take().unwrap_or_default();
        self.inquiries.touched.insert(group.clone());
        if !inquiry.continuity.end_round() {
            self.links.counters.directory_rounds_repeated += 1;
            inquiry.is_stale = true;
            if inquiry.repeats < MAX_REPEATS {
                inquiry.repeats += 1;
                inquiry.waiting.splice(..0, askers);
                return;
            }
        }
        inquiry.repeats = 0;
        inquiry.reach = reach.clone();
        if let Some(reach) = reach.filter(|reach| *reach != group.scope) {
            let notice = Some(Event::FilterIn(reach.clone()));
            self.change(group, notice, |roster| roster.hide(|it| !reach.contains(it.domain())));
        }
        let id = self.id;
        self.change(group, None, |roster| roster.end_round(|member| member.origin.id == id));
        self.answer_all(group, askers);
    }

    pub(in crate::local) fn poll_inquiries(&mut self) {
        let now = self.links.now;
        while let Some(group) = self.inquiries.touched.pop_first() {
            let Some(inquiry) = self.inquiries.table.get_mut(&group) else { continue };
            let is_on = !inquiry.watches.is_empty();
            inquiry.sorted.take_if(|_| !is_on);
            let toggles = self.above == Above::Linked
                && std::mem::replace(&mut inquiry.is_watching, is_on) != is_on;
            if toggles {
                inquiry.continuity.note_gap();
            }
            let is_wanted = !inquiry.waiting.is_empty() || (inquiry.is_stale && is_on);
            let starts = is_wanted && inquiry.round.is_none() && self.above != Above::Awaited;
            if starts {
                (inquiry.round, inquiry.is_stale) =
                    (Some(std::mem::take(&mut inquiry.waiting)), false);
                inquiry.roster.start_round();
                inquiry.continuity.start_round();
                self.links.counters.directory_rounds += 1;
            } else if !is_on && !is_wanted && inquiry.round.is_none() && inquiry.forget_at.is_none()
            {
                inquiry.forget_at = Some(now + LINGERING);
                self.inquiries.unused.insert((now + LINGERING, group.clone()));
            }
            if toggles {
                self.send(&group, News::Watch { is_on });
            }
            match self.above {
                Above::Linked if starts => self.send(&group, News::Ask),
                Above::Absent if starts => self.end_round(&group, None),
                _ => {}
            }
        }
        while self.inquiries.deadline().is_some_and(|at| at <= now) {
            self.inquiries.forget_oldest();
        }
    }
}
