//! The LAN as a whole, and its settings.

#![forbid(unsafe_code)]

use std::io;
use std::ops::RangeInclusive;

use crate::switch::Switch;
use crate::{Fault, Host, LabError, filter};

/// Hosts on one switch, cut off from every other network. Dropping it takes the LAN apart.
#[derive(Debug)]
pub struct Lab {
    hosts: Vec<Host>,
}

impl Lab {
    /// Builds a LAN of `hosts` hosts with the default settings.
    pub fn new(hosts: usize) -> Result<Self, LabError> {
        Self::builder().hosts(hosts).build()
    }

    /// Starts from two hosts, an MTU of 1,500 and one queue.
    pub fn builder() -> LabBuilder {
        LabBuilder { hosts: 2, mtu: 1500, queues: 1 }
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

    /// Replaces the switch's faults, port by port. With none, it heals. At least 30 fit.
    ///
    /// The switch knows a sender by the MAC address that the lab gave it, so leave that alone. The
    /// kernel needs the modules `sch_ingress` and `cls_bpf`.
    pub fn set_faults(&self, faults: &[Fault]) -> io::Result<()> {
        let hosts = self.hosts.len();
        let invalid = |why| io::Error::new(io::ErrorKind::InvalidInput, why);
        faults.iter().try_for_each(|fault| fault.check(hosts)).map_err(invalid)?;
        let programs: Vec<_> = (0..hosts).map(|to| filter::compile(faults, to, hosts)).collect();
        if programs.iter().any(|program| program.len() > filter::MOST_INSTRUCTIONS) {
            return Err(invalid(format!("{} faults are too many for one port", faults.len())));
        }
        (self.hosts.iter().zip(programs))
            .try_for_each(|(host, program)| host.port().set_filter(program))
    }
}

/// The settings of a [`Lab`].
#[derive(Debug, Clone)]
#[must_use]
pub struct LabBuilder {
    hosts: usize,
    mtu: usize,
    queues: usize,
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

    /// Builds the LAN, and returns once every port forwards.
    ///
    /// This needs root, or an earlier call of [`gain_privileges`](crate::gain_privileges).
    pub fn build(&self) -> Result<Lab, LabError> {
        let hosts: u8 = within("number of hosts", self.hosts, 1..=128)?;
        let mtu = within("MTU", self.mtu, 68..=65_535)?;
        let queues = within("number of queues", self.queues, 1..=64)?;

        let switch = Switch::create()?;
        let hosts = (0..hosts)
            .map(|index| Host::create(&switch, index, mtu, queues))
            .collect::<Result<Vec<_>, _>>()?;
        for host in &hosts {
            host.await_forwarding().map_err(LabError::during("start the switch"))?;
        }
        Ok(Lab { hosts })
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
