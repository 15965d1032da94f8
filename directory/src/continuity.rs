//! Whether a round can be believed.
//!
//! Changes stop flowing when nobody watches, and start again with the next watch. One from before
//! such a gap may still be under way when a round starts, and would then confirm a member whose
//! leaving fell into the gap. It cannot be later than the round's end, which takes the same way. So
//! if a member joins in the first round after a gap, there is a second.

use crate::entry::Entry;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum Stream {
    #[default]
    Broken,
    /// A round has started since the gap.
    Draining,
    Whole,
}

#[derive(Default)]
pub(crate) struct Continuity {
    stream: Stream,
    is_in_doubt: bool,
}

impl Continuity {
    pub(crate) fn note_gap(&mut self) {
        self.stream = Stream::Broken;
    }

    pub(crate) fn start_round(&mut self) {
        self.is_in_doubt = false;
        if self.stream == Stream::Broken {
            self.stream = Stream::Draining;
        }
    }

    pub(crate) fn note_changes(&mut self, entries: &[Entry]) {
        self.is_in_doubt |= self.stream != Stream::Whole && entries.iter().any(Entry::is_present);
    }

    /// Returns whether the round can be believed.
    pub(crate) fn end_round(&mut self) -> bool {
        if self.stream == Stream::Draining {
            self.stream = Stream::Whole;
        }
        !self.is_in_doubt
    }
}
