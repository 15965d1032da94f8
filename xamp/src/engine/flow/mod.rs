//! The traffic of one group view: tr-w-resp as a pipeline, and the two-phase accept on top of it.
//!
//! Each site sends a stream of numbered frames, stamped from a logical clock. Recipients respond
//! with how far they hold each stream, request what is missing, and keep every frame until it is
//! *stable*: held by all. Reliable messages are delivered as soon as their stream has no gap.
//!
//! An atomic message's place is (stamp, site), fixed when it is sent. Each response is also a
//! promise about the responder's own stream. The message is delivered when its frame is stable and
//! the promises show that nothing can precede it. In a small group all hear the responses and work
//! that out for themselves. In a large one the sender collects them and multicasts an *accept*.
//!
//! A not-ok is a record in the refuser's own stream. It is thereby retransmitted, becomes stable
//! and falls inside or outside a view's cut like any other, and needs no mechanism of its own.
//!
//! `causal`, `tight` and `timed` add their rules to the same streams, and `casts` run beside them.

mod casts;
mod causal;
mod credit;
mod cut;
mod frame;
mod gaps;
#[cfg(test)]
mod golden;
mod hold;
mod holdups;
mod order;
mod receive;
mod stream;
mod tight;
mod timed;
mod timers;
mod transmit;
mod window;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use xamp_abstract_net::Mask;

use self::casts::Casts;
pub(crate) use self::casts::{CastId, MAX_CAST_PAYLOAD_BYTES, MAX_KEPT_CASTS, NewCast, Quorum};
pub(crate) use self::causal::Causal;
use self::credit::Grant;
pub(crate) use self::credit::Room;
pub(crate) use self::frame::token_of;
#[cfg(feature = "unstable-engine")]
pub(crate) use self::frame::{describe, records_of};
use self::stream::Stream;
use self::tight::Tight;
use self::timed::Timed;
pub(crate) use self::transmit::{Audience, Packed, Packing, Source, Terms};
use self::window::Window;
use super::clock::Moment;
use super::counters::GroupCounters;
use super::record::Parcel;
use super::roster::Roster;
use crate::Failure;

/// Up to this many sites, responses are multicast, and delivery takes two hops instead of three.
const SMALL_GROUP_SITES: usize = 4;
/// The credit that one station gives to all the senders of a group together.
const GROUP_CREDIT_BYTES: usize = 3 << 20;
/// With less for each, a large group's responses would grow with the square of its size.
const LEAST_CREDIT_BYTES: usize = 96 << 10;
/// A larger message waits for its turn, so that a group assembles at most 16 MiB of them at a time.
pub(crate) const UNCLAIMED_BYTES: usize = 256 << 10;

/// What a flow hands to its group, in order.
#[derive(Clone, Debug)]
pub(crate) enum Delivery {
    /// Messages that wait for nothing more.
    Now(Parcel),
    /// Messages that enter the total order at this index, ahead of any that were there.
    Ordered { parcel: Parcel, index: u64 },
    /// Delta messages, in their final order.
    Timed { parcel: Parcel, sent: Moment },
    /// The fate of one of this station's own casts.
    Answered { number: u64, result: Result<(), Failure> },
    /// The fate of the atomic messages that end in one of this station's own frames.
    Decided { sequence: u64, result: Result<(), Failure> },
}

/// This station's frames up to which its messages have succeeded, by quality of service.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Completion {
    pub(crate) reliable: u64,
    pub(crate) causal: u64,
    pub(crate) delta: u64,
}

/// A not-ok for frame `sequence` of `origin`, which stands in frame `at` of `refuser`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct Refusal {
    origin: usize,
    sequence: u64,
    refuser: usize,
    at: u64,
}

/// How far a stream is to be held when its view ends, and who has that much.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Target {
    pub(crate) held: u64,
    pub(crate) holder: usize,
}

#[derive(Clone, Debug)]
pub(crate) struct Flow {
    roster: Arc<Roster>,
    me: usize,
    others: Mask,
    /// At least the stamp of every frame that is held.
    clock: u64,
    /// By site. This station's own is among them, and is received like the rest.
    streams: Vec<Stream>,
    /// This station's stream, and all that hold or await a frame, run a timer or lack credit. Only
    /// these are looked at for each frame, so that silent sites cost nothing.
    live: Mask,
    /// Every frame that is not yet held, of whichever other site, is stamped later than this.
    floor: u64,
    /// The credit that each sender gets, in frames.
    credit_frames: u64,
    room: Room,
    /// For frames that have not been ordered yet.
    refusals: BTreeSet<Refusal>,
    claims_ordered: u64,
    tight: Tight,
    causal: Causal,
    timed: Timed,
    casts: Casts,
    deliveries: VecDeque<Delivery>,
    /// The sites from whose stream a member here has been delivered a message.
    delivered_from: Mask,

