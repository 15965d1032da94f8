//! The domains just below. A *branch* is one link of one of them.
//!
//! A domain has two branches, *twins*, while its host changes, and for as long as its servers are
//! split but both parts reach this one. What one twin loses the other may have, so it makes the
//! watchers ask again, and only the loss of the last is the loss of the domain.

use std::collections::BTreeSet;

use xamp_lse::Time;

use super::{ChildId, Hub};
use crate::limits::MAX_CHILDREN;
use crate::link::Links;
use crate::timing::{GRACE, SETTLING};
use crate::wire::{News, Tag};
use crate::{Domain, DomainHealth, Group, Notice};

pub(super) struct Branch {
    pub(super) domain: Domain,
    reign: Tag,
    is_ready: bool,
    /// Set when its link has ended.
    pub(super) expires_at: Option<Time>,
    is_reprieved: bool,
    /// From then on, the groups that it may have.
    groups: BTreeSet<Group>,
    /// Itself and the domains below it.
    pub(super) health: Vec<DomainHealth>,
}

impl Hub {
    pub(super) fn admit_branch(
        &mut self,
        id: ChildId,
        domain: Domain,
        reign: Tag,
        links: &mut Links,
    ) -> Result<(), String> {
        if domain.parent().as_ref() != Some(&self.domain) {
            let own = &self.domain;
            return Err(format!("it serves {own}, which is not the domain just above {domain}"));
        }
        if self.branches.len() >= 2 * MAX_CHILDREN || self.branches.contains_key(&id) {
            return Err(format!("{} has no room for more domains", self.domain));
        }
        let is_same =
            |(id, it): &(&ChildId, &Branch)| it.reign == reign && self.children.contains_key(id);
        if let Some((&old, _)) = self.branches.iter().find(is_same) {
            self.refuse(old, "it has a newer link", links);
        }
        let known = self.branches.values().find(|it| it.domain == domain);
        let health = known.map_or_else(Vec::new, |twin| twin.health.clone());
        if known.is_none() {
            links.tell(Notice::ChildLinked(domain.clone()));
        }
        self.tree.note_found(&domain);
        let (expires_at, groups) = (None, BTreeSet::new());
        let branch = Branch {
            domain,
            reign,
            is_ready: false,
            expires_at,
            is_reprieved: false,
            groups,
            health,
        };
        self.branches.insert(id, branch);
        Ok(())
    }

    fn twins(&self, id: ChildId) -> impl Iterator<Item = (ChildId, &Branch)> {
        let domain = self.branches.get(&id).map(|branch| &branch.domain);
        let all = self.branches.iter().map(|(&id, branch)| (id, branch));
        all.filter(move |(other, it)| *other != id && Some(&it.domain) == domain)
    }

    /// `None` if the message has no place here.
    pub(super) fn take_from_branch(
        &mut self,
        id: ChildId,
        group: &Group,
        news: News,
        links: &mut Links,
    ) -> Option<()> {
        let own = &self.branches.get(&id)?.domain;
        let news = match news {
            News::Changes { ref entries } | News::Part { ref entries } => {
                entries.iter().all(|entry| own.contains(entry.member.domain())).then_some(news)?
            }
            News::Lost { domain } if !own.contains(&domain) => return None,
            News::Lost { .. } if self.twins(id).next().is_some() => News::Stale,
            news => news,
        };
        self.with(group, links, |state, context| state.take_from_child(id, news, context))
    }

    pub(super) fn note_branch_ready(&mut self, id: ChildId, links: &mut Links) {
        self.branches.entry(id).and_modify(|branch| branch.is_ready = true);
        let replaced = self.twins(id).filter(|(_, twin)| twin.expires_at.is_some());
        for twin in Vec::from_iter(replaced.map(|(twin, _)| twin)) {
            self.remove_branch(twin, links);
        }
    }

    pub(super) fn note_branch_unlinked(&mut self, id: ChildId, groups: BTreeSet<Group>, now: Time) {
        if let Some(branch) = self.branches.get_mut(&id) {
            (branch.expires_at, branch.groups) = (Some(now + GRACE), groups);
        }
    }

    pub(super) fn expire_branches(&mut self, links: &mut Links) {
        let is_due =
            |(_, it): &(&ChildId, &Branch)| it.expires_at.is_some_and(|at| at <= links.now);
        for id in Vec::from_iter(self.branches.iter().filter(is_due).map(|(&id, _)| id)) {
            let has_heir = self.twins(id).any(|(_, it)| !it.is_ready && it.expires_at.is_none());
            match self.branches.get_mut(&id) {
                // Its new host has come, and is still waiting for its own children.
                Some(branch) if has_heir && !branch.is_reprieved => {
                    (branch.expires_at, branch.is_reprieved) = (Some(links.now + SETTLING), true);
                }
                _ => self.remove_branch(id, links),
            }
        }
    }

    fn remove_branch(&mut self, id: ChildId, links: &mut Links) {
        let has_twin = self.twins(id).next().is_some();
        let Some(Branch { domain, groups, health, .. }) = self.branches.remove(&id) else { return };
        for group in &groups {
            let news = if has_twin { News::Stale } else { News::Lost { domain: domain.clone() } };
            self.with(group, links, |state, context| state.lose_branch(id, news, context));
        }
        self.tree.note_change();
        if !has_twin {
            links.counters.directory_domains_lost += 1;
            links.tell(Notice::ChildLost(domain.clone()));
            self.tree.note_lost(domain, health, links.now);
        }
    }
}
