//! What outsiders ask of the engine. They have events as members do, but no place in a group.

use xamp_lse::Malformed;

use super::errand::Errand;
use super::line::{Line, Runner};
use crate::engine::Engine;
use crate::engine::control::Location;
use crate::{
    JoinError, JoinOptions, MAX_GROUPS, MAX_MEMBERS, MemberId, MemberName, Qos, RequestId,
    SendOptions, WhenFull,
};

impl Engine {
    pub(in crate::engine) fn add_outsider(
        &mut self,
        group: &str,
        options: JoinOptions,
    ) -> Result<MemberId, JoinError> {
        let members_only = [
            ("prefetch", options.prefetch.is_some()),
            ("state", options.keeping.is_some()),
            ("rules", options.rules.is_some()),
            ("when_full", options.when_full != WhenFull::default()),
        ];
        if let Some((option, _)) = members_only.into_iter().find(|(_, is_given)| *is_given) {
            return Err(JoinError::MembersOnly(option));
        }
        let lines = &mut self.relay.lines;
        if lines.len() == MAX_GROUPS && !lines.contains_key(group) {
            return Err(JoinError::TooManyGroups);
        }
        let line = lines.entry(group.to_owned()).or_default();
        if line.outsiders.len() == MAX_MEMBERS {
            return Err(JoinError::TooManyMembers);
        }
        let name = options.name.unwrap_or_else(|| format!("m{}", self.members.next_serial()));
        let name = MemberName::new(&name, &self.settings.name);
        let id = self.members.add(name, JoinOptions::new(), None);
        self.members[id].outside_of = Some(group.into());
        self.members[id].is_paced = line.is_paced;
        line.outsiders.push(id);
        Ok(id)
    }

    /// The send has passed its checks.
    pub(in crate::engine) fn send_from_outside(
        &mut self,
        id: MemberId,
        group: &str,
        options: SendOptions,
        payload: &[u8],
    ) -> RequestId {
        let ticket = (options.qos == Qos::Causal).then(|| self.context.next_ticket());
        self.relay.tickets.extend(ticket.map(|ticket| (ticket, group.to_owned())));
        let (outsider, payload) = (&mut self.members[id], self.context.pool.copy(payload));
        let request = outsider.open_request();
        outsider.charge(&options, payload.footprint_bytes());
        if let Some(line) = self.relay.lines.get_mut(group) {
            line.push(Errand::new(outsider, request, ticket, options, payload));
        }
        self.run_line(group, |_| {});
        RequestId(request)
    }

    /// Lets an outsider go, if it wants to and its sends are confirmed.
    pub(in crate::engine) fn release_outsider(&mut self, id: MemberId, group: &str) {
        if let Some(line) = self.relay.lines.get_mut(group) {
            line.release(id, &mut self.members);
            if line.outsiders.is_empty() {
                self.relay.lines.remove(group);
            }
        }
    }

    pub(in crate::engine) fn take_location(
        &mut self,
        group: &str,
        location: Option<Location>,
    ) -> Result<(), Malformed> {
        self.run_line(group, |runner| runner.take_location(location)).unwrap_or(Ok(()))
    }

    pub(in crate::engine) fn forget_location(&mut self, group: &str) {
        self.relay.lines.get_mut(group).into_iter().for_each(Line::forget_location);
    }

    /// Has each message that is under way find out where it stands, in a new station view.
    pub(in crate::engine) fn resume_lines(&mut self) {
        for group in Vec::from_iter(self.relay.lines.keys().cloned()) {
            self.step_line(&group, |runner| runner.enter_station_view());
        }
    }

    /// Takes a step with a line, and then whatever steps follow from it. There are none before
    /// the first station view.
    pub(super) fn run_line<T>(
        &mut self,
        group: &str,
        step: impl FnOnce(&mut Runner<'_>) -> T,
    ) -> Option<T> {
        let had_first_ticket = self.relay.oldest_ticket();
        let outcome = self.step_line(group, step);
        if self.relay.oldest_ticket() != had_first_ticket {
            self.groups.activate_oldest();
            self.pass_causal_turn();
        }
        outcome
    }

    /// Starts the oldest causal message from outside, unless it waits for a group of this station.
    pub(in crate::engine) fn pass_causal_turn(&mut self) {
        if let Some((&ticket, group)) = self.relay.tickets.first_key_value()
            && ticket < self.groups.oldest_ticket()
        {
            self.step_line(&group.clone(), |_| {});
        }
    }

    fn step_line<T>(&mut self, group: &str, step: impl FnOnce(&mut Runner<'_>) -> T) -> Option<T> {
        let mut runner = Runner {
            group,
            line: self.relay.lines.get_mut(group)?,
            offers: &mut self.relay.offers,
            tickets: &mut self.relay.tickets,
            horizon: self.groups.oldest_ticket(),
            control: self.control.as_mut()?,
            members: &mut self.members,
            context: &mut self.context,
        };
        let outcome = step(&mut runner);
        runner.advance();
        if runner.line.outsiders.is_empty() {
            self.relay.lines.remove(group);
        }
        Some(outcome)
    }
}
