//! The membership of a domain's servers.
//!
//! The servers stand in a ring, oldest first, and each answers for the one before it. When that
//! one's link ends, it sends an *agree* token with the next view round that view's ring. When the
//! token is back, it installs the view and sends a *commit* token as far as the last server:
//! 2n−1 messages in all.
//!
//! Views are ordered by their ids. A server passes only a token that is higher than any it has
//! passed and that starts from its own view, so of simultaneous changes one wins, and the next
//! starts from it. A commit that dies with a server is not lost: the next token, and every beacon,
//! names a view that its sender has installed, which is as good.
//!
//! A server starts as a ring of one, and a partition leaves several rings. So there is one way to
//! grow, the merge: the host of the senior ring proposes its servers followed by the other's.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use xamp_lse::{LONGEST_LEAP, Time, earliest};

use crate::Notice;
use crate::limits::MAX_SERVERS;
use crate::link::Links;
use crate::timing::RETRY;
use crate::wire::{Signal, Tag, record};

/// A number, and the server that proposed the view.
type RingId = (u64, Tag);

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct RingView {
    id: RingId,
    /// The host first.
    pub(super) servers: Vec<Tag>,
    /// The view that it follows, or the two that it merges.
    bases: Vec<RingId>,
}

/// What a server tells each peer, in place of a keep-alive.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Beacon {
    view: RingView,
    /// The highest token that it has passed.
    promised: RingId,
    pub(super) has_children: bool,
    /// The peers that it is linked to.
    pub(super) peers: Vec<(Tag, SocketAddr)>,
    /// From a host, the parent's servers, which whoever takes over may not have been given.
    pub(super) parents: Vec<SocketAddr>,
}

record!(RingView { id, servers, bases });
record!(Beacon { view, promised, has_children, peers, parents });

#[cfg(test)]
impl RingView {
    pub(crate) fn sample() -> Self {
        let (servers, bases) = (vec![Tag(0xb1), Tag(0xb2)], vec![(3, Tag(0xb3)), (2, Tag(0xb2))]);
        Self { id: (4, Tag(0xb1)), servers, bases }
    }
}

#[cfg(test)]
impl Beacon {
    pub(crate) fn sample() -> Self {
        let peers = vec![(Tag(0xb2), "[2001:db8::2]:7460".parse().unwrap())];
        let parents = vec!["192.0.2.9:7460".parse().unwrap()];
        Self {
            view: RingView::sample(),
            promised: (5, Tag(0xb2)),
            has_children: true,
            peers,
            parents,
        }
    }
}

impl RingView {
    fn is_sound(&self) -> bool {
        let servers = &self.servers;
        let is_first = |(place, server)| !servers[..place].contains(server);
        servers.len() <= MAX_SERVERS
            && self.bases.len() <= 2
            && servers.contains(&self.id.1)
            && servers.iter().enumerate().all(is_first)
    }

    /// The server that is `steps` round the ring from `server`.
    fn beside(&self, server: Tag, steps: usize) -> Option<Tag> {
        let place = self.servers.iter().position(|&it| it == server)?;
        Some(self.servers[(place + steps) % self.servers.len()])
    }

    fn is_merge(&self) -> bool {
        self.bases.len() > 1
    }

    fn seniority(&self, has_children: bool) -> impl Ord + use<> {
        (self.servers.len(), has_children, self.id)
    }
}

pub(super) struct Ring {
    pub(super) me: Tag,
    pub(super) view: RingView,
    /// The highest token that this server has passed or made, until a view is installed.
    agreed: Option<RingView>,
    /// Until when that is given time to commit.
    patience_ends_at: Option<Time>,
    promised: RingId,
    /// The highest number heard of.
    highest: u64,
    /// The linked peers, with the last that each has said.
    peers: BTreeMap<Tag, Option<Beacon>>,
    /// When to act on a server that is gone, though it is another's to answer for.
    step_in_at: Option<Time>,
    /// Whether a ring that had children has been merged into this one, and they are on their way.
    pub(super) expects_children: bool,
    pub(super) outbox: Vec<(Tag, Signal)>,
}

impl Ring {
    pub(super) fn new(me: Tag) -> Self {
        Self {
            me,
            view: RingView { id: (0, me), servers: vec![me], bases: Vec::new() },
            agreed: None,
            patience_ends_at: None,
            promised: (0, me),
            highest: 0,
            peers: BTreeMap::new(),
            step_in_at: None,
            expects_children: false,
            outbox: Vec::new(),
        }
    }

    pub(super) fn host(&self) -> Tag {
        self.view.servers[0]
    }

    pub(super) fn beacon(
        &self,
        has_children: bool,
        peers: Vec<(Tag, SocketAddr)>,
        parents: Vec<SocketAddr>,
    ) -> Beacon {
        Beacon { view: self.view.clone(), promised: self.promised, has_children, peers, parents }
    }

