//! What operators ask of a station.

use super::orders::Order;
use super::{OrderError, Station};
use crate::StationView;

impl Station {
    /// The station view, unless it is still the `known` one, or the station has only just started.
    /// While nothing changes this costs one comparison, so it can follow every poll.
    pub fn newer_station_view(&self, known: Option<&StationView>) -> Option<StationView> {
        StationView::unless_known(self.engine.agreed_stations()?, known)
    }

    /// Starts to measure the paths to all stations in reach, for `xamp doctor`. The status has the
    /// outcome. It is not a stable API.
    #[doc(hidden)]
    pub fn survey(&mut self) {
        let now = self.driver.now();
        self.input().survey(now);
    }

    /// Makes a station that has never been polled one that only surveys, and joins no view. It is
    /// not a stable API.
    #[doc(hidden)]
    pub fn into_visitor(mut self) -> Self {
        self.engine.become_visitor();
        self
    }
}

/// An order is carried out by the whole station view, one order at a time. `Ok` means that it has
/// started: go on polling until [`take_order_outcome`](Self::take_order_outcome) has its end.
impl Station {
    /// Orders a station that is gone to be forgotten, which frees its short address. It does not
    /// change `expect`.
    pub fn delete_station(&mut self, name: &str) -> Result<(), OrderError> {
        self.order(Order::Delete(name.to_owned()))
    }

    /// Orders a new size and tie-breaker for the running cluster. This is safe: it is refused
    /// unless the station view is primary under both the old and the new terms. It lasts until all
    /// stations have restarted, so change their settings too.
    pub fn set_expect(
        &mut self,
        stations: usize,
        tie_breaker: Option<&str>,
    ) -> Result<(), OrderError> {
        self.order(Order::Expect { stations, tie_breaker: tie_breaker.map(str::to_owned) })
    }

    /// Orders this station's component to be primary, with a new history and its own size as
    /// `expect`.
    ///
    /// **Only for a majority that is gone for good.** If the others still run, there are two
    /// primaries whose data diverge; and what they alone had delivered is lost.
    pub fn force_primary(&mut self) -> Result<(), OrderError> {
        self.order(Order::ForcePrimary)
    }

    /// How the last order ended, once it has. `Ok` means that the [status](Self::status) shows it.
    pub fn take_order_outcome(&mut self) -> Option<Result<(), OrderError>> {
        self.orders.outcome.take()
    }

    pub(crate) fn order(&mut self, order: Order) -> Result<(), OrderError> {
        self.needs_turn = true;
        self.orders.start(order, &mut self.engine, self.driver.now())
    }
}
