//! How links meet, and stay in touch.
//!
//! A greeting carries a token for the place that it goes to, and echoes the other's. Only a right
//! echo makes a peer, or moves one, so a stranger leaves no state and a forged source gets no frames.

use std::hash::{BuildHasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use xamp_lse::Time;

use super::peers::Need;
use super::{Mesh, Target};
use crate::Address;
use crate::udp::datagram::{Greeting, MAX_INTRODUCTIONS, Talk};

/// Enough for two hosts that both answer from another address than the one that was greeted.
const TURNS: u8 = 5;
const FIRST_GOSSIP_GAP: Duration = Duration::from_millis(10);
const LONGEST_GOSSIP_GAP: Duration = Duration::from_secs(1);
/// In each such time, so many strangers are answered, and none twice.
const STRANGER_SPELL: Duration = Duration::from_millis(20);
const MAX_STRANGERS: usize = 128;

/// Each peer in turn is asked for its company: often after a change, and then once a second.
#[derive(Debug, Default)]
pub(super) struct Gossip {
    last_asked: Address,
    asked_at: Option<Time>,
    gap: Duration,
}

#[derive(Debug, Default)]
pub(super) struct Strangers {
    answered: Vec<SocketAddr>,
    since: Time,
}

impl Strangers {
    pub(super) fn may_answer(&mut self, place: SocketAddr, now: Time) -> bool {
        if now >= self.since + STRANGER_SPELL {
            self.answered.clear();
            self.since = now;
        }
        let may = self.answered.len() < MAX_STRANGERS && !self.answered.contains(&place);
        self.answered.extend(may.then_some(place));
        may
    }
}

/// Never 0.
fn token_for(secret: &RandomState, place: SocketAddr) -> u64 {
    secret.hash_one((place.ip(), place.port())) | 1
}

impl Mesh {
    fn company(&self) -> u64 {
        let number = |Address([a, b, c, d, e, f])| u64::from_le_bytes([a, b, c, d, e, f, 0, 0]);
        self.peers.live().fold(number(self.address), |digest, (link, _)| digest ^ number(link))
    }

    fn greeting_for(&self, place: SocketAddr) -> Greeting {
        let peer = self.peers.at(place);
        Greeting {
            token: token_for(&self.secret, place),
            echo: peer.map_or(0, |peer| peer.token),
            turns: TURNS,
            wants_answer: true,
            channels: self.channels.bits(),
            your_channels: peer.map_or(0, |peer| peer.said_channels),
            edition: self.channels.edition,
            company: None,
        }
    }

    pub(super) fn greet(&mut self, place: SocketAddr, company: Option<u64>) {
        let greeting = Greeting { company, ..self.greeting_for(place) };
        self.say(Target::One(place), Talk::Greeting(greeting));
    }

    pub(super) fn take_greeting(&mut self, link: Address, place: SocketAddr, greeting: Greeting) {
        let is_echoed = |place| token_for(&self.secret, place) == greeting.echo;
        self.seeds.note_answer(link, is_echoed);
        let is_proven = is_echoed(place);
        if is_proven && !self.meet(link, place, greeting) {
            self.counters.udp_peers_refused += 1;
            return;
        }
        // An answer is also what tells the other side which of its channels are known here.
        if (greeting.wants_answer || !is_proven) && greeting.turns > 0 {
            let (echo, turns) = (greeting.token, greeting.turns.min(TURNS) - 1);
            let answer =
                Greeting { echo, turns, wants_answer: !is_proven, ..self.greeting_for(place) };
            self.say(Target::One(place), Talk::Greeting(answer));
        }
        if is_proven && greeting.company.is_some_and(|company| company != self.company()) {
            let others = self.peers.live().filter(|(other, _)| *other != link);
            let others = Vec::from_iter(others.map(|(other, peer)| (other, peer.place)));
            for some in others.chunks(MAX_INTRODUCTIONS) {
                self.say(Target::One(place), Talk::Introductions(some.to_vec()));
            }
        }
    }

    /// Returns whether there is room for it.
    fn meet(&mut self, link: Address, place: SocketAddr, greeting: Greeting) -> bool {
        let has_moved = self.peers.get_mut(link).is_some_and(|it| it.has_met && it.place != place);
        let Some(peer) = self.peers.seat(link, place, self.now) else { return false };
        peer.token = greeting.token;
        // One that has been overtaken takes no channel away. One that does may be damaged, so the
        // peer is asked again.
        let kept = if greeting.edition < peer.edition { peer.channels } else { 0 };
        let channels = greeting.channels | kept;
        let my_channels = if peer.channels & !channels == 0 { greeting.your_channels } else { 0 };
        (peer.channels, peer.said_channels) = (channels, greeting.channels);
        (peer.edition, peer.my_channels) = (peer.edition.max(greeting.edition), my_channels);
        self.counters.udp_peers_moved += u64::from(has_moved);
        if peer.meet(self.now) {
            self.counters.udp_peers_found += 1;
            self.calls.refund();
            self.gossip.gap = Duration::ZERO;
            self.beacons.start_over();
            self.hurry();
        } else if my_channels != self.channels.bits() {
            self.hurry();
        }
        true
    }

    pub(super) fn take_introductions(
        &mut self,
        from: SocketAddr,
        links: Vec<(Address, SocketAddr)>,
    ) {
        for (link, place) in links {
            let Some(place) = self.as_seen_from_here(place, from) else { continue };
            if link == self.address || self.peers.is_live(link) {
                continue;
            }
            if self.peers.get_mut(link).is_none() && self.peers.at(place).is_none() {
                self.peers.seat(link, place, self.now);
            }
            if self.strangers.may_answer(place, self.now) {
                self.greet(place, None);
            }
        }
    }

    /// A place that the peer at `from` knows, unless it cannot be one station's.
    fn as_seen_from_here(&self, mut place: SocketAddr, from: SocketAddr) -> Option<SocketAddr> {
        let (ip, port) = (place.ip(), place.port());
        if ip.is_loopback() && !self.home.has(from.ip()) {
            place = from;
            place.set_port(port);
        } else if let SocketAddr::V6(place) = &mut place
            && place.ip().is_unicast_link_local()
        {
            let of_peer = if let SocketAddr::V6(from) = from { from.scope_id() } else { 0 };
            place.set_scope_id(self.home.interface.or((of_peer != 0).then_some(of_peer))?);
        }
        let is_broadcast = matches!(ip, IpAddr::V4(ip) if ip.is_broadcast());
        (!ip.is_multicast() && !ip.is_unspecified() && !is_broadcast && port != 0).then_some(place)
    }

    /// Greets whoever is due.
    pub(super) fn make_rounds(&mut self, now: Time) {
        let (seeds, next_seed) = self.seeds.poll(now, &self.home, &self.peers);
        seeds.into_iter().for_each(|place| self.calls.add(place, false));
        self.peers.forget_the_long_lost(now);
        let (mut places, mut next) = (Vec::new(), self.next_round);
        for (_, peer) in self.peers.iter_mut() {
            match peer.poll(now, self.channels.bits()) {
                Need::Nothing => continue,
                Need::Patience => {}
                Need::Greeting if peer.is_live() => places.push(peer.use_at(now)),
                Need::Greeting => self.calls.add(peer.place, peer.is_long_lost(now)),
                Need::GivingUp => {
                    peer.lose(now);
                    self.counters.udp_peers_lost += 1;
                }
            }
            next = next.min(peer.next_try());
        }
        places.extend(std::iter::from_fn(|| self.calls.poll(now)));
        places.into_iter().for_each(|place| self.greet(place, None));
        let others = [next_seed, self.calls.deadline(), self.gossip(now)];
        self.next_round = others.into_iter().flatten().fold(next, Time::min);
    }

    /// Returns when it is next due.
    fn gossip(&mut self, now: Time) -> Option<Time> {
        let due = |it: &Gossip| it.asked_at.map(|at| at + it.gap.max(FIRST_GOSSIP_GAP));
        let live = self.peers.live().map(|(link, _)| link);
        let link = live.clone().find(|link| *link > self.gossip.last_asked).or(live.min())?;
        if due(&self.gossip).is_none_or(|due| now >= due) {
            let gap = (2 * self.gossip.gap).clamp(FIRST_GOSSIP_GAP, LONGEST_GOSSIP_GAP);
            self.gossip = Gossip { last_asked: link, asked_at: Some(now), gap };
            let place = self.peers.get_mut(link)?.use_at(now);
            self.greet(place, Some(self.company()));
        }
        due(&self.gossip)
    }
}
