//! One server of a domain.
//!
//! The servers of a domain agree on a `ring`. Its oldest, the host, runs the domain's `hub` and has
//! the link to the parent. The others are standbys: they take children too, and relay between them
//! and the host. When the host changes, all children link again and say what they have, so there is
//! nothing to copy between servers, and nothing that a death could lose.

mod greeting;
mod hosting;
mod hub;
mod peers;
mod ring;
mod status;

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

pub(crate) use ring::{Beacon, RingView};
pub use status::{ServerConfig, ServerStatus};
use xamp_lse::Time;

use self::hosting::Hosting;
use self::hub::ChildId;
use self::peers::Peers;
use self::ring::Ring;
use crate::limits::{MAX_LINKS, MAX_MESSAGE_BYTES, MAX_SERVERS, MAX_STATIONS};
use crate::link::Links;
use crate::timing::KEEP_ALIVE;
use crate::wire::{Message, Signal, Tag};
use crate::{Action, LinkId, Node, Notice};

/// Leaves room for what a relay adds.
const MAX_RELAYED_BYTES: usize = MAX_MESSAGE_BYTES - 16 * MAX_STATIONS;

/// What a link is, unless it leads to the parent or is being dialled.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Role {
    /// It has not said yet.
    Caller(IpAddr),
    Peer(Tag),
    Child,
}

/// One server of a domain.
pub struct Server {
    config: ServerConfig,
    links: Links,
    roles: BTreeMap<LinkId, Role>,
    peers: Peers,
    ring: Ring,
    /// The server that the children are linked to, directly or through this one.
    host: Tag,
    /// While this one is that.
    hosting: Option<Hosting>,
    /// The parent's servers, as the last host knew them.
    parents: Vec<SocketAddr>,
    beacon_at: Time,
}

impl Server {
    /// Starts to look for its peers and its parent.
    pub fn new(now: Time, config: ServerConfig) -> Self {
        let mut links = Links::new(now, config.seed);
        let me = Tag(links.random.u64(..));
        let mut peers = Peers::new(me);
        peers.targets.configure(&config.peers, now);
        let hosting = Some(Hosting::new(&config, &mut links));
        let (roles, ring) = (BTreeMap::new(), Ring::new(me));
        Self {
            config,
            links,
            roles,
            peers,
            ring,
            host: me,
            hosting,
            parents: Vec::new(),
            beacon_at: now,
        }
    }

    /// Takes the parents, peers and permanent groups of `config`, and ignores the rest.
    pub fn reconfigure(&mut self, now: Time, config: &ServerConfig) {
        self.links.now = now;
        let ServerConfig { parents, peers, permanent, .. } = config.clone();
        if parents != self.config.parents {
            self.parents.clear();
        }
        self.config = ServerConfig { parents, peers, permanent, ..self.config.clone() };
        // A peer that runs stays in the ring, named or not.
        for link in self.peers.targets.configure(&config.peers, now).iter().filter_map(|it| it.link)
        {
            if !self.roles.contains_key(&link) {
                self.links.close(link);
            }
        }
        if let Some(hosting) = &mut self.hosting {
            hosting.configure(&self.config, &mut self.links);
        }
    }

    /// The next thing to log.
    pub fn next_notice(&mut self) -> Option<Notice> {
        self.links.next_notice()
    }

    /// An error is why to close the link.
    fn take(&mut self, link: LinkId, bytes: &[u8]) -> Result<(), String> {
        let Some(message) = self.links.read(link, bytes)? else { return Ok(()) };
        match (self.roles.get(&link).copied(), message) {
            (Some(Role::Peer(peer)), Message::Link(signal)) => self.take_from_peer(peer, signal),
            (Some(Role::Child), message) => self.take_from_child(link, message, bytes),
            (Some(Role::Caller(from)), Message::Link(Signal::Hello { hello })) => {
                self.greet(link, from, hello, bytes)
            }
            (None, message) => match (&mut self.hosting, message) {
                (Some(hosting), message) if hosting.uplink.owns(link) => {
                    hosting.take_from_parent(link, message, &mut self.links)
                }
                (_, Message::Link(Signal::Hello { hello })) => self.take_answer(link, hello),
                _ => Err(self.links.misplaced()),
            },
            _ => Err(self.links.misplaced()),
        }
    }

    fn take_from_child(
        &mut self,
        link: LinkId,
        message: Message,
        bytes: &[u8],
    ) -> Result<(), String> {
        match &mut self.hosting {
            Some(hosting) => hosting.hub.take(ChildId::Direct(link), message, &mut self.links),
            None if bytes.len() > MAX_RELAYED_BYTES => return Err(self.links.misplaced()),
            None => {
                let relay = Signal::Relay { channels: vec![link.0], message: bytes.into() };
                self.peers.send(self.host, relay, &mut self.links);
            }
        }
        Ok(())
    }

    fn take_from_peer(&mut self, peer: Tag, signal: Signal) -> Result<(), String> {
        let links = &mut self.links;
        let is_sound = match signal {
            Signal::Beacon { beacon } => {
                self.peers.learn(&beacon.peers, links.now);
                if peer == self.host && !beacon.parents.is_empty() {
                    self.parents = beacon.parents.iter().take(MAX_SERVERS).copied().collect();
                }
                self.ring.note_beacon(peer, beacon, links)
            }
            Signal::Agree { view } => self.ring.note_agree(view, links),
            Signal::Commit { view } => self.ring.note_commit(peer, &view, links),
            Signal::Relay { channels, message } => {
                self.take_relayed(peer, &channels, &message);
                true
            }
            Signal::HangUp { channel } => {
                self.take_hang_up(peer, channel);
                true
            }
            _ => false,
        };
        self.follow_ring();
        if is_sound { Ok(()) } else { Err(self.links.misplaced()) }
    }

