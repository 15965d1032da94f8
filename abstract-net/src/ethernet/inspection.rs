//! What a link would meet on an interface. Nothing is sent, attached or bound, so a station that
//! runs there is not disturbed.

#![forbid(unsafe_code)]

use super::interface::{Interface, survey};
use super::presence::Mark;
use super::{OpenError, master, netdev, packet, xdp};
use crate::LinkTrouble;

/// An interface, as this process finds it.
#[derive(Debug)]
#[non_exhaustive]
pub struct Inspection {
    /// Its MTU.
    pub mtu: usize,
    /// That it is down, or has no carrier.
    pub trouble: Option<LinkTrouble>,
    /// How it takes raw Ethernet, or why it does not.
    pub ethernet: Result<EthernetFacts, OpenError>,
}

/// What decides between the two Ethernet links.
#[derive(Debug)]
#[non_exhaustive]
pub struct EthernetFacts {
    /// Where an XDP program would run, unless the kernel does not say.
    pub xdp_mode: Option<XdpMode>,
    /// Whether an XDP program that is no station's is attached.
    pub has_other_program: bool,
    /// Whether a station has an Ethernet link on it.
    pub has_station: bool,
}

/// Where the `xdp` link's program would run.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum XdpMode {
    /// In the driver.
    Native,
    /// In the stack, which on a veth is as good.
    Veth,
    /// In the stack, so only if that link is asked for.
    Generic,
}

impl Inspection {
    /// Looks at an interface of the calling thread's network namespace.
    pub fn of(interface: &str) -> Result<Self, OpenError> {
        let found = survey(interface)?;
        let ethernet = Interface::find(interface).map(|interface| EthernetFacts::of(&interface));
        Ok(Self { mtu: found.mtu, trouble: found.state.trouble(interface), ethernet })
    }

    /// Whether this process may open the `packet` link.
    pub fn try_raw() -> Result<(), OpenError> {
        packet::packet_socket().map(drop)
    }

    /// Whether the kernel has AF_XDP, and lets this process load the program of the `xdp` link.
    pub fn try_xdp() -> Result<(), OpenError> {
        xdp::rehearse()
    }
}

impl EthernetFacts {
    fn of(interface: &Interface) -> Self {
        let by_driver = |is_native| if is_native { XdpMode::Native } else { XdpMode::Generic };
        let [on_packet, on_xdp] = [Mark::Packet, Mark::Xdp].map(|it| it.holders(interface) > 0);
        Self {
            xdp_mode: match interface.is_veth() {
                true => Some(XdpMode::Veth),
                false => netdev::redirects_natively(interface.index).map(by_driver),
            },
            has_other_program: master::has_xdp_program(interface.index) && !on_xdp,
            has_station: on_packet || on_xdp,
        }
    }
}
