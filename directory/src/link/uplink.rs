//! The one link from a station to a server of its domain, or from a host to one of its parent.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use xamp_lse::{Time, earliest};

use super::{Links, Targets};
use crate::limits::{MAX_PERMANENT_GROUPS, MAX_SERVERS};
use crate::timing::{GRACE, HEAD_START, SETTLING, SILENCE};
use crate::wire::{Caller, Declared, Hello, Message, Signal, Welcome};
use crate::{Domain, LinkId, Notice};

/// After that there is no grace, or requests would wait for ever on a server that keeps failing.
const LONGEST_UNSTEADINESS: Duration = Duration::from_secs(20);

/// What is above a node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Above {
    Linked,
    /// There is no link, and the grace is not over: what needs one waits.
    Awaited,
    /// The node is the top of what it reaches.
    Absent,
}

#[derive(Default)]
pub(crate) struct Uplink {
    targets: Targets,
    /// The link that was made first. Others are dialled beside each other until there is one.
    chosen: Option<LinkId>,
    is_welcomed: bool,
    welcomed_at: Time,
    /// Since when no link has lasted long enough to be sure of an answer.
    unsteady_since: Option<Time>,
    dial_at: Time,
    grace_ends_at: Option<Time>,
    /// The servers that the last welcome named.
    named: Vec<SocketAddr>,
    /// What was last heard of each scope, which a new server may not know yet.
    pub(crate) declared: Vec<Declared>,
}

impl Uplink {
    pub(crate) fn configure(&mut self, addresses: &[String], links: &mut Links) {
        let was_configured = self.is_configured();
        let mut addresses = addresses.to_vec();
        addresses.truncate(MAX_SERVERS);
        links.random.shuffle(&mut addresses);
        let mut gone = self.targets.configure(&addresses, links.now);
        if !gone.is_empty() {
            // What was learnt from those may belong to another tree now.
            gone.extend(self.targets.0.extract_if(.., |it| it.learnt_at.is_some()));
            if !self.targets.0.iter().any(|it| it.link.is_some() && it.link == self.chosen) {
                self.named.clear();
            }
        }
        for link in gone.into_iter().filter_map(|target| target.link) {
            links.close(link);
            self.note_closed(link, "", links);
        }
        if !self.is_configured() {
            (self.grace_ends_at, self.declared) = (None, Vec::new());
        } else if !was_configured {
            self.grace_ends_at = Some(links.now + GRACE);
        }
    }

    /// The servers that the last welcome named.
    pub(crate) fn servers(&self) -> &[SocketAddr] {
        &self.named
    }

    /// Takes more addresses of the servers that it was configured with.
    pub(crate) fn learn(&mut self, servers: &[SocketAddr], now: Time) {
        if self.is_configured() {
            servers.iter().for_each(|&address| self.targets.learn(address, None, now));
        }
    }

    pub(crate) fn is_configured(&self) -> bool {
        !self.targets.0.is_empty()
    }

    pub(crate) fn above(&self) -> Above {
        match self.grace_ends_at {
            _ if self.is_welcomed => Above::Linked,
            Some(_) => Above::Awaited,
            None => Above::Absent,
        }
    }

    pub(crate) fn owns(&self, link: LinkId) -> bool {
        self.targets.0.iter().any(|target| target.link == Some(link))
    }

    pub(crate) fn address(&self, links: &Links) -> Option<Arc<str>> {
        links.address(self.chosen.filter(|_| self.is_welcomed)?).cloned()
    }

    pub(crate) fn trouble(&self) -> Option<Arc<str>> {
        self.targets.trouble().filter(|_| !self.is_welcomed)
    }

    pub(crate) fn note_connected(&mut self, link: LinkId, caller: Caller, links: &mut Links) {
        self.chosen = Some(link);
        for target in &mut self.targets.0 {
            if let Some(other) = target.link.take_if(|it| *it != link) {
                links.close(other);
            }
        }
        links.send(link, Signal::Hello { hello: Hello::new(caller) });
    }

