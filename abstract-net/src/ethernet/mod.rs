//! The two links on an Ethernet interface.
//!
//! They differ only in their [`Port`], the sockets that move whole Ethernet frames. The rest is
//! [`EthernetLink`]: headers, address filters, counters, and the interface going down and up.

mod choice;
mod error;
mod frame;
mod interface;
mod link;
mod mapping;
mod memberships;
mod packet;
mod port;
mod socket;
mod xdp;

pub use choice::{LinkChoice, UnknownLink};
pub use error::OpenError;
pub use frame::ETHER_TYPE;

use self::interface::Interface;
use self::link::EthernetLink;
use self::packet::PacketPort;
use self::port::Port;
use self::xdp::XdpPort;
use crate::Link;

/// Opens a link on an Ethernet interface of the calling thread's network namespace, and logs which
/// and why.
///
/// An interface that is down is no error: the link drops what it is given until the interface is up.
pub fn open(interface: &str, choice: LinkChoice) -> Result<Box<dyn Link>, OpenError> {
    let interface = Interface::find(interface)?;
    let (port, why): (Box<dyn Port>, String) = match choice {
        LinkChoice::Xdp => (Box::new(XdpPort::open(&interface)?), "as asked".into()),
        LinkChoice::Packet => (Box::new(PacketPort::open(&interface)?), "as asked".into()),
        LinkChoice::Auto => match XdpPort::open(&interface) {
            Ok(port) => (Box::new(port), "the first choice of auto".into()),
            Err(refusal) => (Box::new(PacketPort::open(&interface)?), format!("since {refusal}")),
        },
    };
    tracing::info!("{interface}: using {port}, {why}");
    Ok(Box::new(EthernetLink::new(interface, port)?))
}
