//! One connection of a host to a switch: its addresses, and breaking it.

#![forbid(unsafe_code)]

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};
use std::{io, thread};

use netlink_packet_route::link::{LinkAttribute, LinkFlags, LinkMessage, LinkXdp, XdpAttached};

use crate::namespace::Namespace;
use crate::network::Network;
use crate::port::Port;
use crate::{BurstLimit, LabError, Statistics, ipv6};

/// The kernel tells the bridge of a carrier in the background, at worst once a second.
const FORWARDING_TIMEOUT: Duration = Duration::from_secs(30);

/// One interface of a [`Host`](crate::Host), together with its port of the switch.
#[derive(Debug)]
pub struct Cable {
    namespace: Namespace,
    network: Network,
    host: u8,
    port: Mutex<Port>,
    /// What the interface is to have, since the kernel's go when it is deleted.
    addresses: Mutex<Vec<IpAddr>>,
}

impl Cable {
    pub(crate) fn lay(
        namespace: &Namespace,
        mut port: Port,
        has_ipv6: bool,
    ) -> Result<Self, LabError> {
        port.lay(namespace)
            .map_err(LabError::during("join a host to the bridge with a veth pair"))?;
        let (network, host) = (port.network, port.number);
        let mut addresses = vec![network.ipv4_address(host).into()];
        addresses.extend(has_ipv6.then(|| IpAddr::from(network.ipv6_address(host))));
        let (port, addresses) = (Mutex::new(port), Mutex::new(addresses));
        let cable = Self { namespace: namespace.clone(), network, host, port, addresses };
        cable.configure().map_err(LabError::during("bring up a host's interface"))?;
        Ok(cable)
    }

