//! Moves frames between an engine and its link, and tells the engine the time.

use std::collections::BTreeSet;
use std::os::fd::BorrowedFd;
use std::time::{Duration, Instant};

use xamp_abstract_net::{Address, Envelope, Link, LinkReport, Lookout, MAX_MTU, MIN_MTU, Protocol};
use xamp_lse::{Time, earliest};

use super::subscriptions::Subscriptions;
use super::tap::Tap;
use super::timekeeper::Timekeeper;
use crate::engine::{Engine, Notice};
use crate::{LinkStatus, ShutDownError, Status, Trouble};

/// The most frames that one turn receives, and the most that it sends, so that neither direction
/// starves the other, or the caller.
const BATCH_FRAMES: usize = 64;
/// A frame that waits in the interface's queue has usually left after this. No turn is taken for it.
const DEPARTURE_WAIT: Duration = Duration::from_micros(500);

pub(super) struct Driver {
    link: Box<dyn Link>,
    pub(super) lookout: Lookout,
    pub(super) tap: Tap,
    subscriptions: Subscriptions,
    pub(super) timekeeper: Timekeeper,
    /// When to ask the link once more at what time the latest clock frame left.
    departure_due: Option<Time>,
    frame: Vec<u8>,
    /// When the link or the subscriptions need a turn, whatever the engine says.
    due: Option<Time>,
    /// Whether the last turn ended for want of room. The link has then said when to ask again.
    out_of_room: bool,
    /// Whether the last turn left its end to this one, so that events could be taken sooner.
    is_unfinished: bool,
    /// The link's MTU, as the engine knows it.
    mtu: usize,
    failure: Option<ShutDownError>,
    pub(super) polls_busily: bool,
    /// A frame has come that is likely to have more behind it. The station clears this.
    pub(super) has_heard_group: bool,
}

impl Driver {
    pub(super) fn new(timekeeper: Timekeeper, link: Box<dyn Link>) -> Self {
        Self {
            frame: Vec::with_capacity(link.mtu()),
            mtu: link.mtu(),
            failure: None,
            polls_busily: false,
            has_heard_group: false,
            link,
            lookout: Lookout::default(),
            tap: Tap::default(),
            subscriptions: Subscriptions::default(),
            timekeeper,
            departure_due: None,
            due: None,
            out_of_room: false,
            is_unfinished: false,
        }
    }

    pub(super) fn now(&self) -> Time {
        self.timekeeper.local.now()
    }

