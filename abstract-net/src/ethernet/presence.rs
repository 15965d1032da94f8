//! How the links on one interface learn of each other.
//!
//! An XDP program takes every xAMp frame, so a packet link beside it would send but never hear.
//! Each link therefore joins a multicast address that stands for its kind, and then looks for the
//! other kind's in the kernel's table. Unlike a lock file, such a mark belongs to the network
//! namespace, ends with its process, and cannot be made without `CAP_NET_RAW`.

#![forbid(unsafe_code)]

use std::fs;

use super::interface::Interface;
use super::socket::Socket;
use super::{OpenError, memberships, patiently};
use crate::Address;

#[derive(Clone, Copy)]
pub(super) enum Mark {
    Packet = 0xfe,
    Xdp = 0xff,
}

impl Mark {
    /// Marks the interface for as long as `socket` is open, unless it has the other mark.
    pub(super) fn claim(self, socket: &Socket, interface: &Interface) -> Result<(), OpenError> {
        let mark = Some(self.address(interface));
        memberships::change(socket, interface, libc::PACKET_ADD_MEMBERSHIP, mark)
            .map_err(OpenError::system("join a multicast address"))?;
        let rival = match self {
            Self::Packet => Self::Xdp,
            Self::Xdp => Self::Packet,
        };
        patiently(|| match rival.holders(interface) {
            0 => Ok(()),
            _ => Err(nix::Error::EBUSY.into()),
        })
        .map_err(|_| OpenError::StationInTheWay { interface: interface.name.clone() })
    }

    /// How many links hold this mark; none, where `/proc` cannot be read.
    pub(super) fn holders(self, interface: &Interface) -> usize {
        let table = fs::read("/proc/thread-self/net/dev_mcast").unwrap_or_default();
        let index = interface.index.to_string();
        let mark = self.address(interface).to_string().replace(':', "");
        let holders = |line: &str| match line.split_whitespace().collect::<Vec<_>>()[..] {
            [on, .., holders, _, address] if on == index && address == mark => holders.parse().ok(),
            _ => None,
        };
        String::from_utf8_lossy(&table).lines().find_map(holders).unwrap_or(0)
    }

    /// It differs between interfaces, since a VLAN or a macvlan passes its addresses down.
    fn address(self, interface: &Interface) -> Address {
        let hash = crc32c::crc32c_append(interface.index.cast_unsigned(), &interface.address.0);
        crate::address::multicast(self as u8, hash)
    }
}
