//! What a stopped station holds of its view, and whom it wants in the next.

use xamp_abstract_net::Mask;
use xamp_mgs::StationView;

use super::Group;
use super::delivery::room;
use crate::engine::control::{Applicant, Departures, Past, Report};
use crate::engine::flow::Flow;
use crate::engine::members::{Intent, Member, Members};

impl Group {
    pub(super) fn report(
        &self,

        stations: &StationView,
        link_mtu: usize,
        members: &Members,
    ) -> Report {
        let past = |flow: &Flow| {
            let roster = flow.roster();
            Past {
                view: roster.id,
                primary: roster.primary,
                heir: self.change.heir,
                rules: roster.rules.clone(),
                members: roster.members.len(),
                viable: roster.meets(roster.rules.survive()),
                split: roster.split,
                apart: roster.stays_apart(),
                mtu_fell: link_mtu < roster.mtu,
                holds_large: flow.holds_frame_over(stations.mtu()),
                forsaken: self.change.forsaken.clone(),
                companions: self.change.companions,
                site: flow.site(),
                positions: flow.positions(),
                limit: flow.limit(),
                casts: flow.kept_casts(),
                decision: self.change.decision.clone(),
                departures: self.departures(members),
            }
        };
        Report {
            past: self.flow.as_ref().map(past),
            recorded: self.change.planned_token(),
            blocked: room(&self.locals, members).blocks(),
            paced: self
                .locals
                .iter()
                .any(|&id| members[id].inbox.has_prefetch() && members.is_wanted(&members[id])),
            latest_sent: self.flow.as_ref().and_then(|flow| flow.latest_sent()),
            applicants: self.applicants(members),
        }
    }

    fn applicants(&self, members: &Members) -> Vec<Applicant> {
        let waiting = self.flow.as_ref().filter(|flow| awaits_state(flow)).map(Flow::roster);
        let applicant = |member: &Member| Applicant {
            serial: member.serial(),
            name: member.name.member().to_owned(),
            index: member.index,
            has_history: member.has_history && member.is_reading(),
            is_catching_up: (waiting.zip(member.index))
                .is_some_and(|(roster, index)| roster.members[index].lacks_state()),
            is_leaving: member.intent != Intent::Stay,
            asked: member.asked.as_deref().cloned(),
            // One that has lost events has no state.
            claim: (member.keeper.as_ref().filter(|_| member.is_reading()))
                .map(|keeper| keeper.claim(&member.inbox)),
        };
        let locals = self.locals.iter().map(|&id| &members[id]);
        locals.filter(|member| members.is_wanted(member)).map(applicant).collect()
    }

    /// A view that waits lists nobody as behind, so members that still await the state must not
    /// come out of it as if they had it.
    pub(super) fn disown_history(&self, members: &mut Members) {
        let Some(flow) = self.flow.as_ref().filter(|flow| awaits_state(flow)) else { return };
        for &id in &self.locals {
            let member = &mut members[id];
            member.has_history &=
                !member.index.is_some_and(|index| flow.roster().members[index].lacks_state());
        }
    }

    fn departures(&self, members: &Members) -> Departures {
        let mut departures = self.change.departures.clone();
        let locals = self.locals.iter().map(|&id| &members[id]);
        for member in locals.filter(|member| !members.is_wanted(member)) {
            match member.intent {
                Intent::TooSlow => departures.removed.extend(member.index),
                Intent::Stay | Intent::Leave => departures.leaving.extend(member.index),
            }
        }
        departures
    }
}

/// Whether the view brought members back, and no message has come yet from a station that could
/// give them the group's state.
fn awaits_state(flow: &Flow) -> bool {
    let members = &flow.roster().members;
    let holders = members.iter().filter(|member| !member.lacks_state()).map(|member| member.site);
    members.iter().any(|member| member.behind)
        && !holders.collect::<Mask>().iter().any(|site| flow.has_message_from(site))
}
