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

mod cut;
mod frame;
mod gaps;
mod order;
mod receive;
mod stream;
mod timers;
mod transmit;
mod window;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;

use xamp_abstract_net::Mask;
use xamp_lse::Buffer;

#[cfg(feature = "unstable-engine")]
pub(crate) use self::frame::describe;
pub(crate) use self::frame::token_of;
pub(crate) use self::stream::Assembled;
use self::stream::Stream;
pub(crate) use self::transmit::{Audience, Packed, Source, Terms};
use self::window::Window;
use super::roster::Roster;
use crate::{Failure, Qos};

/// Up to this many sites, responses are multicast, and delivery takes two hops instead of three.
const SMALL_GROUP_SITES: usize = 4;
/// The credit that one station gives to all the senders of a group together.
const GROUP_CREDIT_BYTES: usize = 3 << 20;
/// A larger message waits for its turn, so that a group assembles at most 16 MiB of them at a time.
pub(crate) const UNCLAIMED_BYTES: usize = 256 << 10;

/// What a flow hands to its group, in order.
#[derive(Clone, Debug)]
pub(crate) enum Delivery {
    /// The `count` whole messages of one quality of service in a frame's body.
    Packed {
        body: Buffer,
        qos: Qos,
        count: usize,
    },
    Assembled(Assembled),
    /// The fate of the atomic messages that end in one of this station's own frames.
    Decided {
        sequence: u64,
        result: Result<(), Failure>,
    },
}

/// Whether this station's members can take more.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Room {
    /// Give no more credit.
    pub(crate) blocks: bool,
    /// Answer not-ok to atomic messages.
    pub(crate) refuses: bool,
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
    /// The credit that each sender gets, in frames.
    credit_frames: u64,
    room: Room,
    /// For frames that have not been ordered yet.
    refusals: BTreeSet<Refusal>,
    claims_ordered: u64,
    deliveries: VecDeque<Delivery>,
    /// The sites from which a whole message has been delivered.
    delivered_from: Mask,

    window: Window,
    /// By site: the last frame that it lets this station send.
    limits: Vec<u64>,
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
}

impl Flow {
    pub(crate) fn new(roster: Arc<Roster>, me: usize) -> Self {
        let sites = roster.sites.len();
        let credit_frames = (GROUP_CREDIT_BYTES / roster.mtu / sites).clamp(8, 256) as u64;
        let first_credit = |site: usize| if roster.sites[site].blocked { 0 } else { credit_frames };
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
            credit_frames,
            room: Room::default(),
            refusals: BTreeSet::new(),
            claims_ordered: 0,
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
    pub(crate) fn own_stable(&self) -> u64 {
        self.streams[self.me].stable
    }

    pub(crate) fn poll_delivery(&mut self) -> Option<Delivery> {
        self.deliveries.pop_front()
    }

    /// Call it after taking the deliveries, since credit follows what has been handed over.
    pub(crate) fn set_room(&mut self, room: Room) {
        self.room = room;
        if room.blocks || self.is_frozen() {
            return;
        }
        for (origin, stream) in self.streams.iter_mut().enumerate() {
            stream.granted = stream.released() + self.credit_frames;
            let (untold, left) = (
                stream.granted - stream.told_granted,
                stream.told_granted.saturating_sub(stream.held()),
            );
            // Credit usually rides on a response. It gets its own only if the sender may run out.
            if origin != self.me && left < self.credit_frames / 2 && untold > left {
                self.owed |= Mask::only(origin);
            }
        }
        self.limits[self.me] = self.streams[self.me].granted;
    }

    fn is_small(&self) -> bool {
        self.streams.len() <= SMALL_GROUP_SITES
    }
}
