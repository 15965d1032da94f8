//! How a link follows its interface: down and up on the same port, and through any other change on
//! a new one from its [`Keeper`](crate::ethernet::keeper::Keeper).

use nix::sys::epoll::{EpollEvent, EpollFlags};

use super::EthernetLink;
use crate::LinkTrouble;
use crate::ethernet::interface::{Interface, State};
use crate::ethernet::keeper::News;
use crate::ethernet::memberships::Memberships;
use crate::ethernet::port::Port;
use crate::ethernet::{OpenError, Opening};

impl EthernetLink {
    pub(super) fn inspect(&mut self) {
        let Some(port) = &mut self.port else { return };
        port.recover();
        // The sockets do not follow an interface that left, even if it returns with the same index.
        let is_bound = port.packet_ring().is_bound();
        let state = if is_bound { self.interface.state() } else { State::Gone };
        if self.state != Some(state) {
            self.state = Some(state);
            self.report(state.trouble(&self.interface.name));
        }
        if state == State::Gone {
            self.close(None);
        }
    }

    pub(super) fn follow(&mut self, News { opening, is_stale, failure }: News) {
        if let Some(Opening { interface, port, why }) = opening {
            self.interface = interface;
            let description = port.to_string();
            match self.adopt(port) {
                Ok(()) => {
                    let interface @ Interface { address, mtu, .. } = &self.interface;
                    tracing::info!(
                        "{interface}: reopened with the address {address} and an MTU of {mtu}, \
                         using {description}, {why}"
                    );
                    self.counters.link_reopenings += 1;
                }
                Err(failure) => self.close(Some(failure)),
            }
        }
        if is_stale {
            self.close(None);
        }
        if let Some(failure) = failure {
            self.report(match failure {
                OpenError::UnknownInterface { .. } => State::Gone.trouble(&self.interface.name),
                OpenError::MtuTooSmall { .. } => {
                    Some(LinkTrouble::new("mtu-too-small", failure.to_string()))
                }
                OpenError::NoRawPrivilege | OpenError::NoXdpPrivilege => Some(LinkTrouble::new(
                    "link-failed",
                    format!(
                        "{} was re-created or changed, and this process has given up the \
                         privileges to reopen it: restart the station",
                        self.interface
                    ),
                )),
                _ => Some(LinkTrouble::new(
                    "link-failed",
                    format!("{} cannot be reopened for now, since {failure}", self.interface),
                )),
            });
        }
        self.inspect();
    }

    /// Takes the port, even if it then fails to set it up.
    pub(super) fn adopt(&mut self, port: Box<dyn Port>) -> Result<(), OpenError> {
        self.kind = port.kind();
        let port = self.port.insert(port);
        for socket in port.descriptors() {
            (self.readiness.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, 0)))
                .map_err(OpenError::system("watch the link's sockets"))?;
        }
        self.memberships = Memberships::default();
        for group in self.subscriptions.addresses() {
            (self.memberships.add(port.packet_ring().socket(), &self.interface, group))
                .map_err(OpenError::system("join a multicast address"))?;
        }
        Ok(())
    }

    fn close(&mut self, failure: Option<OpenError>) {
        let Some(mut port) = self.port.take() else { return };
        self.state = None;
        for socket in port.descriptors() {
            // It fails only for a socket that `adopt` did not get to.
            _ = self.readiness.delete(socket);
        }
        let unread = port.receive(crate::link::MAX_DROPPED_AT_ONCE, &mut |_| {});
        self.counters.link_receive_dropped_closed += unread as u64;
        self.earlier_overflows += port.overflows();
        self.keeper.hand_back(port, failure);
    }

    /// Logs a trouble when it starts, when it turns into another, and when it ends.
    fn report(&mut self, trouble: Option<LinkTrouble>) {
        if trouble == self.trouble {
            return;
        }
        match &trouble {
            Some(trouble) => tracing::warn!("{trouble}"),
            None => tracing::info!("{} is up", self.interface),
        }
        self.counters.link_outages += u64::from(self.trouble.is_none());
        self.trouble = trouble;
    }
}
