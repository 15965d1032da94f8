//! Blocking route-netlink requests, one at a time. Interfaces are addressed by name.

#![forbid(unsafe_code)]

use std::io;

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_EXCL, NLM_F_REQUEST};
use netlink_packet_core::{NetlinkMessage, NetlinkPayload};
use netlink_packet_route::RouteNetlinkMessage;
use netlink_packet_route::link::{
    InfoData, InfoKind, LinkAttribute, LinkFlags, LinkInfo, LinkMessage,
};
use netlink_sys::Socket;
use netlink_sys::protocols::NETLINK_ROUTE;

pub(crate) const CREATE: u16 = NLM_F_ACK | NLM_F_CREATE | NLM_F_EXCL;

/// A socket that configures the namespace in which it was opened.
#[derive(Debug)]
pub(crate) struct Netlink(Socket);

/// Describes the interface called `name`.
pub(crate) fn link(name: &str, attributes: impl IntoIterator<Item = LinkAttribute>) -> LinkMessage {
    let mut link = LinkMessage::default();
    link.attributes.push(LinkAttribute::IfName(name.to_owned()));
    link.attributes.extend(attributes);
    link
}

pub(crate) fn kind(kind: InfoKind, data: InfoData) -> LinkAttribute {
    LinkAttribute::LinkInfo(vec![LinkInfo::Kind(kind), LinkInfo::Data(data)])
}

impl Netlink {
    pub(crate) fn open() -> io::Result<Self> {
        Socket::new(NETLINK_ROUTE).map(Self)
    }

    pub(crate) fn create(&self, link: LinkMessage) -> io::Result<()> {
        self.request(RouteNetlinkMessage::NewLink(link), CREATE).map(drop)
    }

    pub(crate) fn change(&self, link: LinkMessage) -> io::Result<()> {
        self.request(RouteNetlinkMessage::SetLink(link), NLM_F_ACK).map(drop)
    }

    pub(crate) fn delete(&self, name: &str) -> io::Result<()> {
        self.request(RouteNetlinkMessage::DelLink(link(name, [])), NLM_F_ACK).map(drop)
    }

    pub(crate) fn get(&self, name: &str) -> io::Result<LinkMessage> {
        match self.request(RouteNetlinkMessage::GetLink(link(name, [])), 0)? {
            Some(RouteNetlinkMessage::NewLink(link)) => Ok(link),
            _ => Err(io::Error::other(format!("the kernel did not describe {name}"))),
        }
    }

    pub(crate) fn set_up(&self, name: &str, up: bool) -> io::Result<()> {
        let mut link = link(name, []);
        link.header.change_mask = LinkFlags::Up;
        link.header.flags.set(LinkFlags::Up, up);
        self.change(link)
    }

    pub(crate) fn set_mtu(&self, name: &str, mtu: u32) -> io::Result<()> {
        self.change(link(name, [LinkAttribute::Mtu(mtu)]))
    }

    /// Each request has exactly one answer (an object, an acknowledgement or an error), which the
    /// kernel queues before `send` returns.
    pub(crate) fn request(
        &self,
        message: RouteNetlinkMessage,
        flags: u16,
    ) -> io::Result<Option<RouteNetlinkMessage>> {
        let mut request = NetlinkMessage::from(message);
        request.header.flags = NLM_F_REQUEST | flags;
        request.finalize();
        let mut bytes = vec![0; request.buffer_len()];
        request.serialize(&mut bytes);
        self.0.send(&bytes, 0)?;

        let (bytes, _) = self.0.recv_from_full()?;
        match NetlinkMessage::deserialize(&bytes).map_err(io::Error::other)?.payload {
            NetlinkPayload::InnerMessage(answer) => Ok(Some(answer)),
            NetlinkPayload::Error(error) if error.code.is_some() => Err(error.to_io()),
            _ => Ok(None),
        }
    }
}
