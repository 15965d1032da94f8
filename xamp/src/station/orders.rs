//! An operator's order, from its start to its outcome. The engine only says when it has stopped
//! working on one; whether it took effect is read from the status.

use std::time::Duration;

use xamp_lse::Time;

use super::OrderError;
use crate::engine::Engine;
use crate::{PeerStatus, Status};

/// An order takes one change of the station view, and a failure meanwhile a few timeouts more.
const BASE_LIMIT: Duration = Duration::from_secs(5);
const TIMEOUTS_ALLOWED: u32 = 8;

pub(crate) enum Order {
    Delete(String),
    Expect { stations: usize, tie_breaker: Option<String> },
    ForcePrimary,
}

impl Order {
    fn give(&self, engine: &mut Engine, now: Time) -> Result<(), OrderError> {
        match self {
            Self::Delete(name) => engine.delete_station(now, name)?,
            Self::Expect { stations, tie_breaker } => {
                engine.set_expect(now, *stations, tie_breaker.as_deref())?;
            }
            Self::ForcePrimary => engine.force_primary(now)?,
        }
        Ok(())
    }

    fn shows_in(&self, status: &Status) -> bool {
        match self {
            Self::Delete(name) => {
                status.absent.iter().chain(&status.stations).all(|peer| peer.name != *name)
            }
            Self::Expect { stations, tie_breaker } => {
                // A minority may show terms that were only proposed.
                status.primary
                    && status.expect == Some(*stations)
                    && status.tie_breaker == *tie_breaker
            }
            Self::ForcePrimary => status.primary,
        }
    }
}

pub(super) struct Orders {
    limit: Duration,
    /// With the time at which it is given up.
    open: Option<(Order, Time)>,
    /// The stations that were there when it was given.
    witnesses: Vec<PeerStatus>,
    pub(super) outcome: Option<Result<(), OrderError>>,
    is_closed: bool,
}

impl Orders {
    pub(super) fn new(suspect_after: Duration) -> Self {
        let limit = BASE_LIMIT + TIMEOUTS_ALLOWED * suspect_after;
        Self { limit, open: None, witnesses: Vec::new(), outcome: None, is_closed: false }
    }

    pub(super) fn start(
        &mut self,
        order: Order,
        engine: &mut Engine,
        now: Time,
    ) -> Result<(), OrderError> {
        if self.is_closed {
            return Err(OrderError::Stopped);
        }
        if self.open.is_some() {
            return Err(OrderError::Busy);
        }
        self.witnesses = engine.status().stations;
        order.give(engine, now)?;
        (self.open, self.outcome) = (Some((order, now + self.limit)), None);
        Ok(())
    }

    pub(super) fn deadline(&self) -> Option<Time> {
        self.open.as_ref().map(|(_, give_up_at)| *give_up_at)
    }

    /// Ends the open order, if its time has come. The clock is read only while there is one.
    pub(super) fn follow(&mut self, engine: &Engine, now: impl FnOnce() -> Time) {
        let Some((order, give_up_at)) = &self.open else { return };
        let is_cut_short = self.is_closed || now() >= *give_up_at;
        if engine.is_reconfiguring() && !is_cut_short {
            return;
        }
        let status = engine.status();
        // Stations that are now out of reach may have agreed on it.
        let is_missing = |it: &PeerStatus| status.stations.iter().all(|peer| peer.name != it.name);
        self.outcome = Some(match order.shows_in(&status) {
            true => Ok(()),
            false if is_cut_short || self.witnesses.iter().any(is_missing) => {
                Err(OrderError::Unconfirmed)
            }
            false => Err(OrderError::Overtaken),
        });
        self.open = None;
    }

    /// The station is stopping.
    pub(super) fn close(&mut self) {
        self.is_closed = true;
    }
}
