use std::time::Duration;

use xamp_abstract_net::Incarnation;
use xamp_lse::Pool;

use super::clock::GlobalClock;
use super::counters::Counters;
use super::retry::RoundTrip;

/// What all of a station's groups and channels share.
#[derive(Clone, Debug)]
pub(crate) struct Context {
    pub(crate) pool: Pool,
    pub(crate) counters: Counters,
    pub(crate) round_trip: RoundTrip,
    pub(crate) clock: GlobalClock,
    /// Somebody's retries ran out. Nobody evicts alone: the engine asks MGS for a check.
    pub(crate) wants_check: bool,
    pub(super) tickets: u64,
}

impl Context {
    pub(crate) fn new(suspect_after: Duration, station: Incarnation) -> Self {
        Self {
            pool: Pool::default(),
            counters: Counters::default(),
            round_trip: RoundTrip::new(suspect_after, station.0 as u8),
            clock: GlobalClock::default(),
            wants_check: false,
            tickets: 0,
        }
    }

    /// Numbers the station's sends and causal deliveries in one sequence.
    pub(crate) fn next_ticket(&mut self) -> u64 {
        self.tickets += 1;
        self.tickets
    }
}