    pub(super) fn note_linked(&mut self, peer: Tag) {
        self.peers.entry(peer).or_default();
    }

    pub(super) fn note_unlinked(&mut self, peer: Tag) {
        self.peers.remove(&peer);
    }

    /// Returns whether a view can be believed.
    fn note_heard_of(&mut self, view: &RingView, promised: u64) -> bool {
        let number = view.id.0.max(promised);
        let is_sound = view.is_sound() && number <= self.highest + LONGEST_LEAP;
        if is_sound {
            self.highest = self.highest.max(number);
        }
        is_sound
    }

    pub(super) fn note_beacon(&mut self, peer: Tag, beacon: Beacon, links: &mut Links) -> bool {
        let is_sound = self.note_heard_of(&beacon.view, beacon.promised.0);
        if is_sound {
            self.note_installed(peer, &beacon.view, links);
            self.peers.insert(peer, Some(beacon));
        }
        is_sound
    }

    pub(super) fn note_commit(&mut self, peer: Tag, view: &RingView, links: &mut Links) -> bool {
        let is_sound = self.note_heard_of(view, 0);
        if is_sound {
            self.note_installed(peer, view, links);
        }
        is_sound
    }

    /// Follows `peer` into a view, unless a later token that leaves it out may yet commit.
    fn note_installed(&mut self, peer: Tag, view: &RingView, links: &mut Links) {
        let is_free = |agreed: &RingView| {
            agreed.id == view.id
                || agreed.servers.contains(&peer)
                || self.patience_ends_at.is_none()
        };
        if self.follows(view)
            && view.id <= self.promised
            && self.agreed.as_ref().is_none_or(is_free)
        {
            self.install(view.clone(), links);
        }
    }

    fn follows(&self, view: &RingView) -> bool {
        view.id > self.view.id
            && view.bases.contains(&self.view.id)
            && view.servers.contains(&self.me)
    }

    pub(super) fn note_agree(&mut self, view: RingView, links: &mut Links) -> bool {
        if !self.note_heard_of(&view, 0) {
            return false;
        }
        let is_committed = |agreed: &mut RingView| *agreed == view && view.id.1 == self.me;
        if let Some(own) = self.agreed.take_if(is_committed) {
            self.install(own, links);
            return true;
        }
        if let Some(base) = self.agreed.take_if(|agreed| view.bases.contains(&agreed.id)) {
            self.install(base, links);
        }
        let is_whole = !view.servers.iter().any(|&server| self.is_unlinked(server));
        if view.id > self.promised && view.id.1 != self.me && self.follows(&view) {
            // A token that names a server which is gone is taken, so that the next builds on it.
            match (is_whole, view.is_merge()) {
                (true, _) => self.pass(view, links),
                (false, false) => self.propose_without_the_gone(view.servers, links),
                (false, true) => {}
            }
        }
        true
    }

    fn pass(&mut self, view: RingView, links: &mut Links) {
        let patience = RETRY * (1 + view.servers.len() as u32 / 5);
        (self.promised, self.patience_ends_at) = (view.id, Some(links.now + patience));
        match view.beside(self.me, 1).filter(|&next| next != self.me) {
            Some(next) => {
                links.counters.directory_ring_tokens += 1;
                self.outbox.push((next, Signal::Agree { view: view.clone() }));
                self.agreed = Some(view);
            }
            None => self.install(view, links),
        }
    }

    fn install(&mut self, view: RingView, links: &mut Links) {
        if let Some(next) = view.beside(self.me, 1).filter(|&next| next != view.id.1) {
            links.counters.directory_ring_tokens += 1;
            self.outbox.push((next, Signal::Commit { view: view.clone() }));
        }
        let added = view.servers.iter().filter(|server| !self.view.servers.contains(server));
        let mut beacons = added.filter_map(|server| self.peers.get(server)?.as_ref());
        self.expects_children |= beacons.any(|beacon| beacon.has_children);
        links.counters.directory_ring_changes += 1;
        links.tell(Notice::Ring {
            id: (view.id.0, view.id.1.0),
            previous: (self.view.id.0, self.view.id.1.0),
            servers: view.servers.iter().map(|server| server.0).collect(),
            is_host: view.servers[0] == self.me,
        });
        (self.view, self.agreed, self.patience_ends_at, self.step_in_at) = (view, None, None, None);
    }

    fn is_unlinked(&self, server: Tag) -> bool {
        server != self.me && !self.peers.contains_key(&server)
    }

