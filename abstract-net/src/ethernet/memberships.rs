//! The card's multicast filter, which stands in front of AF_XDP as well as of the packet ring.
//!
//! Memberships belong to a packet socket: they outlast the interface going down, and end with the
//! process.

use std::collections::BTreeSet;
use std::io;

use super::interface::Interface;
use super::socket::Socket;
use crate::Address;

/// The kernel walks its list, and the driver rewrites the card's table, at every change. Past this
/// many addresses that is slow, and a card's hash filter lets much through anyway.
const MAX_EXACT: usize = 1024;

#[derive(Default)]
pub(super) struct Memberships {
    exact: BTreeSet<Address>,
    /// How many addresses are not in `exact`, and rely on the card passing all multicast.
    overflow: usize,
}

impl Memberships {
    /// Lets through an address that was not yet added.
    pub(super) fn add(
        &mut self,
        socket: &Socket,
        interface: &Interface,
        group: Address,
    ) -> io::Result<()> {
        let add = |group| change(socket, interface, libc::PACKET_ADD_MEMBERSHIP, group);
        if group == Address::ANY_CLUSTER {
            // The kernel counts these, so it does not touch the one for the overflow.
            return add(None);
        }
        let why = match (self.exact.len() < MAX_EXACT).then(|| add(Some(group))) {
            Some(Ok(())) => {
                self.exact.insert(group);
                return Ok(());
            }
            Some(Err(error)) => format!("the kernel refused a multicast address ({error})"),
            None => format!("more than {MAX_EXACT} multicast addresses"),
        };
        if self.overflow == 0 {
            add(None)?;
            tracing::info!("{interface}: {why}; taking all multicast and filtering in software");
        }
        self.overflow += 1;
        Ok(())
    }

    /// Undoes a successful `add`.
    pub(super) fn remove(&mut self, socket: &Socket, interface: &Interface, group: Address) {
        if group == Address::ANY_CLUSTER {
            _ = change(socket, interface, libc::PACKET_DROP_MEMBERSHIP, None);
            return;
        }
        let exact = self.exact.remove(&group).then_some(group);
        self.overflow -= usize::from(exact.is_none());
        if exact.is_some() || self.overflow == 0 {
            // A membership that stays behind costs only filtering.
            let _ = change(socket, interface, libc::PACKET_DROP_MEMBERSHIP, exact);
        }
    }
}

/// Adds or drops one address or, with `None`, all multicast.
pub(super) fn change(
    socket: &Socket,
    interface: &Interface,
    option: i32,
    group: Option<Address>,
) -> io::Result<()> {
    let Address([a, b, c, d, e, f]) = group.unwrap_or_default();
    let request = libc::packet_mreq {
        mr_ifindex: interface.index,
        mr_type: group.map_or(libc::PACKET_MR_ALLMULTI, |_| libc::PACKET_MR_MULTICAST) as u16,
        mr_alen: group.map_or(0, |_| 6),
        mr_address: [a, b, c, d, e, f, 0, 0],
    };
    socket.set(libc::SOL_PACKET, option, &request)
}
