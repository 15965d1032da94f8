//! A station's side of a view change. The monitor leads; `control::cohort` has the rules.

use std::collections::BTreeMap;
use std::sync::Arc;

use xamp_abstract_net::{Incarnation, Mask};
use xamp_lse::{Malformed, Time};
use xamp_mgs::StationView;

use super::Group;
use super::transition::Transition;
use crate::engine::context::Context;
use crate::engine::control::{Cut, Decision, Departures, Enrolment, MAX_FORSAKEN, Round, Upward};
use crate::engine::flow::Flow;
use crate::engine::inbox::Item;
use crate::engine::members::{Member, Members};
use crate::engine::roster::Roster;
use crate::engine::state::Role;
use crate::{MemberId, Partition, View};

/// A next view, and how the present one ends.
#[derive(Clone, Debug)]
struct Plan {
    round: Round,
    roster: Arc<Roster>,
    cut: Option<Cut>,
    /// This station holds all of the cut and has said so. Others may therefore have installed it.
    recorded: bool,
    /// A later round has begun, in which others may lose the means to install this plan.
    superseded: bool,
    /// No primary view has been missed since the plan came.
    unbroken: bool,
    /// The stations have an expected size, and so only one of them may carry the history on.
    has_one_history: bool,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Change {
    /// The round of the present station view that this station takes part in.
    round: Option<Round>,
    plan: Option<Plan>,
    /// The latest decision on the present view's cut that this station has recorded.
    pub(super) decision: Option<Decision>,
    /// Kept from round to round, since a station whose members left may be gone by the next.
    pub(super) departures: Departures,
    /// No view of the group's history has delivered anything that this station has not, or that
    /// it does not still hold. Only such a station may decide a cut.
    pub(super) heir: bool,
    /// The monitor has been told that a change is wanted.
    applied: bool,
    /// The tokens of views that were recorded and then given up, and the latest plan's cohort.
    pub(super) forsaken: Vec<u64>,
    pub(super) companions: Mask,
}

impl Change {
    /// Only a plan that is recorded outlives a stop.
    pub(super) fn planned_token(&self) -> Option<u64> {
        self.plan.as_ref().map(|plan| plan.roster.id.token)
    }

    /// Takes back an application that no round has taken up, and returns whether there was one.
    pub(super) fn withdraw(&mut self) -> bool {
        self.round.is_none() && std::mem::take(&mut self.applied)
    }
}

fn record_roles(locals: &[MemberId], plan: &Plan, me: Incarnation, members: &mut Members) {
    let keepers = plan.roster.members.iter().filter(|it| it.role != Role::Bystander);
    let roles: BTreeMap<_, _> = keepers.map(|it| (plan.roster.identity(it), it)).collect();
    for &id in locals {
        if let Some((keeper, listed)) = members[id].keeper.as_mut().zip(roles.get(&(me, id.serial)))
        {
            keeper.record(listed, &plan.roster);
        }
    }
}

impl Group {
    pub(super) fn wants_change(&self, members: &Members) -> bool {
        let is_misplaced = |&id| {
            let member: &Member = &members[id];
            members.is_wanted(member) != member.index.is_some()
                || (member.keeper.as_ref())
                    .is_some_and(|it| it.wants_view(&member.inbox) && member.is_reading())
        };
        self.flow.as_ref().is_none_or(Flow::is_frozen) || self.locals.iter().any(is_misplaced)
    }

    /// Whether the group has no more business at this station.
    pub(crate) fn is_over(&self) -> bool {
        self.locals.is_empty() && self.change.round.is_none()
    }

    /// The token of a view that is recorded here but not installed, if `station` is in it.
    /// A frame of that view shows that all have recorded it.
    pub(crate) fn next_token(&self, station: Incarnation) -> Option<u64> {
        let plan = self.change.plan.as_ref().filter(|plan| plan.recorded && !plan.superseded)?;
        plan.roster.site_of(station).map(|_| plan.roster.id.token)
    }

    /// Whatever round was under way has lost its monitor.
    pub(crate) fn enter_station_view(&mut self, stations: &StationView, missed_primary: bool) {
        self.give_up_fill();
        self.change.round = None;
        if missed_primary {
            self.change.heir = false;
            self.change.plan.iter_mut().for_each(|plan| plan.unbroken = false);
        }
        self.stop_if_outdated(stations);
    }

