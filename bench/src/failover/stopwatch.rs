//! A member's port that times the gaps between its deliveries.

use std::time::{Duration, Instant};

use anyhow::Result;
use xamp::{SendOptions, Status};

use super::windows::Windows;
use crate::port::{Direct, Heard, Listener, Port};

/// A status is too costly to make at every turn.
const STATUS_GAP: Duration = Duration::from_millis(10);

pub(super) struct Stopwatch<'a> {
    port: Direct,
    index: usize,
    windows: &'a Windows,
    gaps: Gaps,
    next_status: Instant,
}

impl<'a> Stopwatch<'a> {
    pub(super) fn new(port: Direct, index: usize, windows: &'a Windows) -> Self {
        Self { port, index, windows, gaps: Gaps::new(windows.count), next_status: Instant::now() }
    }

    pub(super) fn status(&mut self) -> Status {
        self.port.station.status()
    }

    pub(super) fn longest_gap(&self, window: usize) -> Duration {
        self.gaps.longest[window]
    }

    /// A station that has had no message yet cannot tell.
    fn has_whole_links(&mut self) -> bool {
        self.gaps.last.is_some()
            && self.status().links.iter().all(|it| it.state == "up" && it.unicast.is_empty())
    }
}

impl Port for Stopwatch<'_> {
    const DRIVES_STATION: bool = Direct::DRIVES_STATION;

    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool> {
        self.port.try_send(options, payload)
    }

    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool> {
        if let Some(window) = self.windows.awaits(self.index)
            && Instant::now() >= self.next_status
        {
            self.next_status = Instant::now() + STATUS_GAP;
            if self.has_whole_links() {
                self.windows.note_whole_links(self.index, window);
            }
        }
        self.port.listen(limit, &mut Tap { gaps: &mut self.gaps, windows: self.windows, listener })
    }
}

struct Tap<'a, L> {
    gaps: &'a mut Gaps,
    windows: &'a Windows,
    listener: &'a mut L,
}

impl<L: Listener> Listener for Tap<'_, L> {
    fn hear(&mut self, heard: Heard<'_>) -> Result<()> {
        if matches!(heard, Heard::Message(_)) {
            self.gaps.note_delivery(Instant::now(), self.windows.open());
        }
        self.listener.hear(heard)
    }
}

struct Gaps {
    /// By window.
    longest: Vec<Duration>,
    /// The latest delivery, and its window.
    last: Option<(Instant, usize)>,
}

impl Gaps {
    fn new(windows: usize) -> Self {
        Self { longest: vec![Duration::ZERO; windows], last: None }
    }

    fn note_delivery(&mut self, now: Instant, window: usize) {
        if let Some((then, first)) = self.last.replace((now, window)) {
            self.longest[first..=window].iter_mut().for_each(|it| *it = (now - then).max(*it));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gap_counts_in_full_in_every_window_that_it_touches() {
        let (start, mut gaps) = (Instant::now(), Gaps::new(5));
        for (at_ms, window) in [(0, 0), (1, 0), (3, 1), (53, 3), (54, 4), (57, 4)] {
            gaps.note_delivery(start + Duration::from_millis(at_ms), window);
        }
        assert_eq!(gaps.longest, [2, 50, 50, 50, 3].map(Duration::from_millis));
    }
}
