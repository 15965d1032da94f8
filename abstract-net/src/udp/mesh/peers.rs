//! The links that this one is in touch with, or once was, or has been told of.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::time::Duration;

use xamp_lse::Time;

use crate::Address;
use crate::window::Window;

/// Twice the most stations, on two paths each. The longest lost makes room for another.
pub(super) const MAX_PEERS: usize = 512;
/// A peer that has been sent to and not heard for this long is greeted, and after twice this lost.
/// Nothing else watches it: an idle link costs no more in a large cluster.
const DOUBT_AFTER: Duration = Duration::from_secs(1);
const TRIES_BEFORE_LOSS: u32 = 10;
/// The gap between greetings to a peer that is lost. It grows after a minute, and after an hour.
const LOST_RETRY: Duration = Duration::from_millis(200);
/// By then its address may be somebody else's. One that was only heard of is forgotten sooner.
const REMEMBERED_FOR: Duration = Duration::from_secs(24 * 3600);
const RUMOUR_LIFE: Duration = Duration::from_secs(60);
const FIRST_RETRY: Duration = Duration::from_millis(4);
const LONGEST_RETRY: Duration = Duration::from_millis(64);

#[derive(Debug)]
pub(super) struct Peer {
    pub(super) place: SocketAddr,
    /// Whether it has ever answered a greeting.
    pub(super) has_met: bool,
    /// A lost peer gets no frames, only greetings.
    lost_at: Option<Time>,
    /// Its token for this link.
    pub(super) token: u64,
    /// What it gets, which may be more than it last said that it listens on.
    pub(super) channels: u64,
    pub(super) said_channels: u64,
    pub(super) edition: u64,
    /// This link's channels, as the peer last said it knows them.
    pub(super) my_channels: u64,
    pub(super) hears_multicast: bool,
    pub(super) unanswered_beacons: u8,
    pub(super) seen: Window,
    unanswered_since: Option<Time>,
    tries: u32,
    next_try: Time,
}

/// What a peer needs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Need {
    Nothing,
    Patience,
    Greeting,
    GivingUp,
}

impl Peer {
    /// It starts out lost.
    fn new(place: SocketAddr, now: Time) -> Self {
        Self {
            place,
            has_met: false,
            lost_at: Some(now),
            token: 0,
            channels: 0,
            said_channels: 0,
            edition: 0,
            my_channels: 0,
            hears_multicast: false,
            unanswered_beacons: 0,
            seen: Window::empty(),
            unanswered_since: None,
            tries: 0,
            next_try: now + LOST_RETRY,
        }
    }

    pub(super) fn is_live(&self) -> bool {
        self.lost_at.is_none()
    }

    pub(super) fn is_long_lost(&self, now: Time) -> bool {
        self.lost_at.is_some_and(|at| now.since(at).as_secs() >= 60)
    }

    /// Where to send it something now.
    pub(super) fn use_at(&mut self, now: Time) -> SocketAddr {
        self.unanswered_since.get_or_insert(now);
        self.place
    }

    pub(super) fn hear(&mut self) {
        self.unanswered_since = None;
    }

    /// It has answered a greeting. Returns whether it was lost.
    pub(super) fn meet(&mut self, now: Time) -> bool {
        (self.has_met, self.unanswered_since, self.tries) = (true, None, 0);
        self.next_try = now + FIRST_RETRY;
        self.lost_at.take().is_some()
    }

    pub(super) fn lose(&mut self, now: Time) {
        (self.lost_at, self.hears_multicast, self.next_try) = (Some(now), false, now + LOST_RETRY);
    }

    /// Has the next poll greet it, if it is live and does not know this link's channels.
    pub(super) fn hurry(&mut self) {
        if self.is_live() {
            self.next_try = Time::ZERO;
        }
    }

    pub(super) fn poll(&mut self, now: Time, my_channels: u64) -> Need {
        let silence = self.unanswered_since.map_or(Duration::ZERO, |since| now.since(since));
        let gap = match self.lost_at.map(|at| now.since(at).as_secs()) {
            Some(..60) => LOST_RETRY,
            Some(60..3600) => 5 * LOST_RETRY,
            Some(_) => 25 * LOST_RETRY,
            None if silence >= 2 * DOUBT_AFTER && self.tries >= TRIES_BEFORE_LOSS => {
                return Need::GivingUp;
            }
            None if silence < DOUBT_AFTER && self.my_channels == my_channels => {
                (self.tries, self.next_try) = (0, now);
                return Need::Nothing;
            }
            None => (FIRST_RETRY * (1 << self.tries.min(8))).min(LONGEST_RETRY),
        };
        if now < self.next_try {
            return Need::Patience;
        }
        (self.tries, self.next_try) = (self.tries.saturating_add(1), now + gap);
        Need::Greeting
    }

    pub(super) fn next_try(&self) -> Time {
        self.next_try
    }
}

#[derive(Debug, Default)]
pub(super) struct Peers(BTreeMap<Address, Box<Peer>>);

impl Peers {
    pub(super) fn get_mut(&mut self, link: Address) -> Option<&mut Peer> {
        self.0.get_mut(&link).map(|peer| &mut **peer)
    }

    pub(super) fn iter_mut(&mut self) -> impl Iterator<Item = (Address, &mut Peer)> {
        self.0.iter_mut().map(|(link, peer)| (*link, &mut **peer))
    }

    pub(super) fn live(&self) -> impl Iterator<Item = (Address, &Peer)> + Clone {
        self.0.iter().filter(|(_, peer)| peer.is_live()).map(|(link, peer)| (*link, &**peer))
    }

    pub(super) fn is_live(&self, link: Address) -> bool {
        self.0.get(&link).is_some_and(|peer| peer.is_live())
    }

    pub(super) fn forget_the_long_lost(&mut self, now: Time) {
        self.0.retain(|_, peer| {
            let patience = if peer.has_met { REMEMBERED_FOR } else { RUMOUR_LIFE };
            peer.lost_at.is_none_or(|at| now.since(at) < patience)
        });
    }

    /// The peer at a place, which has one at most.
    pub(super) fn at(&self, place: SocketAddr) -> Option<&Peer> {
        self.0.values().find(|peer| peer.place == place).map(|peer| &**peer)
    }

    /// Puts a link at a place, in that of any other. Fails if all places are taken by live peers.
    pub(super) fn seat(
        &mut self,
        link: Address,
        place: SocketAddr,
        now: Time,
    ) -> Option<&mut Peer> {
        self.0.retain(|other, peer| *other == link || peer.place != place);
        if self.0.len() == MAX_PEERS && !self.0.contains_key(&link) {
            let lost =
                self.0.iter().filter_map(|(link, it)| Some((it.has_met, it.lost_at?, *link)));
            let (.., longest_lost) = lost.min()?;
            self.0.remove(&longest_lost);
        }
        let peer = self.0.entry(link).or_insert_with(|| Peer::new(place, now).into());
        peer.place = place;
        Some(peer)
    }
}
