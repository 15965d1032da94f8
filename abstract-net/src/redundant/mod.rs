//! Two links as one.
//!
//! Every frame goes on both, and the recipient takes whichever copy comes first, as in the Parallel
//! Redundancy Protocol. So nothing has to notice a failure before frames pass again, and the spare
//! is known to work before it is needed.

#![forbid(unsafe_code)]

mod path;
mod peer;
mod trailer;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, Instant};

use nix::sys::epoll::{Epoll, EpollCreateFlags};
use xamp_lse::{Put, Time, earliest};

pub use self::path::Path;
use self::peer::{Peer, Reception};
pub(crate) use self::trailer::{TRAILER_BYTES, Trailer};
use crate::link::receive_sifted;
use crate::subscriptions::Subscriptions;
use crate::{Address, Envelope, Link, LinkReport, LinkTrouble, PathReport, TimedSink};

/// The longest unheard makes room for another.
const MAX_PEERS: usize = 512;
const STUCK_AFTER: Duration = Duration::from_millis(10);
const REVIEW_GAP: Duration = Duration::from_millis(250);

xamp_lse::counters! {
    struct Counters {
        link_second_copies,
        link_copies_skipped,
        link_path_failures,
    }
}

/// A link that loses nothing when either of its two links fails.
pub struct RedundantLink {
    paths: [Path; 2],
    address: Address,
    sequence: u64,
    peers: BTreeMap<Address, Box<Peer>>,
    subscriptions: Subscriptions,
    readiness: Epoll,
    /// They take turns at being read first, so that a busy one does not starve the other.
    first_read: usize,
    frame: Vec<u8>,
    now: Time,
    next_review: Time,
    counters: Counters,
}

impl RedundantLink {
    /// Joins two paths. It fails if the system gives no descriptor or no random bytes.
    pub fn new(paths: [Path; 2]) -> io::Result<Self> {
        let readiness = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC)?;
        paths.iter().try_for_each(|path| path.watch(&readiness))?;
        Ok(Self {
            paths,
            address: Address::random()?,
            sequence: 0,
            peers: BTreeMap::new(),
            subscriptions: Subscriptions::default(),
            readiness,
            first_read: 0,
            frame: Vec::new(),
            now: Time::ZERO,
            next_review: Time::ZERO,
            counters: Counters::default(),
        })
    }

    fn links(&self) -> impl Iterator<Item = &dyn Link> {
        self.paths.iter().filter_map(|path| path.link.as_deref())
    }

    fn links_mut(&mut self) -> impl Iterator<Item = &mut Box<dyn Link>> {
        self.paths.iter_mut().filter_map(|path| path.link.as_mut())
    }

    fn send_copies(&mut self, destination: Address, frame: &[u8], is_timed: bool) {
        // A station that has one link is not a peer, and is known by its address on that.
        let peer = self.peers.get(&destination);
        let to = [0, 1].map(|path| peer.map_or(Some(destination), |peer| peer.address_on(path)));
        self.sequence += 1;
        let (source, sequence, is_on_both) = (self.address, self.sequence, !to.contains(&None));
        let own = self.paths.each_ref().map(|it| it.link.as_ref().map(|link| link.address()));
        self.frame.clear();
        self.frame.put(frame);
        for (index, path) in self.paths.iter_mut().enumerate() {
            let (Some(link), Some(to)) = (&mut path.link, to[index]) else { continue };
            if path.is_full {
                self.counters.link_copies_skipped += 1;
                continue;
            }
            if Envelope::length_of(frame) == Some(frame.len()) {
                self.frame.truncate(frame.len());
                Trailer { source, other: own[1 - index], sequence, path: index, is_on_both }
                    .put(&mut self.frame);
            }
            if is_timed {
                path.timed_at = Some(Instant::now());
                link.send_timed(to, &self.frame);
            } else {
                link.send(to, &self.frame);
            }
        }
    }

    fn review(&mut self, now: Time) {
        self.peers.values_mut().for_each(|peer| peer.judge_loss());
        for (index, path) in self.paths.iter_mut().enumerate() {
            let worst = self.peers.values().map(|peer| peer.reception(index, now)).max();
            let has_failed = path.set_reception(worst.unwrap_or(Reception::Good));
            self.counters.link_path_failures += u64::from(has_failed);
        }
    }
}

fn find_or_add(peers: &mut BTreeMap<Address, Box<Peer>>, address: Address) -> &mut Peer {
    if peers.len() == MAX_PEERS && !peers.contains_key(&address) {
        let stalest = peers.iter().min_by_key(|it| it.1.heard_at).map(|it| *it.0);
        stalest.and_then(|stalest| peers.remove(&stalest));
    }
    peers.entry(address).or_insert_with(|| Peer::new().into())
}

