//! What members ask of the engine, and the events that they take from it.

use xamp_lse::check_name;

use super::group::Group;
use super::inbox::{Fullness, Inbox, Taken};
use super::members::{Intent, Member};
use super::{Engine, Notice};
use crate::{
    ConsumeError, Event, Failure, JoinError, JoinOptions, MAX_GROUPS, MAX_MESSAGE_BYTES, MemberId,
    MemberName, Qos, RequestId, SendError, SendOptions,
};

impl Engine {
    /// Adds a member to a group. It can send at once; its first event is its first view.
    pub fn join(&mut self, group: &str, options: JoinOptions) -> Result<MemberId, JoinError> {
        check_name(group).map_err(JoinError::GroupName)?;
        options.name.as_deref().map_or(Ok(()), check_name).map_err(JoinError::MemberName)?;
        if self.is_stopping {
            return Err(JoinError::Stopped);
        }
        if options.keeping.is_some() && options.prefetch.is_some() {
            return Err(JoinError::StateWithPrefetch);
        }
        if options.is_outside {
            return self.add_outsider(group, options);
        }
        let key = match self.groups.named(group) {
            Some(key) => key,
            None if self.groups.len() == MAX_GROUPS => return Err(JoinError::TooManyGroups),
            None => {
                let address = self.cluster.group_address(group);
                self.notices.push_back(Notice::Subscribe(address));
                self.groups.insert(Group::new(group, address))
            }
        };
        let name = match &options.name {
            Some(name) => MemberName::new(name, &self.settings.name),
            None => self.unused_name(key),
        };
        let member = self.groups[key].add_member(key, name, options, &mut self.members)?;
        self.tend(key);
        Ok(member)
    }

    fn unused_name(&self, key: usize) -> MemberName {
        let mut number = self.members.next_serial();
        loop {
            let name = MemberName::new(&format!("m{number}"), &self.settings.name);
            if !self.groups[key].has_member_named(&name, &self.members) {
                return name;
            }
            number += 1;
        }
    }

    /// A member's full name, until its last event has been taken.
    pub fn member_name(&self, member: MemberId) -> Option<&MemberName> {
        self.members.get(member).map(|member| &member.name)
    }

    /// Queues a message.
    pub fn send(
        &mut self,
        member: MemberId,
        options: SendOptions,
        payload: &[u8],
    ) -> Result<RequestId, SendError> {
        let sender = self.members.get(member).filter(|sender| sender.intent == Intent::Stay);
        let sender = sender.filter(|sender| sender.is_present()).ok_or(SendError::NotMember)?;
        options.check()?;
        if payload.len() > MAX_MESSAGE_BYTES {
            return Err(SendError::TooLarge);
        }
        if let Err(error) = sender.check_send_queue(options.priority.unwrap_or(0)) {
            self.context.counters.messages_busy += u64::from(error == SendError::Busy);
            return Err(error);
        }
        let Some(key) = sender.group else {
            let group = sender.outside_of.clone().ok_or(SendError::NotMember)?;
            return Ok(self.send_from_outside(member, &group, options, payload));
        };
        self.groups.activate(key);
        let (is_causal, group) = (options.qos == Qos::Causal, &mut self.groups[key]);
        let request = group.send(member, options, payload, &mut self.members, &mut self.context);
        if is_causal {
            let ticket = group.oldest_ticket();
            self.groups.set_ticket(key, ticket);
        }
        Ok(request)
    }

    /// Gives a send that was refused a number, and a confirmation with this failure.
    pub(crate) fn fail_send(&mut self, id: MemberId, failure: Failure) -> Option<RequestId> {
        let request = self.members.get_mut(id).filter(|it| it.is_present())?.open_request();
        self.members.confirm(id, request..request + 1, Err(failure));
        Some(RequestId(request))
    }

    /// Says that a member with a prefetch limit has finished with `count` more messages.
    pub fn consumed(&mut self, id: MemberId, count: usize) -> Result<(), ConsumeError> {
        self.members.get(id).ok_or(ConsumeError::NotMember)?;
        self.members.update(id, |inbox| inbox.consume(count))?;
        if count > 0 {
            self.note_progress(id);
        }
        Ok(())
    }

