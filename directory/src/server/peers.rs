//! The links between the servers of a domain. Each dials the peers that it was given, and any that
//! those name. So two may have two links, which stand and fall together.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use xamp_lse::Time;

use crate::limits::MAX_SERVERS;
use crate::link::{Links, Targets};
use crate::timing::SILENCE;
use crate::wire::{Message, Tag};
use crate::{LinkId, ServerHealth};

const MAX_LINKS_OF_A_PEER: usize = 8;

struct Peer {
    /// All is sent on the first, which keeps it in order.
    links: Vec<LinkId>,
    address: SocketAddr,
}

pub(super) struct Peers {
    me: Tag,
    /// Where a peer last said that it reaches this server.
    pub(super) seen_at: Option<SocketAddr>,
    pub(super) targets: Targets,
    linked: BTreeMap<Tag, Peer>,
}

impl Peers {
    pub(super) fn new(me: Tag) -> Self {
        Self { me, seen_at: None, targets: Targets::default(), linked: BTreeMap::new() }
    }

    pub(super) fn is_dialling(&mut self, link: LinkId) -> bool {
        self.targets.of(link).is_some()
    }

    pub(super) fn is_linked(&self, peer: Tag) -> bool {
        self.linked.contains_key(&peer)
    }

    /// An error is why to close the link.
    pub(super) fn add(&mut self, link: LinkId, id: Tag, address: SocketAddr) -> Result<(), String> {
        if let Some(target) = self.targets.of(link) {
            target.server = Some(id);
        }
        let links = self.linked.get(&id).map_or(0, |peer| peer.links.len());
        if links == MAX_LINKS_OF_A_PEER || (links == 0 && self.linked.len() == 2 * MAX_SERVERS) {
            return Err(format!("a domain has at most {MAX_SERVERS} servers"));
        }
        let peer = self.linked.entry(id).or_insert(Peer { links: Vec::new(), address });
        peer.links.push(link);
        if peer.address.ip().is_unspecified() {
            peer.address = address;
        }
        Ok(())
    }

    /// This server has dialled itself.
    pub(super) fn note_self(&mut self, link: LinkId, now: Time) {
        if let Some(target) = self.targets.of(link) {
            (target.server, target.link, target.ready_at) = (Some(self.me), None, now + SILENCE);
        }
    }

    /// Forgets all of a peer but its address, and returns its links.
    pub(super) fn remove(&mut self, id: Tag, now: Time) -> Vec<LinkId> {
        let Some(peer) = self.linked.remove(&id) else { return Vec::new() };
        self.learn(&[(id, peer.address)], now);
        peer.links
    }

    pub(super) fn send(&self, id: Tag, message: impl Into<Message>, links: &mut Links) {
        if let Some(peer) = self.linked.get(&id) {
            links.send(peer.links[0], message);
        }
    }

    pub(super) fn addresses(&self) -> Vec<(Tag, SocketAddr)> {
        self.linked.iter().map(|(&id, peer)| (id, peer.address)).collect()
    }

    pub(super) fn address(&self, id: Tag) -> Option<SocketAddr> {
        self.linked.get(&id).map(|peer| peer.address)
    }

    pub(super) fn learn(&mut self, named: &[(Tag, SocketAddr)], now: Time) {
        for &(id, address) in named.iter().take(2 * MAX_SERVERS) {
            let is_target =
                self.targets.0.iter().any(|it| it.server == Some(id) && it.learnt_at.is_none());
            if id == self.me {
                self.seen_at =
                    Some(address).filter(|it| !it.ip().is_unspecified()).or(self.seen_at);
            } else if !is_target && !address.ip().is_unspecified() {
                self.targets.learn(address, Some(id), now);
            }
        }
    }

    /// The peers that were configured or have been there, and are not among `servers`.
    pub(super) fn absentees(&self, servers: &[Tag]) -> impl Iterator<Item = ServerHealth> {
        let mut listed = BTreeSet::from_iter(servers.iter().copied());
        let absent =
            self.targets.0.iter().filter(move |it| it.server.is_none_or(|id| listed.insert(id)));
        absent.map(|it| ServerHealth { address: it.address.clone(), is_up: false })
    }

    /// The places of the targets that need a link.
    fn wanted(&self) -> impl Iterator<Item = usize> {
        (0..self.targets.0.len()).filter(|&place| {
            let target = &self.targets.0[place];
            // A name that has led to this server may stand for the whole set.
            let is_own = |id| id == self.me && target.address.parse::<SocketAddr>().is_ok();
            let is_served = |id| is_own(id) || (target.learnt_at.is_some() && self.is_linked(id));
            target.link.is_none() && !target.server.is_some_and(is_served)
        })
    }

    pub(super) fn poll(&mut self, links: &mut Links) {
        self.targets.forget_old(links.now);
        for place in Vec::from_iter(self.wanted()) {
            if self.targets.0[place].ready_at <= links.now {
                self.targets.0[place].dial(links);
            }
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.wanted().map(|place| self.targets.0[place].ready_at).min()
    }
}
