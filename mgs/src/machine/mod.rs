//! The state machine: its state, its inputs and its outputs.

mod checking;
mod orders;
mod phases;
mod rounds;
mod surveying;
mod verdicts;
mod voting;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use xamp_abstract_net::{
    Address, Envelope, Incarnation, MAX_MTU, MAX_STATIONS, Mask, WireVersions,
};
use xamp_lse::{LONGEST_LEAP, Malformed, Time};

use self::phases::Phase;
use self::verdicts::Lost;
use crate::health::{Board, Clinic, Finding, Measurement, Patrol, Trouble};
use crate::hello::{Configured, Order};
use crate::history::Memory;
use crate::message::{Message, Weight};
use crate::pace::{AwakeClock, Pace};
use crate::quarantine::Quarantine;
use crate::strikes::Strikes;
use crate::{Quorum, StationView};

/// Frames past this are dropped like any loss, and repeated like any.
const MAX_OUTGOING: usize = 2 * MAX_STATIONS;
/// A goodbye is not acknowledged. If all are lost, the silence is noticed instead.
const GOODBYES: usize = 3;
/// So many of the oldest stations answer what any could, in case one is not heard.
const SPOKESMEN: usize = 3;
/// Half of what the wire can carry.
const HIGHEST_FIRST_EPOCH: u64 = 1 << 55;

/// What a station is started with.
#[derive(Clone, Debug)]
pub struct Settings {
    /// A valid name that no other station of the cluster has.
    pub name: String,
    /// Random, and new at each start.
    pub incarnation: Incarnation,
    /// The link's MTU; `None` for a station that has no link, and so sends nothing.
    pub mtu: Option<usize>,
    /// What makes a view primary, if not every view is.
    pub quorum: Option<Quorum>,
    /// The silence after which a station is checked.
    pub suspect_after: Duration,
    /// The wire versions that it speaks.
    pub wire_versions: WireVersions,
}

/// Where a frame goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// To the cluster's multicast address.
    Everybody,
    /// To one station.
    One(Address),
}

/// What the protocol tells the layer above. Take them all after each input.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A view with a new id is installed.
    View {
        /// The view.
        view: Arc<StationView>,
        /// This station's index among its seats.
        rank: usize,
        /// Whether a primary view may have gone on without this station since its previous view.
        missed_primary: bool,
    },
    /// A line for the operator.
    Warning(String),
    /// Another running station has this one's name, so this one has left.
    NameInUse,
}

xamp_lse::counters! {
    /// What the protocol has done.
    #[non_exhaustive]
    pub struct Counters {
        /// Attempts at a check.
        station_checks,
        /// Times that the watched neighbour fell silent.
        station_suspicions,
        /// Station views installed.
        station_views,
        /// Stations that were heard in a check, but could not be seated.
        stations_left_out,
        /// Failures after which a station had to wait, because it had failed too often.
        stations_held_back,
        /// Frames dropped because the link took none for too long.
        station_frames_unsent,
        /// Hellos and beacons of stations that have no wire version in common with this one.
        station_frames_incompatible,
    }
}

#[derive(Clone, Copy, Debug)]
struct Peer {
    short_address: usize,
    /// Where its latest frame came from.
    address: Option<Address>,
    /// Unicast frames do not pass between it and this station.
    needs_multicast: bool,
}

/// One station's side of the membership protocol.
#[derive(Clone, Debug)]
pub struct Mgs {
    settings: Settings,
    pace: Pace,
    clock: AwakeClock,
    phase: Phase,
    view: Option<Arc<StationView>>,
    /// The stations of `view`, this one among them.
    peers: BTreeMap<Incarnation, Peer>,
    /// The table of `view`. Before that, of the last proposal accepted, so that a restarted
    /// station that misses its admission does not go on to give itself another's address.
    table: BTreeMap<usize, String>,
    attempts: u64,
    /// The highest epoch that this station has accepted.
    promised: u64,
    memory: Memory,
    quarantine: Quarantine,
    /// The latest stations to have said goodbye.
    departed: Vec<Incarnation>,
    strikes: Strikes,
    configured: Configured,
    /// What operators have asked for. A check carries the first.
    orders: VecDeque<Order>,
    /// The layer above wants a view with a new id.
    wants_renewal: bool,
    /// By name, the absent stations that did not say goodbye.
    lost: BTreeMap<String, Lost>,
    patrol: Patrol,
    clinic: Clinic,
    board: Board,
    /// What the last survey found, and until when that is kept.
    surveyed: Option<(Vec<Measurement>, Time)>,
    /// It only surveys, and takes no part in membership.
    is_visitor: bool,
    /// Exams ask for no check before this.
    next_thorough_check: Time,
    /// When the last check ended, if it changed nobody's seat.
    futile_check_at: Option<Time>,
    /// Of the last proposal that this station accepted, or of its view if that is greater.
    weight: Option<Weight>,
    outgoing: VecDeque<(Destination, Vec<u8>)>,
    events: VecDeque<Event>,
    counters: Counters,
}

