//! Carrying out sends, of members and of outsiders.
//!
//! A send from outside makes the connection's outsider for its group, if there is none. That stays
//! for later sends, so that they have one name and one order.

use xamp::SendError;

use super::requests::Setback;
use super::{Bar, Session, Stall};
use crate::Refusal;
use crate::request::{Joining, Role, Sending, is_give};
use crate::server::host::Host;
use crate::server::membership::Place;
use crate::server::open_sends::OpenSend;

/// While a connection has more outsiders than this, each goes with its last confirmation.
const KEPT_OUTSIDERS: usize = 64;

impl Session {
    /// A member of this connection whose send queue is full, if that is a reason to wait.
    pub(in crate::server) fn full_send_queue(&self, host: &Host) -> Option<Stall> {
        let mut members = self.groups.iter().map(|membership| membership.member);
        let full = members.find(|&member| host.station.is_send_queue_full(member));
        full.filter(|_| !self.is_impatient).map(Stall::SendQueue)
    }

    /// Decides for a whole turn whether sends are taken, so that each has one thing to check.
    pub(in crate::server) fn review_sending(&mut self, host: &Host) {
        self.bar = match host.stopping {
            true => Some(Bar::Stopping),
            false => host.memory.bar_to_sends(self.user).map(Bar::Memory),
        };
    }

    pub(super) fn send(
        &mut self,
        host: &mut Host,
        group: &str,
        &Sending { ref options, role, snapshot }: &Sending,
        payload: &[u8],
    ) -> Result<(), Setback> {
        match self.bar {
            None => {}
            Some(Bar::Stopping) => return Err(Refusal::stopping().into()),
            Some(Bar::Memory(shortage)) => {
                host.counters.socket_memory_sends_refused += 1;
                return Err(host.memory.refusal(shortage).into());
            }
        }
        if role == Role::Outsider && !self.groups[role].contains_key(group) {
            self.join(host, &Joining { group, ..Joining::default() }, role)?;
        }
        let membership = self.groups.staying(role, group)?;
        // The station bounds the sends that it has not confirmed, and this bounds the others.
        if membership.sends.are_many() && membership.ready {
            return Err(Setback::Stalled(Stall::Output));
        }
        let outcome = match snapshot {
            None => host.station.send(membership.member, options, payload),
            Some(id) => host.station.give(membership.member, membership.snapshots.vet(id), payload),
        };
        let stall = match outcome {
            Ok(_) => {
                // A donor paces itself by its confirmations.
                let confirm_success = self.confirm_sends || snapshot.is_some();
                let number = self.number;
                membership.sends.push(OpenSend { number, confirm_success });
                return Ok(());
            }
            Err(SendError::Full) if !options.is_urgent() && snapshot.is_none() => {
                Stall::SendQueue(membership.member)
            }
            // These two wait for a confirmation. A device has nothing that could overtake its lines.
            Err(SendError::Full) => Stall::Output,
            Err(SendError::Busy) if self.device.is_some() => Stall::Output,
            Err(error) => {
                host.counters.socket_requests_busy += u64::from(error == SendError::Busy);
                return Err(error.into());
            }
        };
        host.counters.socket_send_stalls += 1;
        Err(Setback::Stalled(stall))
    }

    /// Is told of the bytes of each request that has been answered or taken. The pieces behind a
    /// refused one may be written already, and must not make a snapshot with a hole.
    pub(in crate::server) fn note_request(&mut self, bytes: &[u8]) {
        if std::mem::take(&mut self.has_refused) && is_give(bytes) {
            self.groups.iter_mut().for_each(|membership| membership.snapshots.spoil());
        }
    }

    pub(super) fn is_spare_outsider(&self, Place { group, role }: &Place) -> bool {
        *role == Role::Outsider
            && self.groups[*role].len() > KEPT_OUTSIDERS
            && self.groups[*role].get(group).is_some_and(|outsider| outsider.sends.is_empty())
    }

    /// Drops an outsider that has no open send.
    pub(super) fn dismiss_outsider(&mut self, host: &mut Host, place: &Place) {
        if let Some(outsider) = self.forget(host, place) {
            host.station.abandon(outsider.member);
        }
    }
}