    /// Whether `send` would now return [`SendError::Full`] for a message that is not urgent.
    pub fn is_send_queue_full(&self, member: MemberId) -> bool {
        self.members.get(member).is_some_and(Member::is_send_queue_full)
    }

    /// Leaves the group once the member has had a view and all of its sends are confirmed. Until
    /// its `Left` event it gets the group's messages. A second call does nothing.
    pub fn leave(&mut self, id: MemberId) {
        if let Some(member) = self.members.get_mut(id).filter(|it| it.intent == Intent::Stay)
            && member.is_present()
        {
            member.intent = Intent::Leave;
            self.members.update(id, Inbox::lift_prefetch);
            self.see_off(id);
        }
    }

    /// Like `leave`, for a member that nobody reads any more: its sends are finished, its events
    /// are dropped, and its name is free at once.
    pub fn abandon(&mut self, id: MemberId) {
        let Some(member) = self.members.get_mut(id) else { return };
        if !member.is_present() {
            return self.members.forget(id);
        }
        if member.intent == Intent::Stay {
            member.intent = Intent::Leave;
        }
        member.is_abandoned = true;
        self.members.discard_events(id);
        self.see_off(id);
    }

    /// Follows up on a wish to leave.
    fn see_off(&mut self, id: MemberId) {
        if let Some(key) = self.members[id].group {
            self.tend(key);
        } else if let Some(group) = self.members[id].outside_of.clone() {
            self.release_outsider(id, &group);
        }
    }

    /// The next event of any member.
    #[inline]
    pub fn next_event(&mut self) -> Option<(MemberId, Event<'_>)> {
        let last = self.members.last_ready()?;
        if let Some(skimmed) = self.members.skim(last) {
            return Some((last, self.members[last].inbox.lend_skimmed(skimmed)?));
        }
        let member = self.members.rotate_ready()?;
        Some((member, self.take_event(member)?))
    }

    /// A member that has got events since this last named it.
    pub fn next_ready(&mut self) -> Option<MemberId> {
        self.members.pop_ready()
    }

    /// One member's next event. Events that are not taken wait, and past 4 MiB they hold up the group.
    #[inline]
    pub fn next_event_of(&mut self, id: MemberId) -> Option<Event<'_>> {
        match self.members.skim(id) {
            Some(skimmed) => self.members[id].inbox.lend_skimmed(skimmed),
            None if self.members.get(id)?.inbox.has_event() => self.take_event(id),
            None => None,
        }
    }

    fn take_event(&mut self, id: MemberId) -> Option<Event<'_>> {
        let fullness = |inbox: &Inbox| (inbox.fullness(), inbox.fullness_of_the_rest());
        let inbox = &self.members[id].inbox;
        let before = (inbox.fullness() > Fullness::HasRoom).then(|| fullness(inbox));
        let was_catching_up = inbox.is_catching_up();
        let taken = self.members.take(id, &mut self.context.pool)?;
        let member = &self.members[id];
        if (was_catching_up || before.is_some_and(|before| fullness(&member.inbox) != before))
            && let Some(key) = member.group
        {
            self.tend(key);
        }
        match taken {
            Taken::Message(place) => self.members[id].inbox.lend(place),
            Taken::Event(event) => Some(event),
            Taken::Last(event) => {
                self.members.forget(id);
                Some(event)
            }
        }
    }

    /// Says that a member's reader is still at work on an earlier event, so it is not too slow.
    pub fn note_progress(&mut self, member: MemberId) {
        self.members.get_mut(member).into_iter().for_each(|member| member.stalled_rounds = 0);
    }

    /// Has every member leave, and then leaves the cluster.
    pub fn stop(&mut self) {
        self.is_stopping = true;
        let members: Vec<_> = self.members.iter_mut().map(|member| member.id).collect();
        self.members.iter_mut().for_each(|member| member.is_hurried = true);
        members.into_iter().for_each(|member| self.leave(member));
        self.groups.keys().into_iter().for_each(|key| self.tend(key));
    }
}
