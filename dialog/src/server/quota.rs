//! A limit, and how it is shared among the host's users.
//!
//! Operators may use all of it. Any other user may use half, and none of the last eighth, so no
//! user can shut out the others, and all of them together cannot shut out an operator.

use std::collections::BTreeMap;

use crate::{ErrorCode, Refusal};

/// Whose a connection is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct User {
    pub(super) uid: u32,
    pub(super) is_operator: bool,
}

/// An amount, by user and in total.
#[derive(Default)]
pub(super) struct Tally {
    total: usize,
    by_user: BTreeMap<User, usize>,
}

impl Tally {
    pub(super) fn total(&self) -> usize {
        self.total
    }

    pub(super) fn of(&self, user: User) -> usize {
        self.by_user.get(&user).copied().unwrap_or(0)
    }

    pub(super) fn users(&self) -> impl Iterator<Item = User> {
        self.by_user.keys().copied()
    }

    pub(super) fn add(&mut self, user: User, amount: usize) {
        self.total += amount;
        *self.by_user.entry(user).or_default() += amount;
    }

    pub(super) fn remove(&mut self, user: User, amount: usize) {
        let held = self.by_user.remove(&user).unwrap_or(0);
        self.total -= amount.min(held);
        if held > amount {
            self.by_user.insert(user, held - amount);
        }
    }
}

/// Which bound is in the way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Shortage {
    Total,
    /// What is left is kept for operators.
    Reserve,
    /// This user's share.
    Share(u32),
}

pub(super) struct Quota {
    pub(super) limit: usize,
    pub(super) used: Tally,
}

impl Quota {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit, used: Tally::default() }
    }

    /// The most that a user who is no operator may have.
    pub(super) fn share(&self) -> usize {
        self.limit.div_ceil(2)
    }

    /// The total beyond which only operators get more.
    pub(super) fn unreserved(&self) -> usize {
        self.limit - self.limit / 8
    }

    pub(super) fn check(&self, user: User, amount: usize) -> Result<(), Shortage> {
        let total = self.used.total() + amount;
        if total > self.limit {
            Err(Shortage::Total)
        } else if user.is_operator {
            Ok(())
        } else if self.used.of(user) + amount > self.share() {
            Err(Shortage::Share(user.uid))
        } else if total > self.unreserved() {
            Err(Shortage::Reserve)
        } else {
            Ok(())
        }
    }

    /// `things` is what is counted, in the plural.
    pub(super) fn refusal(&self, shortage: Shortage, things: &str, cure: &str) -> Refusal {
        let cause = match shortage {
            Shortage::Total => format!("the station has {} {things} at most", self.limit),
            Shortage::Reserve => {
                format!("the station keeps the last of its {} {things} for operators", self.limit)
            }
            Shortage::Share(uid) => {
                format!("user {uid} has {} {things} at most, half of the station's", self.share())
            }
        };
        Refusal::new(ErrorCode::Busy, format!("{cause}; {cure}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_user_gets_half_and_the_last_eighth_is_for_operators() {
        let [root, ann, bob] = [0, 1, 2].map(|uid| User { uid, is_operator: uid == 0 });
        let mut quota = Quota::new(16);
        for (user, most, shortage) in
            [(ann, 8, Shortage::Share(1)), (bob, 6, Shortage::Reserve), (root, 2, Shortage::Total)]
        {
            assert_eq!(quota.check(user, most), Ok(()));
            quota.used.add(user, most);
            assert_eq!(quota.check(user, 1), Err(shortage));
        }
        quota.used.remove(ann, 8);
        assert_eq!(quota.check(bob, 2), Ok(()));
        assert!(quota.used.users().eq([root, bob]));
    }
}