impl Link for RedundantLink {
    fn kind(&self) -> &'static str {
        self.links().next().map_or("none", Link::kind)
    }

    fn address(&self) -> Address {
        self.address
    }

    fn mtu(&self) -> usize {
        self.links().map(Link::mtu).min().unwrap_or_default().saturating_sub(TRAILER_BYTES)
    }

    fn subscribe(&mut self, group: Address) -> io::Result<()> {
        if !self.subscriptions.add(group)? {
            return Ok(());
        }
        let outcome = self.links_mut().try_for_each(|link| link.subscribe(group));
        outcome.inspect_err(|_| self.unsubscribe(group))
    }

    fn unsubscribe(&mut self, group: Address) {
        if self.subscriptions.remove(group) {
            self.links_mut().for_each(|link| link.unsubscribe(group));
        }
    }

    /// A path that is stuck must not hold up the other. But one that is dead has room for anything,
    /// and must not let the other be overrun while that still moves.
    fn has_room(&mut self) -> bool {
        for path in &mut self.paths {
            path.is_full = path.link.as_mut().is_some_and(|link| !link.has_room());
            path.full_since = path.full_since.or(Some(self.now)).filter(|_| path.is_full);
        }
        let is_stuck = |path: &Path| path.full_since.is_some_and(|it| self.now >= it + STUCK_AFTER);
        let one_is_stuck = self.paths.iter().any(is_stuck);
        let has_room = |path: &Path| !path.is_full && (one_is_stuck || path.is_in_use(self.now));
        self.paths.iter().all(|path| !path.is_full) || self.paths.iter().any(has_room)
    }

    fn send(&mut self, destination: Address, frame: &[u8]) {
        self.send_copies(destination, frame, false);
    }

    fn send_timed(&mut self, destination: Address, frame: &[u8]) {
        self.send_copies(destination, frame, true);
    }

    fn take_departure(&mut self) -> Option<Instant> {
        let departure = |path: &mut Path| {
            let handed_over = path.timed_at.take()?;
            Some(path.link.as_mut()?.take_departure().map_or(handed_over, |it| it.max(handed_over)))
        };
        self.paths.iter_mut().filter_map(departure).min()
    }

    fn flush(&mut self) {
        self.paths.iter_mut().for_each(|path| path.is_full = false);
        self.links_mut().for_each(|link| link.flush());
    }

    fn receive(&mut self, limit: usize, sink: &mut dyn FnMut(Address, &[u8])) -> usize {
        self.receive_timed(limit, &mut |source, frame, _| sink(source, frame))
    }

    fn receive_timed(&mut self, limit: usize, sink: &mut TimedSink<'_>) -> usize {
        self.first_read ^= 1;
        let mut lent = 0;
        for path in [self.first_read, self.first_read ^ 1] {
            let Path { link: Some(link), heard_at, .. } = &mut self.paths[path] else { continue };
            lent += receive_sifted(&mut **link, limit - lent, |from, frame, time| {
                *heard_at = Some(self.now);
                let Some((frame, trailer)) = Trailer::split(frame) else {
                    sink(from, frame, time);
                    return true;
                };
                // Two links on one LAN hear each other.
                let is_first = trailer.source != self.address
                    && find_or_add(&mut self.peers, trailer.source)
                        .hear(path, from, trailer, self.now);
                match is_first {
                    true => sink(trailer.source, frame, time),
                    false => self.counters.link_second_copies += 1,
                }
                is_first
            });
        }
        lent
    }

    fn busy_poll(&mut self) {
        self.links_mut().for_each(|link| link.busy_poll());
    }

    fn descriptor(&self) -> BorrowedFd<'_> {
        self.readiness.0.as_fd()
    }

    fn maintain(&mut self, now: Time) -> Option<Time> {
        self.now = now;
        self.paths.iter_mut().for_each(|path| path.adopt(&self.readiness, &self.subscriptions));
        if now >= self.next_review {
            self.next_review = now + REVIEW_GAP;
            self.review(now);
        }
        self.links_mut().map(|link| link.maintain(now)).fold(None, earliest)
    }

    fn trouble(&self) -> Option<LinkTrouble> {
        self.paths[1].outage().and(self.paths[0].outage())
    }

    /// Stations may take different copies.
    fn has_true_multicast(&self) -> bool {
        false
    }

    fn report(&self, report: &mut LinkReport) {
        for (index, path) in self.paths.iter().enumerate() {
            let known = report.paths.len();
            path.link.iter().for_each(|link| link.report(report));
            let kind = path.link.as_ref().map_or("none", |link| link.kind());
            let own = report.paths.drain(known..).next();
            let mut entry = own.unwrap_or_else(|| PathReport::new(Some(&path.name), kind, None));
            let peers = || self.peers.iter();
            let unheard = peers().filter(|it| it.1.reception(index, self.now) != Reception::Good);
            let is_beyond = |peer: &Peer| {
                peer.address_on(index).is_some_and(|it| entry.beyond_multicast.contains(&it))
            };
            let beyond: Vec<_> = peers().filter(|it| is_beyond(it.1)).map(|it| *it.0).collect();
            entry.beyond_multicast.extend(beyond);
            (entry.trouble, entry.unheard) = (path.trouble(), unheard.map(|it| *it.0).collect());
            report.paths.push(entry);
        }
    }

    fn counters(&mut self) -> Vec<(&'static str, u64)> {
        let mut counters = Vec::new();
        self.links_mut().for_each(|link| crate::counters::add(&mut counters, link.counters()));
        counters.extend(self.counters.each());
        counters
    }
}
