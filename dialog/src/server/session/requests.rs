//! Carrying out requests.

use std::rc::Rc;

use xamp::{JoinOptions, MAX_GROUPS, Qos, Rules, SendError};

use super::{Device, Session, Stall};
use crate::request::{Joining, Request};
use crate::server::host::Host;
use crate::server::membership::{Membership, OpenSend};
use crate::server::output::Output;
use crate::server::status;
use crate::{ErrorCode, Refusal};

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
            Err(Setback::Stalled(stall)) => return Err(stall),
            Err(Setback::Refused(refusal)) => {
                self.refuse(host, &refusal);
                // The lines behind an `OPEN` are data, never requests.
                if let Request::Open(..) = request {
                    self.finish(host);
                }
            }
        }
        Ok(())
    }

    /// A member of this connection whose send queue is full.
    pub(in crate::server) fn full_send_queue(&self, host: &Host) -> Option<Stall> {
        let mut members = self.groups.values().map(|membership| membership.member);
        members.find(|&member| host.station.is_send_queue_full(member)).map(Stall::SendQueue)
    }

    fn carry_out(&mut self, host: &mut Host, request: &Request<'_>) -> Result<(), Setback> {
        match *request {
            Request::Send { group, qos, payload } => return self.send(host, group, qos, payload),
            Request::Line(line) => {
                let device = self.device.as_ref().ok_or(SendError::NotMember)?;
                return self.send(host, &device.group.clone(), device.qos, line);
            }
            Request::Join(ref joining) => return self.join(host, joining),
            Request::Open(ref joining, qos) => return self.open(host, joining, qos),
            Request::Leave { group } => {
                let number = self.number;
                let membership = self.staying(group)?;
                membership.leave = Some(number);
                host.station.leave(membership.member);
                return Ok(());
            }
            Request::Status => {
                self.output.confirm_with(self.number, status::to_json(host));
                return Ok(());
            }
            Request::Set { confirm_sends } => self.confirm_sends = confirm_sends,
            Request::Check => host.station.check(),
            Request::Order(order) => self.order(host, order)?,
        }
        self.output.confirm(self.number);
        Ok(())
    }

    fn send(
        &mut self,
        host: &mut Host,
        group: &str,
        qos: Qos,
        payload: &[u8],
    ) -> Result<(), Setback> {
        if host.stopping {
            return Err(Refusal::stopping().into());
        }
        let send = OpenSend { number: self.number, confirm_success: self.confirm_sends };
        let membership = self.staying(group)?;
        if membership.sends.is_full() {
            return Err(Setback::Stalled(Stall::Output));
        }
        match host.station.send(membership.member, qos, payload) {
            Ok(_) => membership.sends.push(send),
            Err(SendError::Full) => {
                host.counters.socket_send_stalls += 1;
                return Err(Setback::Stalled(Stall::SendQueue(membership.member)));
            }
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    fn join(
        &mut self,
        host: &mut Host,
        &Joining { group, name, when_full, ref rules }: &Joining<'_>,
    ) -> Result<(), Setback> {
        if let Some(membership) = self.groups.get(group) {
            return Err(wait_or_refuse(
                membership,
                format!("this connection is already in {group}"),
            ));
        }
        if self.groups.len() >= MAX_GROUPS {
            let text = format!("this connection is already in {MAX_GROUPS} groups; leave one");
            return Err(Refusal::new(ErrorCode::Busy, text).into());
        }
        let mut options = JoinOptions::new().when_full(when_full);
        if let Some(name) = name {
            options = options.name(name);
        }
        if let Some(rules) = rules {
            options = options.rules(Rules::clone(rules));
        }
        let (member, group) = (host.station.join(group, options)?, Rc::<str>::from(group));
        host.owners.insert(member, (self.slot, group.clone()));
        self.groups.insert(group, Membership::new(member, self.number));
        Ok(())
    }

    fn open(&mut self, host: &mut Host, joining: &Joining<'_>, qos: Qos) -> Result<(), Setback> {
        if let Some((group, membership)) = self.groups.first_key_value() {
            let text = format!("OPEN needs a connection that is in no group; leave {group} first");
            return Err(wait_or_refuse(membership, text));
        }
        self.join(host, joining)?;
        self.confirm_sends = false;
        let group = joining.group.into();
        self.device = Some(Device { group, qos, failed: false, errors: Output::default() });
        Ok(())
    }

    /// The connection's member in `group`, unless it has been asked to leave.
    fn staying(&mut self, group: &str) -> Result<&mut Membership, Refusal> {
        self.groups
            .get_mut(group)
            .filter(|membership| membership.leave.is_none())
            .ok_or_else(|| Refusal::not_in(group))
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
