//! The bound on what is buffered for all clients.
//!
//! Nothing is counted for each message. An `audit` measures what is held, and from then on every
//! byte that is read is taken to be held too. So the estimate errs upwards, and the next audit comes
//! when it would refuse something, or with the next sweep, which also sees what the network brought.
//!
//! Nobody waits for memory, so nobody can wait for ever: a send that finds none is refused. Room is
//! made again by taking it from clients that sit on it (`reclaim`).

mod audit;
mod reclaim;

use std::collections::HashMap;
use std::time::{Duration, Instant};

use xamp::MemberId;

pub(super) use self::audit::{Holder, audit};
pub(super) use self::reclaim::Reclaimer;
use super::quota::{Quota, Shortage, Tally, User};
use crate::Refusal;

/// While memory is short, an audit is trusted for this long, and for so many bytes read.
const TRUSTED_TIME: Duration = Duration::from_millis(10);
const TRUSTED_BYTES: usize = 1 << 20;

pub(super) struct Memory {
    quota: Quota,
    /// The part that was in send queues at the last audit.
    queued: Tally,
    /// Members whose connection is done with them, but whose sends may still be queued.
    orphans: HashMap<MemberId, User>,
    audited_at: Instant,
    unaudited_bytes: usize,
}

impl Memory {
    pub(super) fn new(limit_bytes: usize) -> Self {
        Self {
            quota: Quota::new(limit_bytes),
            queued: Tally::default(),
            orphans: HashMap::new(),
            audited_at: Instant::now(),
            unaudited_bytes: 0,
        }
    }

    pub(super) fn charge(&mut self, user: User, bytes: usize) {
        self.quota.used.add(user, bytes);
        self.unaudited_bytes += bytes;
    }

    pub(super) fn reserve(&mut self, user: User, bytes: usize) -> Result<(), Refusal> {
        self.quota.check(user, bytes).map_err(|shortage| self.refusal(shortage))?;
        self.charge(user, bytes);
        Ok(())
    }

    pub(super) fn note_orphan(&mut self, member: MemberId, user: User) {
        self.orphans.insert(member, user);
    }

    /// Whether so many more bytes would be refused on an estimate that may be out of date.
    pub(super) fn needs_audit(&self, user: User, bytes: usize) -> bool {
        self.quota.check(user, bytes).is_err()
            && (self.unaudited_bytes >= TRUSTED_BYTES || self.audited_at.elapsed() >= TRUSTED_TIME)
    }

    /// Why even small sends are refused. That helps only if send queues are much of the trouble,
    /// and otherwise clients that do not read would stop those that do.
    pub(super) fn bar_to_sends(&self, user: User) -> Option<Shortage> {
        let shortage = self.quota.check(user, 0).err()?;
        let is_clogged = match shortage {
            Shortage::Share(_) => self.queued.of(user) > self.quota.share() / 4,
            Shortage::Total | Shortage::Reserve => {
                let rivals = self.queued.users().filter(|it| it.is_operator || !user.is_operator);
                rivals.map(|it| self.queued.of(it)).sum::<usize>() > self.quota.limit / 4
            }
        };
        is_clogged.then_some(shortage)
    }

    pub(super) fn refusal(&self, shortage: Shortage) -> Refusal {
        self.quota.refusal(shortage, "bytes of buffers", "too few are free, so send it again later")
    }
}
