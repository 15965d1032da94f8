//! Who the other UDP links are, and how a frame reaches them. It does no I/O.
//!
//! Two links become *peers* by greeting each other, which shows that unicast passes both ways. A
//! link greets its [`seeds`], whoever's beacon it hears, and whoever a peer introduces. It remembers
//! a peer that stops answering, and greets it now and then, so no one station is needed to meet again.
//!
//! A multicast frame is sent once for all peers that are known to hear multicast from here (see
//! [`beacons`]), and once more to each of the rest. Every sender is thus its own multicast emulator,
//! and nobody forwards: no frame can loop, and no station's death takes another's frames with it.
//! A peer that gets a frame both ways drops the second by its number.

#![forbid(unsafe_code)]

mod beacons;
mod calls;
pub(super) mod channels;
mod greetings;
mod input;
#[cfg(any(test, feature = "unstable-fuzzing"))]
#[cfg_attr(not(test), allow(dead_code, reason = "the tests use the rest"))]
mod lan;
#[cfg(any(test, feature = "unstable-fuzzing"))]
pub(super) mod mangling;
mod peers;
mod seeds;
#[cfg(test)]
mod tests;

use std::collections::VecDeque;
use std::hash::RandomState;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use xamp_lse::Time;

use self::beacons::Beacons;
use self::calls::Calls;
use self::channels::{Channels, channel_of};
use self::peers::Peers;
use self::seeds::Seeds;
use super::Peer;
use super::datagram::{Body, Datagram, Talk};
use crate::complaints::Complaints;
use crate::{Address, ClusterId};

const MAX_WAITING_TALK: usize = 1024;
/// Any turn after half of this makes the rounds, so they seldom cost a wake-up of their own.
const ROUND_GAP: Duration = Duration::from_millis(250);

xamp_lse::counters! {
    pub(crate) struct MeshCounters {
        udp_malformed,
        udp_of_other_clusters,
        udp_from_strangers,
        udp_duplicates,
        udp_not_subscribed,
        udp_unroutable,
        udp_talk_dropped,
        udp_multicasts,
        udp_relayed,
        udp_peers_found,
        udp_peers_lost,
        udp_peers_moved,
        udp_peers_refused,
        udp_multicast_lapses,
    }
}

/// Where a datagram goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Target {
    /// The cluster's IP multicast group.
    Group,
    One(SocketAddr),
}

/// How a datagram came.
#[derive(Clone, Copy, Debug)]
pub(super) struct Origin {
    pub(super) place: SocketAddr,
    pub(super) is_multicast: bool,
}

/// What a link knows of its own place.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Home {
    pub(super) addresses: Vec<IpAddr>,
    /// What it listens on, if that is not every address.
    pub(super) only_address: Option<IpAddr>,
    pub(super) port: u16,
    /// The index of its interface, if it has one. Only then does it multicast.
    pub(super) interface: Option<u32>,
}

impl Home {
    fn has(&self, ip: IpAddr) -> bool {
        ip.is_loopback() || self.addresses.contains(&ip)
    }

    fn is_at(&self, place: SocketAddr) -> bool {
        let ip = place.ip();
        place.port() == self.port && self.only_address.map_or(self.has(ip), |only| only == ip)
    }
}

pub(super) struct Mesh {
    pub(super) address: Address,
    cluster: ClusterId,
    home: Home,
    /// A lookout has no peers. It only tells UDP links that its station is not on one.
    is_lookout: bool,
    /// Makes the tokens.
    secret: RandomState,
    sequence: u64,
    channels: Channels,
    peers: Peers,
    pub(super) seeds: Seeds,
    beacons: Beacons,
    calls: Calls,
    gossip: greetings::Gossip,
    strangers: greetings::Strangers,
    talk: VecDeque<(Target, Talk)>,
    now: Time,
    last_round: Time,
    next_round: Time,
    pub(super) complaints: Complaints,
    pub(super) counters: MeshCounters,
}

impl Mesh {
    pub(super) fn new(
        address: Address,
        cluster: ClusterId,
        seeds: &[Peer],
        is_lookout: bool,
    ) -> Self {
        Self {
            address,
            cluster,
            home: Home::default(),
            is_lookout,
            secret: RandomState::new(),
            sequence: 0,
            channels: Channels::default(),
            peers: Peers::default(),
            seeds: Seeds::new(seeds),
            beacons: Beacons::default(),
            calls: Calls::default(),
            gossip: greetings::Gossip::default(),
            strangers: greetings::Strangers::default(),
            talk: VecDeque::new(),
            now: Time::ZERO,
            last_round: Time::ZERO,
            next_round: Time::ZERO,
            complaints: Complaints::default(),
            counters: MeshCounters::default(),
        }
    }

