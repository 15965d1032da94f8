//! Which members a group's rules keep out, or put out.

use std::collections::BTreeMap;

use super::Group;
use crate::engine::context::Context;
use crate::engine::control::{Cut, Expulsion};
use crate::engine::members::{Member, Members};
use crate::engine::roster::Roster;
use crate::{Removal, Rules, RulesConflict};

fn conflict(member: &Member, rules: &Rules) -> Option<Removal> {
    RulesConflict::between(member.asked.as_deref(), rules).map(Removal::Conflict)
}

impl Group {
    /// The rules of the present view, unless its last members are on their way out.
    pub(super) fn binding_rules(&self, members: &Members) -> Option<&Rules> {
        let roster = self.flow.as_ref()?.roster();
        let stays = |&id| members[id].index.is_some() && members.is_wanted(&members[id]);
        (roster.sites.len() > 1 || self.locals.iter().any(stays)).then_some(&roster.rules)
    }

    /// The monitor has not enrolled this station, because the group has these rules.
    pub(crate) fn refuse(&mut self, rules: &Rules, members: &mut Members, context: &mut Context) {
        if self.flow.is_none() && self.change.withdraw() {
            self.expel(|member| conflict(member, rules), members, context);
        }
    }

    /// Puts out the members that the rules give no place in `next`.
    pub(super) fn enforce_rules(
        &mut self,
        cut: Option<&Cut>,
        next: &Roster,
        is_seated: bool,
        members: &mut Members,
        context: &mut Context,
    ) {
        let binds = is_seated || !(next.apart || next.members.is_empty());
        let removal = |member: &Member| match cut.zip(member.index) {
            Some((cut, index)) if cut.departures.leaving.contains(&index) => None,
            Some((Cut { expulsion: Some(expulsion), .. }, _)) => Some(match expulsion {
                Expulsion::NotPrimary => Removal::NotPrimary,
                Expulsion::SurviveRule => Removal::SurviveRule,
            }),
            _ => conflict(member, &next.rules).filter(|_| binds),
        };
        self.expel(removal, members, context);
    }

    /// None of the members may have a message under way.
    fn expel(
        &mut self,
        removal: impl Fn(&Member) -> Option<Removal>,
        members: &mut Members,
        context: &mut Context,
    ) {
        let expelled = self.locals.iter().filter_map(|&id| Some((id, removal(&members[id])?)));
        let expelled: BTreeMap<_, _> = expelled.collect();
        if expelled.is_empty() {
            return;
        }
        self.outbox.drop_messages(|id| expelled.contains_key(&id), members, &mut context.counters);
        // Oldest first, so each inherits from a namesake that has inherited already.
        for &id in &self.locals {
            if let Some(gone) = members[id].namesake.filter(|it| expelled.contains_key(it)) {
                members[id].namesake = members[gone].namesake;
            }
        }
        self.locals.retain(|id| !expelled.contains_key(id));
        context.counters.members_expelled += expelled.len() as u64;
        expelled.into_iter().for_each(|(id, removal)| members.dismiss(id, Some(removal)));
    }
}
