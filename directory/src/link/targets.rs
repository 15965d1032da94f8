//! The addresses that a node dials, each with its back-off.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use xamp_lse::Time;

use super::Links;
use crate::limits::MAX_SERVERS;
use crate::timing::{FIRST_BACK_OFF, LONGEST_BACK_OFF, SILENCE};
use crate::wire::{Tag, Text};
use crate::{LinkId, Notice};

/// How long an address is tried after the last that was heard of it, unless it is configured.
const MEMORY: Duration = Duration::from_secs(3_600);

pub(crate) struct Target {
    pub(crate) address: Arc<str>,
    /// Set if it was learnt from a server, and not configured.
    pub(crate) learnt_at: Option<Time>,
    /// The peer that was last known to be there.
    pub(crate) server: Option<Tag>,
    pub(crate) link: Option<LinkId>,
    /// Where that has led.
    pub(crate) reached: Option<SocketAddr>,
    pub(crate) ready_at: Time,
    dialled_at: Time,
    back_off: Duration,
    trouble: Option<Arc<str>>,
}

impl Target {
    fn new(address: Arc<str>, learnt_at: Option<Time>, now: Time) -> Self {
        Self {
            address,
            learnt_at,
            server: None,
            link: None,
            reached: None,
            ready_at: now,
            dialled_at: now,
            back_off: FIRST_BACK_OFF,
            trouble: None,
        }
    }

    pub(crate) fn dial(&mut self, links: &mut Links) {
        (self.link, self.dialled_at) = (Some(links.dial(self.address.clone())), links.now);
    }
}

#[derive(Default)]
pub(crate) struct Targets(pub(crate) Vec<Target>);

impl Targets {
    /// Takes these addresses for the configured ones. Returns the targets that have gone.
    pub(crate) fn configure(&mut self, addresses: &[String], now: Time) -> Vec<Target> {
        let addresses = &addresses[..addresses.len().min(MAX_SERVERS)];
        for address in addresses {
            match self.0.iter_mut().find(|it| *it.address == **address) {
                Some(target) => target.learnt_at = None,
                None => self.0.push(Target::new(address.as_str().into(), None, now)),
            }
        }
        let is_gone = |it: &mut Target| {
            it.learnt_at.is_none() && !addresses.iter().any(|address| **address == *it.address)
        };
        self.0.extract_if(.., is_gone).collect()
    }

    pub(crate) fn learn(&mut self, address: SocketAddr, server: Option<Tag>, now: Time) {
        let address = address.to_string();
        if let Some(target) = self.0.iter_mut().find(|it| *it.address == address) {
            if target.learnt_at.is_some() {
                target.learnt_at = Some(now);
                target.server = server;
            }
            return;
        }
        if self.0.len() >= 3 * MAX_SERVERS {
            let idle = self.0.iter().enumerate().filter(|(_, it)| it.link.is_none());
            let oldest = idle.filter_map(|(place, it)| Some((it.learnt_at?, place))).min();
            let Some((_, place)) = oldest else { return };
            self.0.remove(place);
        }
        self.0.push(Target { server, ..Target::new(address.into(), Some(now), now) });
    }

    pub(crate) fn forget_old(&mut self, now: Time) {
        self.0.retain(|it| it.link.is_some() || it.learnt_at.is_none_or(|at| now < at + MEMORY));
    }

    pub(crate) fn of(&mut self, link: LinkId) -> Option<&mut Target> {
        self.0.iter_mut().find(|target| target.link == Some(link))
    }

    /// Backs off from a link's address, and logs a reason that is new.
    pub(crate) fn note_failure(&mut self, link: LinkId, reason: &str, links: &mut Links) {
        let Some(target) = self.of(link) else { return };
        // One that is made and then refused at once is no sign of health.
        if links.now.since(target.dialled_at) > 3 * SILENCE {
            (target.back_off, target.trouble) = (FIRST_BACK_OFF, None);
        }
        // Spread out, or all that lost the same server would come at once.
        let wait = target.back_off.mul_f32(1.0 - links.random.f32() / 2.0);
        (target.link, target.ready_at) = (None, links.now + wait);
        target.back_off = (2 * target.back_off).min(LONGEST_BACK_OFF);
        let reason = Text::new(reason).0;
        if target.trouble.replace(reason.clone()).is_none_or(|last| last != reason) {
            links.tell(Notice::LinkFailed { address: target.address.clone(), reason });
        }
    }

    /// What went wrong with the address that failed last.
    pub(crate) fn trouble(&self) -> Option<Arc<str>> {
        let troubled = self.0.iter().filter(|it| it.trouble.is_some());
        let target = troubled.max_by_key(|it| (it.learnt_at.is_none(), it.ready_at))?;
        Some(format!("{}: {}", target.address, target.trouble.as_ref()?).into())
    }
}
