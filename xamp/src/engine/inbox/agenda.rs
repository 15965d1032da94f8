//! A member's delta messages that have their place in the order, and wait for their time.

use std::collections::VecDeque;
use std::time::Duration;

use xamp_lse::Time;

use super::item::{Batch, Charge};
use crate::Appointment;
use crate::engine::clock::{GlobalClock, Moment};

/// A station that releases a message later than this has missed its appointment.
const TOLERANCE_NANOSECONDS: u64 = 1_000_000;
/// No clock in working order is so far behind a sender's.
const LONGEST_LAG: Duration = Duration::from_secs(1);

#[derive(Clone, Debug)]
struct Entry {
    batch: Batch,
    sent: Moment,
    is_own: bool,
    /// Its delta after it was first seen here, which cannot be before its time on any clock.
    fallback: Time,
    is_late: bool,
}

impl Entry {
    fn delta_nanoseconds(&self) -> u64 {
        self.batch.parcel.label.delta_nanoseconds
    }

    fn due(&self) -> u64 {
        self.sent.nanoseconds.saturating_add(self.delta_nanoseconds())
    }

    /// When to stop waiting for the global clock. The station's own may gain some percent on that.
    fn last_resort(&self) -> Time {
        self.fallback + LONGEST_LAG + Duration::from_nanos(self.delta_nanoseconds() / 8)
    }

    /// The global time, if it can be compared with the send time.
    fn comparable(&self, global: Option<Moment>) -> Option<u64> {
        global.filter(|it| it.era.base == self.sent.era.base).map(|it| it.nanoseconds)
    }
}

#[derive(Clone, Debug, Default)]
pub(super) struct Agenda {
    entries: VecDeque<Entry>,
    pub(super) charge: Charge,
    /// So many entries at the end have not been compared with the clock yet.
    unseen: usize,
    /// The entries with a message that the member sent itself.
    own: usize,
    /// The time base of the last entry, and the latest time at which one before it is due.
    latest_due: (u64, u64),
}

impl Agenda {
    pub(super) fn has_own(&self) -> bool {
        self.own > 0
    }

    pub(super) fn push(&mut self, batch: Batch, sent: Moment) {
        self.charge.add(Charge::of_batch(&batch));
        let is_own = batch.has_own();
        let mut entry = Entry { batch, sent, is_own, fallback: Time::ZERO, is_late: false };
        entry.is_late = self.latest_due.0 == sent.era.base && self.latest_due.1 > entry.due();
        if !entry.is_late {
            self.latest_due = (sent.era.base, entry.due());
        }
        self.own += usize::from(is_own);
        self.unseen += 1;
        self.entries.push_back(entry);
    }

    /// The next batch whose time has come, or else when to ask again.
    pub(super) fn pop(&mut self, now: Time, clock: &GlobalClock) -> Result<Batch, Option<Time>> {
        let global = clock.read(now);
        for entry in self.entries.iter_mut().rev().take(std::mem::take(&mut self.unseen)) {
            entry.fallback = now + Duration::from_nanos(entry.delta_nanoseconds());
            entry.is_late |= entry.comparable(global).is_some_and(|time| time > entry.due());
        }
        let first = self.entries.front().ok_or(None)?;
        let is_late = match first.comparable(global) {
            Some(time) if time >= first.due() => time - first.due() > TOLERANCE_NANOSECONDS,
            Some(_) if now < first.last_resort() => {
                let wake = clock.wake_time(now, first.due()).max(now + Duration::from_nanos(1));
                return Err(Some(wake.min(first.last_resort())));
            }
            None if now < first.fallback => return Err(Some(first.fallback)),
            _ => true,
        };
        let mut entry = self.entries.pop_front().ok_or(None)?;
        self.charge.remove(Charge::of_batch(&entry.batch));
        self.own -= usize::from(entry.is_own);
        entry.batch.appointment = Some(Appointment {
            sent_nanoseconds: entry.sent.nanoseconds,
            delta_nanoseconds: entry.delta_nanoseconds(),
            is_late: is_late || entry.is_late,
        });
        Ok(entry.batch)
    }
}
