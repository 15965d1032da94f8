//! Looks for faults that the ring's small unicasts between neighbours do not show.
//!
//! Twice a second a station sends a full-size *call* to the next of the others in turn, and wants
//! an echo. One call in each turn is multicast, so the cost does not grow with the cluster.
//! A lost heartbeat earns its sender a call out of turn, or luck could hide heavy loss for seconds.

use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::Time;

use crate::StationView;

const INTERVAL: Duration = Duration::from_millis(500);
/// One lost call means little. A second among this many more starts an exam.
const SECOND_CHANCES: u32 = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Call {
    pub(crate) to: Incarnation,
    pub(crate) is_multicast: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Step {
    Call(Call),
    Examine(Incarnation),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Patrol {
    calls: usize,
    next_at: Option<Time>,
    /// The last call, and whether its echo has come.
    last: Option<(Call, bool)>,
    chances_left: u32,
    doubted: Option<Incarnation>,
}

impl Patrol {
    pub(crate) fn hear_echo(&mut self, from: Incarnation) {
        if let Some((call, is_echoed)) = &mut self.last {
            *is_echoed |= call.to == from;
        }
    }

    pub(crate) fn doubt(&mut self, station: Incarnation) {
        self.doubted = Some(station);
    }

    /// Called with each heartbeat, so that it costs no wake-up of its own.
    pub(crate) fn step(&mut self, view: &StationView, me: Incarnation, now: Time) -> Option<Step> {
        let last = self.last.take().filter(|(call, _)| view.rank_of(call.to).is_some());
        let chances_left = std::mem::take(&mut self.chances_left);
        let call = match last {
            Some((call, false)) if chances_left > 0 => return Some(Step::Examine(call.to)),
            Some((call, false)) => {
                self.chances_left = SECOND_CHANCES;
                call
            }
            Some((call, true)) if chances_left > 1 => {
                self.chances_left = chances_left - 1;
                call
            }
            _ => self.next_call(view, me, now)?,
        };
        self.last = Some((call, false));
        Some(Step::Call(call))
    }

    fn next_call(&mut self, view: &StationView, me: Incarnation, now: Time) -> Option<Call> {
        if now < *self.next_at.get_or_insert(now + INTERVAL) {
            let to = self.doubted.take().filter(|&it| view.rank_of(it).is_some())?;
            return Some(Call { to, is_multicast: false });
        }
        (self.next_at, self.calls) = (Some(now + INTERVAL), self.calls.wrapping_add(1));
        let (stations, rank) = (view.seats.len(), view.rank_of(me)?);
        // A turn has one call more than there are others, so the multicast moves on each time.
        let distance = 1 + self.calls.checked_rem(stations - 1)?;
        let to = view.seats[(rank + distance) % stations].incarnation;
        Some(Call { to, is_multicast: self.calls % stations == rank })
    }
}
