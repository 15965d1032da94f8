//! Routes frames and time to the station's role in its view, and keeps its dial.

use std::collections::VecDeque;
use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::{Malformed, Time};
use xamp_mgs::Ballot;

use crate::Dial;
use crate::choice::Candidate;
use crate::dial::{Base, Course};
use crate::follower::Follower;
use crate::leader::Leader;
use crate::line::{Line, Rate, signed};
use crate::message::{Body, Message, Receipt, Report, Tick};
use crate::tracker::Tracker;

/// How many bases that it has left a station remembers, in case it returns to one.
const MAX_PAST_BASES: usize = 16;

xamp_lse::counters! {
    /// What the clock has done.
    pub struct Counters {
        /// Rounds that this station has led or answered.
        clock_rounds,
        /// Ticks that it missed.
        clock_rounds_missed,
        /// Times that a measurement contradicted the earlier ones.
        clock_contradictions,
        /// Times that it left one time base for another.
        clock_base_changes,
    }
}

/// Whom a frame is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Recipient {
    /// All stations, by multicast.
    Everybody,
    /// One station.
    One(Incarnation),
}

/// What has happened to the dial. Each implies those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Change {
    /// It was corrected, or is no longer [agreed](Dial::is_agreed).
    Corrected,
    /// It has taken up the time of a new station view.
    NewView,
    /// It has left its time base for another.
    NewBase {
        /// How far it jumped forward, or back if this is negative.
        step_nanoseconds: i64,
    },
}

#[derive(Clone, Debug)]
enum Role {
    Leader(Leader),
    Follower(Follower),
}

#[derive(Clone, Debug)]
struct Place {
    view: Ballot,
    stations: Vec<Incarnation>,
    role: Role,
}

/// One station's part in keeping the global clock.
///
/// Times are those of the station's own monotonic clock, and `now` never decreases. A frame's
/// arrival must not be given as earlier than it was, nor `now` or a departure as later.
#[derive(Clone, Debug)]
pub struct Synchroniser {
    me: Incarnation,
    wall_clock: Line,
    place: Option<Place>,
    has_transmit: bool,
    has_true_multicast: bool,
    next_round: Option<Time>,
    dial: Option<Dial>,
    change: Option<Change>,
    /// With the last reading of each, newest first.
    past_bases: VecDeque<(u64, i64)>,
    counters: Counters,
}

impl Synchroniser {
    /// That of a station which has no view yet, and whose wall clock `now` reads `since_epoch`.
    /// The wall clock counts only in a view of stations that have all just started.
    pub fn new(me: Incarnation, now: Time, since_epoch: Duration) -> Self {
        let to = signed(Time::ZERO + since_epoch);
        Self {
            me,
            wall_clock: Line { from: signed(now), to, rate: Rate(0) },
            place: None,
            has_transmit: false,
            has_true_multicast: true,
            next_round: None,
            dial: None,
            change: None,
            past_bases: VecDeque::new(),
            counters: Counters::default(),
        }
    }

    /// Says whether a multicast reaches all stations at the same instant, as it is taken to. While
    /// it does not, nobody is given this station's reports to time, and round trips have to do.
    pub fn set_true_multicast(&mut self, is_true: bool) {
        self.has_true_multicast = is_true;
    }

    /// The global clock, once the station has taken up the time of any view.
    #[inline]
    pub fn dial(&self) -> Option<&Dial> {
        self.dial.as_ref()
    }

    /// The greatest change to the dial since the last call.
    #[inline]
    pub fn take_change(&mut self) -> Option<Change> {
        self.change.take()
    }

    /// The counters.
    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    /// Enters a station view. `stations` are in the same order at all of them, and the first leads.
    pub fn enter_view(&mut self, now: Time, view: Ballot, stations: Vec<Incarnation>) {
        let (previous, rank) = (self.place.take(), stations.iter().position(|&it| it == self.me));
        (self.has_transmit, self.next_round) = (rank == Some(0) && stations.len() > 1, None);
        if let Some(dial) = self.dial.as_mut().filter(|it| it.view != view) {
            dial.is_agreed = false;
            self.change = self.change.max(Some(Change::Corrected));
        }
        let Some(rank) = rank else { return };
        let followers = stations.len() - 1;
        let role = match previous {
            _ if rank == 0 => Role::Leader(Leader::new(followers)),
            Some(Place { stations: before, role: Role::Follower(follower), .. })
                if before[0] == stations[0] =>
            {
                Role::Follower(Follower::new(rank, followers, follower.tracker))
            }
            _ => Role::Follower(Follower::new(rank, followers, Tracker::default())),
        };
        self.place = Some(Place { view, stations, role });
        self.choose_if_ready(now);
    }

    /// Takes the body of a frame that `arrived` then, and returns whether it is of this view.
    pub fn handle_frame(
        &mut self,
        now: Time,
        arrived: Time,
        source: Incarnation,
        body: &[u8],
    ) -> Result<bool, Malformed> {
        let (Message { view, round, body }, arrived) = (Message::read(body)?, signed(arrived));
        let Some(place) = self.place.as_mut().filter(|it| it.view == view) else {
            return Ok(false);
        };
        let rank = place.stations.iter().position(|&it| it == source && it != self.me);
        match (body, rank, &mut place.role) {
            (Body::Tick(tick), Some(0), _) => self.take_tick(now, arrived, round, &tick),
            (Body::Report(report), Some(rank @ 1..), Role::Leader(leader)) => {
                leader.take_report(rank, Receipt { round, arrived }, report);
                self.has_transmit |= leader.is_in_burst();
                self.choose_if_ready(now);
            }
            (Body::Report(_), Some(rank @ 1..), Role::Follower(follower)) => {
                follower.overhear(rank, round, arrived);
            }
            _ => return Err(Malformed("a clock frame does not suit its sender's rank")),
        }
        Ok(true)
    }

