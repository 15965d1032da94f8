//! One machine of the LAN: running code on it, and breaking its connection.

#![forbid(unsafe_code)]

use std::io;
use std::net::Ipv4Addr;
use std::process::Command;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkXdp, XdpAttached};

use crate::namespace::Namespace;
use crate::port::Port;
use crate::switch::Switch;
use crate::{BurstLimit, INTERFACE, LabError, Process};

/// The kernel tells the bridge of a carrier in the background, at worst once a second.
const FORWARDING_TIMEOUT: Duration = Duration::from_secs(30);

/// One host of a [`Lab`](crate::Lab): a network namespace with `lo` and [`INTERFACE`].
#[derive(Debug)]
pub struct Host {
    namespace: Namespace,
    port: Mutex<Port>,
    ip_address: Ipv4Addr,
}

impl Host {
    pub(crate) fn create(
        switch: &Switch,
        index: u8,
        mtu: u32,
        queues: u32,
    ) -> Result<Self, LabError> {
        let namespace = Namespace::create()?;
        let mut port = Port::new(switch, index, mtu, queues);
        port.lay(&namespace)
            .map_err(LabError::during("join a host to the bridge with a veth pair"))?;
        let port = Mutex::new(port);
        let host = Self { namespace, port, ip_address: Ipv4Addr::new(10, 77, 0, index + 1) };
        host.configure().map_err(LabError::during("bring up a host's interface"))?;
        Ok(host)
    }

    pub(crate) fn port(&self) -> MutexGuard<'_, Port> {
        self.port.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn configure(&self) -> io::Result<()> {
        let netlink = self.namespace.netlink()?;
        netlink.add_address(INTERFACE, self.ip_address)?;
        netlink.set_up(INTERFACE, true)
    }

    /// The address of [`INTERFACE`]: 10.77.0.1/24 for host 0, 10.77.0.2/24 for host 1, and so on.
    pub fn ip_address(&self) -> Ipv4Addr {
        self.ip_address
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

    /// Takes the host's own interface up or down, which its programs can see.
    ///
    /// Going up, this returns once frames pass again, unless the host is unplugged.
    pub fn set_up(&self, up: bool) -> io::Result<()> {
        self.namespace.netlink()?.set_up(INTERFACE, up)?;
        self.await_forwarding()
    }

    /// Cuts or heals the connection at the switch. The host keeps its carrier and sees no error:
    /// frames just vanish, both ways.
    ///
    /// Healing, this returns once frames pass again, unless the host's interface is down.
    pub fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        self.port().set_plugged(plugged)?;
        self.await_forwarding()
    }

    /// Takes the switch's port down or up, so that the host loses or regains its carrier.
    pub fn set_carrier(&self, carrier: bool) -> io::Result<()> {
        self.port().set_up(carrier)?;
        if carrier { self.await_forwarding() } else { Ok(()) }
    }

    /// Changes the MTU of the host's interface and of its port, from 68 to 65,535 bytes. Larger
    /// frames from other hosts no longer reach it.
    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        let mut port = self.port();
        if port.is_laid() {
            self.namespace.netlink()?.set_mtu(INTERFACE, mtu)?;
        }
        port.set_mtu(mtu)
    }

    /// Has the switch drop the tail of every burst on its way to this host, or with `None` no more.
    pub fn set_burst_limit(&self, limit: Option<BurstLimit>) -> io::Result<()> {
        self.port().set_burst_limit(limit)
    }

    /// Deletes the host's interface, as when a driver is unloaded.
    pub fn delete_interface(&self) -> io::Result<()> {
        self.port().remove()
    }

    /// Makes the deleted interface again and brings it up, with a new index and a new MAC address.
    /// The name, the IP address and the switch's faults are as before.
    pub fn create_interface(&self, mtu: u32) -> io::Result<()> {
        self.set_mtu(mtu)?;
        self.port().lay(&self.namespace)?;
        self.configure()?;
        self.await_forwarding()
    }

    /// Whether an XDP program is attached to [`INTERFACE`], in any mode.
    pub fn has_xdp_program(&self) -> io::Result<bool> {
        let is_attached =
            |xdp: &LinkXdp| matches!(xdp, LinkXdp::Attached(mode) if *mode != XdpAttached::None);
        Ok(self.namespace.netlink()?.get(INTERFACE)?.attributes.iter().any(
            |attribute| matches!(attribute, LinkAttribute::Xdp(xdp) if xdp.iter().any(is_attached)),
        ))
    }

    /// Waits until frames pass, if the interface is up and the port is plugged in.
    pub(crate) fn await_forwarding(&self) -> io::Result<()> {
        if !self.port().is_laid() {
            return Ok(());
        }
        let netlink = self.namespace.netlink()?;
        let deadline = Instant::now() + FORWARDING_TIMEOUT;
        while Instant::now() < deadline {
            let flags = netlink.get(INTERFACE)?.header.flags;
            if !flags.contains(LinkFlags::Up)
                || (flags.contains(LinkFlags::Running) && !self.port().is_blocked()?)
            {
                return Ok(());
            }
            thread::sleep(Duration::from_millis(1));
        }
        Err(io::Error::new(io::ErrorKind::TimedOut, "the switch's port does not forward"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Lab, lab_or_skip};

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
