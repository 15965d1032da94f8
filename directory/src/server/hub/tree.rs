//! The tree's health. Each host tells its parent of its own part when that changes, so the top can
//! answer a survey at once.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use xamp_lse::Time;

use super::{ChildId, Hub, Out};
use crate::limits::{MAX_CHILDREN, MAX_DOMAINS, MAX_MESSAGE_BYTES};
use crate::link::Above;
use crate::wire::Signal;
use crate::{Domain, DomainHealth};

const REPORT_PAUSE: Duration = Duration::from_millis(500);
/// A domain that was taken away looks like one that was lost, so neither is shown for ever.
const LOST_IS_SHOWN: Duration = Duration::from_secs(3_600);

#[derive(Default)]
pub(super) struct Tree {
    own: Option<DomainHealth>,
    lost: BTreeMap<Domain, (Time, Vec<DomainHealth>)>,
    has_changed: bool,
    report_at: Time,
    is_linked: bool,
    askers: BTreeSet<ChildId>,
    has_asked: bool,
}

impl Tree {
    pub(super) fn note_change(&mut self) {
        self.has_changed = true;
    }

    pub(super) fn note_above(&mut self) {
        (self.has_changed, self.has_asked, self.report_at) = (true, false, Time::ZERO);
    }

    pub(super) fn note_lost(&mut self, domain: Domain, mut health: Vec<DomainHealth>, now: Time) {
        health.iter_mut().for_each(|it| it.is_lost = true);
        if self.lost.len() < MAX_CHILDREN {
            self.lost.insert(domain, (now + LOST_IS_SHOWN, health));
        }
    }

    pub(super) fn note_found(&mut self, domain: &Domain) {
        self.has_changed |= self.lost.remove(domain).is_some();
    }

    pub(super) fn ask(&mut self, child: ChildId) {
        self.askers.insert(child);
    }

    pub(super) fn forget_asker(&mut self, child: ChildId) {
        self.askers.remove(&child);
    }

    pub(super) fn answer(&mut self, domains: Vec<DomainHealth>, outbox: &mut Vec<Out>) {
        let askers = std::mem::take(&mut self.askers).into_iter().collect();
        outbox.push(Out::Down(askers, Signal::Tree { domains: within_limits(domains) }.into()));
        self.has_asked = false;
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        (self.has_changed && self.is_linked).then_some(self.report_at)
    }
}

fn within_limits(mut domains: Vec<DomainHealth>) -> Vec<DomainHealth> {
    let mut bytes = 0;
    domains.truncate(MAX_DOMAINS);
    domains.retain(|it| {
        let servers = it.servers.iter().map(|server| server.address.len() + 4);
        bytes += it.domain.as_str().len() + 16 + servers.sum::<usize>();
        bytes <= MAX_MESSAGE_BYTES / 2
    });
    domains
}

impl Hub {
    /// `None` if a domain is not the branch's to speak of.
    pub(super) fn note_health(&mut self, id: ChildId, domains: Vec<DomainHealth>) -> Option<()> {
        let branch = self.branches.get_mut(&id)?;
        domains.iter().all(|it| branch.domain.contains(&it.domain)).then_some(())?;
        branch.health = within_limits(domains);
        self.tree.note_change();
        Some(())
    }

    fn subtree(&self) -> Vec<DomainHealth> {
        let linked = self.branches.values().filter(|branch| branch.expires_at.is_none());
        let linked = BTreeSet::from_iter(linked.map(|branch| &branch.domain));
        let shown = self
            .branches
            .values()
            .filter(|it| it.expires_at.is_none() || !linked.contains(&it.domain));
        let below = shown.map(|it| &it.health).chain(self.tree.lost.values().map(|it| &it.1));
        let all = self.tree.own.iter().chain(below.flatten());
        let mut domains = Vec::from_iter(all.take(MAX_DOMAINS).cloned());
        domains.sort_by(|a, b| a.domain.as_str().split('/').cmp(b.domain.as_str().split('/')));
        domains.dedup();
        within_limits(domains)
    }

    pub(super) fn poll_tree(&mut self, own: DomainHealth, now: Time) {
        let tree = &mut self.tree;
        let count = tree.lost.len();
        tree.lost.retain(|_, (until, _)| now < *until);
        tree.has_changed |= tree.lost.len() != count || tree.own.as_ref() != Some(&own);
        (tree.own, tree.is_linked) = (Some(own), self.above == Above::Linked);
        if tree.deadline().is_some_and(|at| at <= now) {
            (tree.has_changed, tree.report_at) = (false, now + REPORT_PAUSE);
            self.outbox.push(Out::Up(Signal::Health { domains: self.subtree() }.into()));
        }
        match self.above {
            _ if self.tree.askers.is_empty() => {}
            Above::Linked if !self.tree.has_asked => {
                self.tree.has_asked = true;
                self.outbox.push(Out::Up(Signal::Survey.into()));
            }
            Above::Absent if self.settles_at.is_none() => {
                self.tree.answer(self.subtree(), &mut self.outbox);
            }
            _ => {}
        }
    }
}
