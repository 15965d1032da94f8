//! The hub's links: to the parent, to its own children, and through standbys to theirs.

use std::collections::BTreeMap;
use std::sync::Arc;

use xamp_lse::{Time, check_name, earliest};

use super::hub::{ChildId, Hub, Out};
use super::{Role, Server, ServerConfig};
use crate::limits::MAX_PERMANENT_GROUPS;
use crate::link::{Links, Uplink};
use crate::wire::{Caller, Declared, Message, Signal, Tag};
use crate::{Domain, LinkId};

pub(super) struct Hosting {
    pub(super) hub: Hub,
    pub(super) uplink: Uplink,
    domain: Domain,
    reign: Tag,
    permanent: Vec<Arc<str>>,
}

impl Hosting {
    pub(super) fn new(config: &ServerConfig, links: &mut Links) -> Self {
        let (domain, reign) = (config.domain.clone(), Tag(links.random.u64(..)));
        let hub = Hub::new(domain.clone(), links.now);
        let mut hosting =
            Self { hub, uplink: Uplink::default(), domain, reign, permanent: Vec::new() };
        hosting.configure(config, links);
        hosting
    }

    pub(super) fn configure(&mut self, config: &ServerConfig, links: &mut Links) {
        let names = config.permanent.iter().filter(|name| check_name(name).is_ok());
        self.permanent =
            names.take(MAX_PERMANENT_GROUPS).map(|name| name.as_str().into()).collect();
        self.uplink.configure(&config.parents, links);
        self.note_above();
    }

    fn note_above(&mut self) {
        let own = Declared { scope: self.domain.clone(), names: Some(self.permanent.clone()) };
        // With no parent, what the children have heard of the scopes above no longer holds.
        let unheard = self.domain.ancestry().skip(1).filter(|_| !self.uplink.is_configured());
        let unheard = unheard.map(|scope| Declared { scope, names: None });
        self.hub
            .declare(self.uplink.declared.iter().cloned().chain(unheard).chain([own]).collect());
        self.hub.note_above(self.uplink.above());
    }

    pub(super) fn note_connected(&mut self, link: LinkId, links: &mut Links) {
        let caller = Caller::Child { domain: self.domain.clone(), reign: self.reign };
        self.uplink.note_connected(link, caller, links);
    }

    pub(super) fn note_closed(&mut self, link: LinkId, reason: &str, links: &mut Links) {
        self.uplink.note_closed(link, reason, links);
        self.hub.note_above(self.uplink.above());
    }

    /// An error is why to close the link.
    pub(super) fn take_from_parent(
        &mut self,
        link: LinkId,
        message: Message,
        links: &mut Links,
    ) -> Result<(), String> {
        match message {
            Message::Link(Signal::Welcome { welcome }) => {
                if self.domain.parent().as_ref() != Some(&welcome.domain) {
                    return Err(links.misplaced());
                }
                self.uplink.note_welcome(link, welcome, links)?;
                self.note_above();
                Ok(())
            }
            message => self.hub.take_from_parent(message, links).ok_or_else(|| links.misplaced()),
        }
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest(self.hub.deadline(), self.uplink.deadline())
    }
}

impl Server {
    pub(super) fn poll_hosting(&mut self) {
        let Some(hosting) = &mut self.hosting else { return };
        hosting.uplink.poll(&mut self.links);
        hosting.hub.note_above(hosting.uplink.above());
        let (health, servers) = (self.health(), self.ring.view.servers.iter());
        let own = self.address();
        let addresses = servers.map(|&it| self.peers.address(it).unwrap_or(own));
        let addresses = addresses.filter(|it| !it.ip().is_unspecified()).collect();
        let Some(hosting) = &mut self.hosting else { return };
        hosting.hub.poll(health, addresses, &mut self.links);
        for out in std::mem::take(&mut hosting.hub.outbox) {
            let Some(hosting) = &mut self.hosting else { return };
            match out {
                Out::Up(message) => hosting.uplink.send(message, &mut self.links),
                Out::Down(children, message) => self.send_down(&children, &message),
                Out::Drop(child) => {
                    // It may have said hello again since it was refused.
                    hosting.hub.note_unlinked(child, &mut self.links);
                    self.hang_up(child);
                }
            }
        }
    }

    fn send_down(&mut self, children: &[ChildId], message: &Message) {
        let (bytes, mut relayed) = (message.encode(), BTreeMap::<_, Vec<_>>::new());
        for &child in children {
            match child {
                ChildId::Direct(link) => self.links.send_bytes(link, bytes.clone()),
                ChildId::Relayed(peer, channel) => relayed.entry(peer).or_default().push(channel),
            }
        }
        for (peer, channels) in relayed {
            let relay = Signal::Relay { channels, message: bytes[..].into() };
            self.peers.send(peer, relay, &mut self.links);
        }
    }

    fn hang_up(&mut self, child: ChildId) {
        match child {
            ChildId::Direct(link) => {
                self.roles.remove(&link);
                self.links.close(link);
            }
            ChildId::Relayed(peer, channel) => {
                self.peers.send(peer, Signal::HangUp { channel }, &mut self.links);
            }
        }
    }

    /// Lays down the host's work. A standby that has not heard of that yet must not wait on.
    pub(super) fn resign(&mut self) {
        if let Some(mut hosting) = self.hosting.take() {
            hosting.uplink.close(&mut self.links);
            hosting.hub.linked().into_iter().for_each(|child| self.hang_up(child));
        }
    }

    pub(super) fn take_relayed(&mut self, peer: Tag, channels: &[u64], bytes: &[u8]) {
        match (&mut self.hosting, channels) {
            (Some(hosting), &[channel]) => {
                let child = ChildId::Relayed(peer, channel);
                match self.links.decode(bytes) {
                    Ok(Some(message)) => hosting.hub.take(child, message, &mut self.links),
                    Ok(None) => {}
                    Err(_) => hosting.hub.drop_child(child, &mut self.links),
                }
            }
            (None, _) if peer == self.host && !is_hello(bytes) => {
                let bytes = Arc::<[u8]>::from(bytes);
                for link in channels.iter().map(|&channel| LinkId(channel)) {
                    if self.roles.get(&link) == Some(&Role::Child) && !bytes.is_empty() {
                        self.links.send_bytes(link, bytes.clone());
                    }
                }
            }
            // The peer takes this server for the host, which it is not, or not yet.
            (None, &[channel]) if is_hello(bytes) => self.hang_up(ChildId::Relayed(peer, channel)),
            _ => {}
        }
    }

    pub(super) fn take_hang_up(&mut self, peer: Tag, channel: u64) {
        let link = LinkId(channel);
        match &mut self.hosting {
            Some(hosting) => {
                hosting.hub.note_unlinked(ChildId::Relayed(peer, channel), &mut self.links)
            }
            None if peer == self.host && self.roles.get(&link) == Some(&Role::Child) => {
                self.hang_up(ChildId::Direct(link));
            }
            None => {}
        }
    }
}

fn is_hello(bytes: &[u8]) -> bool {
    bytes.first() == Some(&1)
}
