//! The bridge that joins the hosts.

#![forbid(unsafe_code)]

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use netlink_packet_route::link::{InfoBridge, InfoData, InfoKind};

use crate::LabError;
use crate::namespace::Namespace;
use crate::netlink::{Netlink, kind, link};

pub(crate) const BRIDGE: &str = "switch";

/// Its socket is what keeps the switch's namespace alive.
#[derive(Clone, Debug)]
pub(crate) struct Switch(Arc<Mutex<Netlink>>);

impl Switch {
    pub(crate) fn create() -> Result<Self, LabError> {
        Self::create_in(&Namespace::create()?).map_err(LabError::during("make a bridge"))
    }

    fn create_in(namespace: &Namespace) -> io::Result<Self> {
        // A snooping bridge sends reports of its own, and holds back multicast that nobody has
        // asked for by IGMP.
        let options = vec![InfoBridge::MulticastSnooping(false), InfoBridge::ForwardDelay(0)];
        let netlink = namespace.netlink()?;
        netlink.create(link(BRIDGE, [kind(InfoKind::Bridge, InfoData::Bridge(options))]))?;
        netlink.set_up(BRIDGE, true)?;
        Ok(Self(Arc::new(Mutex::new(netlink))))
    }

    pub(crate) fn netlink(&self) -> MutexGuard<'_, Netlink> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
