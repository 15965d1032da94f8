//! What the engine knows about the state of one member.
//!
//! A holder may answer for a command once the other holders have it too, or are out of its view. So
//! the state may be founded anew only by a holder of the latest view that anybody may have
//! installed. Nobody installs a view before all have recorded it, so a keeper remembers the holders
//! of the latest that it has recorded: they are its *heirs*.

use std::sync::Arc;

use super::role::{MAX_HEIRS, heir_tag};
use super::{Claim, Role};
use crate::engine::control::Round;
use crate::engine::inbox::Inbox;
use crate::engine::roster::Roster;
use crate::state::Keeping;

#[derive(Clone, Debug)]
pub(crate) struct Keeper {
    /// It lacks the heirs.
    claim: Claim,
    /// The view whose holders are its heirs.
    will: Option<Arc<Roster>>,
    /// The index of the first member that has the state which this one has or is getting.
    line: usize,
    /// Its view takes atomic messages.
    is_view_open: bool,
    /// Its role is no longer true: its transfer has ended, one way or the other.
    is_miscast: bool,
}

/// Whether commands can be answered in it.
fn serves(roster: &Roster) -> bool {
    roster.takes_atomics() && roster.members.iter().any(|it| it.role.holds())
}

fn holders(roster: &Roster) -> impl Iterator<Item = u64> {
    roster.members.iter().filter(|it| it.role.holds()).map(|it| heir_tag(roster.identity(it)))
}

impl Keeper {
    pub(crate) fn new(keeping: Keeping) -> Self {
        let (like, donor, known, heirs, age, ordered, attempts) = Default::default();
        let claim =
            Claim { keeping, like, donor, known, heirs, is_whole: true, age, ordered, attempts };
        Self { claim, will: None, line: 0, is_view_open: false, is_miscast: false }
    }

    /// `me` is its own tag.
    pub(crate) fn claim(&self, me: u64, inbox: &Inbox) -> Claim {
        let ordered = if self.is_following() { inbox.ordered() } else { self.claim.ordered };
        let heirs = || self.will.iter().flat_map(|will| holders(will));
        let heirs = heirs().filter(|&it| it == me).chain(heirs().filter(|&it| it != me));
        Claim { ordered, heirs: heirs.take(MAX_HEIRS).collect(), ..self.claim }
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

    /// Its station has recorded a view in which it has this role.
    pub(crate) fn record(&mut self, role: Role, roster: &Arc<Roster>, round: Round) {
        if !serves(roster) {
            return;
        }
        // If all the holders are new ones, nothing is answered until this one installs the view.
        // Until then it may lack what the old ones have answered, so they stay its heirs.
        let is_succession = |will: &Arc<Roster>| {
            !holders(roster).any(|holder| holders(will).any(|it| it == holder))
        };
        if !(role.holds() && !self.claim.is_whole && self.will.as_ref().is_some_and(is_succession))
        {
            self.will = Some(roster.clone());
        }
        self.claim.known = Some(round);
    }

    /// Takes its role in the view that it has recorded last. `ordered` is how far it got in the one before.
    pub(super) fn enter(&mut self, role: Role, roster: &Arc<Roster>, ordered: u64) {
        if self.is_following() {
            self.claim.ordered = ordered;
        }
        self.is_view_open = roster.takes_atomics();
        let claim = &mut self.claim;
        if serves(roster) {
            (self.will, claim.is_whole) = (Some(roster.clone()), role.holds());
            claim.age = if role.holds() { claim.known } else { claim.age };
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
            (claim.like, claim.age, claim.ordered) = (Some(self.line), claim.known, 0);
        }
    }
}
