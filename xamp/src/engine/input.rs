//! Frames, timeouts and the monitor's orders, each routed to whom it concerns.

use std::collections::BTreeSet;

use xamp_abstract_net::{Address, Envelope, Incarnation, Opened, Protocol, Refusal};
use xamp_lse::{Malformed, Time};

use super::control::{Downward, Round};
use super::inbox::Fullness;
use super::members::{Intent, Member};
use super::{Engine, Notice, flow};
use crate::MemberId;

/// A full member is looked at this often in the time that it may stall. Counting rounds instead
/// of time keeps a pause of the whole host from costing it its place.
pub(super) const SLOW_ROUNDS: u32 = 20;
/// Views cannot be held back, so a member that reads them too slowly is removed at this much unread.
const MAX_UNREAD_BYTES: usize = 128 << 20;

impl Engine {
    /// Takes a frame that has arrived just now. Any call may follow.
    #[cfg(feature = "unstable-engine")]
    pub fn handle_frame(&mut self, now: Time, source: Address, frame: &[u8]) {
        self.handle_timed_frame(now, now, source, frame);
        self.catch_up(now);
    }

    /// Takes a frame from the link. Any bytes are safe. Only for the clock's frames does it matter
    /// by when they had `arrived`. Returns the layer that took it, if any did.
    pub fn handle_timed_frame(
        &mut self,
        now: Time,
        arrived: Time,
        source: Address,
        frame: &[u8],
    ) -> Option<Protocol> {
        self.catch_up(now);
        self.context.counters.frames_received += 1;
        let opened = self.envelope.open(frame, self.short_address);
        let outcome = opened.and_then(|opened| {
            Ok(self.route(now, arrived, source, opened)?.then_some(opened.protocol))
        });
        let counters = &mut self.context.counters;
        *match outcome {
            Ok(taken @ Some(_)) => return taken,
            Ok(None) => &mut counters.frames_of_other_views,
            Err(Refusal::Malformed(_)) => &mut counters.frames_malformed,
            Err(Refusal::Version(_)) => &mut counters.frames_of_other_versions,
            Err(Refusal::Encrypted) => &mut counters.frames_encrypted,
            Err(Refusal::Cluster) => &mut counters.frames_of_other_clusters,
            Err(Refusal::NotSelected) => &mut counters.frames_not_selected,
            Err(Refusal::Checksum) => &mut counters.frames_damaged,
        } += 1;
        None
    }

    /// Returns whether the frame belongs to a view that this station is in.
    fn route(
        &mut self,
        now: Time,
        arrived: Time,
        address: Address,
        opened: Opened<'_>,
    ) -> Result<bool, Malformed> {
        let Opened { source, version, protocol, body } = opened;
        // The clock's frames may take a way of their own, so they do not show that data passes.
        if protocol != Protocol::Clock {
            self.mgs.note_frame(now, source, address);
        }
        match protocol {
            Protocol::Clock | Protocol::Control if Some(version) != self.wire_version() => {
                Ok(false)
            }
            Protocol::Clock => self.route_to_clock(now, arrived, source, body),
            Protocol::Stations => {
                self.mgs.handle_frame(now, source, address, body)?;
                self.follow_mgs(now);
                Ok(true)
            }
            Protocol::Control => {
                let Some(control) = &mut self.control else { return Ok(false) };
                let is_current = control.receive(source, body, &mut self.context)?;
                self.follow_orders(now);
                Ok(is_current)
            }
            Protocol::Group => self.route_to_group(now, source, version, body),
        }
    }

    fn route_to_group(
        &mut self,
        now: Time,
        source: Incarnation,
        version: u8,
        body: &[u8],
    ) -> Result<bool, Malformed> {
        let token = flow::token_of(body)?;
        let Some(key) = self.groups.with_token(token) else { return Ok(false) };
        let is_in_it = |station| self.groups[key].next_token(station) == Some(token);
        if is_in_it(source) && is_in_it(self.settings.incarnation) {
            self.install(now, key);
            // The new flow must know its members' room before it takes or sends a message.
            self.groups[key].settle(&mut self.members, &mut self.context);
        }
        let flow = self.groups[key].flow.as_mut().filter(|it| it.roster().wire_version == version);
        let outcome = flow.map(|flow| flow.receive(now, source, body, &mut self.context));
        match outcome {
            Some(Ok(true)) => self.behind = Some(key),
            _ => self.tend(key),
        }
        outcome.transpose().map(|taken| taken.is_some())
    }

    /// The name of the group whose view a frame belongs to.
    pub(crate) fn group_of(&self, frame: &[u8]) -> Option<&str> {
        let opened = Envelope::peek(frame).ok().filter(|it| it.protocol == Protocol::Group)?;
        Some(&self.groups[self.groups.with_token(flow::token_of(opened.body).ok()?)?].name)
    }

    /// Does what is due. It is cheap when nothing is. Pass it the frames that wait first.
    pub fn handle_timeout(&mut self, now: Time) {
        self.catch_up(now);
        if let Some(control) = &mut self.control {
            control.handle_timeout(now, &mut self.context);
        }
        while let Some(key) = self.groups.pop_due(now) {
            if let Some(flow) = &mut self.groups[key].flow {
                flow.handle_timeout(now, &mut self.context);
            }
            self.groups.activate(key);
            if self.keep_appointments(now, key) {
                self.tend(key);
            }
        }
        if std::mem::take(&mut self.context.wants_check) && now >= self.next_check {
            self.mgs.report_stall(now);
        }
        self.context.clock.handle_timeout(now);
        self.mgs.handle_timeout(now);
        self.follow_mgs(now);
        self.watch_slow_members(now);
    }

