//! A whole station as one state machine, with no I/O.
//!
//! MGS says which stations are there. The `control` plane changes each group's view to suit, and
//! between changes a group's `flow` moves its messages. This module and its siblings `input`,
//! `output` and `requests` only route between them.

mod circles;
mod clock;
mod context;
mod control;
mod counters;
#[cfg(feature = "unstable-engine")]
mod describe;
mod flow;
#[cfg(feature = "unstable-fuzzing")]
#[doc(hidden)]
pub mod fuzzing;
#[cfg(feature = "unstable-engine")]
mod given;
mod group;
mod groups;
mod inbox;
mod input;
mod members;
mod output;
#[cfg(feature = "unstable-engine")]
mod probe;
mod prompt;
mod record;
mod relay;
mod requests;
mod retry;
mod roster;
mod slab;
mod state;
mod stations;

use std::collections::VecDeque;
use std::time::Duration;

use xamp_abstract_net::{Address, ClusterId, Envelope, Incarnation, MAX_MTU, WireVersions};
use xamp_lse::{Time, earliest};
use xamp_mgs::{Mgs, Quorum};

pub use self::clock::ClockSource;
use self::clock::GlobalClock;
use self::context::Context;
use self::control::Control;
#[cfg(feature = "unstable-engine")]
pub use self::describe::{describe_frame, explain_frame};
use self::groups::Groups;
use self::members::Members;
use self::relay::Relay;
use crate::status::Holding;
use crate::{PeerStatus, Status, Trouble};

/// Log lines past this are counted instead. Subscriptions are bounded by the calls that cause them.
const MAX_NOTICES: usize = 16 * 1024;

/// What an engine is started with. The caller has checked the names and the ranges.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The station's name.
    pub name: String,
    /// The cluster's name.
    pub cluster: String,
    /// Random, and new at each start.
    pub incarnation: Incarnation,
    /// The link's MTU, from `MIN_MTU` to `MAX_MTU`; `None` for a station that has no link.
    pub mtu: Option<usize>,
    /// The stations in the whole cluster, from 1 to 128.
    pub expect: Option<usize>,
    /// With `expect`: the station that makes exactly half of that primary.
    pub tie_breaker: Option<String>,
    /// The silence after which a station is checked.
    pub suspect_after: Duration,
    /// How long a member that has no room may go without reading.
    pub remove_after: Duration,
    /// What the global clock starts from.
    pub clock: ClockSource,
    /// The wire versions that it speaks, or pretends to.
    pub wire_versions: WireVersions,
}

/// Something for the engine's driver to do or to log.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Notice {
    /// Subscribe the link to this multicast address, before transmitting anything more.
    Subscribe(Address),
    /// Undo one subscription.
    Unsubscribe(Address),
    /// A line for the log about normal work.
    Info(String),
    /// A line for the log about something that an operator should look at.
    Warning(String),
    /// Another running station has this one's name. The engine has stopped for good, and its
    /// driver is to end with this message.
    NameInUse(String),
}

/// A station's protocols. Frames, requests and the time go in; frames, events and a deadline come out.
///
/// After any input, and whenever [`deadline`](Self::deadline) has come, call `handle_timeout`,
/// then drain `poll_notice` and `poll_transmit`. Taking events is an input, too. Between a frame
/// and `handle_timeout` may come only more frames, and `poll_prompt_transmit`.
#[derive(Clone, Debug)]
pub struct Engine {
    settings: Settings,
    cluster: ClusterId,
    envelope: Envelope,
    mgs: Mgs,
    /// Both are there from the first station view on.
    control: Option<Control>,
    short_address: Option<usize>,
    groups: Groups,
    members: Members,
    relay: Relay,
    context: Context,
    notices: VecDeque<Notice>,
    /// Exhausted retries start no check before this, so that each station view gets some work done.
    next_check: Time,
    /// When to look at the members that are full.
    next_slow_round: Option<Time>,
    /// The group that has taken the last frame, if it has put off what follows from that.
    behind: Option<usize>,
    is_stopping: bool,
    /// The link listens for other clusters, for a survey.
    is_overhearing: bool,
    /// The body of the frame that is being written.
    body: Vec<u8>,
}

impl Engine {
    /// A station that has just started.
    pub fn new(settings: Settings, now: Time) -> Self {
        let Settings { incarnation, mtu, expect, suspect_after, clock, wire_versions, .. } =
            settings;
        let cluster = ClusterId::of(&settings.cluster);
        let name = settings.name.clone();
        let quorum = expect.map(|expect| Quorum::new(expect, settings.tie_breaker.as_deref()));
        let mut engine = Self {
            settings,
            cluster,
            envelope: Envelope::new(cluster, incarnation).speaking(wire_versions),
            mgs: Mgs::new(
                xamp_mgs::Settings { name, incarnation, mtu, quorum, suspect_after, wire_versions },
                now,
            ),
            control: None,
            short_address: None,
            groups: Groups::default(),
            members: Members::default(),
            relay: Relay::default(),
            context: Context {
                clock: GlobalClock::new(clock, incarnation, now),
                ..Context::new(suspect_after, incarnation)
            },
            notices: VecDeque::from([Notice::Subscribe(cluster.stations_address())]),
            next_check: now,
            next_slow_round: None,
            behind: None,
            is_stopping: false,
            is_overhearing: false,
            body: Vec::new(),
        };
        engine.follow_mgs(now);
        engine
    }

