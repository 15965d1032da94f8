//! The first word on a link, which says what it is.

use std::net::{IpAddr, SocketAddr};

use super::{Role, Server};
use crate::wire::{Caller, Hello, Signal, Tag};
use crate::{Domain, LinkId};

impl Server {
    pub(super) fn say_hello(&mut self, link: LinkId) {
        let (domain, listen) = (self.config.domain.clone(), self.config.listen);
        let hello = Hello::new(Caller::Peer { domain, id: self.ring.me, listen });
        self.links.send(link, Signal::Hello { hello });
    }

    /// Takes the hello of a caller, whose `bytes` it is.
    pub(super) fn greet(
        &mut self,
        link: LinkId,
        from: IpAddr,
        hello: Hello,
        bytes: &[u8],
    ) -> Result<(), String> {
        hello.check()?;
        if let Caller::Peer { domain, id, listen } = hello.caller {
            self.check_peer(&domain)?;
            self.say_hello(link);
            // The end that has dialled itself closes the link when it reads the answer.
            return if id == self.ring.me {
                Ok(())
            } else {
                self.add_peer(link, id, listen, Some(from))
            };
        }
        if self.hosting.is_none() && !self.peers.is_linked(self.host) {
            self.links.counters.directory_links_refused += 1;
            return Err("its domain's host is out of reach".to_owned());
        }
        self.links.note_introduced(link);
        self.roles.insert(link, Role::Child);
        self.take_from_child(link, Signal::Hello { hello }.into(), bytes)
    }

    /// Takes the hello of a peer that was dialled.
    pub(super) fn take_answer(&mut self, link: LinkId, hello: Hello) -> Result<(), String> {
        hello.check()?;
        let Caller::Peer { domain, id, listen } = hello.caller else {
            return Err(self.links.misplaced());
        };
        self.check_peer(&domain)?;
        if id == self.ring.me {
            self.peers.note_self(link, self.links.now);
            self.links.close(link);
            return Ok(());
        }
        let target = self.peers.targets.of(link);
        let dialled = target.and_then(|it| it.reached.or_else(|| it.address.parse().ok()));
        self.add_peer(link, id, dialled.unwrap_or(listen), None)
    }

    fn check_peer(&mut self, domain: &Domain) -> Result<(), String> {
        if *domain == self.config.domain {
            return Ok(());
        }
        self.links.counters.directory_links_refused += 1;
        Err(format!("servers of {domain} and of {} cannot be peers", self.config.domain))
    }

    fn add_peer(
        &mut self,
        link: LinkId,
        id: Tag,
        mut address: SocketAddr,
        from: Option<IpAddr>,
    ) -> Result<(), String> {
        if let Some(from) = from.filter(|_| address.ip().is_unspecified()) {
            address.set_ip(from);
        }
        self.peers.add(link, id, address)?;
        self.links.note_introduced(link);
        self.roles.insert(link, Role::Peer(id));
        self.ring.note_linked(id);
        self.send_beacon(&[id]);
        Ok(())
    }
}
