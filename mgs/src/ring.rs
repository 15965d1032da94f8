//! Failure detection whose idle cost does not grow with the cluster: each station sends heartbeats
//! to the one before it in the view, and watches the one after it.
//!
//! An idle station pays for each wake-up, not for each frame. So one that is woken by a heartbeat
//! sends its own at once if that is nearly due, and heartbeats go round the ring in a wave.

use xamp_abstract_net::Incarnation;
use xamp_lse::Time;

use crate::StationView;
use crate::pace::Pace;

/// What the ring wants done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Duty {
    Heartbeat(Incarnation),
    Ping(Incarnation),
    Suspect,
}

#[derive(Clone, Debug)]
pub(crate) struct Ring {
    pace: Pace,
    watcher: Incarnation,
    watched: Incarnation,
    heard_at: Time,
    last_heartbeat: Time,
    next_heartbeat: Time,
    /// The next heartbeat has been brought forward.
    is_in_wave: bool,
    next_ping: Time,
    has_suspected: bool,
}

impl Ring {
    /// The ring as seen from `rank`, unless that station is alone.
    pub(crate) fn new(view: &StationView, rank: usize, pace: Pace, now: Time) -> Option<Self> {
        let neighbour = |step: usize| view.seats[(rank + step) % view.seats.len()].incarnation;
        (view.seats.len() > 1).then(|| Self {
            pace,
            watcher: neighbour(view.seats.len() - 1),
            watched: neighbour(1),
            heard_at: now,
            last_heartbeat: now,
            next_heartbeat: now + pace.heartbeat(),
            is_in_wave: false,
            next_ping: now,
            has_suspected: false,
        })
    }

    /// Any frame counts as life.
    pub(crate) fn hear(&mut self, source: Incarnation, now: Time) {
        if source == self.watched {
            self.heard_at = now;
        }
    }

    /// Returns whether the one before seems to have been lost.
    pub(crate) fn hear_heartbeat(&mut self, source: Incarnation, now: Time) -> bool {
        if source != self.watched {
            return false;
        }
        let beat = self.pace.heartbeat();
        if now + beat / 2 >= self.next_heartbeat {
            (self.next_heartbeat, self.is_in_wave) = (now, true);
        }
        now > std::mem::replace(&mut self.last_heartbeat, now) + beat + beat / 2
    }

    /// Pings start at half the timeout. They ride out loss, and a neighbour with a slower pace.
    fn ping_at(&self) -> Time {
        self.next_ping.max(self.heard_at + self.pace.suspect_after / 2)
    }

    /// The watched station, if it has been silent for the whole timeout.
    pub(crate) fn suspect(&mut self, now: Time) -> Option<Incarnation> {
        let is_silent = now >= self.heard_at + self.pace.suspect_after;
        self.has_suspected |= is_silent;
        is_silent.then_some(self.watched)
    }

    /// The watched station, if it has ever been a suspect.
    pub(crate) fn suspected(&self) -> Option<Incarnation> {
        self.has_suspected.then_some(self.watched)
    }

    pub(crate) fn poll(&mut self, now: Time) -> Option<Duty> {
        if self.suspect(now).is_some() {
            Some(Duty::Suspect)
        } else if now >= self.next_heartbeat {
            // Who starts a wave is woken twice by it, and leaves the next one to its neighbour.
            let (beat, has_followed) =
                (self.pace.heartbeat(), std::mem::take(&mut self.is_in_wave));
            self.next_heartbeat = now + if has_followed { beat - beat / 64 } else { beat };
            Some(Duty::Heartbeat(self.watcher))
        } else if now >= self.ping_at() {
            self.next_ping = now + self.pace.repeat();
            Some(Duty::Ping(self.watched))
        } else {
            None
        }
    }

    pub(crate) fn deadline(&self) -> Time {
        self.next_heartbeat.min(self.ping_at()).min(self.heard_at + self.pace.suspect_after)
    }
}
