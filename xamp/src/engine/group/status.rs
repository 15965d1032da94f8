//! What an operator is told of a group.

use xamp_abstract_net::Mask;

use super::Group;
use crate::engine::flow::Flow;
use crate::engine::inbox::Fullness;
use crate::engine::members::{Member, Members};
use crate::{GroupStatus, Holdup, WhenFull};

impl Group {
    pub(crate) fn status(&self, members: &Members) -> GroupStatus {
        let locals = || self.locals.iter().map(|&id| &members[id]);
        let mut counters = self.counters.clone();
        self.flow.iter().for_each(|flow| counters.add(&flow.counters));
        let mut held_up_by = Vec::from_iter(locals().filter_map(full_member));
        if let Some(flow) = self.flow.as_ref().filter(|flow| !flow.is_frozen()) {
            let withholders = flow.withholders();
            held_up_by.extend(stations(flow, withholders, "no-credit"));
            held_up_by.extend(stations(flow, flow.laggards() - withholders, "no-response"));
        }
        GroupStatus {
            name: self.name.clone(),
            view: self.view.clone(),
            changing: self.wants_change(members),
            queued_bytes: locals().map(|member| member.queued_bytes + member.urgent_bytes).sum(),
            unread_bytes: self.unread_bytes(members),
            held_up_by,
            counters: counters.each().collect(),
        }
    }

    /// Those of the local member that is furthest behind.
    pub(crate) fn unread_bytes(&self, members: &Members) -> usize {
        self.locals.iter().map(|&id| members[id].inbox.bytes()).max().unwrap_or(0)
    }
}

fn full_member(member: &Member) -> Option<Holdup> {
    (member.inbox.fullness() > Fullness::HasRoom && member.is_reading()).then(|| Holdup {
        station: member.name.station().to_owned(),
        members: vec![member.name.clone()],
        cause: match member.when_full {
            WhenFull::Block => "full",
            WhenFull::Reject => "rejecting",
        },
    })
}

fn stations(flow: &Flow, sites: Mask, cause: &'static str) -> impl Iterator<Item = Holdup> {
    sites.iter().filter_map(move |site| {
        let there = flow.roster().members.iter().filter(|member| member.site == site);
        let members = Vec::from_iter(there.map(|member| member.name.clone()));
        Some(Holdup { station: members.first()?.station().to_owned(), members, cause })
    })
}
