//! The names and numbers that tell a lab's networks apart.

#![forbid(unsafe_code)]

use std::net::{Ipv4Addr, Ipv6Addr};

use crate::{INTERFACE, SECOND_INTERFACE};

/// Where the hosts' second cables lead, for
/// [`LabBuilder::second_network`](crate::LabBuilder::second_network).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SecondNetwork {
    /// To a switch of their own, so that no frame crosses from one network to the other.
    OwnSwitch,
    /// To the same switch as the first cables. A broadcast or multicast then reaches both
    /// interfaces of every host, and the sender's other one.
    SameSwitch,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Network {
    pub(crate) interface: &'static str,
    pub(crate) port_prefix: &'static str,
    /// Reads the same in every address: in decimal for IPv4, and in hexadecimal for IPv6 and MAC.
    number: u8,
}

impl Network {
    pub(crate) const FIRST: Self = Self { interface: INTERFACE, port_prefix: "port", number: 77 };
    pub(crate) const SECOND: Self =
        Self { interface: SECOND_INTERFACE, port_prefix: "second", number: 78 };
    /// From a site's switch to the wide-area network.
    pub(crate) const UPLINK: Self = Self { interface: "wan0", port_prefix: "uplink", number: 79 };

    pub(crate) fn ipv4_address(self, host: u8) -> Ipv4Addr {
        Ipv4Addr::new(10, self.number, 0, host + 1)
    }

    pub(crate) fn ipv6_address(self, host: u8) -> Ipv6Addr {
        let prefix = u16::from_be_bytes([0xfd, self.hexadecimal_number()]);
        Ipv6Addr::new(prefix, 0, 0, 0, 0, 0, 0, u16::from(host) + 1)
    }

    /// The switch's filters and the wide-area network know a host by the last byte.
    pub(crate) fn mac_address(self, host: u8, generation: u16) -> [u8; 6] {
        let [high, low] = generation.to_be_bytes();
        [2, self.hexadecimal_number(), 0, high, low, host]
    }

    fn hexadecimal_number(self) -> u8 {
        self.number / 10 * 16 + self.number % 10
    }
}
