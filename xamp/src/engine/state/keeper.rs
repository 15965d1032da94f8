//! What the engine knows about the state of one member.

use super::{Claim, Role, Will, heir_tag};
use crate::engine::inbox::Inbox;
use crate::engine::roster::{Listed, Roster};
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

/// A member's tag, if it is a holder.
fn as_heir(roster: &Roster, member: &Listed) -> Option<u64> {
    member.role.holds().then(|| heir_tag(roster.identity(member)))
}

impl Keeper {
    pub(crate) fn new(keeping: Keeping) -> Self {
        let (like, donor, will, age, ordered, attempts) = Default::default();
        let claim = Claim { keeping, like, donor, will, is_whole: true, age, ordered, attempts };
        Self { claim, line: 0, is_view_open: false, is_miscast: false }
    }

    pub(crate) fn claim(&self, inbox: &Inbox) -> Claim {
        let ordered = if self.is_following() { inbox.ordered() } else { self.claim.ordered };
        Claim { ordered, ..self.claim.clone() }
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

    /// Its station has recorded a view in which it is listed so.
    pub(crate) fn record(&mut self, me: &Listed, roster: &Roster) {
        if roster.will.round > self.claim.will.round {
            // Such a holder gets what it has missed only with the view, though others may name it before.
            let is_new =
                as_heir(roster, me).is_some_and(|me| roster.will.heirs().all(|it| it != me));
            self.claim.is_whole &= !is_new;
            self.claim.will = roster.will.clone();
        }
    }

    /// Takes its role in the view that it has recorded last. `ordered` is how far it got in the one before.
    pub(crate) fn enter(&mut self, me: &Listed, roster: &Roster, ordered: u64) {
        if self.is_following() {
            self.claim.ordered = ordered;
        }
        self.is_view_open = roster.takes_atomics();
        let (claim, role, round) = (&mut self.claim, me.role, roster.will.round);
        let holders =
            || [me].into_iter().chain(&roster.members).filter_map(|it| as_heir(roster, it));
        if self.is_view_open && holders().next().is_some() {
            claim.will = Will::new(round, holders());
            if role.holds() {
                (claim.is_whole, claim.age) = (true, round);
            }
        }
        self.line = role.source().and_then(|it| roster.members[it].role.like()).unwrap_or(0);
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
                (claim.like, claim.donor, claim.attempts) = (Some(like), None, 0)
            }
            Role::Waits | Role::Bystander => (claim.like, claim.donor) = (None, None),
        }
        self.is_miscast = false;
    }

    pub(super) fn end_transfer(&mut self, has_state: bool) {
        let claim = &mut self.claim;
        (claim.donor, self.is_miscast) = (None, true);
        if has_state {
            (claim.like, claim.is_whole) = (Some(self.line), false);
            (claim.age, claim.ordered) = (claim.will.round, 0);
        }
    }
}
