//! State transfer: a snapshot from one member to another, and then exactly the events after it.
//!
//! A snapshot is taken at a view, the one point that members agree on for every reliable quality
//! of service. Each member that keeps the state makes a *claim* in its station's report, the
//! monitor gives it a *role* in the next view (`control::roles`), and its `keeper` plays that. So
//! a failure needs no protocol of its own: it brings a view, and with it a new donor.
//!
//! The snapshot goes in numbered slices over the two stations' channel for letters, beside the
//! group's flow. The receiver's inbox holds back the messages meanwhile.

mod giving;
#[cfg(test)]
mod golden;
mod keeper;
mod note;
mod receipt;
mod role;
mod transfers;
mod will;

use xamp_lse::Time;

pub(crate) use self::keeper::Keeper;
pub(crate) use self::note::Note;
pub(crate) use self::role::{Claim, Role};
pub(crate) use self::transfers::Transfers;
pub(crate) use self::will::{Will, heir_tag};
use super::members::Intent;
use super::relay::Letter;
use super::{Engine, Notice};
use crate::{Failure, MAX_MESSAGE_BYTES, MemberId, RequestId, SendError};

/// A donor may give another piece while less than this waits for its receivers.
const GIVEN_BYTES: usize = 4 << 20;

impl Engine {
    /// Queues the next piece of a snapshot. An empty one ends it.
    pub fn give(
        &mut self,
        id: MemberId,
        snapshot: u64,
        piece: &[u8],
    ) -> Result<RequestId, SendError> {
        let donor = self.members.get_mut(id).filter(|it| it.intent == Intent::Stay);
        let donor = donor.filter(|it| it.is_present()).ok_or(SendError::NotMember)?;
        if piece.len() > MAX_MESSAGE_BYTES {
            return Err(SendError::TooLarge);
        }
        let key = donor.group;
        let Some(giving) = key.and_then(|key| self.groups[key].transfers.open(id, snapshot)) else {
            return self.fail_send(id, Failure::Cancelled).ok_or(SendError::NotMember);
        };
        if donor.given_bytes >= GIVEN_BYTES {
            return Err(SendError::Full);
        }
        let request = giving.push(donor, piece, &mut self.context.pool);
        key.into_iter().for_each(|key| self.tend(key));
        Ok(RequestId(request))
    }

    /// Posts whatever a group's transfers have to say.
    pub(super) fn tend_transfers(&mut self, key: usize) {
        let (group, members) = (&mut self.groups[key], &mut self.members);
        group.transfers.prune(members, &mut self.context.counters);
        let Some(control) = &mut self.control else { return };
        while let Some((station, note)) = group.transfers.poll_note(members) {
            // A station that is out of the view is about to be out of the group.
            if let Some(rank) = control.stations().rank_of(station) {
                control.post(rank, &Letter::of_transfer(&group.name, note));
            }
        }
    }

    /// Takes a note from the station of rank `from`. One for a transfer that this station has
    /// ended, or not yet begun, means nothing.
    pub(super) fn take_note(&mut self, from: usize, group: &str, note: Note) {
        let (Some(key), Some(control)) = (self.groups.named(group), &self.control) else { return };
        let station = control.stations().seats()[from].incarnation;
        self.groups[key].transfers.take_note(station, note, &mut self.members, &mut self.context);
        self.tend(key);
    }

    /// Is told of each view that a group installs.
    pub(super) fn warn_of_missing_state(&mut self, key: usize) {
        let Some(flow) = &self.groups[key].flow else { return };
        let members = || flow.roster().members.iter();
        if flow.roster().takes_atomics()
            && members().any(|it| it.role == Role::Waits && it.site == flow.site())
            && !members().any(|it| it.role.holds())
        {
            let group = &self.groups[key].name;
            self.log(Notice::Warning(format!(
                "no member of {group} has its latest state, so they wait for one that does; \
                 if none will come, join one with state=force"
            )));
        }
    }

    /// Counts a round of the watch for slow members against each donor that is awaited.
    pub(super) fn watch_donors(&mut self, next_round: Time) {
        let keepers = self.members.iter_mut().filter(|it| it.inbox.is_holding_back());
        let mut keys: Vec<_> = keepers.filter_map(|it| it.group).collect();
        keys.sort_unstable();
        keys.dedup();
        for key in keys {
            self.next_slow_round = Some(next_round);
            for (receiver, donor) in self.groups[key].transfers.count_silence(&mut self.members) {
                let (group, receiver) = (&self.groups[key].name, &self.members[receiver].name);
                self.log(Notice::Warning(format!(
                    "{donor} gives {receiver} no more of the state of {group}; starting again"
                )));
                self.context.counters.snapshots_stalled += 1;
            }
            self.tend(key);
        }
    }
}
