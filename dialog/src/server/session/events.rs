//! Turning the station's events into lines.

use xamp::{Confirmation, Event, MemberId, Removal};

use super::Session;
use crate::request::Role;
use crate::server::host::Host;
use crate::server::membership::{Membership, Place};
use crate::{ErrorCode, Refusal};

/// How many events of one group are taken before the connection's next group has its turn.
const EVENTS_PER_GROUP: usize = 256;
/// Bounds a turn whose events take no room, such as confirmations that nobody wants.
const GROUPS_PER_TURN: usize = 64;

impl Session {
    pub(in crate::server) fn note_ready(&mut self, place: &Place) {
        if let Some(membership) = self.groups.get_mut(place)
            && !std::mem::replace(&mut membership.ready, true)
        {
            self.ready.push_back(place.clone());
        }
    }

    pub(in crate::server) fn note_station_view(&mut self) {
        self.owes_stations = self.watches_stations;
    }

    pub(in crate::server) fn can_take_events(&self) -> bool {
        (self.owes_stations || !self.ready.is_empty() || self.has_directory_lines())
            && self.output.has_room_for_events()
    }

    /// Takes events while the output has room.
    pub(in crate::server) fn take_events(&mut self, host: &mut Host) {
        if self.output.has_room_for_events() {
            self.tell_stations(host);
        }
        if self.is_turn_of_directory() {
            self.take_directory_lines(host);
        }
        for _ in 0..GROUPS_PER_TURN {
            if self.output.has_room_for_events()
                && let Some(place) = self.ready.pop_front()
            {
                self.take_events_of(host, place);
            } else {
                break;
            }
        }
        self.take_directory_lines(host);
    }

    pub(super) fn tell_stations(&mut self, host: &Host) {
        if std::mem::take(&mut self.owes_stations)
            && let Some(view) = &host.station_view
        {
            self.output.stations(view);
        }
    }

    fn take_events_of(&mut self, host: &mut Host, place: Place) {
        let Some(membership) = self.groups.get_mut(&place) else { return };
        let (group, is_device) = (&place.group, self.device.is_some());
        for _ in 0..EVENTS_PER_GROUP {
            if !self.output.has_room_for_events() {
                break;
            }
            let Some(event) = host.station.next_event_of(membership.member) else {
                membership.ready = false;
                if self.is_spare_outsider(&place) {
                    self.dismiss_outsider(host, &place);
                }
                return;
            };
            match event {
                Event::Message(message) if is_device => {
                    let escaped = self.output.put_line(message);
                    host.counters.socket_messages_escaped += u64::from(escaped);
                }
                Event::Message(it) => self.output.message(group, it, &mut membership.heading),
                Event::Confirmation(Confirmation { request, result, .. }) => {
                    match (membership.sends.close(request.number()), result) {
                        (Some(send), Ok(())) if send.confirm_success => {
                            self.output.confirm(send.number);
                        }
                        (Some(send), Err(failure)) => {
                            self.fail(host, send.number, &failure.into());
                            break;
                        }
                        _ => {}
                    }
                }
                Event::View(_) if is_device => membership.join = None,
                Event::View(view) => {
                    self.output.view(group, &view);
                    if let Some(join) = membership.join.take() {
                        self.output.confirm(join);
                    }
                }
                Event::Snapshot(snapshot) => {
                    membership.snapshots.latest = snapshot.id;
                    self.output.snapshot(group, &snapshot);
                }
                Event::State(state) => self.output.state(group, &state),
                Event::Left => return self.end_membership(host, &place, None),
                Event::Removed(reason) => return self.end_membership(host, &place, Some(reason)),
                _ => {}
            }
        }
        self.ready.push_back(place);
    }

    pub(super) fn forget(&mut self, host: &mut Host, place: &Place) -> Option<Membership> {
        let membership = self.groups[place.role].remove(&place.group)?;
        host.disown(membership.member, self.user);
        self.prefetchers -= usize::from(membership.has_prefetch);
        if membership.ready {
            self.ready.retain(|ready| ready != place);
        }
        Some(membership)
    }

    /// Drops what a member has not read, because other clients need the memory.
    pub(in crate::server) fn remove_as_too_slow(&mut self, host: &mut Host, member: MemberId) {
        let Some((_, place)) = host.owners.get(&member).cloned() else { return };
        let (uid, group) = (self.user.uid, &place.group);
        tracing::warn!("buffers are full: removing a member of user {uid} from group {group}");
        host.counters.socket_memory_members_removed += 1;
        host.station.abandon(member);
        self.end_membership(host, &place, Some(Removal::TooSlow));
    }

    /// Forgets a member, and answers every request that still waits for it.
    pub(super) fn end_membership(
        &mut self,
        host: &mut Host,
        place: &Place,
        reason: Option<Removal>,
    ) {
        let Some(membership) = self.forget(host, place) else { return };
        let group = &place.group;
        if let Some(device) = &mut self.device {
            device.failed = true;
            self.output.end().append(device.errors.end());
        }
        if let (Some(join), Some(Removal::Conflict(conflict))) = (membership.join, &reason) {
            // It never was a member, so it is answered as if the station had known at once.
            self.fail(host, join, &Refusal::new(ErrorCode::Conflict, conflict));
            let sends = membership.sends.into_open().map(|send| send.number);
            for number in sends.chain(membership.leave) {
                self.fail(host, number, &Refusal::not_in(group));
            }
            return;
        }
        if let Some(join) = membership.join {
            let removed = || Refusal::new(ErrorCode::NotMember, "removed before its first view");
            self.fail(host, join, &reason.as_ref().map_or_else(Refusal::stopping, |_| removed()));
        }
        let unknown = "the member was gone before it could know whether the message was delivered";
        for send in membership.sends.into_open() {
            self.fail(host, send.number, &Refusal::new(ErrorCode::Unknown, unknown));
        }
        match reason {
            _ if place.role == Role::Outsider => {}
            Some(reason) => self.output.removed(group, reason),
            None if host.stopping && membership.leave.is_none() => {
                self.output.removed(group, "stopping");
            }
            None => {}
        }
        if let Some(leave) = membership.leave {
            self.output.confirm(leave);
        }
    }
}
