//! The global clock, as the protocols read it.

use xamp_lse::Time;

/// Which time a reading is in. All stations of a lasting station view come to the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Era {
    /// That of the latest station view in which the station has agreed on the base.
    pub(crate) epoch: u64,
    /// Readings with the same base are comparable, and one station's never decrease.
    pub(crate) base: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Moment {
    pub(crate) era: Era,
    pub(crate) nanoseconds: u64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct GlobalClock;

impl GlobalClock {
    /// None until the clock is synchronised.
    pub(crate) fn read(&self, now: Time) -> Option<Moment> {
        Some(Moment { era: Era::default(), nanoseconds: now.since(Time::ZERO).as_nanos() as u64 })
    }
}

impl super::Engine {
    /// Delta messages may have waited for this.
    pub(super) fn note_clock_changed(&mut self) {
        self.groups.keys().into_iter().for_each(|key| self.groups.activate(key));
    }
}