    pub(super) fn descriptor(&self) -> BorrowedFd<'_> {
        self.link.descriptor()
    }

    pub(super) fn failure(&self) -> Option<&ShutDownError> {
        self.failure.as_ref()
    }

    /// Returns whether a frame was received or sent. `has_input` says whether the engine has had any
    /// since the last turn.
    pub(super) fn turn(&mut self, engine: &mut Engine, has_input: bool) -> bool {
        if self.polls_busily {
            self.link.busy_poll();
        }
        let now = self.now();
        if self.departure_due.take_if(|due| now >= *due).is_some() {
            self.note_departure(engine);
        }
        self.tap.start_turn(|| self.link.address());
        let (local, mut has_heard_clock) = (self.timekeeper.local, false);
        let received = self.link.receive_timed(BATCH_FRAMES, &mut |source, frame, arrival| {
            // A frame may have come since `now`, and the clock must not take it for earlier.
            let arrival = arrival.or_else(|| Envelope::is_for_clock(frame).then(Instant::now));
            let arrived = arrival.map_or(now, |instant| local.time_of(instant));
            self.tap.note_received(engine, source, frame);
            match engine.handle_timed_frame(now, arrived, source, frame) {
                Some(Protocol::Group | Protocol::Control) => self.has_heard_group = true,
                Some(Protocol::Clock) => has_heard_clock = true,
                Some(Protocol::Stations) => {}
                None => self.lookout.note_refused(source, frame),
            }
        });
        if has_heard_clock {
            engine.set_true_multicast(self.link.has_true_multicast());
        }
        let mut sent = 0;
        let is_left_over = self.out_of_room || self.due == Some(Time::ZERO);
        if received > 0
            || has_input
            || is_left_over
            || engine.deadline().is_some_and(|due| due <= now)
        {
            // On a full link, the one place that has come free may be membership's.
            sent += usize::from(!self.out_of_room && self.transmit_promptly(engine, now));
            // Never twice in a row, or the timers might not get their turn.
            self.is_unfinished = received > 0 && !self.is_unfinished && engine.has_only_events(now);
            if self.is_unfinished {
                self.link.flush();
                // The clock must be no older than the events that are read next.
                self.publish_clock(engine);
                self.due = Some(Time::ZERO);
                return true;
            }
            engine.handle_timeout(now);
            sent += self.transmit(engine, now);
        }
        self.link.flush();
        self.publish_clock(engine);

        self.lookout.look(now);
        let resubscribe = self.subscriptions.retry(&mut *self.link, now);
        self.due = earliest(self.link.maintain(now), resubscribe);
        if self.mtu != self.link.mtu() {
            self.mtu = self.link.mtu();
            engine.set_mtu(now, self.mtu.clamp(MIN_MTU, MAX_MTU));
            self.due = Some(Time::ZERO);
        }
        if received == BATCH_FRAMES {
            // Frames may be left, and an edge-triggered poller will not say so again.
            self.due = Some(Time::ZERO);
        }
        received + sent > 0
    }

    /// Returns whether there was a frame.
    fn transmit_promptly(&mut self, engine: &mut Engine, now: Time) -> bool {
        let destination =
            self.link.has_room().then(|| engine.poll_prompt_transmit(now, &mut self.frame));
        let Some(destination) = destination.flatten() else { return false };
        self.tap.note_sent(engine, destination, &self.frame);
        self.link.send(destination, &self.frame);
        // A short frame is seldom the start of a burst, so it does not wait to find that out.
        if self.frame.len() < self.mtu / 2 {
            self.link.flush();
        }
        true
    }

    fn transmit(&mut self, engine: &mut Engine, now: Time) -> usize {
        self.obey_notices(engine, now);
        for sent in 0..BATCH_FRAMES {
            self.out_of_room = !self.link.has_room();
            if self.out_of_room {
                return sent;
            }
            let destination = engine.poll_transmit(now, &mut self.frame);
            // The answer to this frame may come to an address that is not yet subscribed to.
            self.obey_notices(engine, now);
            let Some(destination) = destination else { return sent };
            self.tap.note_sent(engine, destination, &self.frame);
            if Envelope::is_for_clock(&self.frame) {
                self.link.send_timed(destination, &self.frame);
                self.departure_due = (!self.note_departure(engine)).then(|| now + DEPARTURE_WAIT);
            } else {
                self.link.send(destination, &self.frame);
            }
        }
        BATCH_FRAMES
    }

    /// Returns whether the link knew.
    fn note_departure(&mut self, engine: &mut Engine) -> bool {
        let departure = self.link.take_departure();
        departure.map(|left| engine.note_departure(self.timekeeper.local.time_of(left))).is_some()
    }

    pub(super) fn publish_clock(&mut self, engine: &mut Engine) {
        if let Some(dial) = engine.poll_dial() {
            self.timekeeper.publish(dial);
        }
        if engine.is_stopped() || self.failure.is_some() {
            self.timekeeper.close();
        }
    }

    fn obey_notices(&mut self, engine: &mut Engine, now: Time) {
        while let Some(notice) = engine.poll_notice() {
            match notice {
                Notice::Subscribe(address) => self.subscriptions.add(&mut *self.link, address, now),
                Notice::Unsubscribe(address) => self.subscriptions.remove(&mut *self.link, address),
                Notice::Info(line) => tracing::info!(target: "xamp", "{line}"),
                Notice::Warning(line) => tracing::warn!(target: "xamp", "{line}"),
                Notice::NameInUse(line) => {
                    tracing::error!(target: "xamp", "{line}");
                    self.failure = Some(ShutDownError::NameInUse(line));
                }
            }
        }
    }

    /// Whether the last turn has left frames to receive or to send.
    pub(super) fn has_work(&self, engine: &Engine) -> bool {
        !self.is_unfinished
            && (self.due == Some(Time::ZERO) || (engine.has_active_group() && !self.out_of_room))
    }

    pub(super) fn deadline(&self, engine: &Engine, other: Option<Time>) -> Option<Instant> {
        // An engine with frames to send is always due. While they cannot go, the link paces it.
        let engine_due = engine.deadline().filter(|_| !self.out_of_room);
        self.timekeeper.local.instant_of(earliest(earliest(engine_due, self.due), other)?)
    }

    /// Adds what the engine does not know to its status.
    pub(super) fn describe(&mut self, engine: &Engine, status: &mut Status) {
        status.link = self.link.kind();
        status.clock = self.timekeeper.status();
        let mut report = LinkReport::default();
        self.link.report(&mut report);
        self.lookout.report(&mut report);
        let of_paths = report.paths.iter().filter_map(|path| path.trouble.clone());
        let mut troubles: Vec<Trouble> = Vec::new();
        for trouble in self.link.trouble().into_iter().chain(of_paths).chain(report.troubles) {
            let (symptom, detail) = (trouble.symptom(), trouble.detail().to_owned());
            if troubles.iter().all(|it| it.detail != detail) {
                troubles.push(Trouble { station: status.station.clone(), symptom, detail });
            }
        }
        // First, since they are the cause of whatever else this station sees.
        status.troubles.splice(..0, troubles);
        let names = |addresses: Vec<Address>| {
            let names = addresses.into_iter().filter_map(|address| engine.station_at(address));
            BTreeSet::from_iter(names).into_iter().map(str::to_owned).collect()
        };
        status.keys = report.keys;
        if let Some(survey) = status.survey.as_mut().filter(|survey| survey.is_over) {
            for neighbour in report.neighbours {
                let name = xamp_mgs::sender_of(&neighbour.sample);
                survey.other_clusters.push((neighbour, name));
            }
        }
        status.links.extend(report.paths.into_iter().map(|path| LinkStatus {
            interface: path.interface,
            kind: path.kind,
            state: path.trouble.map_or("up", |trouble| trouble.symptom()),
            unheard: names(path.unheard),
            port: path.port,
            unicast: names(path.beyond_multicast),
        }));
        status.counters.extend(self.link.counters());
        status.counters.push(("link_subscriptions_refused", self.subscriptions.refusals()));
    }
}