    /// The interface's name: [`INTERFACE`](crate::INTERFACE) or
    /// [`SECOND_INTERFACE`](crate::SECOND_INTERFACE).
    pub fn interface(&self) -> &'static str {
        self.network.interface
    }

    /// The interface's index on its host, by which IPv6 names a scope or joins a group.
    pub fn interface_index(&self) -> io::Result<u32> {
        Ok(self.describe()?.header.index)
    }

    /// The IPv4 address that the interface starts with: 10.77.0.1/24 for host 0, 10.77.0.2/24 for
    /// host 1, and so on. The second network is 10.78.0.0/24.
    pub fn ip_address(&self) -> Ipv4Addr {
        self.network.ipv4_address(self.host)
    }

    /// The IPv6 address that [`LabBuilder::ipv6`](crate::LabBuilder::ipv6) gives the interface:
    /// fd77::1/64 for host 0, fd77::2/64 for host 1, and so on. The second network is fd78::/64.
    pub fn ipv6_address(&self) -> Ipv6Addr {
        self.network.ipv6_address(self.host)
    }

    /// Gives the interface one more address, in a /24 or a /64 network, and returns once it can be
    /// used. The first IPv6 address turns IPv6 on, which also brings a link-local address.
    pub fn add_address(&self, address: impl Into<IpAddr>) -> io::Result<()> {
        let address = address.into();
        self.assign(address)?;
        self.addresses().push(address);
        self.await_forwarding()
    }

    /// Takes one address from the interface, and leaves the others.
    pub fn remove_address(&self, address: impl Into<IpAddr>) -> io::Result<()> {
        let address = address.into();
        // Or the first IPv4 address of a network would take the later ones with it.
        self.namespace.apply(&[("ipv4/conf/all/promote_secondaries", "1")])?;
        self.namespace.netlink()?.remove_address(self.interface(), address)?;
        self.addresses().retain(|&kept| kept != address);
        Ok(())
    }

    /// How many frames and bytes the interface has sent and received.
    pub fn statistics(&self) -> io::Result<Statistics> {
        Statistics::of(&self.describe()?)
    }

    /// Takes the host's own interface up or down, which its programs can see.
    ///
    /// Going up, this returns once frames pass again, unless the cable is unplugged.
    pub fn set_up(&self, up: bool) -> io::Result<()> {
        self.namespace.netlink()?.set_up(self.interface(), up)?;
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
        self.await_forwarding()
    }

    /// Changes the MTU of the interface and of its port, from 68 to 65,535 bytes. Larger frames
    /// from other hosts no longer reach it. While it is below 1,280 the interface has no IPv6.
    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        let mut port = self.port();
        let regains_ipv6 = port.is_laid() && port.mtu() < ipv6::MIN_MTU && mtu >= ipv6::MIN_MTU;
        if port.is_laid() {
            self.namespace.netlink()?.set_mtu(self.interface(), mtu)?;
        }
        port.set_mtu(mtu)?;
        drop(port);
        if regains_ipv6 {
            self.addresses()
                .iter()
                .filter(|it| it.is_ipv6())
                .try_for_each(|&it| self.assign(it))?;
            self.await_forwarding()?;
        }
        Ok(())
    }

    /// Has the switch drop the tail of every burst on its way here, or with `None` no more.
    pub fn set_burst_limit(&self, limit: Option<BurstLimit>) -> io::Result<()> {
        self.port().set_burst_limit(limit)
    }

    /// Deletes the interface, as when a driver is unloaded.
    pub fn delete_interface(&self) -> io::Result<()> {
        self.port().remove()
    }

    /// Makes the deleted interface again and brings it up, with a new index and a new MAC address.
    /// The name, the IP addresses and the switch's faults are as before.
    pub fn create_interface(&self, mtu: u32) -> io::Result<()> {
        self.set_mtu(mtu)?;
        self.port().lay(&self.namespace)?;
        self.configure()?;
        self.await_forwarding()
    }

    /// Whether an XDP program is attached to the interface, in any mode.
    pub fn has_xdp_program(&self) -> io::Result<bool> {
        let is_attached =
            |xdp: &LinkXdp| matches!(xdp, LinkXdp::Attached(mode) if *mode != XdpAttached::None);
        Ok(self.describe()?.attributes.iter().any(
            |attribute| matches!(attribute, LinkAttribute::Xdp(xdp) if xdp.iter().any(is_attached)),
        ))
    }

    pub(crate) fn port(&self) -> MutexGuard<'_, Port> {
        self.port.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits until frames pass, if both ends are up and the port is plugged in.
    pub(crate) fn await_forwarding(&self) -> io::Result<()> {
        if !self.port().gives_carrier() {
            return Ok(());
        }
        let netlink = self.namespace.netlink()?;
        let deadline = Instant::now() + FORWARDING_TIMEOUT;
        while Instant::now() < deadline {
            let flags = netlink.get(self.interface())?.header.flags;
            if !flags.contains(LinkFlags::Up)
                || (flags.contains(LinkFlags::Running)
                    && !self.port().is_blocked()?
                    && self.are_addresses_ready()?)
            {
                return Ok(());
            }
            thread::sleep(Duration::from_millis(1));
        }
        Err(io::Error::new(io::ErrorKind::TimedOut, "the switch's port does not forward"))
    }

    fn describe(&self) -> io::Result<LinkMessage> {
        self.namespace.netlink()?.get(self.interface())
    }

    fn addresses(&self) -> MutexGuard<'_, Vec<IpAddr>> {
        self.addresses.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn configure(&self) -> io::Result<()> {
        let fits_ipv6 = self.port().mtu() >= ipv6::MIN_MTU;
        for &address in self.addresses().iter().filter(|it| it.is_ipv4() || fits_ipv6) {
            self.assign(address)?;
        }
        self.namespace.netlink()?.set_up(self.interface(), true)
    }

    fn assign(&self, address: IpAddr) -> io::Result<()> {
        if address.is_ipv6() {
            self.namespace.run(|| ipv6::enable(self.interface()))??;
        }
        self.namespace.netlink()?.add_address(self.interface(), address)
    }

    fn are_addresses_ready(&self) -> io::Result<bool> {
        let has_ipv6 = self.addresses().iter().any(IpAddr::is_ipv6);
        Ok(!has_ipv6 || self.namespace.run(|| ipv6::is_ready(self.interface()))??)
    }
}
