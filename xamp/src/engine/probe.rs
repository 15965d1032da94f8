//! What a simulator sees of an engine, beyond its status.

use std::sync::Arc;

use xamp_mgs::StationView;

use super::Engine;

impl Engine {
    /// The station view. Unlike the status, it is cheap enough to look at after every input.
    pub fn station_view(&self) -> Option<&Arc<StationView>> {
        self.mgs.view()
    }
}
