//! The timing of tr-w-resp: wait for about a round trip, back off, and in the end ask for a check.

use std::time::Duration;

use xamp_lse::Time;

use super::context::Context;

/// Below this, the scheduler's jitter would cause more retries than loss does.
const SHORTEST_TIMEOUT: Duration = Duration::from_millis(1);
const LONGEST_TIMEOUT: Duration = Duration::from_millis(50);
/// The first allowance for frames that overtake each other.
const LEAST_REORDERING: Duration = Duration::from_micros(20);
/// A station that was paused has waited long, but has hardly tried.
const TRIES_BEFORE_CHECK: u32 = 8;

/// The measured round trip, smoothed as in TCP.
#[derive(Clone, Debug)]
pub(crate) struct RoundTrip {
    smoothed: Duration,
    variation: Duration,
    /// Doublings since the last sample. Without them a timeout that is too short would spoil every sample.
    penalty: u32,
    /// How long a missing frame is given to come by itself.
    reordering: Duration,
    suspect_after: Duration,
    /// This station's timeouts are longer by so many 1024ths. Stations that all tried again in step
    /// would lose the same frames to a shallow switch port every time.
    stagger: u8,
}

impl RoundTrip {
    pub(crate) fn new(suspect_after: Duration, stagger: u8) -> Self {
        let (smoothed, variation) = (SHORTEST_TIMEOUT, Duration::ZERO);
        Self { smoothed, variation, penalty: 0, reordering: Duration::ZERO, suspect_after, stagger }
    }

    pub(crate) fn sample(&mut self, measured: Duration) {
        let measured = measured.min(LONGEST_TIMEOUT);
        let [variation, smoothed, measured] =
            [self.variation, self.smoothed, measured].map(|it| it.as_nanos() as u64);
        self.variation = Duration::from_nanos((3 * variation + smoothed.abs_diff(measured)) / 4);
        self.smoothed = Duration::from_nanos((7 * smoothed + measured) / 8);
        self.penalty = 0;
    }

    /// A timeout came before the response that was being timed.
    pub(crate) fn spoil_sample(&mut self) {
        self.penalty = (self.penalty + 1).min(6);
    }

    pub(crate) fn reordering(&self) -> Duration {
        self.reordering
    }

    /// A frame was requested, and then came by itself.
    pub(crate) fn note_needless_request(&mut self) {
        self.reordering = (2 * self.reordering).clamp(LEAST_REORDERING, self.longest_timeout());
    }

    /// A retransmission came before the frame that it repeats.
    pub(crate) fn note_needed_repeat(&mut self) {
        let shorter = self.reordering * 7 / 8;
        self.reordering = if shorter < LEAST_REORDERING / 2 { Duration::ZERO } else { shorter };
    }

    fn timeout(&self, doublings: u32) -> Duration {
        let first = (self.smoothed + 4 * self.variation).max(SHORTEST_TIMEOUT).max(self.reordering);
        let timeout =
            (first * (1 << (doublings + self.penalty).min(6))).min(self.longest_timeout());
        timeout + timeout * self.stagger.into() / 1024
    }

    fn longest_timeout(&self) -> Duration {
        (self.suspect_after / 16).clamp(SHORTEST_TIMEOUT, LONGEST_TIMEOUT)
    }
}

/// A timer that runs while something is awaited, and starts again at any progress.
#[derive(Clone, Debug)]
pub(crate) struct Retry<Progress> {
    due: Option<Time>,
    since: Time,
    tries: u32,
    patience: u32,
    progress: Option<Progress>,
}

impl<Progress> Default for Retry<Progress> {
    fn default() -> Self {
        Self { due: None, since: Time::ZERO, tries: 0, patience: 0, progress: None }
    }
}

impl<Progress: PartialEq> Retry<Progress> {
    /// Keeps the timer in step. `progress` is `None` if nothing is awaited, and otherwise a value
    /// that changes whenever the wait gets anywhere. Even the first timeout is doubled `patience` times.
    /// Returns whether the timer has started afresh, or stopped.
    pub(crate) fn watch(
        &mut self,
        progress: Option<Progress>,
        patience: u32,
        now: Time,
        context: &Context,
    ) -> bool {
        let has_changed = progress != self.progress;
        if has_changed {
            let due = progress.is_some().then(|| now + context.round_trip.timeout(patience));
            *self = Self { due, since: now, tries: 0, patience, progress };
        }
        has_changed
    }

    /// The wait goes on, but for a peer that answers, so it is no reason for a check.
    pub(crate) fn excuse(&mut self, now: Time) {
        self.since = now;
    }

    /// Whether it has run out since the last progress.
    pub(crate) fn has_fired(&self) -> bool {
        self.tries > 0
    }

    pub(crate) fn deadline(&self) -> Option<Time> {
        self.due
    }

    /// If it is time to try again, returns how often that has been so without progress.
    pub(crate) fn fire(&mut self, now: Time, context: &mut Context) -> Option<u32> {
        self.due.filter(|&due| now >= due)?;
        self.tries = self.tries.saturating_add(1);
        self.due = Some(now + context.round_trip.timeout(self.tries.max(self.patience).min(6)));
        context.counters.retry_timeouts += 1;
        if self.tries >= TRIES_BEFORE_CHECK && now >= self.since + context.round_trip.suspect_after
        {
            (self.since, self.tries) = (now, TRIES_BEFORE_CHECK / 2);
            context.counters.retries_exhausted += 1;
            context.wants_check = true;
        }
        Some(self.tries)
    }
}
