//! Something that is off for a while, then on for a while, over and over.

use std::time::Duration;

use xamp_lse::Time;

#[derive(Clone, Copy)]
pub(super) struct Cycle {
    pub(super) since: Time,
    pub(super) off: Duration,
    pub(super) on: Duration,
}

impl Cycle {
    /// The first moment from `time` on at which it is on.
    pub(super) fn next_on(self, time: Time) -> Time {
        let phase = time.since(self.since).as_nanos() % (self.off + self.on).as_nanos().max(1);
        time + self.off.saturating_sub(Duration::from_nanos(phase as u64))
    }
}