    window: Window,
    /// By site: the last frame that it lets this station send.
    limits: Vec<Grant>,
    /// The sites whose credit this station waits for.
    awaited_credit: Mask,
    /// Held frames to send, by origin and sequence, and to whom.
    resends: BTreeMap<(usize, u64), Mask>,
    /// The sites that are owed a response, that are to be asked for one, and that asked.
    owed: Mask,
    to_ask: Mask,
    asked_by: Mask,
    /// The next report makes up for a loss.
    repeats_report: bool,
    /// The streams that may have a gap that has not been requested.
    gapped: Mask,
    /// How far this station's own stream has been accepted to the whole group.
    announced: u64,

    /// By site, once the view has begun to end. From then on this station promises, acknowledges
    /// and orders nothing, and takes frames only up to these targets.
    targets: Option<Vec<Target>>,
    /// Its retransmissions, stalls and round trips, which its group takes over when the view ends.
    pub(crate) counters: GroupCounters,
}

impl Flow {
    pub(crate) fn new(roster: Arc<Roster>, me: usize) -> Self {
        let sites = roster.sites.len();
        let credit_bytes = (GROUP_CREDIT_BYTES / sites).max(LEAST_CREDIT_BYTES);
        let credit_frames = (credit_bytes / roster.mtu).min(256) as u64;
        let first_credit =
            |site: usize| Grant::up_to(if roster.sites[site].blocked { 0 } else { credit_frames });
        let stream = |origin| {
            let mut stream = Stream::default();
            (stream.granted, stream.told_granted) = (first_credit(me), first_credit(me));
            if origin == me || sites <= SMALL_GROUP_SITES {
                stream.holders = vec![0; sites];
            }
            stream
        };
        Self {
            me,
            others: Mask::first(sites) - Mask::only(me),
            clock: 0,
            streams: (0..sites).map(stream).collect(),
            live: Mask::first(sites),
            floor: 0,
            credit_frames,
            room: Room::default(),
            refusals: BTreeSet::new(),
            claims_ordered: 0,
            tight: Tight::default(),
            causal: Causal::default(),
            timed: Timed::after(roster.latest_sent),
            casts: Casts::default(),
            deliveries: VecDeque::new(),
            delivered_from: Mask::EMPTY,
            window: Window::new(credit_frames),
            limits: (0..sites).map(first_credit).collect(),
            awaited_credit: Mask::EMPTY,
            resends: BTreeMap::new(),
            owed: Mask::EMPTY,
            to_ask: Mask::EMPTY,
            asked_by: Mask::EMPTY,
            repeats_report: false,
            gapped: Mask::EMPTY,
            announced: 0,
            targets: None,
            counters: GroupCounters::default(),
            roster,
        }
    }

    pub(crate) fn roster(&self) -> &Arc<Roster> {
        &self.roster
    }

    /// This station's index among the sites.
    pub(crate) fn site(&self) -> usize {
        self.me
    }

    pub(crate) fn others(&self) -> Mask {
        self.others
    }

    /// All hold this station's frames up to here.
    fn own_stable(&self) -> u64 {
        self.streams[self.me].stable
    }

    pub(crate) fn poll_delivery(&mut self) -> Option<Delivery> {
        self.deliveries.pop_front()
    }

    /// Whether a transmit may have left something for the group to follow up.
    pub(crate) fn has_news(&self) -> bool {
        !self.deliveries.is_empty()
            || self.tight.wants_mark()
            || self.others.is_empty()
            || self.is_frozen()
    }

    /// Whether no other station waits for a frame from here, new messages aside.
    pub(crate) fn owes_nothing(&self) -> bool {
        (self.owed | self.to_ask | self.gapped).is_empty()
            && (self.is_small() || self.own_stable() == self.announced)
            && self.resends.is_empty()
            && self.limit().is_none()
            && self.casts.owes_nothing()
    }

    pub(crate) fn completion(&self) -> Completion {
        let reliable = self.own_stable();
        Completion {
            reliable,
            causal: self.causal.own_settled,
            delta: self.timed.own_fixed.min(reliable),
        }
    }

    /// The sites that are known to hold one of this station's frames.
    pub(crate) fn holders_of(&self, sequence: u64) -> Mask {
        let holders = &self.streams[self.me].holders;
        (0..holders.len()).filter(|&site| site == self.me || holders[site] >= sequence).collect()
    }

    /// The index in the total order from which on members may be handed nothing yet.
    pub(crate) fn limit(&self) -> Option<u64> {
        self.tight.limit()
    }

    /// Call it after taking the deliveries, and before any transmit. `reach` says how far in the
    /// total order the members have got, given the slack for those that are held up. It is asked
    /// only if an urgent message has come.
    pub(crate) fn pin(&mut self, reach: impl FnOnce(u64) -> u64) {
        if self.tight.wants_mark() {
            self.tight.set_mark(reach(self.tight.slack()));
        }
    }

    /// The latest send time of a delta message that is held, or that an earlier view had.
    pub(crate) fn latest_sent(&self) -> Option<Moment> {
        self.timed.latest()
    }

    /// The ticket of the earliest causal message that was delivered here and that not all hold.
    pub(crate) fn oldest_ticket(&self) -> Option<u64> {
        self.causal.oldest_ticket()
    }

    fn is_small(&self) -> bool {
        self.streams.len() <= SMALL_GROUP_SITES
    }
}
