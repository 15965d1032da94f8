//! Giving an interface an IP address, and taking it away.

#![forbid(unsafe_code)]

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_core::NLM_F_ACK;
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelAddress, NewAddress};
use netlink_packet_route::address::{AddressAttribute, AddressHeaderFlags, AddressMessage};

use crate::netlink::{CREATE, Netlink};

/// An IPv4 address lies in a /24 network, and an IPv6 address in a /64.
impl Netlink {
    pub(crate) fn add_address(&self, name: &str, address: IpAddr) -> io::Result<()> {
        self.request(NewAddress(message(self.get(name)?.header.index, address)), CREATE).map(drop)
    }

    pub(crate) fn remove_address(&self, name: &str, address: IpAddr) -> io::Result<()> {
        let message = message(self.get(name)?.header.index, address);
        self.request(DelAddress(message), NLM_F_ACK).map(drop)
    }
}

fn message(interface_index: u32, address: IpAddr) -> AddressMessage {
    let mut message = AddressMessage::default();
    message.header.index = interface_index;
    message.attributes.push(AddressAttribute::Local(address));
    if let IpAddr::V4(address) = address {
        (message.header.family, message.header.prefix_len) = (AddressFamily::Inet, 24);
        message.attributes.push(AddressAttribute::Broadcast(address | Ipv4Addr::new(0, 0, 0, 255)));
    } else {
        (message.header.family, message.header.prefix_len) = (AddressFamily::Inet6, 64);
        message.header.flags = AddressHeaderFlags::Nodad;
    }
    message
}
