//! Operators' orders. The station takes one at a time, and each stays at the head of its
//! connection's input until it has ended, so that the requests behind it see its effect.

use xamp::OrderError;

use super::requests::Setback;
use super::{Session, Stall};
use crate::request::Order;
use crate::server::host::Host;
use crate::{ErrorCode, Refusal};

impl Session {
    pub(in crate::server) fn note_order_outcome(&mut self, outcome: Result<(), OrderError>) {
        self.order_outcome = Some(outcome);
    }

    pub(super) fn order(&mut self, host: &mut Host, order: Order<'_>) -> Result<(), Setback> {
        if let Some(outcome) = self.order_outcome.take() {
            return Ok(outcome?);
        }
        if !self.user.is_operator {
            let text = "only root and the user that runs the station may give it orders; use sudo";
            return Err(Refusal::new(ErrorCode::Forbidden, text).into());
        }
        if host.ordering_slot.is_none() {
            match order {
                Order::Delete { station } => host.station.delete_station(station),
                Order::Expect { stations, tie_breaker } => {
                    host.station.set_expect(stations, tie_breaker)
                }
                Order::Primary => host.station.force_primary(),
            }?;
            host.ordering_slot = Some(self.id.slot);
        }
        Err(Setback::Stalled(Stall::Order))
    }
}