    /// Closes a link, if it is not closed yet, and lets go of all that hangs on it.
    fn end(&mut self, link: LinkId, reason: &str) {
        self.links.close(link);
        self.peers.targets.note_failure(link, reason, &mut self.links);
        match (self.roles.remove(&link), &mut self.hosting) {
            (Some(Role::Peer(peer)), hosting) => {
                self.ring.note_unlinked(peer);
                if let Some(hosting) = hosting {
                    hosting.hub.note_standby_gone(peer, &mut self.links);
                }
                for other in
                    self.peers.remove(peer, self.links.now).into_iter().filter(|&it| it != link)
                {
                    self.end(other, reason);
                }
                if peer == self.host {
                    self.drop_children("its domain's host is out of reach");
                }
            }
            (Some(Role::Child), Some(hosting)) => {
                hosting.hub.note_unlinked(ChildId::Direct(link), &mut self.links);
            }
            (Some(Role::Child), None) => {
                self.peers.send(self.host, Signal::HangUp { channel: link.0 }, &mut self.links);
            }
            (None, Some(hosting)) => hosting.note_closed(link, reason, &mut self.links),
            (Some(Role::Caller(_)), _) | (None, None) => {}
        }
    }

    fn refuse(&mut self, link: LinkId, reason: &str) {
        self.links.send(link, Message::refuse(reason));
        self.end(link, reason);
    }

    fn drop_children(&mut self, reason: &str) {
        let children = self.roles.iter().filter(|(_, role)| **role == Role::Child);
        for link in Vec::from_iter(children.map(|(&link, _)| link)) {
            self.refuse(link, reason);
        }
    }

    /// Sends the ring's tokens, and takes up or lays down the host's work.
    fn follow_ring(&mut self) {
        for (peer, token) in std::mem::take(&mut self.ring.outbox) {
            self.peers.send(peer, token, &mut self.links);
        }
        if self.host != self.ring.host() {
            self.resign();
            self.drop_children("its domain has a new host");
            self.host = self.ring.host();
            if self.host == self.ring.me {
                let hosting = self.hosting.insert(Hosting::new(&self.config, &mut self.links));
                hosting.uplink.learn(&self.parents, self.links.now);
            }
        }
        if std::mem::take(&mut self.ring.expects_children)
            && let Some(hosting) = &mut self.hosting
        {
            hosting.hub.settle(self.links.now);
        }
    }

    fn has_children(&self) -> bool {
        self.hosting.as_ref().is_some_and(|hosting| hosting.hub.has_children())
    }

    fn send_beacon(&mut self, peers: &[Tag]) {
        let parents = self.hosting.as_ref().map_or(&[][..], |it| it.uplink.servers()).to_vec();
        let beacon = self.ring.beacon(self.has_children(), self.peers.addresses(), parents);
        for &peer in peers {
            self.peers.send(peer, Signal::Beacon { beacon: beacon.clone() }, &mut self.links);
        }
    }
}

impl Node for Server {
    fn accepted(&mut self, now: Time, from: IpAddr) -> Option<LinkId> {
        self.links.now = now;
        if self.links.count() >= MAX_LINKS {
            self.links.counters.directory_links_refused += 1;
            return None;
        }
        let link = self.links.accept(from.to_canonical().to_string().into());
        self.roles.insert(link, Role::Caller(from.to_canonical()));
        Some(link)
    }

    fn reached(&mut self, link: LinkId, address: SocketAddr) {
        if let Some(target) = self.peers.targets.of(link) {
            target.reached = Some(address);
        }
    }

    fn connected(&mut self, now: Time, link: LinkId) {
        self.links.now = now;
        if !self.links.note_connected(link) {
            return;
        }
        if self.peers.is_dialling(link) {
            self.say_hello(link);
        } else if let Some(hosting) = &mut self.hosting {
            hosting.note_connected(link, &mut self.links);
        }
    }

    fn received(&mut self, now: Time, link: LinkId, message: &[u8]) {
        self.links.now = now;
        if let Err(reason) = self.take(link, message) {
            self.refuse(link, &reason);
        }
    }

    fn heard(&mut self, now: Time, link: LinkId) {
        self.links.now = now;
        self.links.note_heard(link);
    }

    fn closed(&mut self, now: Time, link: LinkId, reason: &str) {
        self.links.now = now;
        if self.links.forget(link) {
            self.end(link, reason);
        }
    }

    fn poll(&mut self, now: Time) {
        self.links.now = now;
        if self.beacon_at <= now {
            self.beacon_at = now + KEEP_ALIVE * 4 / 5;
            self.send_beacon(&Vec::from_iter(self.peers.addresses().iter().map(|it| it.0)));
        }
        for (link, reason) in self.links.sweep() {
            self.end(link, reason);
        }
        self.peers.poll(&mut self.links);
        self.ring.poll(self.has_children(), &mut self.links);
        self.follow_ring();
        self.poll_hosting();
    }

    fn deadline(&self) -> Option<Time> {
        let hosting = self.hosting.as_ref().and_then(Hosting::deadline);
        let parts = [self.links.deadline(), self.peers.deadline(), self.ring.deadline(), hosting];
        parts.into_iter().flatten().chain([self.beacon_at]).min()
    }

    fn next_action(&mut self) -> Option<Action> {
        self.links.next_action()
    }
}
