//! Choosing what to take back when memory is short.
//!
//! A user's share, or the total, is short when the largest message would not fit. Then the largest
//! claims go first, but only old ones, whose clients have stopped, so that a burst costs no healthy
//! client anything. Nor do those pay for what others hold: old claims that together are under a
//! quarter of the bound are left alone.

use std::cmp::Reverse;
use std::collections::HashMap;

use xamp::MAX_MESSAGE_BYTES;

use super::Memory;
use super::audit::{Claim, Holder};
use crate::server::quota::Tally;

/// A claim is old once so many sweeps in a row have found it with no progress.
const OLD_SWEEPS: u32 = 3;
/// The largest message, with more than its first line needs.
const HEADROOM_BYTES: usize = MAX_MESSAGE_BYTES + (1 << 20);
/// A client that does not read loses its claim before one that does, unless it holds far less.
const WEIGHT_OF_STUCK: usize = 64;

struct Sighting {
    sweeps: u32,
    progress: u64,
}

#[derive(Default)]
pub(in crate::server) struct Reclaimer {
    seen: HashMap<Holder, Sighting>,
}

impl Reclaimer {
    pub(in crate::server) fn note_sweep(&mut self, claims: &[Claim]) {
        let sight = |&Claim { holder, progress, .. }: &Claim| {
            let last = self.seen.get(&holder).filter(|last| last.progress == progress);
            (
                holder,
                Sighting { sweeps: last.map_or(1, |it| it.sweeps.saturating_add(1)), progress },
            )
        };
        self.seen = claims.iter().map(sight).collect();
    }

    fn sweeps(&self, claim: &Claim) -> u32 {
        self.seen.get(&claim.holder).map_or(0, |it| it.sweeps)
    }

    fn weight(&self, claim: &Claim) -> usize {
        claim.bytes.saturating_mul(if self.sweeps(claim) > 1 { WEIGHT_OF_STUCK } else { 1 })
    }

    /// What to take back, with the slot of its connection.
    pub(in crate::server) fn choose(
        &self,
        memory: &Memory,
        mut claims: Vec<Claim>,
    ) -> Vec<(usize, Holder)> {
        let (mut claimed, mut old, mut chosen) = (Tally::default(), Tally::default(), Vec::new());
        let old_bytes =
            |claim: &Claim| if self.sweeps(claim) >= OLD_SWEEPS { claim.bytes } else { 0 };
        for claim in &claims {
            claimed.add(claim.user, claim.bytes);
            old.add(claim.user, old_bytes(claim));
        }
        claims.sort_by_cached_key(|claim| Reverse(self.weight(claim)));
        let Memory { quota, queued, .. } = memory;
        for claim @ Claim { holder, slot, user, bytes, .. } in claims {
            let must_go = |amount: &dyn Fn(&Tally) -> usize, bound: usize| {
                let is_short = amount(&claimed) + amount(queued) + HEADROOM_BYTES > bound;
                // The network brings messages unasked, so there is not always time to wait.
                (old_bytes(&claim) > 0 && is_short && amount(&old) > bound / 4)
                    || amount(&claimed) > bound.saturating_add(bound / 2)
            };
            if must_go(&Tally::total, quota.unreserved())
                || (!user.is_operator && must_go(&|tally| tally.of(user), quota.share()))
            {
                claimed.remove(user, bytes);
                old.remove(user, old_bytes(&claim));
                chosen.push((slot, holder));
            }
        }
        chosen
    }
}

impl Memory {
    /// Whether sweeps may find something to take back.
    pub(in crate::server) fn is_short(&self) -> bool {
        let (quota, used) = (&self.quota, &self.quota.used);
        used.total() + HEADROOM_BYTES > quota.unreserved()
            || used
                .users()
                .any(|it| !it.is_operator && used.of(it) + HEADROOM_BYTES > quota.share())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::server::quota::User;

    const ROOT: User = User { uid: 0, is_operator: true };
    const ANN: User = User { uid: 1, is_operator: false };

    /// The slots that lose their claims, of so many MiB out of 800, after so many sweeps.
    fn losers(held: &[(User, usize)], queued_mib: usize, sweeps: u32) -> Vec<usize> {
        let claim = |(slot, &(user, mib)): (usize, &(User, usize))| Claim {
            holder: Holder::Output { serial: slot as u64 },
            slot,
            user,
            bytes: mib << 20,
            progress: 0,
        };
        let claims = || Vec::from_iter(held.iter().enumerate().map(claim));
        let (mut memory, mut reclaimer) = (Memory::new(800 << 20), Reclaimer::default());
        memory.queued.add(ROOT, queued_mib << 20);
        (0..sweeps).for_each(|_| reclaimer.note_sweep(&claims()));
        reclaimer.choose(&memory, claims()).into_iter().map(|(slot, _)| slot).collect()
    }

    #[test]
    fn the_largest_old_claim_goes_and_no_more_than_needed() {
        let held = [(ROOT, 200), (ROOT, 300), (ROOT, 250)];
        assert!(losers(&held, 0, OLD_SWEEPS - 1).is_empty());
        assert_eq!(losers(&held, 0, OLD_SWEEPS), [1]);
        assert!(losers(&held[1..], 0, OLD_SWEEPS).is_empty());
    }

    #[test]
    fn a_client_that_reads_outlasts_one_that_holds_less_and_does_not() {
        let claims = |sweep: u32| {
            Vec::from([(0, 400, sweep.into()), (1, 300, 0)].map(|(slot, mib, progress)| {
                let holder = Holder::Output { serial: slot as u64 };
                Claim { holder, slot, user: ROOT, bytes: mib << 20, progress }
            }))
        };
        let mut reclaimer = Reclaimer::default();
        (0..OLD_SWEEPS).for_each(|sweep| reclaimer.note_sweep(&claims(sweep)));
        let chosen = reclaimer.choose(&Memory::new(800 << 20), claims(OLD_SWEEPS));
        assert!(matches!(chosen[..], [(1, _)]));
    }

    #[test]
    fn a_small_old_claim_and_one_that_moves_do_not_pay_for_a_burst() {
        let claims = |sweep: u32| {
            Vec::from([(0, 800, sweep.into()), (1, 1, 0)].map(|(slot, mib, progress)| {
                let holder = Holder::Output { serial: slot as u64 };
                Claim { holder, slot, user: ROOT, bytes: mib << 20, progress }
            }))
        };
        let mut reclaimer = Reclaimer::default();
        (0..2 * OLD_SWEEPS).for_each(|sweep| reclaimer.note_sweep(&claims(sweep)));
        assert!(reclaimer.choose(&Memory::new(800 << 20), claims(2 * OLD_SWEEPS)).is_empty());
    }

    #[test]
    fn the_queues_of_others_do_not_bar_an_operator() {
        let mut memory = Memory::new(800 << 20);
        memory.queued.add(ANN, 390 << 20);
        memory.charge(ANN, 900 << 20);
        assert!(memory.bar_to_sends(ROOT).is_none() && memory.bar_to_sends(ANN).is_some());
    }

    #[test]
    fn a_user_over_its_share_pays_alone() {
        assert_eq!(losers(&[(ROOT, 250), (ANN, 190), (ANN, 200)], 0, OLD_SWEEPS), [2]);
    }

    #[test]
    fn readers_do_not_pay_for_send_queues() {
        assert!(losers(&[(ROOT, 100)], 700, OLD_SWEEPS).is_empty());
    }

    #[test]
    fn far_past_the_bound_age_does_not_count() {
        assert_eq!(losers(&[(ROOT, 500), (ROOT, 600)], 0, 1), [1]);
    }
}
