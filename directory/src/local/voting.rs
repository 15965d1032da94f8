//! The station's part in agreed groups.

use std::collections::{BTreeMap, VecDeque};

use super::members::Presence;
use super::{Error, Event, Local};
use crate::agreed::{Candidate, Coordinator, Standing, Stations, Vote, Voter};
use crate::limits::MAX_STATION_GROUPS;
use crate::link::Above;
use crate::wire::News;
use crate::{Group, Member, ViewId};

/// What is kept of the latest groups that have no member here any more. With it, a program that
/// restarts counts toward a majority at once.
#[derive(Default)]
pub(super) struct Memories {
    table: BTreeMap<Group, Standing>,
    order: VecDeque<Group>,
}

impl Memories {
    fn keep(&mut self, group: &Group, standing: Standing) {
        if self.table.insert(group.clone(), standing).is_none() {
            self.order.push_back(group.clone());
        }
        if self.order.len() > MAX_STATION_GROUPS {
            self.order.pop_front().and_then(|oldest| self.table.remove(&oldest));
        }
    }
}

impl Presence {
    pub(super) fn candidates(&self) -> Vec<Candidate> {
        let announced =
            self.agreed.iter().map(|it| &self.members[it]).filter(|it| it.version.is_some());
        let candidate = |own: &super::members::Own| {
            Some(Candidate {
                member: own.member.clone(),
                terms: own.terms.clone()?,
                is_leaving: own.is_leaving,
            })
        };
        announced.filter_map(candidate).collect()
    }
}

impl Local {
    /// `None` if the station has nobody in the agreed group, which its entries say.
    pub(super) fn answer_coordinator(&mut self, group: &Group, news: &News) -> Option<Vote> {
        let turn = self.tick();
        let presence = self.groups.get_mut(group).filter(|it| !it.agreed.is_empty())?;
        let standing = self.memories.table.get(group).copied().unwrap_or_default();
        let voter = presence.voter.get_or_insert_with(|| Voter::new(self.id, turn, standing));
        let turn = turn + 1;
        self.clock = turn;
        match *news {
            News::Propose { ref proposal } => voter.consider(proposal, turn),
            News::Install { id, .. } => self.install(group, id, turn),
            _ => {}
        }
        let (version, presence) = (self.tick(), self.groups.get(group)?);
        let shows_view = matches!(news, News::Collect { wants_view: true, .. });
        Some(presence.voter.as_ref()?.vote(version, presence.candidates(), shows_view))
    }

    fn install(&mut self, group: &Group, id: ViewId, turn: u64) {
        let Some(presence) = self.groups.get_mut(group) else { return };
        let Some(outcome) = presence.voter.as_mut().and_then(|it| it.install(id, turn)) else {
            return;
        };
        if let Some(view) = outcome.view {
            for member in view.members.iter().filter(|member| member.origin.id == self.id) {
                if let Some(own) =
                    presence.members.get_mut(&member.serial).filter(|it| it.terms.is_some())
                {
                    self.desk.tell(own.ticket, Event::View(view.clone()));
                    if !std::mem::replace(&mut own.is_registered, true) {
                        self.desk.tell(own.ticket, Event::Registered(own.member.clone()));
                    }
                }
            }
        }
        for (serial, why) in outcome.dismissed {
            self.remove(group, serial, why.map(Error::Refused));
        }
    }

    pub(super) fn note_departure(&mut self, group: &Group) {
        let turn = self.tick();
        let Some(presence) = self.groups.get_mut(group) else { return };
        if let Some(voter) = presence.voter.take_if(|_| presence.agreed.is_empty()) {
            self.memories.keep(group, voter.standing);
        } else if let Some(voter) = &mut presence.voter {
            let is_here =
                |it: &Member| it.origin.id == self.id && presence.agreed.contains(&it.serial);
            voter.note_departure(is_here, turn);
        }
    }

    /// A station that reaches no server coordinates its own members.
    pub(super) fn decide_alone(&mut self) {
        while let Some(group) = self.undecided.pop_first() {
            let mut coordinator = Coordinator::default();
            while self.above == Above::Absent
                && let Some(presence) = self.groups.get(&group)
                && let Some(version) =
                    presence.agreed.iter().filter_map(|it| presence.members[it].version).max()
            {
                let out = coordinator.advance(
                    &Stations::from([(self.id, version)]),
                    None,
                    &mut self.links,
                );
                if coordinator.is_searching() {
                    coordinator.note_search();
                } else if out.is_empty() {
                    break;
                }
                for news in out {
                    self.answer_coordinator(&group, &news)
                        .inspect(|vote| coordinator.note_vote(vote));
                }
            }
        }
    }
}
