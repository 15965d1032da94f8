//! The short way through a turn, for a lone message.
//!
//! Its latency is the work between a send and its frame, between that frame and the response, and
//! between the response and the event. So a frame goes first and the event second, and whatever
//! nobody waits for is done while the next frame is on the wire.

use xamp_abstract_net::{Address, Protocol};
use xamp_lse::Time;

use super::Engine;

impl Engine {
    /// Like `poll_transmit`, but before `handle_timeout`, and only for a frame that is quickly made:
    /// the response to the last frame, or the next frame of the one group that has any.
    ///
    /// It passes membership's frames, so do not call it if the last turn ended on a full link: it
    /// could take every place that comes free.
    pub fn poll_prompt_transmit(&mut self, now: Time, frame: &mut Vec<u8>) -> Option<Address> {
        let key = self.behind.or_else(|| self.groups.only_active())?;
        if self.mgs.has_left() || (self.behind.is_none() && self.groups[key].owes_nothing()) {
            return None;
        }
        let (route, is_unsettled) = self.write_group_body(now, key);
        if is_unsettled && self.behind.is_none() {
            self.tend(key);
        }
        self.seal(Protocol::Group, route??, frame)
    }

    /// Draws what follows from the last frame, if that was put off.
    pub(super) fn catch_up(&mut self, now: Time) {
        if let Some(key) = self.behind.take() {
            if let Some(flow) = &mut self.groups[key].flow {
                flow.advance(now, &mut self.context);
            }
            self.tend(key);
        }
    }

    /// Whether events wait, and the rest of the turn could wait for them to be taken.
    pub(crate) fn has_only_events(&mut self, now: Time) -> bool {
        self.catch_up(now);
        self.members.last_ready().is_some_and(|id| self.members.has_event_of(id))
            && self.groups.only_active().is_some_and(|key| self.groups[key].owes_nothing())
    }
}