    /// When it next needs a turn. It is `Time::ZERO` while there is a frame to transmit.
    #[inline]
    pub fn deadline(&self) -> Option<Time> {
        if self.has_transmit { Some(Time::ZERO) } else { self.next_round }
    }

    /// Does what is due.
    #[inline]
    pub fn handle_timeout(&mut self, now: Time) {
        self.has_transmit |= self.next_round.take_if(|due| now >= *due).is_some();
    }

    /// Replaces `body` with the next one to send, if there is one.
    #[inline]
    pub fn poll_transmit(&mut self, now: Time, body: &mut Vec<u8>) -> Option<Recipient> {
        if std::mem::take(&mut self.has_transmit) { self.transmit(now, body) } else { None }
    }

    /// Says when the latest frame left, which narrows the round trip that it is part of.
    pub fn note_departure(&mut self, left: Time) {
        match self.place.as_mut().map(|it| &mut it.role) {
            Some(Role::Leader(leader)) => leader.note_departure(signed(left)),
            Some(Role::Follower(follower)) => follower.note_departure(signed(left)),
            None => {}
        }
    }

    fn transmit(&mut self, now: Time, out: &mut Vec<u8>) -> Option<Recipient> {
        self.choose_if_ready(now);
        self.has_transmit = false;
        self.counters.clock_rounds += 1;
        let Candidate { base, reading, .. } = self.own_clock(now);
        let Place { view, ref stations, ref mut role } = *self.place.as_mut()?;
        match role {
            Role::Leader(leader) => {
                let (round, tick) = leader.tick(signed(now));
                self.next_round = Some(now + leader.gap());
                if let Some(agreed) = tick.agreed {
                    self.set_dial(now, view, agreed.base, Course::exact(agreed.line));
                }
                Message { view, round, body: Body::Tick(tick) }.write(out);
                Some(Recipient::Everybody)
            }
            Role::Follower(follower) => {
                let held = follower.answer(signed(now));
                let report = Report {
                    has_agreed: self.dial.is_some_and(|it| it.view == view),
                    base,
                    reading: (reading - held).max(0),
                    held,
                    rates: follower.tracker.own_rates(),
                };
                Message { view, round: follower.round(), body: Body::Report(report) }.write(out);
                let leader = Recipient::One(stations[0]);
                let speaks_to_all = follower.speaks_to_all(self.has_true_multicast);
                Some(if speaks_to_all { Recipient::Everybody } else { leader })
            }
        }
    }

    fn own_clock(&self, now: Time) -> Candidate {
        let reading = self.dial.map(|dial| dial.read(now).nanoseconds as i64);
        let reading = reading.unwrap_or(self.wall_clock.at(signed(now)));
        Candidate { base: self.dial.map(|dial| dial.base), reading, doubt: 0 }
    }

    fn choose_if_ready(&mut self, now: Time) {
        let (own, rate) = (self.own_clock(now), self.dial.map(|dial| dial.course.line.rate));
        if let Some(Place { view, ref stations, role: Role::Leader(ref mut leader) }) = self.place
            && leader.may_choose(own.base)
        {
            leader.choose(signed(now), view, own, rate.unwrap_or_default());
            self.has_transmit = stations.len() > 1;
            if let Some(agreed) = leader.agreed() {
                self.set_dial(now, view, agreed.base, Course::exact(agreed.line));
            }
        }
    }

    fn take_tick(&mut self, now: Time, arrived: i64, round: u64, tick: &Tick) {
        let Some(Place { view, role: Role::Follower(ref mut follower), .. }) = self.place else {
            return;
        };
        let Some(missed) = round.checked_sub(follower.round() + 1) else { return };
        self.counters.clock_rounds_missed =
            self.counters.clock_rounds_missed.saturating_add(missed);
        self.has_transmit = true;
        if let Some(sample) = follower.take_tick(round, arrived, tick) {
            self.counters.clock_contradictions += u64::from(!follower.tracker.add(sample));
        }
        let Some(agreed) = tick.agreed else { return };
        let present = self.dial.filter(|it| it.base == agreed.base).map(|it| it.course.line);
        if let Some(course) = follower.course(signed(now), tick.written, agreed, present) {
            self.set_dial(now, view, agreed.base, course);
        }
    }

    fn set_dial(&mut self, now: Time, view: Ballot, base: Base, course: Course) {
        if self.dial.is_some_and(|it| (it.view, it.base, it.course) == (view, base, course)) {
            return;
        }
        let Candidate { base: before, reading, .. } = self.own_clock(now);
        let is_new_view = self.dial.is_none_or(|it| it.view != view);
        let mut change = if is_new_view { Change::NewView } else { Change::Corrected };
        let mut floor = if before.is_some() { reading } else { 0 };
        if let Some(before) = before.filter(|it| it.id != base.id) {
            floor = self.past_bases.iter().find(|it| it.0 == base.id).map_or(0, |it| it.1);
            self.past_bases.truncate(MAX_PAST_BASES - 1);
            self.past_bases.push_front((before.id, reading));
            self.counters.clock_base_changes += 1;
            change = Change::NewBase { step_nanoseconds: course.line.to.max(floor) - reading };
        }
        self.dial = Some(Dial { view, base, course, floor, is_agreed: true });
        self.change = self.change.max(Some(change));
    }
}
