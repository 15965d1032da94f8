//! How many frames a sender may have in flight. Switch buffers are shallow, so loss shrinks it.

use std::ops::Range;
use std::time::Duration;

use xamp_lse::Time;

use crate::engine::retry::RoundTrip;

const FEWEST_FRAMES: u64 = 4;
const FIRST_FRAMES: u64 = 32;
/// After its first loss the window grows by this many frames a round trip.
const GROWTH_FRAMES: u64 = 4;

#[derive(Clone, Copy, Debug)]
struct Burst {
    /// The last frame that had been sent, and the window, when its first loss became known.
    end: u64,
    frames: u64,
    /// How many it has lost, of those before `counted`.
    lost: u64,
    counted: u64,
    is_overflow: bool,
}

#[derive(Clone, Debug)]
pub(super) struct Window {
    frames: u64,
    most_frames: u64,
    /// Growth so far toward one more frame, in units of 1/`frames`.
    growth: u64,
    /// The latest burst that lost frames.
    burst: Option<Burst>,
    /// The frame whose round trip is being timed.
    timed: Option<(u64, Time)>,
}

impl Window {
    pub(super) fn new(most_frames: u64) -> Self {
        let frames = FIRST_FRAMES.min(most_frames);
        Self { frames, most_frames, growth: 0, burst: None, timed: None }
    }

    pub(super) fn frames(&self) -> u64 {
        self.frames
    }

    pub(super) fn note_sent(&mut self, sequence: u64, now: Time) {
        self.timed.get_or_insert((sequence, now));
    }

    /// `count` more frames, up to `stable`, are held by all. Returns the round trip, if that ends
    /// the one being timed.
    pub(super) fn note_stable(
        &mut self,
        count: u64,
        stable: u64,
        now: Time,
        round_trip: &mut RoundTrip,
    ) -> Option<Duration> {
        let timed = self.timed.take_if(|(sequence, _)| *sequence <= stable);
        let measured = timed.map(|(_, sent_at)| now.since(sent_at));
        measured.into_iter().for_each(|measured| round_trip.sample(measured));
        self.growth += count * if self.burst.is_some() { GROWTH_FRAMES } else { self.frames };
        (self.frames, self.growth) =
            (self.frames + self.growth / self.frames, self.growth % self.frames);
        self.frames = self.frames.min(self.most_frames);
        measured
    }

    /// The frames `lost` were requested when the stream ended at `sent`. A run of them is the tail
    /// of a burst that the switch had no room for, and the next burst is shorter by as much, and by
    /// at least a quarter. Scattered ones may be a bad cable, which no window cures, and cost two each.
    pub(super) fn note_loss(&mut self, lost: &Range<u64>, sent: u64) {
        self.timed = None;
        let new = Burst { end: sent, frames: self.frames, lost: 0, counted: 0, is_overflow: false };
        let mut burst = self.burst.filter(|burst| lost.end <= burst.end + 1).unwrap_or(new);
        // Several recipients may ask for the same frames.
        let (run, before) = (lost.end - lost.start, (burst.lost, burst.is_overflow));
        burst.lost = run.max(burst.lost + lost.end.saturating_sub(lost.start.max(burst.counted)));
        burst.counted = burst.counted.max(lost.end);
        burst.is_overflow |= run > 1;
        let excess =
            if burst.is_overflow { burst.lost.max(burst.frames / 4) } else { 2 * burst.lost };
        if (burst.lost, burst.is_overflow) != before {
            let frames = burst.frames - excess.min(burst.frames * 3 / 4);
            self.frames = self.frames.min(frames).max(FEWEST_FRAMES);
        }
        self.burst = Some(burst);
    }

    /// The first timeouts are more often a recipient that was not scheduled than a full switch.
    pub(super) fn note_timeout(&mut self, tries: u32, round_trip: &mut RoundTrip) {
        if self.timed.take().is_some() {
            round_trip.spoil_sample();
        }
        if tries > 3 {
            self.frames = (self.frames / 2).max(FEWEST_FRAMES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_doubles_until_a_loss_shrinks_by_the_kind_of_loss_and_then_grows_slowly() {
        let round_trip = &mut RoundTrip::new(Duration::from_secs(1), 0);
        let mut window = Window::new(256);
        window.note_stable(32, 32, Time::ZERO, round_trip);
        assert_eq!(window.frames(), 64);
        [40..41, 40..41, 42..43].iter().for_each(|lost| window.note_loss(lost, 96));
        assert_eq!(window.frames(), 60);
        window.note_loss(&(50..52), 96);
        assert_eq!(window.frames(), 48);
        window.note_stable(48, 80, Time::ZERO, round_trip);
        assert_eq!(window.frames(), 52);
        [130..131, 100..130].iter().for_each(|lost| window.note_loss(lost, 132));
        assert_eq!(window.frames(), 22);
    }
}