    /// Everybody is greeted, since this link may now be somewhere else.
    pub(super) fn move_home(&mut self, home: Home) {
        self.home = home;
        for place in Vec::from_iter(self.peers.live().map(|(_, peer)| peer.place)) {
            self.greet(place, None);
        }
        self.seeds.hurry();
        self.beacons.start_over();
        self.hurry();
    }

    /// The peers are told at once, ahead of the frames that would draw an answer to this address.
    pub(super) fn subscribe(&mut self, group: Address) -> io::Result<()> {
        if self.channels.add(group)? {
            self.peers.iter_mut().for_each(|(_, peer)| peer.hurry());
            self.make_rounds(self.now);
        }
        Ok(())
    }

    pub(super) fn unsubscribe(&mut self, group: Address) {
        self.channels.remove(group);
    }

    /// Has the next `maintain` make the rounds.
    pub(super) fn hurry(&mut self) {
        self.next_round = Time::ZERO;
    }

    pub(super) fn put_frame(&mut self, destination: Address, frame: &[u8], out: &mut Vec<u8>) {
        self.sequence += 1;
        let body = Body::Frame { sequence: self.sequence, destination, frame };
        Datagram { source: self.address, body }.put(out);
    }

    /// Says where `frames` frames for this destination go.
    pub(super) fn route(
        &mut self,
        destination: Address,
        frames: u64,
        mut send: impl FnMut(Target),
    ) {
        let now = self.now;
        if !destination.is_multicast() {
            return match self.peers.get_mut(destination).filter(|peer| peer.is_live()) {
                Some(peer) => send(Target::One(peer.use_at(now))),
                None => self.counters.udp_unroutable += frames,
            };
        }
        let channel = channel_of(destination);
        let listeners = self.peers.live().filter(|(_, peer)| peer.channels & channel != 0);
        // One listener is reached as cheaply by unicast, which bothers nobody else.
        let multicasts = listeners.filter(|(_, peer)| peer.hears_multicast).nth(1).is_some();
        if multicasts {
            send(Target::Group);
            self.beacons.note_frames(frames, channel);
            self.counters.udp_multicasts += frames;
        }
        for (_, peer) in self.peers.iter_mut().filter(|it| it.1.is_live()) {
            if peer.channels & channel != 0 {
                let place = peer.use_at(now);
                if !(multicasts && peer.hears_multicast) {
                    send(Target::One(place));
                    self.counters.udp_relayed += frames * u64::from(!peer.hears_multicast);
                }
            }
        }
    }

    fn say(&mut self, target: Target, talk: Talk) {
        if self.talk.len() < MAX_WAITING_TALK {
            self.talk.push_back((target, talk));
        } else {
            self.counters.udp_talk_dropped += 1;
        }
    }

    /// The next thing that this link has to say for itself.
    pub(super) fn poll_talk(&mut self) -> Option<(Target, Datagram<'static>)> {
        let (target, talk) = self.talk.pop_front()?;
        Some((target, Datagram { source: self.address, body: Body::Talk(self.cluster, talk) }))
    }

    /// Does what is due, and returns when to call again at the latest. Call it after any input.
    pub(super) fn maintain(&mut self, now: Time) -> Option<Time> {
        self.now = now;
        self.complaints.review(now);
        if self.is_lookout {
            return None;
        }
        if now >= self.next_round || now >= self.last_round + ROUND_GAP / 2 {
            (self.last_round, self.next_round) = (now, now + ROUND_GAP);
            self.channels.narrow(now);
            self.make_rounds(now);
        }
        if self.home.interface.is_none() {
            return Some(self.next_round);
        }
        if let Some(beacon) = self.beacons.poll(now, &mut self.peers, &mut self.counters) {
            self.say(Target::Group, beacon);
        }
        Some(self.next_round.min(self.beacons.deadline()))
    }

    pub(super) fn has_peers(&self) -> bool {
        self.peers.live().next().is_some()
    }

    /// The live peers that multicast does not reach.
    pub(super) fn beyond_multicast(&self) -> impl Iterator<Item = Address> {
        self.peers.live().filter(|(_, peer)| !peer.hears_multicast).map(|(link, _)| link)
    }
}
