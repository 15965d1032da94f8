//! The peers that the user named. Each is greeted for as long as it does not answer.

use std::net::SocketAddr;
use std::time::Duration;

use xamp_lse::Time;

use super::Home;
use super::peers::Peers;
use crate::udp::Peer;
use crate::{Address, LinkTrouble};

const FIRST_RETRY: Duration = Duration::from_millis(10);
const LONGEST_RETRY: Duration = Duration::from_millis(320);
/// Stations that start together do not complain of each other.
const PATIENCE: Duration = Duration::from_secs(3);
const MAX_NAMED_IN_TROUBLE: usize = 4;

#[derive(Debug)]
struct Seed {
    name: Peer,
    /// Each with the link that has answered there.
    places: Vec<(SocketAddr, Option<Address>)>,
    /// Why the name could not be resolved, the last time.
    failure: Option<String>,
    /// Whether no place has another link that answers, or one has none.
    is_wanting: bool,
    is_own: bool,
}

#[derive(Debug)]
pub(in crate::udp) struct Seeds {
    seeds: Vec<Seed>,
    gap: Duration,
    next_try: Time,
    /// Since when some have been tried, with no peer at all.
    alone_since: Option<Time>,
    is_in_trouble: bool,
}

impl Seeds {
    pub(super) fn new(names: &[Peer]) -> Self {
        let seed = |name: &Peer| {
            let (name, places) = (name.clone(), Vec::new());
            Seed { name, places, failure: None, is_wanting: false, is_own: false }
        };
        let (seeds, gap, next_try) = (names.iter().map(seed).collect(), FIRST_RETRY, Time::ZERO);
        Self { seeds, gap, next_try, alone_since: None, is_in_trouble: false }
    }

    /// Takes what a name has resolved to. After a failure, its earlier places are still tried.
    pub(in crate::udp) fn resolve(&mut self, index: usize, found: Result<Vec<SocketAddr>, String>) {
        let seed = &mut self.seeds[index];
        seed.failure = found.as_ref().err().cloned();
        let Ok(found) = found else { return };
        let known = |place| seed.places.iter().find(|it| it.0 == place).copied();
        let has_news = found.iter().any(|&place| known(place).is_none());
        seed.places = found.iter().map(|&place| known(place).unwrap_or((place, None))).collect();
        if has_news {
            self.hurry();
        }
    }

    /// The indexes of the names that should be resolved again.
    pub(in crate::udp) fn wanting(&self) -> impl Iterator<Item = usize> {
        self.seeds.iter().enumerate().filter(|it| it.1.is_wanting).map(|it| it.0)
    }

    pub(super) fn hurry(&mut self) {
        (self.gap, self.next_try) = (FIRST_RETRY, Time::ZERO);
    }

    /// A host with several addresses may answer from another, so the echo tells which was greeted.
    pub(super) fn note_answer(&mut self, link: Address, is_echoed: impl Fn(SocketAddr) -> bool) {
        let places = self.seeds.iter_mut().flat_map(|seed| &mut seed.places);
        places.filter(|it| is_echoed(it.0)).for_each(|it| it.1 = Some(link));
    }

    /// The places to greet now, and when there will be more.
    pub(super) fn poll(
        &mut self,
        now: Time,
        home: &Home,
        peers: &Peers,
    ) -> (Vec<SocketAddr>, Option<Time>) {
        let mut silent = Vec::new();
        for seed in &mut self.seeds {
            let is_other = |it: &&(SocketAddr, _)| !home.is_at(it.0);
            let others = || seed.places.iter().filter(is_other);
            let before = silent.len();
            silent.extend(others().filter(|it| it.1.is_none_or(|link| !peers.is_live(link))));
            seed.is_wanting = silent.len() > before || others().count() == 0;
            seed.is_own = others().count() == 0 && !seed.places.is_empty();
        }
        self.note_company(now, peers.live().next().is_some());
        if silent.is_empty() || now < self.next_try {
            return (Vec::new(), (!silent.is_empty()).then_some(self.next_try));
        }
        (self.next_try, self.gap) = (now + self.gap, (2 * self.gap).min(LONGEST_RETRY));
        (
            silent.into_iter().map(|(place, _): (_, Option<Address>)| place).collect(),
            Some(self.next_try),
        )
    }

    fn note_company(&mut self, now: Time, has_peers: bool) {
        let is_alone = !has_peers && self.seeds.iter().any(|seed| !seed.is_own);
        self.alone_since = self.alone_since.or(Some(now)).filter(|_| is_alone);
        let is_in_trouble = self.alone_since.is_some_and(|since| now.since(since) >= PATIENCE);
        if !std::mem::replace(&mut self.is_in_trouble, is_in_trouble) {
            self.trouble().iter().for_each(|trouble| tracing::warn!("{trouble}"));
        }
    }

    pub(in crate::udp) fn trouble(&self) -> Option<LinkTrouble> {
        self.is_in_trouble.then(|| {
            let describe = |seed: &Seed| match &seed.failure {
                Some(failure) => format!("{} ({failure})", seed.name),
                None => seed.name.to_string(),
            };
            let others = self.seeds.iter().filter(|seed| !seed.is_own);
            let names = Vec::from_iter(others.take(MAX_NAMED_IN_TROUBLE).map(describe)).join(", ");
            let cure = "check that it runs on the udp link with this cluster and key, and that \
                        firewalls pass the port both ways";
            let mut places = self.seeds.iter().flat_map(|seed| &seed.places);
            let hint = match places.any(|it| it.0.ip().is_loopback()) {
                true => "; a station that has an interface is reached only at that one's addresses",
                false => "",
            };
            LinkTrouble::new("no-peers", format!("no answer from {names}: {cure}{hint}"))
        })
    }
}
