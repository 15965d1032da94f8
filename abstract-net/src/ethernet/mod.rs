//! The two links on an Ethernet interface.
//!
//! They differ only in their [`Port`], the sockets that move whole Ethernet frames. The rest is
//! [`EthernetLink`]: headers, address filters, counters, and following the interface.

mod frame;
mod inspection;
mod interface;
mod keeper;
mod link;
mod mapping;
mod master;
mod memberships;
mod neighbours;
mod netdev;
mod packet;
mod port;
mod presence;
mod socket;
mod xdp;

use std::time::Duration;
use std::{io, thread};

pub use frame::ETHER_TYPE;
pub use inspection::{EthernetFacts, Inspection, XdpMode};

use self::interface::Interface;
pub(crate) use self::interface::{State, survey};
use self::link::EthernetLink;
use self::packet::PacketPort;
use self::port::Port;
pub(crate) use self::socket::checked;
use self::xdp::XdpPort;
use crate::{Link, LinkChoice, OpenError};

/// A process that has just ended leaves its interface and its locked memory taken for a moment.
const BUSY_RETRIES: usize = 100;
const BUSY_PAUSE: Duration = Duration::from_millis(20);

/// Opens a link on an Ethernet interface of the calling thread's network namespace, and logs which
/// and why. It is raw Ethernet or nothing: [`Network`](crate::Network) also has UDP and keys.
///
/// An interface that is down is no error: the link drops what it is given until the interface is up.
/// The link follows the interface of this name through every later change, with the help of a
/// thread that sleeps in between.
pub fn open(interface: &str, choice: LinkChoice) -> Result<Box<dyn Link>, OpenError> {
    let opening = Opening::on(Interface::find(interface)?, choice)?;
    tracing::info!("{}: using {}, {}", opening.interface, opening.port, opening.why);
    Ok(Box::new(EthernetLink::new(opening, choice)?))
}

/// A new port, the interface as it was then, and why the port is of its kind.
struct Opening {
    interface: Interface,
    port: Box<dyn Port>,
    why: String,
}

impl Opening {
    fn on(interface: Interface, choice: LinkChoice) -> Result<Self, OpenError> {
        let (port, why): (Box<dyn Port>, String) = match choice {
            LinkChoice::Xdp => (Box::new(XdpPort::open(&interface, choice)?), "as asked".into()),
            LinkChoice::Packet => (Box::new(PacketPort::open(&interface)?), "as asked".into()),
            LinkChoice::Udp => return Err(OpenError::Settings("udp is no raw Ethernet link")),
            LinkChoice::Auto => match XdpPort::open(&interface, choice) {
                Ok(port) => (Box::new(port), "the first choice of auto".into()),
                Err(refusal) => {
                    (Box::new(PacketPort::open(&interface)?), format!("since {refusal}"))
                }
            },
        };
        Ok(Self { interface, port, why })
    }
}

/// Repeats a step for as long as it may be failing only because of a process that is ending.
fn patiently<T>(mut step: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    for _ in 0..BUSY_RETRIES {
        match step() {
            Err(error) if matches!(error.raw_os_error(), Some(libc::EBUSY | libc::ENOBUFS)) => {
                thread::sleep(BUSY_PAUSE);
            }
            outcome => return outcome,
        }
    }
    step()
}
