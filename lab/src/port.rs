//! The switch's side of a cable: a veth pair from a port to the host's interface.

#![forbid(unsafe_code)]

use std::io;

use netlink_packet_route::link::{BridgePortState, InfoBridgePort, InfoPortData};
use netlink_packet_route::link::{InfoData, InfoKind, InfoVeth, LinkAttribute, LinkInfo};

use crate::BurstLimit;
use crate::filter::{self, Instruction};
use crate::namespace::Namespace;
use crate::netlink::{kind, link};
use crate::network::Network;
use crate::switch::{BRIDGE, Switch};

/// It remembers its settings, since the kernel's go when the host's interface is deleted.
#[derive(Debug)]
pub(crate) struct Port {
    switch: Switch,
    pub(crate) network: Network,
    /// The index of its host.
    pub(crate) number: u8,
    name: String,
    queues: u32,
    mtu: u32,
    plugged: bool,
    filter: Vec<Instruction>,
    burst_limit: Option<BurstLimit>,
    /// How often the cable was laid, which gives each new interface a new MAC address.
    generation: u16,
    is_laid: bool,
    is_up: bool,
}

impl Port {
    pub(crate) fn new(
        switch: &Switch,
        network: Network,
        number: u8,
        mtu: u32,
        queues: u32,
    ) -> Self {
        Self {
            switch: switch.clone(),
            network,
            number,
            name: format!("{}{number}", network.port_prefix),
            queues,
            mtu,
            plugged: true,
            filter: Vec::new(),
            burst_limit: None,
            generation: 0,
            is_laid: false,
            is_up: false,
        }
    }

    pub(crate) fn is_laid(&self) -> bool {
        self.is_laid
    }

    pub(crate) fn gives_carrier(&self) -> bool {
        self.is_laid && self.is_up
    }

    pub(crate) fn mtu(&self) -> u32 {
        self.mtu
    }

    /// Makes the veth pair. The host's end is down.
    pub(crate) fn lay(&mut self, host: &Namespace) -> io::Result<()> {
        let end = |name, attribute| {
            use LinkAttribute::{Mtu, NumRxQueues, NumTxQueues};
            let queues = self.queues;
            link(name, [Mtu(self.mtu), NumRxQueues(queues), NumTxQueues(queues), attribute])
        };
        let mut host_end = end(self.network.interface, LinkAttribute::NetNsFd(host.descriptor()));
        let mac_address = self.network.mac_address(self.number, self.generation);
        host_end.attributes.push(LinkAttribute::Address(mac_address.into()));
        let veth = kind(InfoKind::Veth, InfoData::Veth(InfoVeth::Peer(host_end)));
        let netlink = self.switch.netlink();
        netlink.create(end(&self.name, veth))?;
        if !self.filter.is_empty() {
            netlink.set_filter(&self.name, &self.filter)?;
        }
        drop(netlink);
        self.set_up(true)?;
        (self.generation, self.is_laid) = (self.generation.wrapping_add(1), true);
        self.set_burst_limit(self.burst_limit)?;
        self.set_plugged(self.plugged)
    }

    /// Deletes both ends.
    pub(crate) fn remove(&mut self) -> io::Result<()> {
        self.switch.netlink().delete(&self.name)?;
        self.is_laid = false;
        Ok(())
    }

    pub(crate) fn set_up(&mut self, up: bool) -> io::Result<()> {
        self.switch.netlink().set_up(&self.name, up)?;
        self.is_up = up;
        Ok(())
    }

    /// Puts the port in the bridge or takes it out. It stays up, so the host keeps its carrier.
    pub(crate) fn set_plugged(&mut self, plugged: bool) -> io::Result<()> {
        if self.is_laid {
            let netlink = self.switch.netlink();
            let bridge_index = if plugged { netlink.get(BRIDGE)?.header.index } else { 0 };
            netlink.change(link(&self.name, [LinkAttribute::Controller(bridge_index)]))?;
        }
        self.plugged = plugged;
        Ok(())
    }

    pub(crate) fn set_mtu(&mut self, mtu: u32) -> io::Result<()> {
        if self.is_laid {
            self.switch.netlink().set_mtu(&self.name, mtu)?;
        }
        self.mtu = mtu;
        self.set_burst_limit(self.burst_limit)
    }

    pub(crate) fn set_filter(&mut self, program: Vec<Instruction>) -> io::Result<()> {
        if self.is_laid && program != self.filter {
            let installed = if program.is_empty() { &filter::pass_all() } else { &program };
            self.switch.netlink().set_filter(&self.name, installed)?;
        }
        self.filter = program;
        Ok(())
    }

    pub(crate) fn set_burst_limit(&mut self, limit: Option<BurstLimit>) -> io::Result<()> {
        match limit {
            _ if !self.is_laid => {}
            Some(limit) => self.switch.netlink().limit_bursts(&self.name, limit, self.mtu)?,
            None if self.burst_limit.is_none() => {}
            None => self.switch.netlink().lift_burst_limit(&self.name)?,
        }
        self.burst_limit = limit;
        Ok(())
    }

    /// Whether the port is in the bridge but does not forward yet.
    pub(crate) fn is_blocked(&self) -> io::Result<bool> {
        let forwarding = InfoBridgePort::State(BridgePortState::Forwarding);
        let is_blocked = |info: &LinkInfo| match info {
            LinkInfo::PortData(InfoPortData::BridgePort(port)) => !port.contains(&forwarding),
            _ => false,
        };
        Ok(self.switch.netlink().get(&self.name)?.attributes.iter().any(|attribute| {
            matches!(attribute, LinkAttribute::LinkInfo(infos) if infos.iter().any(is_blocked))
        }))
    }
}
