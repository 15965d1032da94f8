//! The latest station view, on its way from the station's thread to whoever waits for it.

use std::sync::{Arc, Condvar, Mutex, PoisonError};
use std::time::Duration;

use super::lock;
use crate::{Station, StationView};

#[derive(Default)]
pub(super) struct Watch {
    state: Mutex<State>,
    change: Condvar,
}

#[derive(Default)]
struct State {
    view: Option<StationView>,
    has_ended: bool,
}

/// The station's thread has ended.
pub(super) struct Ended;

impl Watch {
    pub(super) fn newer(
        &self,
        known: Option<&StationView>,
        limit: Duration,
    ) -> Result<Option<StationView>, Ended> {
        let newer = |state: &State| state.view.clone().filter(|view| Some(view) != known);
        let is_quiet = |state: &mut State| !state.has_ended && newer(state).is_none();
        let waited = self.change.wait_timeout_while(lock(&self.state), limit, is_quiet);
        let (state, _) = waited.unwrap_or_else(PoisonError::into_inner);
        if state.has_ended { Err(Ended) } else { Ok(newer(&state)) }
    }
}

/// The thread's side. It takes the lock only when there is news.
pub(super) struct Lookout {
    watch: Arc<Watch>,
    known: Option<StationView>,
}

impl Lookout {
    pub(super) fn new(watch: Arc<Watch>) -> Self {
        Self { watch, known: None }
    }

    pub(super) fn look(&mut self, station: &Station) {
        if let Some(view) = station.newer_station_view(self.known.as_ref()) {
            self.known = Some(view);
            lock(&self.watch.state).view = self.known.clone();
            self.watch.change.notify_all();
        }
    }
}

impl Drop for Lookout {
    fn drop(&mut self) {
        lock(&self.watch.state).has_ended = true;
        self.watch.change.notify_all();
    }
}