    pub(super) fn follow_orders(&mut self, now: Time) {
        while let Some(control) = self.control.as_mut().filter(|it| it.may_have_input()) {
            let outcome = if let Some(order) = control.next_order().transpose() {
                order.and_then(|order| self.obey(now, order))
            } else if let Some(letter) = control.next_letter().transpose() {
                letter.and_then(|(from, letter)| self.take_letter(from, letter))
            } else {
                return;
            };
            self.note_control(outcome);
        }
    }

    pub(super) fn note_control(&mut self, outcome: Result<(), Malformed>) {
        if outcome.is_err() {
            // The talk has lost its thread. A new station view starts it afresh.
            self.context.counters.control_errors += 1;
            (self.context.wants_check, self.next_check) = (true, Time::ZERO);
        }
    }

    fn obey(&mut self, now: Time, order: Downward) -> Result<(), Malformed> {
        let group = match &order {
            Downward::Located { group, location } => return self.take_location(group, *location),
            Downward::Moved { group } => {
                self.forget_location(group);
                return Ok(());
            }
            Downward::Stop { group, .. }
            | Downward::Record { group, .. }
            | Downward::Install { group, .. }
            | Downward::Refuse { group, .. } => group,
        };
        let key = self.groups.named(group).ok_or(Malformed("an order for an unknown group"))?;
        let Some(stations) = self.control.as_ref().map(|it| it.stations().clone()) else {
            return Ok(());
        };
        let in_this_view = |number| Round { epoch: stations.id().epoch, number };
        match order {
            Downward::Stop { round, install_first, .. } => {
                if install_first && self.groups[key].has_recorded_any() {
                    self.install(now, key);
                }
                let (round, link_mtu) = (in_this_view(round), self.mtu());
                let report = self.groups[key].stop(round, &stations, link_mtu, &self.members);
                self.control.iter_mut().for_each(|control| control.send(&report));
            }
            Downward::Record { round, roster, cut, .. } => {
                let round = in_this_view(round);
                self.groups[key].prepare(round, roster, cut, &stations, &mut self.context)?;
            }
            Downward::Install { round, .. }
                if self.groups[key].has_recorded(in_this_view(round)) =>
            {
                self.install(now, key);
            }
            Downward::Install { .. } => {} // A frame of the new view came first.
            Downward::Located { .. } | Downward::Moved { .. } => {}
            Downward::Refuse { rules, .. } => {
                self.groups[key].refuse(&rules, &mut self.members, &mut self.context);
            }
        }
        self.tend(key);
        Ok(())
    }

    fn install(&mut self, now: Time, key: usize) {
        if let Some(stations) = self.mgs.view() {
            let me = self.settings.incarnation;
            self.groups[key].install(now, me, stations, &mut self.members, &mut self.context);
            self.warn_of_missing_state(key);
        }
    }

    fn watch_slow_members(&mut self, now: Time) {
        let next_round = now + self.settings.remove_after / SLOW_ROUNDS;
        if self.next_slow_round.take_if(|at| now >= *at).is_some() {
            for (key, id) in self.count_stalls(next_round) {
                self.members.discard_events(id);
                let (group, name) = (&self.groups[key].name, &self.members[id].name);
                self.log(Notice::Warning(format!(
                    "removing {name} from {group}: it has stopped reading"
                )));
                self.context.counters.members_removed += 1;
                self.tend(key);
            }
            self.watch_donors(next_round);
        }
        if std::mem::take(&mut self.members.some_filled) {
            self.next_slow_round.get_or_insert(next_round);
        }
    }

    /// Counts a round against whoever holds up each full member. Returns the members that have
    /// become too slow, with their groups.
    fn count_stalls(&mut self, next_round: Time) -> Vec<(usize, MemberId)> {
        // One that leaves a snapshot unread holds up its donor.
        let is_full = |it: &&mut Member| {
            (it.inbox.fullness() > Fullness::HasRoom || it.inbox.unread_pieces() > 0)
                && it.is_reading()
        };
        let full = self.members.iter_mut().filter(is_full);
        let mut full: Vec<_> = full.filter_map(|it| Some((it.group?, it.id))).collect();
        let awaited: BTreeSet<_> = full.iter().map(|it| self.members.awaited_by(it.1)).collect();
        for id in awaited {
            let member = &mut self.members[id];
            // What waits for its time or its place is not the member's to read.
            member.stalled_rounds =
                if member.inbox.has_unread() { member.stalled_rounds + 1 } else { 0 };
        }
        full.retain(|&(_, id)| {
            let inbox = &self.members[id].inbox;
            let is_too_slow = self.members[self.members.awaited_by(id)].stalled_rounds
                > SLOW_ROUNDS
                || inbox.bytes() > MAX_UNREAD_BYTES + inbox.allowance_bytes();
            if is_too_slow {
                self.members[id].intent = Intent::TooSlow;
            } else {
                self.next_slow_round = Some(next_round);
            }
            is_too_slow
        });
        full
    }
}