    /// Lets go of the old domain, if it is a configured server that serves another on a new link.
    pub(crate) fn check_move(&mut self, link: LinkId, domain: &Domain) -> Result<(), String> {
        if self.is_welcomed || self.targets.of(link).is_none_or(|it| it.learnt_at.is_some()) {
            return Err(format!("it serves another domain now, {domain}"));
        }
        self.targets.0.retain(|target| target.learnt_at.is_none());
        (self.named, self.declared) = (Vec::new(), Vec::new());
        Ok(())
    }

    /// Takes a welcome, the first or a later one. An error is why to close the link.
    pub(crate) fn note_welcome(
        &mut self,
        link: LinkId,
        welcome: Welcome,
        links: &mut Links,
    ) -> Result<(), String> {
        welcome.check()?;
        let Welcome { domain, mut servers, declared, .. } = welcome;
        let target = self.targets.of(link).ok_or_else(|| links.misplaced())?;
        if !std::mem::replace(&mut self.is_welcomed, true) {
            self.welcomed_at = links.now;
            links.note_introduced(link);
            links.tell(Notice::Linked { domain: domain.clone(), address: target.address.clone() });
        }
        self.grace_ends_at = None;
        for mut new in declared.into_iter().filter(|it| it.scope.contains(&domain)) {
            new.names.iter_mut().for_each(|names| names.truncate(MAX_PERMANENT_GROUPS));
            self.declared.retain(|old| old.scope != new.scope);
            self.declared.push(new);
        }
        servers.truncate(MAX_SERVERS);
        self.named = servers;
        Ok(())
    }

    pub(crate) fn note_closed(&mut self, link: LinkId, reason: &str, links: &mut Links) {
        self.targets.note_failure(link, reason, links);
        self.dial_at = links.now;
        if self.chosen.take_if(|it| *it == link).is_some() && std::mem::take(&mut self.is_welcomed)
        {
            let (now, was_steady) =
                (links.now, links.now.since(self.welcomed_at) > SETTLING + SILENCE);
            let since = *self
                .unsteady_since
                .insert(self.unsteady_since.filter(|_| !was_steady).unwrap_or(now));
            self.grace_ends_at =
                Some(if now < since + LONGEST_UNSTEADINESS { now + GRACE } else { now });
            for &address in &self.named {
                self.targets.learn(address, None, links.now);
            }
            self.targets.forget_old(links.now);
        }
    }

    pub(crate) fn send(&self, message: impl Into<Message>, links: &mut Links) {
        if let Some(link) = self.chosen.filter(|_| self.is_welcomed) {
            let message = message.into();
            let is_news = matches!(message, Message::Group(..));
            links.counters.directory_group_messages_up += u64::from(is_news);
            links.send(link, message);
        }
    }

    pub(crate) fn close(&mut self, links: &mut Links) {
        self.targets.0.iter().filter_map(|target| target.link).for_each(|link| links.close(link));
    }

    pub(crate) fn poll(&mut self, links: &mut Links) {
        let now = links.now;
        if self.grace_ends_at.take_if(|at| *at <= now).is_some() {
            links.counters.directory_cut_offs += 1;
            links.tell(Notice::CutOff);
        }
        if self.chosen.is_none() && self.dial_at <= now {
            let idle = self.targets.0.iter_mut().filter(|it| it.link.is_none());
            if let Some(target) = idle.filter(|it| it.ready_at <= now).min_by_key(|it| it.ready_at)
            {
                target.dial(links);
                self.dial_at = now + HEAD_START;
            }
        }
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        let idle = self.targets.0.iter().filter(|it| it.link.is_none() && self.chosen.is_none());
        earliest(self.grace_ends_at, idle.map(|it| it.ready_at.max(self.dial_at)).min())
    }
}
