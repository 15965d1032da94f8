//! Frames that wait for their instant.
//!
//! The line reads the machine's clock itself. The `now` of `maintain` is from the start of the
//! turn, before the frames were sent, so a delay counted from it would be too short.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use crate::{Address, Link};

const MAX_FRAMES: usize = 4096;
/// How soon to offer a frame that is due to a link that had no room.
const RETRY: Duration = Duration::from_micros(200);

#[derive(Default)]
pub(super) struct DelayLine {
    /// By when each is due, and then in the order in which they came.
    frames: BTreeMap<(Instant, u64), (Address, Vec<u8>)>,
    ever_held: u64,
}

impl DelayLine {
    pub(super) fn is_empty(&self) -> bool {
        self.frames.is_empty()
    }

    pub(super) fn has_room_for(&self, frames: usize) -> bool {
        self.frames.len() + frames <= MAX_FRAMES
    }

    /// For a caller that did not ask for room, the next frame goes to `link` early.
    pub(super) fn hold(&mut self, due: Instant, to: Address, frame: &[u8], link: &mut dyn Link) {
        if !self.has_room_for(1) {
            self.release_next(link);
        }
        self.frames.insert((due, self.ever_held), (to, frame.to_vec()));
        self.ever_held += 1;
    }

    /// Sends what is due, as far as `link` has room, and returns how soon to call again.
    pub(super) fn release_due(&mut self, link: &mut dyn Link) -> Option<Duration> {
        let first_due = self.next_due()?;
        let now = Instant::now();
        if first_due > now {
            return Some(first_due - now);
        }
        while self.next_due().is_some_and(|due| due <= now) && link.has_room() {
            self.release_next(link);
        }
        link.flush();
        let due = self.next_due()?;
        Some(if due <= now { RETRY } else { due.saturating_duration_since(Instant::now()) })
    }

    pub(super) fn release_all(&mut self, link: &mut dyn Link) {
        while !self.is_empty() {
            if !link.has_room() {
                link.flush();
            }
            self.release_next(link);
        }
        link.flush();
    }

    fn next_due(&self) -> Option<Instant> {
        self.frames.first_key_value().map(|(&(due, _), _)| due)
    }

    fn release_next(&mut self, link: &mut dyn Link) {
        if let Some((_, (destination, frame))) = self.frames.pop_first() {
            link.send(destination, &frame);
        }
    }
}
