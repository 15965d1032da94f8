//! Outsiders' messages in the group's outbox. The rest of their way is in `relay`.

use super::Group;
use super::outbox::{Queued, find_stranger};
use crate::engine::context::Context;
use crate::engine::members::Members;
use crate::engine::record::Guest;
use crate::{Failure, SendOptions};

impl Group {
    /// Queues a guest's message for the present view. Once checked, its names may be missing.
    pub(crate) fn relay(
        &mut self,
        guest: Guest,
        (options, is_checked): (SendOptions, bool),
        payload: Vec<u8>,
        members: &Members,
        context: &mut Context,
    ) {
        context.counters.outside_relayed += 1;
        let seated = self.locals.iter().copied().find(|&id| members[id].index.is_some());
        let Some((flow, member)) = self.flow.as_ref().zip(seated) else { return };
        let roster = flow.roster();
        let failure = match find_stranger(&options, roster).filter(|_| !is_checked) {
            _ if options.qos.is_atomic() && flow.refuses_atomics() => Failure::NotPrimary,
            Some(name) => Failure::UnknownMember(name.clone()),
            None => {
                let (request, ticket) = (guest.number, context.next_ticket());
                let (guest, payload) = (Some(Box::new(guest)), payload.into());
                return self.outbox.host(Queued {
                    member,
                    request,
                    ticket,
                    options,
                    guest,
                    payload,
                    series: None,
                });
            }
        };
        self.desk.confirm(guest.station, guest.number, Err(failure));
    }

    /// Takes what the outbox has confirmed to guests.
    #[inline]
    pub(super) fn collect_guests(&mut self, members: &mut Members) {
        while let Some((station, number, result)) = members.guest_results.pop() {
            self.desk.confirm(station, number, result);
        }
    }
}
