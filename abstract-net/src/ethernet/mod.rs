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

pub use choice::{LinkChoice, UnknownLink};
pub use error::OpenError;
pub use frame::ETHER_TYPE;

use self::interface::Interface;
use self::link::EthernetLink;
use self::packet::PacketPort;
use self::port::Port;
use crate::Link;

/// Opens a link on an Ethernet interface of the calling thread's network namespace, and logs which
/// and why.
///
/// An interface that is down is no error: the link drops what it is given until the interface is up.
pub fn open(interface: &str, choice: LinkChoice) -> Result<Box<dyn Link>, OpenError> {
    let interface = Interface::find(interface)?;
    let port: Box<dyn Port> = match choice {
        LinkChoice::Xdp => {
            let cause = std::io::ErrorKind::Unsupported.into();
            return Err(OpenError::System { action: "open AF_XDP", cause });
        }
        LinkChoice::Auto | LinkChoice::Packet => Box::new(PacketPort::open(&interface)?),
    };
    tracing::info!("{interface}: using {port}");
    Ok(Box::new(EthernetLink::new(interface, port)?))
}
