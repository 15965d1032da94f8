//! One machine of the LAN: running code on it, and its cables.

#![forbid(unsafe_code)]

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::process::Command;
use std::thread::JoinHandle;

use crate::namespace::Namespace;
use crate::port::Port;
use crate::{BurstLimit, Cable, LabError, Process};

/// By default Linux answers ARP for any of its addresses on any interface, so that on one switch
/// the packets for one cable might take the other. And a strict check of the reverse path, which
/// is inherited from the machine, would hide what crosses over.
const SETTINGS_FOR_TWO_CABLES: [(&str, &str); 4] = [
    ("ipv4/conf/all/arp_ignore", "1"),
    ("ipv4/conf/all/arp_announce", "2"),
    ("ipv4/conf/all/rp_filter", "0"),
    ("ipv4/conf/default/rp_filter", "0"),
];

/// One host of a [`Lab`](crate::Lab): a network namespace with `lo`, which is up, and one
/// [`Cable`] or two.
#[derive(Debug)]
pub struct Host {
    namespace: Namespace,
    first: Cable,
    second: Option<Cable>,
}

impl Host {
    pub(crate) fn create(
        first: Port,
        second: Option<Port>,
        has_ipv6: bool,
    ) -> Result<Self, LabError> {
        let namespace = Namespace::create()?;
        if second.is_some() {
            (namespace.apply(&SETTINGS_FOR_TWO_CABLES))
                .map_err(LabError::during("prepare a host for two networks"))?;
        }
        let lay = |port| Cable::lay(&namespace, port, has_ipv6);
        let (first, second) = (lay(first)?, second.map(lay).transpose()?);
        Ok(Self { namespace, first, second })
    }

    /// The cable of [`INTERFACE`](crate::INTERFACE).
    pub fn first(&self) -> &Cable {
        &self.first
    }

    /// The cable of [`SECOND_INTERFACE`](crate::SECOND_INTERFACE).
    ///
    /// # Panics
    ///
    /// If the lab has no [second network](crate::LabBuilder::second_network).
    #[track_caller]
    pub fn second(&self) -> &Cable {
        self.second.as_ref().expect("the lab has one network: call LabBuilder::second_network")
    }

    /// The first cable, and then the second if there is one.
    pub fn cables(&self) -> impl Iterator<Item = &Cable> {
        std::iter::once(&self.first).chain(&self.second)
    }

    /// Starts a thread on this host. The threads and processes that it starts are there too.
    pub fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> io::Result<JoinHandle<T>> {
        self.namespace.spawn(work)
    }

    /// Runs `work` on this host and waits for it. A panic in `work` goes on in the caller.
    ///
    /// A socket that `work` returns stays on this host, whichever thread uses it later.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> T + Send) -> io::Result<T> {
        self.namespace.run(work)
    }

    /// Starts a program on this host. It dies with the [`Process`], or with the calling process.
    ///
    /// `command` may be started again, here or on another host. To run a short program to its
    /// end, `host.run(|| command.output())` is enough.
    pub fn start(&self, command: &mut Command) -> io::Result<Process> {
        Process::start(&self.namespace, command)
    }

    /// [`Cable::ip_address`] on the first cable.
    pub fn ip_address(&self) -> Ipv4Addr {
        self.first.ip_address()
    }

    /// [`Cable::ipv6_address`] on the first cable.
    pub fn ipv6_address(&self) -> Ipv6Addr {
        self.first.ipv6_address()
    }

    /// [`Cable::set_up`] on the first cable.
    pub fn set_up(&self, up: bool) -> io::Result<()> {
        self.first.set_up(up)
    }

    /// [`Cable::set_plugged`] on the first cable.
    pub fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        self.first.set_plugged(plugged)
    }

    /// [`Cable::set_carrier`] on the first cable.
    pub fn set_carrier(&self, carrier: bool) -> io::Result<()> {
        self.first.set_carrier(carrier)
    }

    /// [`Cable::set_mtu`] on the first cable.
    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        self.first.set_mtu(mtu)
    }

    /// [`Cable::set_burst_limit`] on the first cable.
    pub fn set_burst_limit(&self, limit: Option<BurstLimit>) -> io::Result<()> {
        self.first.set_burst_limit(limit)
    }

    /// [`Cable::delete_interface`] on the first cable.
    pub fn delete_interface(&self) -> io::Result<()> {
        self.first.delete_interface()
    }

    /// [`Cable::create_interface`] on the first cable.
    pub fn create_interface(&self, mtu: u32) -> io::Result<()> {
        self.first.create_interface(mtu)
    }

    /// [`Cable::has_xdp_program`] on the first cable.
    pub fn has_xdp_program(&self) -> io::Result<bool> {
        self.first.has_xdp_program()
    }
}

#[cfg(test)]
mod tests {
    use netlink_packet_route::link::LinkAttribute;

    use crate::{INTERFACE, Lab, lab_or_skip};

    #[test]
    fn an_interface_has_the_queues_asked_for_and_no_xdp_program() {
        for queues in [1, 4] {
            let Some(lab) = lab_or_skip(Lab::builder().queues(queues as usize)) else { return };
            let link = lab.host(1).namespace.netlink().unwrap().get(INTERFACE).unwrap();
            assert!(link.attributes.contains(&LinkAttribute::NumRxQueues(queues)));
            assert!(link.attributes.contains(&LinkAttribute::NumTxQueues(queues)));
            assert!(!lab.host(1).has_xdp_program().unwrap());
        }
    }
}
