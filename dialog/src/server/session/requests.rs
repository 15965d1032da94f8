//! Carrying out requests.

use xamp::{JoinOptions, MAX_GROUPS, Rules, SendError};

use super::{Device, Session, Stall};
use crate::request::{Joining, Keeping, Request, Role, Sending};
use crate::server::host::Host;
use crate::server::membership::{Membership, Place};
use crate::server::output::Output;
use crate::server::status;
use crate::{Confirm, ErrorCode, Refusal, Settings};

/// Why a request did not take effect.
pub(super) enum Setback {
    Stalled(Stall),
    Refused(Refusal),
}

impl<T: Into<Refusal>> From<T> for Setback {
    fn from(cause: T) -> Self {
        Self::Refused(cause.into())
    }
}

impl Session {
    /// Carries out or refuses the next request, or leaves it for later.
    pub(in crate::server) fn handle(
        &mut self,
        host: &mut Host,
        request: &Request<'_>,
    ) -> Result<(), Stall> {
        match self.carry_out(host, request) {
            Ok(()) => self.count_request(host),
            Err(Setback::Stalled(stall)) => self.wait_or_give_up(host, stall)?,
            Err(Setback::Refused(refusal)) => self.refuse(host, &refusal),
        }
        // The lines behind an `OPEN` are data, never requests, even if it was refused.
        if matches!(request, Request::Open(..)) && self.device.is_none() {
            self.finish(host);
        }
        Ok(())
    }

    fn carry_out(&mut self, host: &mut Host, request: &Request<'_>) -> Result<(), Setback> {
        match *request {
            Request::Send { group, ref sending, payload } => {
                return self.send(host, group, sending, payload);
            }
            Request::Line(line) => {
                let device = self.device.as_ref().ok_or(SendError::NotMember)?;
                return self.send(host, &device.group.clone(), &device.sending.clone(), line);
            }
            Request::Consumed { group, count } => {
                let membership = self.groups[Role::Member].get(group);
                host.station
                    .consumed(membership.ok_or_else(|| Refusal::not_in(group))?.member, count)?;
                if !self.confirm_sends {
                    return Ok(());
                }
            }
            Request::Join(ref joining) => return self.join(host, joining, Role::Member),
            Request::Open(ref joining, ref sending) => return self.open(host, joining, sending),
            Request::Directory(ref request) => return self.ask_directory(host, request),
            Request::Leave { group } => {
                let membership = self.groups.staying(Role::Member, group)?;
                membership.leave = Some(self.number);
                host.station.leave(membership.member);
                return Ok(());
            }
            Request::Status => {
                self.output.confirm_with(self.number, status::to_json(status::read(host)));
                return Ok(());
            }
            Request::Time => {
                let time = host.station.clock().now()?;
                let (now, error, base) = (time.nanoseconds(), time.error().as_nanos(), time.base());
                let agreed = if time.is_agreed() { "yes" } else { "no" };
                let text = format_args!("{now} error={error} base={base:x} agreed={agreed}");
                self.output.confirm_with(self.number, text);
                return Ok(());
            }
            Request::Set(settings) => self.set(host, settings),
            Request::Check => host.station.check(),
            Request::Survey => host.station.survey(),
            Request::Capture { group } => self.capture(host, group)?,
            Request::Order(order) => self.order(host, order)?,
        }
        self.output.confirm(self.number);
        Ok(())
    }

    fn set(&mut self, host: &Host, Settings { confirm, stations }: Settings) {
        self.confirm_sends = confirm.map_or(self.confirm_sends, |it| it == Confirm::All);
        if let Some(on) = stations {
            (self.watches_stations, self.owes_stations) = (on, on);
            self.tell_stations(host);
        }
    }

    /// Adds a member or an outsider. The connection is one circle.
    pub(super) fn join(
        &mut self,
        host: &mut Host,
        &Joining { group, name, when_full, prefetch, keeping, ref rules }: &Joining<'_>,
        role: Role,
    ) -> Result<(), Setback> {
        if let Some(membership) = self.groups[role].get(group) {
            return Err(wait_or_refuse(
                membership,
                format!("this connection is already in {group}"),
            ));
        }
        if self.groups[role].len() >= MAX_GROUPS {
            let text = format!("this connection is already in {MAX_GROUPS} groups; leave one");
            return Err(Refusal::new(ErrorCode::Busy, text).into());
        }
        if let Err(shortage) = host.members.check(self.user, 1) {
            host.counters.socket_members_refused += 1;
            return Err(host.members.refusal(shortage, "members", "leave some groups").into());
        }
        let options = JoinOptions::new().when_full(when_full);
        let (mut options, join) = match role {
            Role::Member => (options.circle(self.id.slot as u64), Some(self.number)),
            Role::Outsider => (options.outside(), None),
        };
        if let Some(name) = name {
            options = options.name(name);
        }
        if let Some(messages) = prefetch {
            options = options.prefetch(messages);
        }
        if let Some(rules) = rules {
            options = options.rules(Rules::clone(rules));
        }
        let options = match keeping {
            None => options,
            Some(Keeping::Yes) => options.keep_state(),
            Some(Keeping::Copy) => options.copy_state(),
            Some(Keeping::Force) => options.force_state(),
        };
        let (member, place) =
            (host.station.join(group, options)?, Place { group: group.into(), role });
        host.owners.insert(member, (self.id.slot, place.clone()));
        host.members.used.add(self.user, 1);
        self.groups[role].insert(place.group, Membership::new(member, join, prefetch.is_some()));
        self.prefetchers += usize::from(prefetch.is_some());
        Ok(())
    }

    fn open(
        &mut self,
        host: &mut Host,
        joining: &Joining<'_>,
        sending: &Sending,
    ) -> Result<(), Setback> {
        if let Some((group, membership)) = self.groups[Role::Member].first_key_value() {
            let text = format!("OPEN needs a connection that is in no group; leave {group} first");
            return Err(wait_or_refuse(membership, text));
        }
        self.check_directory_is_quiet()?;
        // Their confirmations must not stand among a device's lines.
        if self.groups[Role::Outsider].values().any(|outsider| !outsider.sends.is_empty()) {
            return Err(Setback::Stalled(Stall::Output));
        }
        while let Some(outsider) = self.groups.first_place() {
            self.dismiss_outsider(host, &outsider);
        }
        self.join(host, joining, sending.role)?;
        self.set(host, Settings::new().confirm(Confirm::Errors).stations(false));
        self.end_capture(host);
        let (group, sending) = (joining.group.into(), sending.clone());
        self.device = Some(Device { group, sending, failed: false, errors: Output::default() });
        Ok(())
    }
}

/// What to do about a member that is in a request's way. One that is leaving will not be, and one
/// whose join may yet be refused might not be.
fn wait_or_refuse(membership: &Membership, text: String) -> Setback {
    match membership.leave.or(membership.join) {
        Some(_) => Setback::Stalled(Stall::Output),
        None => Refusal::new(ErrorCode::AlreadyMember, text).into(),
    }
}