    /// Stops a view that the station view no longer suits, so that it waits for nobody who is gone.
    fn stop_if_outdated(&mut self, stations: &StationView) {
        let Some(flow) = &mut self.flow else { return };
        let roster = flow.roster();
        if !roster.suits(stations)
            || roster.apart != roster.stays_apart()
            || (roster.primary && !self.change.heir)
        {
            flow.freeze();
        }
    }

    pub(crate) fn enrol(&mut self, members: &Members) -> Upward {
        self.change.applied = self.wants_change(members);
        let enrolment = match &self.flow {
            Some(flow) => Enrolment::Inside {
                view: flow.roster().summary(),
                wants_change: self.change.applied,
            },
            None => {
                let asked = self.locals.iter().find_map(|&id| members[id].asked.as_deref());
                // Others may have installed the recorded view, and then it must not be refused.
                Enrolment::Outside { asked: asked.filter(|_| !self.has_recorded_any()).cloned() }
            }
        };
        Upward::Enrol { group: self.name.clone(), enrolment }
    }

    fn give_up_fill(&mut self) {
        if self.change.plan.take_if(|plan| !plan.recorded).is_some() {
            self.flow.iter_mut().for_each(Flow::freeze);
        }
    }

    /// What the monitor has yet to be told.
    pub(crate) fn poll_upward(&mut self, me: Incarnation, members: &mut Members) -> Option<Upward> {
        let change = &mut self.change;
        if change.round.is_none() {
            let applies = !change.applied && !self.locals.is_empty() && self.wants_change(members);
            return applies.then(|| self.enrol(members));
        }
        let is_filled = self.flow.as_ref().is_none_or(Flow::is_filled);
        let plan = change.plan.as_mut().filter(|plan| !plan.recorded && is_filled)?;
        plan.recorded = true;
        record_roles(&self.locals, plan, me, members);

        if let Some(cut) = plan.cut.as_ref().filter(|cut| cut.decides) {
            change.decision = Some(Decision {
                round: plan.round,
                decided: cut.decided.clone(),
                cohort: cut.cohort,
            });
        }
        if plan.has_one_history && (plan.roster.primary || plan.roster.apart) {
            // From here on the history may go on without this station, even if it never installs.
            let is_carried = plan.cut.as_ref().is_some_and(|cut| cut.carries_history);
            change.heir &= is_carried && !plan.roster.apart && plan.roster.site_of(me).is_some();
        }
        Some(Upward::Recorded { group: self.name.clone(), round: plan.round.number })
    }

    pub(crate) fn has_recorded_any(&self) -> bool {
        self.change.plan.as_ref().is_some_and(|plan| plan.recorded)
    }

    pub(crate) fn has_recorded(&self, round: Round) -> bool {
        self.change.plan.as_ref().is_some_and(|plan| plan.recorded && plan.round == round)
    }

    /// Stops the view's traffic, and says what this station holds and wants.
    pub(crate) fn stop(
        &mut self,
        round: Round,
        stations: &StationView,
        link_mtu: usize,
        members: &Members,
    ) -> Upward {
        self.give_up_fill();
        self.flow.iter_mut().for_each(Flow::freeze);
        self.change.round = Some(round);
        self.change.plan.iter_mut().for_each(|plan| plan.superseded = true);
        let report = Box::new(self.report(stations, link_mtu, members));
        Upward::Report { group: self.name.clone(), round: round.number, report }
    }

    /// Takes the monitor's plan, and starts to fetch what this station lacks of its cut.
    pub(crate) fn prepare(
        &mut self,
        round: Round,
        roster: Arc<Roster>,
        cut: Option<Cut>,
        stations: &StationView,
        context: &mut Context,
    ) -> Result<(), Malformed> {
        let sites = self.flow.as_ref().map(|flow| flow.roster().sites.len());
        if self.change.round != Some(round) || sites != cut.as_ref().map(|cut| cut.targets.len()) {
            return Err(Malformed("a plan does not fit the report that it answers"));
        }
        // Its view would be outdated at once, and so would the next, with no pause between them.
        if !roster.suits(stations) {
            return Err(Malformed("a plan does not fit the station view"));
        }
        if let (Some(flow), Some(cut)) = (&mut self.flow, &cut) {
            flow.fill(cut, stations.mtu(), context);
            self.change.departures.add(&cut.departures);
            self.change.companions = cut.cohort;
        }
        let forsaken = self.change.plan.take().map(|plan| plan.roster.id.token);
        self.change.forsaken.splice(..0, forsaken);
        self.change.forsaken.truncate(MAX_FORSAKEN);
        self.change.plan = Some(Plan {
            round,
            roster,
            cut,
            recorded: false,
            superseded: false,
            unbroken: true,
            has_one_history: stations.expect().is_some(),
        });
        Ok(())
    }

