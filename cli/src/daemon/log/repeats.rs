//! Counts the warnings and errors that keep coming, instead of letting them fill the log.
//!
//! A text is written a few times. After that it is counted, and summed up at the end of each period,
//! until a whole period passes without it. A place in the code whose texts keep changing, perhaps at a
//! client's whim, has room for only so many, and the rest share one count.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use tracing::Level;

use super::line::Line;

const WRITTEN_TIMES: u32 = 3;
const FIRST_PERIOD: Duration = Duration::from_secs(10);
const LATER_PERIOD: Duration = Duration::from_secs(60);
/// Enough for a line about each station of the largest cluster.
const TEXTS_PER_PLACE: usize = 128;

/// A file and a line of the source.
pub(super) type Place = (Option<&'static str>, Option<u32>);

#[derive(Default)]
pub(super) struct Repeats {
    places: HashMap<Place, Vec<Tally>>,
}

struct Tally {
    level: Level,
    /// The latest.
    message: String,
    writes_left: u32,
    unwritten: u64,
    due: Instant,
}

impl Repeats {
    /// Whether to write the line. If not, it has been counted.
    pub(super) fn admit(&mut self, place: Place, line: &Line, now: Instant) -> bool {
        let tallies = self.places.entry(place).or_default();
        let known = tallies.iter().position(|tally| tally.message == line.message);
        let index = known.unwrap_or(tallies.len().min(TEXTS_PER_PLACE));
        if index == tallies.len() {
            tallies.push(Tally {
                level: line.level,
                message: String::new(),
                writes_left: if index < TEXTS_PER_PLACE { WRITTEN_TIMES } else { 0 },
                unwritten: 0,
                due: now + FIRST_PERIOD,
            });
        }
        let tally = &mut tallies[index];
        tally.message.clone_from(&line.message);
        let is_written = tally.writes_left > 0;
        tally.writes_left -= u32::from(is_written);
        tally.unwritten += u64::from(!is_written);
        is_written
    }

    /// When there is next something to sum up or to forget.
    pub(super) fn due(&self) -> Option<Instant> {
        self.places.values().flatten().map(|tally| tally.due).min()
    }

    /// Sums up the periods that have ended.
    pub(super) fn sum_up(&mut self, now: Instant) -> Vec<Line> {
        let mut lines = Vec::new();
        for tallies in self.places.values_mut() {
            tallies.retain(|tally| tally.due > now || tally.unwritten > 0);
            for tally in tallies.iter_mut().filter(|tally| tally.due <= now) {
                let repeats = std::mem::take(&mut tally.unwritten);
                lines.push(Line { level: tally.level, message: tally.message.clone(), repeats });
                tally.due = now + LATER_PERIOD;
            }
        }
        lines
    }

    /// Sums up all periods, ended or not.
    pub(super) fn finish(&mut self, now: Instant) -> Vec<Line> {
        self.sum_up(now + LATER_PERIOD)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const HERE: Place = (None, Some(1));

    fn warning(text: impl ToString) -> Line {
        Line::new(Level::WARN, text.to_string())
    }

    #[test]
    fn a_text_is_summed_up_while_it_lasts_and_is_news_again_after_a_quiet_period() {
        let (mut repeats, start) = (Repeats::default(), Instant::now());
        let written = (0..10).filter(|_| repeats.admit(HERE, &warning("a"), start)).count();
        assert_eq!(written, 3);
        assert!(repeats.admit(HERE, &warning("b"), start));
        assert_eq!(repeats.sum_up(start), []);

        let due = repeats.due().unwrap();
        assert_eq!(repeats.sum_up(due), [Line { repeats: 7, ..warning("a") }]);
        assert!(!repeats.admit(HERE, &warning("a"), due));
        assert_eq!(repeats.sum_up(due + LATER_PERIOD), [Line { repeats: 1, ..warning("a") }]);
        assert_eq!(repeats.sum_up(due + 2 * LATER_PERIOD), []);
        assert_eq!(repeats.due(), None);
        assert!(repeats.admit(HERE, &warning("a"), due + 2 * LATER_PERIOD));
    }

    #[test]
    fn changing_texts_share_a_count_and_leave_other_places_alone() {
        let (mut repeats, now) = (Repeats::default(), Instant::now());
        let written = (0..1000).filter(|number| repeats.admit(HERE, &warning(number), now)).count();
        assert_eq!(written, TEXTS_PER_PLACE);
        assert!(repeats.admit((None, Some(2)), &warning("other"), now));
        assert_eq!(repeats.finish(now), [Line { repeats: 1000 - 128, ..warning(999) }]);
    }
}
