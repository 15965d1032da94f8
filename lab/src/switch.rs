//! The bridge that joins the hosts, and its ports.

#![forbid(unsafe_code)]

use std::io;

use netlink_packet_route::link::{BridgePortState, InfoBridgePort, InfoPortData};
use netlink_packet_route::link::{InfoBridge, InfoData, InfoKind, InfoVeth};
use netlink_packet_route::link::{LinkAttribute, LinkInfo};

use crate::namespace::Namespace;
use crate::netlink::link;
use crate::{INTERFACE, LabError};

const BRIDGE: &str = "switch";

pub(crate) struct Switch {
    namespace: Namespace,
}

/// The switch's end of one host's cable.
#[derive(Debug)]
pub(crate) struct Port {
    switch: Namespace,
    name: String,
    queues: u32,
}

impl Switch {
    pub(crate) fn create() -> Result<Self, LabError> {
        let switch = Self { namespace: Namespace::create()? };
        switch.create_bridge().map_err(LabError::during("make a bridge"))?;
        Ok(switch)
    }

    fn create_bridge(&self) -> io::Result<()> {
        // A snooping bridge sends reports of its own, and holds back multicast that nobody has
        // asked for by IGMP.
        let options = vec![InfoBridge::MulticastSnooping(false), InfoBridge::ForwardDelay(0)];
        let netlink = self.namespace.netlink()?;
        netlink.create(link(BRIDGE, [kind(InfoKind::Bridge, InfoData::Bridge(options))]))?;
        netlink.set_up(BRIDGE, true)
    }

    /// A port that has no cable yet.
    pub(crate) fn port(&self, number: u8, queues: u32) -> Port {
        Port { switch: self.namespace.clone(), name: format!("port{number}"), queues }
    }
}

impl Port {
    /// Lays a veth pair from here to `host`. The port is plugged in; the host's end is down.
    pub(crate) fn lay_cable(&self, host: &Namespace, mtu: u32) -> io::Result<()> {
        let end = |name, attribute| {
            use LinkAttribute::{Mtu, NumRxQueues, NumTxQueues};
            link(name, [Mtu(mtu), NumRxQueues(self.queues), NumTxQueues(self.queues), attribute])
        };
        let host_end = end(INTERFACE, LinkAttribute::NetNsFd(host.descriptor()));
        let veth = kind(InfoKind::Veth, InfoData::Veth(InfoVeth::Peer(host_end)));
        self.switch.netlink()?.create(end(&self.name, veth))?;
        self.set_up(true)?;
        self.set_plugged(true)
    }

    pub(crate) fn set_up(&self, up: bool) -> io::Result<()> {
        self.switch.netlink()?.set_up(&self.name, up)
    }

    /// Puts the port in the bridge or takes it out. It stays up, so the host keeps its carrier.
    pub(crate) fn set_plugged(&self, plugged: bool) -> io::Result<()> {
        let netlink = self.switch.netlink()?;
        let bridge_index = if plugged { netlink.get(BRIDGE)?.header.index } else { 0 };
        netlink.change(link(&self.name, [LinkAttribute::Controller(bridge_index)]))
    }

    /// Whether the port is in the bridge but does not forward yet.
    pub(crate) fn is_blocked(&self) -> io::Result<bool> {
        let forwarding = InfoBridgePort::State(BridgePortState::Forwarding);
        let is_blocked = |info: &LinkInfo| match info {
            LinkInfo::PortData(InfoPortData::BridgePort(port)) => !port.contains(&forwarding),
            _ => false,
        };
        Ok(self.switch.netlink()?.get(&self.name)?.attributes.iter().any(|attribute| {
            matches!(attribute, LinkAttribute::LinkInfo(infos) if infos.iter().any(is_blocked))
        }))
    }
}

fn kind(kind: InfoKind, data: InfoData) -> LinkAttribute {
    LinkAttribute::LinkInfo(vec![LinkInfo::Kind(kind), LinkInfo::Data(data)])
}
