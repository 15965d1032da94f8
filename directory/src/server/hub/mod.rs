//! A domain's place in the tree, which its host runs.
//!
//! Its children are `stations`, whose members it holds, and `branches`, the domains just below, of
//! which it knows only the groups. All that concerns one `group` is kept together. A child whose
//! link ends keeps its place for the grace, so that the death of a server shows nowhere else.

mod branches;
mod children;
mod group;
mod stations;
#[cfg(test)]
mod tests;
mod tree;

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use xamp_lse::Time;

use self::branches::Branch;
use self::children::Child;
pub(super) use self::children::ChildId;
use self::group::{Context, GroupState};
use self::stations::Stations;
use self::tree::Tree;
use crate::link::{Above, Links};
use crate::timing::SETTLING;
use crate::wire::{Declared, Message, News, Signal, Welcome};
use crate::{Domain, DomainHealth, Group};

pub(super) enum Out {
    Up(Message),
    Down(Vec<ChildId>, Message),
    Drop(ChildId),
}

pub(super) struct Hub {
    domain: Domain,
    above: Above,
    /// Until then, children that the last host had may be on their way.
    settles_at: Option<Time>,
    has_said_ready: bool,
    welcome: Welcome,
    children: BTreeMap<ChildId, Child>,
    /// The sum of the children's groups.
    interests: usize,
    weed_all_at: Time,
    stations: Stations,
    branches: BTreeMap<ChildId, Branch>,
    groups: BTreeMap<Group, Box<GroupState>>,
    /// The groups that may have something to do, now and later.
    touched: BTreeSet<Group>,
    alarms: BTreeSet<(Time, Group)>,
    last_receipt: u64,
    tree: Tree,
    pub(super) outbox: Vec<Out>,
}

impl Hub {
    pub(super) const GAUGES: [&str; 5] =
        ["stations", "children", "groups", "members", "coordinated_groups"];

    pub(super) fn new(domain: Domain, now: Time) -> Self {
        Self {
            welcome: Welcome::new(domain.clone(), Vec::new(), Vec::new()),
            domain,
            above: Above::Awaited,
            settles_at: Some(now + SETTLING),
            has_said_ready: false,
            children: BTreeMap::new(),
            interests: 0,
            weed_all_at: now,
            stations: Stations::default(),
            branches: BTreeMap::new(),
            groups: BTreeMap::new(),
            touched: BTreeSet::new(),
            alarms: BTreeSet::new(),
            last_receipt: 0,
            tree: Tree::default(),
            outbox: Vec::new(),
        }
    }

    pub(super) fn gauges(&self) -> [usize; 5] {
        let coordinated = self.groups.values().filter(|state| state.coordinates()).count();
        [
            self.station_count(),
            self.branches.len(),
            self.groups.len(),
            self.stations.members,
            coordinated,
        ]
    }

    pub(super) fn settle(&mut self, now: Time) {
        self.settles_at = Some(now + SETTLING);
    }

    pub(super) fn declare(&mut self, declared: Vec<Declared>) {
        if self.welcome.declared != declared {
            self.welcome.declared = declared;
            self.send_welcome(self.linked());
        }
    }

    fn send_welcome(&mut self, children: Vec<ChildId>) {
        self.outbox
            .push(Out::Down(children, Signal::Welcome { welcome: self.welcome.clone() }.into()));
    }

    pub(super) fn note_above(&mut self, above: Above) {
        let was = std::mem::replace(&mut self.above, above);
        if was == above {
            return;
        }
        // It was meant for the link that has gone.
        self.outbox.retain(|out| !matches!(out, Out::Up(_)));
        self.has_said_ready = false;
        self.tree.note_above();
        for (group, state) in self.groups.iter_mut().filter(|it| it.0.scope != self.domain) {
            state.note_above(above);
            self.touched.insert(group.clone());
        }
    }

    /// Works on a group, which is made if need be, and dropped by the next poll if it is idle.
    fn with<T>(
        &mut self,
        group: &Group,
        links: &mut Links,
        work: impl FnOnce(&mut GroupState, &mut Context<'_>) -> T,
    ) -> T {
        self.touched.insert(group.clone());
        let mut context = Context {
            group,
            domain: &self.domain,
            above: if group.scope == self.domain { Above::Absent } else { self.above },
            is_settled: self.settles_at.is_none(),
            stations: &self.stations,
            last_receipt: &mut self.last_receipt,
            outbox: &mut self.outbox,
            links,
        };
        work(self.groups.entry(group.clone()).or_default(), &mut context)
    }

    /// `None` if the message has no place here.
    pub(super) fn take_from_parent(&mut self, message: Message, links: &mut Links) -> Option<()> {
        match message {
            _ if self.above != Above::Linked => None,
            Message::Link(Signal::Tree { domains }) => {
                self.tree.answer(domains, &mut self.outbox);
                Some(())
            }
            Message::Group(group, news) if self.lies_below(&group.scope) => {
                self.with(&group, links, |state, context| state.take_from_parent(news, context))
            }
            _ => None,
        }
    }

    fn lies_below(&self, scope: &Domain) -> bool {
        scope.contains(&self.domain) && *scope != self.domain
    }

    /// `health` is this domain's, and `servers` are the addresses of its ring.
    pub(super) fn poll(
        &mut self,
        health: DomainHealth,
        servers: Vec<SocketAddr>,
        links: &mut Links,
    ) {
        let now = links.now;
        if self.welcome.servers != servers {
            self.welcome.servers = servers;
            self.send_welcome(self.linked());
        }
        if self.settles_at.take_if(|at| *at <= now).is_some() {
            self.touched.extend(self.groups.keys().cloned());
        }
        self.expire_stations(links);
        self.expire_branches(links);
        while self.alarms.first().is_some_and(|(at, _)| *at <= now) {
            self.touched.extend(self.alarms.pop_first().map(|(_, group)| group));
        }
        for group in std::mem::take(&mut self.touched) {
            let (alarm, is_idle) = self
                .with(&group, links, |state, context| (state.advance(context), state.is_idle()));
            self.touched.remove(&group);
            if is_idle {
                self.groups.remove(&group);
            } else if let Some(at) = alarm {
                self.alarms.insert((at, group));
            }
        }
        if self.above == Above::Linked && self.settles_at.is_none() && !self.has_said_ready {
            self.has_said_ready = true;
            self.outbox.push(Out::Up(Signal::Ready.into()));
        }
        self.poll_tree(health, now);
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        let alarm = self.alarms.first().map(|(at, _)| *at);
        let branches = self.branches.values().filter_map(|branch| branch.expires_at).min();
        let parts =
            [self.settles_at, alarm, branches, self.stations.deadline(), self.tree.deadline()];
        parts.into_iter().flatten().min()
    }
}

fn news_for(group: &Group, news: News) -> Message {
    Message::Group(group.clone(), news)
}
