//! What the engine knows about the state of one member.

use super::{Claim, Role};
use crate::engine::inbox::Inbox;
use crate::engine::roster::Roster;
use crate::state::Keeping;

#[derive(Clone, Debug)]
pub(crate) struct Keeper {
    claim: Claim,
    /// The index of the first member that has the state which this one has or is getting.
    line: usize,
    /// Its view takes atomic messages.
    is_view_open: bool,
    /// Its role is no longer true: its transfer has ended, one way or the other.
    is_miscast: bool,
}

impl Keeper {
    pub(crate) fn new(keeping: Keeping) -> Self {
        let (like, donor, age, known_age, ordered, attempts) = Default::default();
        let claim = Claim { keeping, like, donor, age, known_age, ordered, attempts };
        Self { claim, line: 0, is_view_open: false, is_miscast: false }
    }

    pub(crate) fn claim(&self, inbox: &Inbox) -> Claim {
        let ordered = if self.is_following() { inbox.ordered() } else { self.claim.ordered };
        Claim { ordered, ..self.claim }
    }

    /// A receiver is listed as a holder only once it has caught up, since others may then wait for it.
    pub(crate) fn wants_view(&self, inbox: &Inbox) -> bool {
        self.is_miscast && (self.claim.like.is_none() || !inbox.is_catching_up())
    }

    pub(super) fn attempts(&self) -> u32 {
        self.claim.attempts
    }

    fn is_following(&self) -> bool {
        self.is_view_open && self.claim.like.is_some()
    }

    /// Takes its role in a new view. `ordered` is how far it got in the last one.
    pub(super) fn enter(&mut self, role: Role, roster: &Roster, ordered: u64) {
        if self.is_following() {
            self.claim.ordered = ordered;
        }
        self.is_view_open = roster.takes_atomics();
        if self.is_view_open && roster.members.iter().any(|it| it.role.holds()) {
            self.claim.known_age = roster.id.number.saturating_mul(2);
        }
        self.line = role.source().and_then(|it| roster.members[it].role.like()).unwrap_or(0);
        let claim = &mut self.claim;
        match role {
            // The transfer has ended since the report.
            Role::Receives { is_new: false, .. } if self.is_miscast => {
                claim.like = claim.like.and(Some(self.line));
                return;
            }
            Role::Receives { donor, is_new } => {
                (claim.like, claim.donor) = (None, Some(donor));
                claim.attempts = claim.attempts.saturating_add(is_new.into());
            }
            Role::Holds { like, .. } => {
                (claim.like, claim.donor, claim.attempts) = (Some(like), None, 0);
                if self.is_view_open {
                    claim.age = claim.known_age;
                }
            }
            Role::Waits | Role::Bystander => (claim.like, claim.donor) = (None, None),
        }
        self.is_miscast = false;
    }

    pub(super) fn end_transfer(&mut self, is_whole: bool) {
        (self.claim.donor, self.is_miscast) = (None, true);
        if is_whole {
            let age = self.claim.known_age.saturating_sub(1);
            (self.claim.like, self.claim.age, self.claim.ordered) = (Some(self.line), age, 0);
        }
    }
}
