//! How many frames a sender may have in flight. Switch buffers are shallow, so loss shrinks it.

use std::ops::Range;

use xamp_lse::Time;

use crate::engine::retry::RoundTrip;

const FEWEST_FRAMES: u64 = 4;
const FIRST_FRAMES: u64 = 32;
/// After its first loss the window grows by this many frames a round trip.
const GROWTH_FRAMES: u64 = 4;

#[derive(Clone, Debug)]
pub(super) struct Window {
    frames: u64,
    most_frames: u64,
    /// Growth so far toward one more frame, in units of 1/`frames`.
    growth: u64,
    /// The last frame sent when the window last shrank. Losses up to it belong to the same burst.
    shrunk_at: Option<u64>,
    /// The frame whose round trip is being timed.
    timed: Option<(u64, Time)>,
}

impl Window {
    pub(super) fn new(most_frames: u64) -> Self {
        let frames = FIRST_FRAMES.min(most_frames);
        Self { frames, most_frames, growth: 0, shrunk_at: None, timed: None }
    }

    pub(super) fn frames(&self) -> u64 {
        self.frames
    }

    pub(super) fn note_sent(&mut self, sequence: u64, now: Time) {
        self.timed.get_or_insert((sequence, now));
    }

    /// `count` more frames, up to `stable`, are held by all.
    pub(super) fn note_stable(
        &mut self,
        count: u64,
        stable: u64,
        now: Time,
        round_trip: &mut RoundTrip,
    ) {
        if let Some((_, sent_at)) = self.timed.take_if(|(sequence, _)| *sequence <= stable) {
            round_trip.sample(now.since(sent_at));
        }
        self.growth += count * if self.shrunk_at.is_some() { GROWTH_FRAMES } else { self.frames };
        (self.frames, self.growth) =
            (self.frames + self.growth / self.frames, self.growth % self.frames);
        self.frames = self.frames.min(self.most_frames);
    }

    /// The frames `lost` were requested when the stream ended at `sent`. A long run of them is the
    /// tail of a burst that the switch had no room for, and the next burst is shorter by as much.
    pub(super) fn note_loss(&mut self, lost: &Range<u64>, sent: u64) {
        self.timed = None;
        if self.shrunk_at.is_none_or(|shrunk_at| lost.end > shrunk_at + 1) {
            self.shrunk_at = Some(sent);
            let excess = (lost.end - lost.start).clamp(self.frames / 4, self.frames * 3 / 4);
            self.frames = (self.frames - excess).max(FEWEST_FRAMES);
        }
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
    use std::time::Duration;

    use super::*;

    #[test]
    fn it_doubles_until_a_loss_shrinks_once_a_burst_and_then_grows_slowly() {
        let round_trip = &mut RoundTrip::new(Duration::from_secs(1), 0);
        let mut window = Window::new(256);
        window.note_stable(32, 32, Time::ZERO, round_trip);
        assert_eq!(window.frames(), 64);
        window.note_loss(&(40..41), 96);
        window.note_loss(&(42..43), 96);
        assert_eq!(window.frames(), 48);
        window.note_stable(48, 80, Time::ZERO, round_trip);
        assert_eq!(window.frames(), 52);
        window.note_loss(&(100..130), 132);
        assert_eq!(window.frames(), 22);
    }
}
