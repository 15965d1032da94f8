//! Hands a [`Dial`] to other threads, with no lock.
//!
//! The writer fills the slot that is not in use and then raises the version. A reader starts again
//! if the version moved under it, so it never waits for a writer that has been descheduled.
//!
//! A dial is published a moment after it takes effect, and meanwhile the old one may run ahead of
//! it. So readers also keep the highest reading of the time base, and return nothing lower.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Duration;

use xamp_lse::Time;

use crate::{Dial, Reading};

#[derive(Debug, Default)]
struct Shared {
    /// 0 until there is a dial. Its lowest bit names the slot.
    version: AtomicU64,
    slots: [Slot; 2],
    /// By the lowest bit of the number of bases.
    highest: [AtomicU64; 2],
    is_closed: AtomicBool,
}

#[derive(Debug, Default)]
struct Slot {
    dial: [AtomicU64; Dial::WORDS],
    /// How many time bases there have been.
    bases: AtomicU64,
}

/// Why a [`DialReader`] has nothing to read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NoDial {
    /// None has been published.
    NotYet,
    /// The writer is closed or gone.
    Closed,
}

/// Publishes dials. Dropping it closes it.
#[derive(Debug, Default)]
pub struct DialWriter {
    shared: Arc<Shared>,
    base: Option<u64>,
    bases: u64,
}

/// Reads the latest dial of a [`DialWriter`], from any thread.
#[derive(Clone, Debug)]
pub struct DialReader(Arc<Shared>);

impl DialWriter {
    /// A new reader.
    pub fn reader(&self) -> DialReader {
        DialReader(self.shared.clone())
    }

    /// Replaces the dial.
    pub fn publish(&mut self, dial: &Dial) {
        let Shared { version, slots, highest, .. } = &*self.shared;
        if self.base.replace(dial.base()) != Some(dial.base()) {
            self.bases += 1;
            // A value that the cell never held, so that a stalled reader's exchange fails.
            highest[self.bases as usize % 2].store(self.bases, SeqCst);
        }
        let next = version.load(SeqCst) + 1;
        let slot = &slots[next as usize % 2];
        slot.dial.iter().zip(dial.to_words()).for_each(|(cell, word)| cell.store(word, SeqCst));
        slot.bases.store(self.bases, SeqCst);
        version.store(next, SeqCst);
    }

    /// Ends all reading, since nothing corrects the dial any more.
    pub fn close(&self) {
        self.shared.is_closed.store(true, SeqCst);
    }
}

impl Drop for DialWriter {
    fn drop(&mut self) {
        self.close();
    }
}

impl DialReader {
    /// The dial, and its reading at `now`. No reading is lower than one that any thread has had
    /// from the same time base.
    pub fn read(&self, now: impl Fn() -> Time) -> Result<(Dial, Reading), NoDial> {
        let Shared { version, slots, highest, is_closed } = &*self.0;
        // Each repeat means that another thread has got something done.
        loop {
            let seen = match version.load(SeqCst) {
                _ if is_closed.load(SeqCst) => return Err(NoDial::Closed),
                0 => return Err(NoDial::NotYet),
                seen => seen,
            };
            let slot = &slots[seen as usize % 2];
            let words = slot.dial.each_ref().map(|cell| cell.load(SeqCst));
            let highest = &highest[slot.bases.load(SeqCst) as usize % 2];
            let (now, floor) = (now(), highest.load(SeqCst));
            if version.load(SeqCst) != seen {
                continue;
            }
            let dial = Dial::from_words(words);
            let reading = dial.read(now);
            if let Some(lag) = floor.checked_sub(reading.nanoseconds) {
                let error = reading.error + Duration::from_nanos(lag);
                return Ok((dial, Reading { nanoseconds: floor, error }));
            }
            if highest.compare_exchange(floor, reading.nanoseconds, SeqCst, SeqCst).is_ok() {
                return Ok((dial, reading));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::thread;

    use super::*;
    use crate::dial::tests::dial;

    fn read(reader: &DialReader) -> Result<(u64, u64), NoDial> {
        reader.read(|| Time::ZERO).map(|(dial, reading)| (dial.base(), reading.nanoseconds))
    }

    #[test]
    fn readings_go_back_only_with_the_base() {
        let mut writer = DialWriter::default();
        let reader = writer.reader();
        assert_eq!(read(&reader), Err(NoDial::NotYet));
        for (base, aim, shown) in [(7, 900, 900), (7, 800, 900), (8, 700, 700), (9, 600, 600)] {
            writer.publish(&dial(base, aim, 0));
            assert_eq!(read(&reader), Ok((base, shown)));
        }
        drop(writer);
        assert_eq!(read(&reader), Err(NoDial::Closed));
    }

    #[test]
    fn a_reader_never_mixes_two_dials() {
        const LAST: u64 = 200_000;
        let time_of = |base| (2 * LAST - base) * 1000;
        let mut writer = DialWriter::default();
        let reader = writer.reader();
        thread::scope(|scope| {
            scope.spawn(move || {
                (1..=LAST).for_each(|base| writer.publish(&dial(base, time_of(base) as i64, 0)));
            });
            loop {
                match read(&reader) {
                    Ok((base, nanoseconds)) => assert_eq!(nanoseconds, time_of(base)),
                    Err(NoDial::NotYet) => thread::yield_now(),
                    Err(NoDial::Closed) => break,
                }
            }
        });
    }
}