    /// All have recorded the plan: delivers its cut, and then its view.
    pub(crate) fn install(
        &mut self,
        now: Time,
        me: Incarnation,
        stations: &StationView,
        members: &mut Members,
        context: &mut Context,
    ) {
        let Some(Plan { roster, cut, unbroken, .. }) = self.change.plan.take() else { return };
        let has_all = cut.as_ref().is_some_and(|cut| self.deliver_cut(now, cut, members, context));
        self.outbox.end_view(members, &mut context.counters);
        self.transfers.end_view(&roster, me, members);
        self.collect_guests(members);
        let old = self.flow.as_ref().map(Flow::roster).zip(cut.as_ref());
        self.desk.end_view(old, &self.change.forsaken, &roster);
        let heir = if roster.primary {
            unbroken
        } else {
            self.disown_history(members);
            let has_history = self.locals.iter().any(|&id| members[id].has_history);
            self.change.heir && has_all && has_history && !roster.apart && !roster.continues()
        };
        self.change = Change { heir, ..Change::default() };

        let previous = self.flow.take();
        previous.iter().for_each(|flow| self.counters.add(&flow.counters));
        let previous = previous.as_ref().map(|flow| &**flow.roster()).zip(cut.as_ref());
        let transition = Transition::new(previous, &roster);
        let site = roster.site_of(me);
        self.enforce_rules(cut.as_ref(), &roster, site.is_some(), members, context);
        self.seat_members(site, &roster, &transition, members, context);
        self.transfers.prune(members, &mut context.counters);
        self.view = site.map(|_| transition.onward);
        self.flow = site.map(|site| Flow::new(roster, site));
        self.stop_if_outdated(stations);
        context.counters.group_views += 1;
    }

    /// Returns whether the cut leaves no atomic message undecided.
    fn deliver_cut(
        &mut self,
        now: Time,
        cut: &Cut,
        members: &mut Members,
        context: &mut Context,
    ) -> bool {
        self.flow.iter_mut().for_each(|flow| flow.finish(cut, context));
        self.settle(members, context);
        let Some(flow) = &self.flow else { return false };
        let (has_all, kept) = (flow.has_decided_all(), flow.limit().unwrap_or(u64::MAX));
        self.locals.iter().for_each(|&id| members.update(id, |inbox| inbox.end_view(kept)));
        self.limit = None;
        self.outbox.open.complete(flow, Some(cut), members, &mut context.counters);
        self.keep_appointments(now, members, context);
        has_all
    }

    fn seat_members(
        &mut self,
        site: Option<usize>,
        roster: &Roster,
        transition: &Transition,
        members: &mut Members,
        context: &mut Context,
    ) {
        let waits =
            |view: &View| !view.is_primary() && view.rules().partition() != Partition::Continue;
        if transition.interim.as_ref().is_some_and(waits) {
            self.outbox.refuse_atomics(members, &mut context.counters);
        }
        let here = roster.members.iter().enumerate().filter(|(_, it)| Some(it.site) == site);
        let indexes: BTreeMap<_, _> = here.map(|(index, it)| (it.serial, index)).collect();
        self.locals.retain(|&id| {
            let member = &mut members[id];
            let index = indexes.get(&member.serial()).copied();
            let views = match (std::mem::replace(&mut member.index, index), index) {
                (None, None) => return true,
                // The monitor leaves out only members that have no open request.
                (Some(_), None) if member.requests_open > 0 => return true,
                (Some(_), None) => {
                    members.dismiss(id, None);
                    return false;
                }
                (None, Some(_)) => [None, Some(&transition.first)],
                (Some(_), Some(_)) => [transition.interim.as_ref(), Some(&transition.onward)],
            };
            member.has_history |= roster.primary;
            member.is_paced = roster.paced;
            let views = views.into_iter().flatten();
            match index.filter(|_| member.is_reading()) {
                Some(index) if member.keeper.is_some() => {
                    self.transfers.seat((id, index), views, roster, members);
                }
                Some(_) => views.for_each(|view| members.tell(id, Item::View(view.clone()))),
                None => {}
            }
            true
        });
        self.outbox.start_view(roster, members, &mut context.counters);
        if !roster.takes_atomics() {
            self.outbox.refuse_atomics(members, &mut context.counters);
        }
    }
}
