//! The LAN as a whole, and its settings.

#![forbid(unsafe_code)]

use std::io;
use std::ops::RangeInclusive;
use std::time::Duration;

use crate::network::Network;
use crate::port::Port;
use crate::switch::Switch;
use crate::{Cable, Fault, Host, LabError, SecondNetwork, Wan, filter, ipv6};

/// Hosts on their switches, cut off from every other network. Dropping it takes the LAN apart.
#[derive(Debug)]
pub struct Lab {
    hosts: Vec<Host>,
    wan: Option<Wan>,
}

impl Lab {
    /// Builds a LAN of `hosts` hosts with the default settings.
    pub fn new(hosts: usize) -> Result<Self, LabError> {
        Self::builder().hosts(hosts).build()
    }

    /// Starts from two hosts, an MTU of 1,500, one queue, one network and no IPv6.
    pub fn builder() -> LabBuilder {
        LabBuilder {
            hosts: 2,
            mtu: 1500,
            queues: 1,
            second_network: None,
            has_ipv6: false,
            sites: None,
        }
    }

    /// Every host, in order.
    pub fn hosts(&self) -> &[Host] {
        &self.hosts
    }

    /// The host at `index`, counting from 0.
    ///
    /// # Panics
    ///
    /// If the lab has no such host.
    #[track_caller]
    pub fn host(&self, index: usize) -> &Host {
        &self.hosts[index]
    }

    /// The network between the sites.
    ///
    /// # Panics
    ///
    /// If the lab has no [sites](LabBuilder::sites).
    #[track_caller]
    pub fn wan(&self) -> &Wan {
        self.wan.as_ref().expect("the lab has one site: call LabBuilder::sites")
    }

    /// Replaces the faults on the way to the hosts' first interfaces, port by port. With none, the
    /// network heals. At least 28 fit.
    ///
    /// The switch knows a sender by the MAC address that the lab gave it, so leave that alone. The
    /// kernel needs the modules `sch_ingress` and `cls_bpf`.
    pub fn set_faults(&self, faults: &[Fault]) -> io::Result<()> {
        self.set_faults_on(Host::first, faults)
    }

    /// Like [`set_faults`](Self::set_faults), for the frames on the way to the second interfaces.
    ///
    /// # Panics
    ///
    /// If the lab has no second network.
    pub fn set_second_faults(&self, faults: &[Fault]) -> io::Result<()> {
        self.set_faults_on(Host::second, faults)
    }

    fn set_faults_on(&self, cable_of: fn(&Host) -> &Cable, faults: &[Fault]) -> io::Result<()> {
        let hosts = self.hosts.len();
        let invalid = |why| io::Error::new(io::ErrorKind::InvalidInput, why);
        faults.iter().try_for_each(|fault| fault.check(hosts)).map_err(invalid)?;
        let programs: Vec<_> = (0..hosts).map(|to| filter::compile(faults, to, hosts)).collect();
        if programs.iter().any(|program| program.len() > filter::MOST_INSTRUCTIONS) {
            return Err(invalid(format!("{} faults are too many for one port", faults.len())));
        }
        (self.hosts.iter().zip(programs))
            .try_for_each(|(host, program)| cable_of(host).port().set_filter(program))
    }
}

/// The settings of a [`Lab`].
#[derive(Debug, Clone)]
#[must_use]
pub struct LabBuilder {
    hosts: usize,
    mtu: usize,
    queues: usize,
    second_network: Option<SecondNetwork>,
    has_ipv6: bool,
    sites: Option<(usize, Duration)>,
}

impl LabBuilder {
    /// The number of hosts, from 1 to 128.
    pub fn hosts(self, hosts: usize) -> Self {
        Self { hosts, ..self }
    }

    /// The MTU of every interface and port, from 68 to 65,535 bytes.
    pub fn mtu(self, mtu: usize) -> Self {
        Self { mtu, ..self }
    }

    /// The number of receive queues, and of transmit queues, of each interface, from 1 to 64.
    pub fn queues(self, queues: usize) -> Self {
        Self { queues, ..self }
    }

    /// Gives every host a [second cable](Host::second). A host then answers ARP only on the
    /// interface that has the address, so that each network's packets keep to its cables.
    pub fn second_network(self, network: SecondNetwork) -> Self {
        Self { second_network: Some(network), ..self }
    }

    /// Gives every interface its [IPv6 address](Cable::ipv6_address) as well. The MTU must be at
    /// least 1,280. Such hosts send a few multicast listener reports of their own.
    pub fn ipv6(self) -> Self {
        Self { has_ipv6: true, ..self }
    }

    /// Deals the hosts out to so many sites: host `i` is at site `i % sites`. Each site has a switch
    /// of its own for the first cables, and a [`Wan`] joins them with this delay each way.
    pub fn sites(self, sites: usize, delay: Duration) -> Self {
        Self { sites: Some((sites, delay)), ..self }
    }

    /// Builds the LAN, and returns once every port forwards.
    ///
    /// This needs root, or an earlier call of [`gain_privileges`](crate::gain_privileges).
    pub fn build(&self) -> Result<Lab, LabError> {
        let hosts: u8 = within("number of hosts", self.hosts, 1..=128)?;
        let least_mtu = if self.has_ipv6 { ipv6::MIN_MTU as usize } else { 68 };
        let mtu = within("MTU", self.mtu, least_mtu..=65_535)?;
        let queues = within("number of queues", self.queues, 1..=64)?;
        let sites = self.sites.map_or(1, |(sites, _)| sites);
        let sites: usize = within("number of sites", sites, 1..=self.hosts)?;

        let switches = (0..sites).map(|_| Switch::create()).collect::<Result<Vec<_>, _>>()?;
        let second_switch = (self.second_network == Some(SecondNetwork::OwnSwitch))
            .then(Switch::create)
            .transpose()?;
        let create_host = |index| {
            let port = |switch, network| Port::new(switch, network, index, mtu, queues);
            let switch = &switches[usize::from(index) % sites];
            let second = (self.second_network)
                .map(|_| port(second_switch.as_ref().unwrap_or(switch), Network::SECOND));
            Host::create(port(switch, Network::FIRST), second, self.has_ipv6)
        };
        let hosts = (0..hosts).map(create_host).collect::<Result<Vec<_>, _>>()?;
        let wan = self.sites.map(|(_, delay)| Wan::join(&switches, mtu, delay)).transpose()?;
        for cable in hosts.iter().flat_map(Host::cables) {
            cable.await_forwarding().map_err(LabError::during("start the switch"))?;
        }
        Ok(Lab { hosts, wan })
    }
}

fn within<T: TryFrom<usize>>(
    setting: &'static str,
    value: usize,
    allowed: RangeInclusive<usize>,
) -> Result<T, LabError> {
    match T::try_from(value) {
        Ok(narrowed) if allowed.contains(&value) => Ok(narrowed),
        _ => Err(LabError::OutOfRange { setting, value, allowed }),
    }
}