    /// Whether a server is out of reach, or has gone on to a view that this one cannot follow.
    fn is_gone(&self, server: Tag) -> bool {
        let beacon = self.peers.get(&server).and_then(Option::as_ref);
        let has_parted = |it: &Beacon| {
            if it.view.id < self.view.id {
                // It has passed this view's token, and then installed a rival.
                return it.promised >= self.view.id && !self.view.bases.contains(&it.view.id);
            }
            let is_ahead = it.view.id > self.view.id;
            // While a token is on its way, a peer may be two views ahead of its commit.
            is_ahead && !(it.view.servers.contains(&self.me) && self.patience_ends_at.is_some())
        };
        self.is_unlinked(server) || beacon.is_some_and(has_parted)
    }

    fn propose_without_the_gone(&mut self, mut servers: Vec<Tag>, links: &mut Links) {
        servers.retain(|&server| self.view.servers.contains(&server) && !self.is_gone(server));
        self.propose(servers, vec![self.view.id], links);
    }

    fn propose(&mut self, servers: Vec<Tag>, bases: Vec<RingId>, links: &mut Links) {
        self.highest += 1;
        self.pass(RingView { id: (self.highest, self.me), servers, bases }, links);
    }

    pub(super) fn poll(&mut self, has_children: bool, links: &mut Links) {
        let now = links.now;
        if self.patience_ends_at.take_if(|at| *at <= now).is_some() {
            let heard = self.peers.iter().filter_map(|(&peer, it)| Some((peer, it.clone()?.view)));
            for (peer, view) in Vec::from_iter(heard) {
                self.note_installed(peer, &view, links);
            }
        }
        if self.view.servers.iter().any(|&server| self.is_gone(server)) {
            self.remove_the_gone(links);
        } else {
            self.step_in_at = None;
        }
        if self.patience_ends_at.is_none() && self.step_in_at.is_none() && self.host() == self.me {
            self.merge(has_children, links);
        }
    }

    fn remove_the_gone(&mut self, links: &mut Links) {
        let under_way = self.agreed.as_ref().filter(|_| self.patience_ends_at.is_some());
        if under_way.is_some_and(|view| !view.servers.iter().any(|&it| self.is_gone(it))) {
            self.step_in_at = None;
            return;
        }
        let ring = under_way.filter(|view| !view.is_merge()).unwrap_or(&self.view);
        let watched = ring.beside(self.me, ring.servers.len() - 1);
        let is_late = *self.step_in_at.get_or_insert(links.now + RETRY) <= links.now;
        let is_own = under_way.is_some_and(|view| view.id.1 == self.me);
        if is_late || is_own || watched.is_some_and(|server| self.is_gone(server)) {
            self.step_in_at = None;
            self.propose_without_the_gone(ring.servers.clone(), links);
        }
    }

    fn merge(&mut self, has_children: bool, links: &mut Links) {
        let can_merge = |&(&peer, beacon): &(&Tag, &Beacon)| {
            let servers = &beacon.view.servers;
            servers[0] == peer
                && servers.len() + self.view.servers.len() <= MAX_SERVERS
                && servers
                    .iter()
                    .all(|&it| !self.is_unlinked(it) && !self.view.servers.contains(&it))
        };
        let beacons = self.peers.iter().filter_map(|(peer, it)| Some((peer, it.as_ref()?)));
        let others = Vec::from_iter(beacons.filter(can_merge).map(|(_, beacon)| beacon));
        let own = self.view.seniority(has_children);
        if others.is_empty() || others.iter().any(|it| it.view.seniority(it.has_children) > own) {
            return;
        }
        // At random, so that a ring which cannot be merged does not keep out the others.
        let other = &others[links.random.usize(..others.len())].view;
        let servers = [&self.view.servers[..], &other.servers].concat();
        self.propose(servers, vec![self.view.id, other.id], links);
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        earliest(self.patience_ends_at, self.step_in_at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peer_that_passed_the_token_and_installed_a_lower_rival_is_left_out() {
        let (p, q, me) = (Tag(1), Tag(2), Tag(3));
        let view =
            |id, servers: &[Tag]| RingView { id, servers: servers.into(), bases: vec![(1, p)] };
        let (mut ring, links) = (Ring::new(me), &mut Links::new(Time::ZERO, 1));
        ring.view = view((2, me), &[q, me]);
        ring.promised = ring.view.id;
        let mut beacon = ring.beacon(false, Vec::new(), Vec::new());
        // It has not had the commit yet.
        beacon.view = view((1, p), &[p, q, me]);
        ring.note_beacon(q, beacon.clone(), links);
        ring.poll(false, links);
        assert_eq!(ring.view.servers, [q, me]);
        beacon.view = view((2, p), &[p, q]);
        ring.note_beacon(q, beacon, links);
        ring.poll(false, links);
        assert_eq!(ring.view.servers, [me]);
    }
}