impl Mgs {
    /// A station that has just started. It looks for others before it forms a view.
    pub fn new(settings: Settings, now: Time) -> Self {
        let pace = Pace { suspect_after: settings.suspect_after };
        let mut mgs = Self {
            configured: settings.quorum.map_or(Configured::Without, Configured::With),
            settings,
            pace,
            clock: AwakeClock::new(pace, now),
            phase: Phase::Settled { ring: None, next_beacon: None },
            view: None,
            peers: BTreeMap::new(),
            table: BTreeMap::new(),
            attempts: 0,
            promised: 0,
            memory: Memory::default(),
            quarantine: Quarantine::default(),
            departed: Vec::new(),
            strikes: Strikes::default(),
            orders: VecDeque::new(),
            wants_renewal: false,
            lost: BTreeMap::new(),
            patrol: Patrol::default(),
            clinic: Clinic::default(),
            board: Board::default(),
            surveyed: None,
            is_visitor: false,
            next_thorough_check: now,
            futile_check_at: None,
            weight: None,
            outgoing: VecDeque::new(),
            events: VecDeque::new(),
            counters: Counters::default(),
        };
        mgs.check(now);
        mgs
    }

    /// The installed view.
    pub fn view(&self) -> Option<&Arc<StationView>> {
        self.view.as_ref()
    }

    /// The short address of a station of the view.
    pub fn short_address_of(&self, station: Incarnation) -> Option<usize> {
        self.peers.get(&station).map(|peer| peer.short_address)
    }

    /// The link address of another station of the view, unless only multicast reaches it.
    pub fn address_of(&self, station: Incarnation) -> Option<Address> {
        self.peers.get(&station).filter(|peer| !peer.needs_multicast)?.address
    }

    /// What is known to be wrong with any station, this one included.
    pub fn troubles(&self) -> impl Iterator<Item = Trouble> {
        self.board.shown().iter().map(Finding::trouble)
    }

    /// The counters.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Takes note of a frame of any layer: its sender is alive, and at that address.
    pub fn note_frame(&mut self, now: Time, source: Incarnation, address: Address) {
        if let Some(peer) = self.peers.get_mut(&source) {
            peer.address = Some(address);
        }
        self.clinic.hear_frame(source, address);
        let ring = match &mut self.phase {
            Phase::Settled { ring, .. } => ring.as_mut(),
            Phase::Checking(check) => check.ring.as_mut(),
            Phase::Voting(_) | Phase::Left => None,
        };
        if let Some(ring) = ring {
            ring.hear(source, self.clock.read(now));
        }
    }

    /// Takes the body of a station frame.
    pub fn handle_frame(
        &mut self,
        now: Time,
        source: Incarnation,
        address: Address,
        body: &[u8],
    ) -> Result<(), Malformed> {
        let message = Message::decode(body)?;
        // A newcomer cannot know how far the cluster has got.
        let highest =
            if self.view.is_some() { self.promised + LONGEST_LEAP } else { HIGHEST_FIRST_EPOCH };
        if message.epoch().is_some_and(|epoch| epoch > highest) {
            return Err(Malformed("an epoch is impossibly far ahead"));
        }
        let is_over = matches!(self.phase, Phase::Left) || self.departed.contains(&source);
        if is_over || source == self.settings.incarnation {
            return Ok(());
        }
        let now = self.clock.read(now);
        self.clock.set_alarm(Some(now));
        self.receive(now, source, address, message)
    }

    /// Does what is due. It is cheap when nothing is.
    pub fn handle_timeout(&mut self, now: Time) {
        if self.deadline().is_some_and(|deadline| now >= deadline) {
            self.take_turn(now);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout).
    pub fn deadline(&self) -> Option<Time> {
        self.clock.deadline()
    }

    /// The body of the next frame to send.
    pub fn poll_transmit(&mut self) -> Option<(Destination, Vec<u8>)> {
        self.outgoing.pop_front()
    }

    /// Whether a frame waits to be sent.
    pub fn has_transmit(&self) -> bool {
        !self.outgoing.is_empty()
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    /// Says goodbye, so that the others need not wait for a timeout, and stops for good.
    pub fn leave(&mut self) {
        if !self.has_left() {
            self.phase = Phase::Left;
            self.clock.set_alarm(None);
            (0..GOODBYES).for_each(|_| self.send(Destination::Everybody, &Message::Goodbye));
        }
    }

    /// Whether [`leave`](Self::leave) has been called.
    pub fn has_left(&self) -> bool {
        matches!(self.phase, Phase::Left)
    }

    fn take_turn(&mut self, now: Time) {
        let now = self.clock.read(now);
        let alarm = self.advance(now);
        self.clock.set_alarm(alarm);
    }

    fn mtu(&self) -> usize {
        self.settings.mtu.unwrap_or(MAX_MTU)
    }

    fn send(&mut self, destination: Destination, message: &Message) {
        self.send_bytes(destination, message.encode());
    }

    /// Sends a frame as long as the longest of data.
    fn send_full_size(&mut self, destination: Destination, message: &Message, mtu: usize) {
        let mut body = message.encode();
        body.resize(mtu - (Envelope::MAX_BYTES - size_of::<Mask>()), 0);
        self.send_bytes(destination, body);
    }

    fn destination_of(&self, station: Incarnation) -> Destination {
        self.address_of(station).map_or(Destination::Everybody, Destination::One)
    }

    fn send_bytes(&mut self, destination: Destination, body: Vec<u8>) {
        if self.outgoing.len() == MAX_OUTGOING {
            self.counters.station_frames_unsent += 1;
        } else if self.settings.mtu.is_some() {
            self.outgoing.push_back((destination, body));
        }
    }
}
