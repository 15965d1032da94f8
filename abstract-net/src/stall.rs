use std::time::Duration;

use xamp_lse::Time;

const MIN_RETRY: Duration = Duration::from_micros(50);
const MAX_RETRY: Duration = Duration::from_millis(100);

/// Since when a link's backlog has waited with no frame sent.
#[derive(Debug, Default)]
pub(crate) struct Stall(Option<Time>);

impl Stall {
    /// When to offer the backlog to the kernel again. The wait grows with its age.
    pub(crate) fn retry_at(&mut self, now: Time) -> Time {
        now + now.since(*self.0.get_or_insert(now)).clamp(MIN_RETRY, MAX_RETRY)
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn end(&mut self) {
        self.0 = None;
    }
}