    /// When the engine next needs a turn. It is `Time::ZERO` while there may be something to transmit.
    pub fn deadline(&self) -> Option<Time> {
        if self.mgs.has_transmit() || self.members.some_filled || self.may_say_goodbye() {
            return Some(Time::ZERO);
        }
        if self.mgs.has_left() {
            return None;
        }
        let control = self.control.as_ref().and_then(Control::deadline);
        [control, self.context.clock.deadline(), self.groups.deadline(), self.next_slow_round]
            .into_iter()
            .fold(self.mgs.deadline(), earliest)
    }

    /// Whether a group may have a frame to send.
    pub(crate) fn has_active_group(&self) -> bool {
        !self.mgs.has_left() && self.groups.deadline() == Some(Time::ZERO)
    }

    /// The next thing to do or to log.
    pub fn poll_notice(&mut self) -> Option<Notice> {
        self.notices.pop_front()
    }

    /// Whether a stop is complete and its last frame has been polled. Events may still wait.
    pub fn is_stopped(&self) -> bool {
        self.mgs.has_left() && !self.mgs.has_transmit()
    }

    /// The station's state. The driver fills in what concerns the link and the clock.
    pub fn status(&self) -> Status {
        let view = self.mgs.view();
        let peer = |(short_address, name): (usize, &str)| PeerStatus {
            name: name.to_owned(),
            short_address,
        };
        let seated = view
            .iter()
            .flat_map(|it| it.seats().iter().map(|seat| (seat.short_address, it.name_of(seat))));
        Status {
            station: self.settings.name.clone(),
            cluster: self.settings.cluster.clone(),
            link: "none",
            links: Vec::new(),
            keys: Vec::new(),
            mtu: view.map_or(self.mtu(), |view| view.mtu()),
            wire_version: self.wire_version(),
            wire_versions: self.settings.wire_versions,
            expect: view.map_or(self.settings.expect, |view| view.expect()),
            tie_breaker: view.and_then(|view| view.tie_breaker()).map(str::to_owned),
            troubles: (self.mgs.troubles())
                .map(|it| Trouble { station: it.station, symptom: it.symptom, detail: it.detail })
                .collect(),
            view: view.map(|view| view.id().to_string()),
            primary: view.is_some_and(|view| view.is_primary()),
            stations: seated.map(peer).collect(),
            absent: view.iter().flat_map(|view| view.absent()).map(peer).collect(),
            groups: self
                .groups
                .keys()
                .into_iter()
                .map(|key| self.groups[key].status(&self.members))
                .collect(),
            survey: self.survey_status(),
            clock: None,
            counters: (self.context.counters.each().chain(self.mgs.counters().each()))
                .chain(self.context.clock.counters())
                .collect(),
        }
    }

    pub(crate) fn holdings(&self) -> Vec<Holding> {
        self.members.holdings().collect()
    }

    pub(crate) fn unread_bytes(&self, group: &str) -> usize {
        self.groups.named(group).map_or(0, |key| self.groups[key].unread_bytes(&self.members))
    }

    /// That of the station view, and so of its control and clock frames.
    fn wire_version(&self) -> Option<u8> {
        self.mgs.view().map(|view| view.wire_version())
    }

    fn mtu(&self) -> usize {
        self.settings.mtu.unwrap_or(MAX_MTU)
    }

    /// A goodbye ends this station's channels, so they must have nothing left to say.
    fn may_say_goodbye(&self) -> bool {
        self.is_stopping
            && !self.mgs.has_left()
            && self.groups.len() == 0
            && self.relay.is_idle()
            && self.control.as_ref().is_none_or(Control::is_idle)
    }

    fn log(&mut self, line: Notice) {
        if self.notices.len() < MAX_NOTICES {
            self.notices.push_back(line);
        } else {
            self.context.counters.log_lines_dropped += 1;
        }
    }

    /// Follows up on anything that happened to a group, and removes it if it is over.
    fn tend(&mut self, key: usize) {
        if !self.groups[key].transfers.is_empty() {
            self.tend_transfers(key);
        }
        self.groups[key].settle(&mut self.members, &mut self.context);
        if !self.groups[key].desk.is_quiet() {
            self.tend_desk(key);
        }
        let (me, group) = (self.settings.incarnation, &mut self.groups[key]);
        if let Some(control) = &mut self.control
            && let Some(message) = group.poll_upward(me, &mut self.members)
        {
            control.send(&message);
        }
        if group.is_over() {
            let group = self.groups.remove(key);
            self.notices.push_back(Notice::Unsubscribe(group.address));
            self.close_desk(group);
        } else {
            let tokens =
                [group.flow.as_ref().map(|flow| flow.roster().id.token), group.next_token(me)];
            let ticket = group.oldest_ticket();
            self.groups.set_tokens(key, tokens);
            self.groups.set_ticket(key, ticket);
            self.groups.activate(key);
        }
        self.pass_causal_turn();
    }
}
