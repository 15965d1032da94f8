//! A link's two sockets. One is its own, and sends everything. The other hears the cluster's
//! multicast group, on a port that all stations of a host share.

#![forbid(unsafe_code)]

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::num::NonZeroU32;

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};

use super::Listen;
use super::endpoint::{DEFAULT_PORT, MULTICAST_PORT};
use super::sys::set_option;
use crate::{ClusterId, OpenError};

/// Further stations on a host take the next ports, so that a restarted one is where it was.
const PORTS_TO_TRY: u16 = 20;
/// About what the Ethernet links hold. The kernel doubles it, and counts its own overhead in.
pub(super) const BUFFER_BYTES: usize = 2 << 20;

pub(super) struct Sockets {
    pub(super) own: Socket,
    pub(super) group: Option<Socket>,
    pub(super) port: u16,
    /// The index of the interface that they are bound to.
    pub(super) interface: Option<u32>,
    /// Whether the kernel splits a batch into datagrams.
    pub(super) can_segment: bool,
    pub(super) has_ipv4: bool,
    has_ipv6: bool,
    cluster: ClusterId,
}

impl Sockets {
    /// `ports` are tried in turn, unless `listen` names one. 0 is any.
    pub(super) fn open(
        listen: Listen,
        ports: impl Iterator<Item = u16>,
        interface: Option<u32>,
        cluster: ClusterId,
    ) -> Result<Self, OpenError> {
        let failed = OpenError::system("set up a UDP socket");
        let has_ipv4 = listen.ip.is_none_or(|ip| ip.is_ipv4());
        let has_ipv6 = listen.ip.map_or_else(
            || Socket::new(Domain::IPV6, Type::DGRAM, None).is_ok(),
            |ip| ip.is_ipv6(),
        );
        let any =
            if has_ipv6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
        let own = new_socket(any, has_ipv4, interface).map_err(&failed)?;
        let ports = listen.port.map_or_else(|| ports.collect(), |port| vec![port]);
        let port = bind(&own, listen.ip.unwrap_or(any), &ports, interface)?;
        if let Some(index) = interface {
            // Data has no use for it: stations on this host get that by unicast.
            set_multicast_loop(&own, false);
            _ = own.set_multicast_if_v6(index);
        }
        let group = interface.map(|_| {
            let socket = new_socket(any, has_ipv4, interface)?;
            socket.set_reuse_address(true)?;
            // Or it would also hear the groups that the host's other sockets have joined.
            _ = (socket.set_multicast_all_v4(false), socket.set_multicast_all_v6(false));
            socket.bind(&SocketAddr::new(any, MULTICAST_PORT).into()).map(|()| socket)
        });
        let group = group.and_then(|opened: io::Result<Socket>| {
            let complain = |why: &_| {
                tracing::warn!("cannot hear multicast on UDP port {MULTICAST_PORT}: {why}")
            };
            opened.inspect_err(complain).ok()
        });
        let can_segment = set_option(&own, libc::SOL_UDP, libc::UDP_SEGMENT, 0).is_ok();
        let sockets =
            Self { own, group, port, interface, can_segment, has_ipv4, has_ipv6, cluster };
        sockets.join();
        Ok(sockets)
    }

    pub(super) fn usual_ports() -> impl Iterator<Item = u16> {
        (DEFAULT_PORT..DEFAULT_PORT + PORTS_TO_TRY).chain([0])
    }

    pub(super) fn each(&self) -> impl Iterator<Item = &Socket> {
        [&self.own].into_iter().chain(&self.group)
    }

    /// Joins the cluster's group in each family. A failure needs no report: beacons are not heard,
    /// so the other stations use unicast.
    pub(super) fn join(&self) {
        let (Some(socket), Some(index)) = (&self.group, self.interface) else { return };
        if self.has_ipv4 {
            _ = socket.join_multicast_v4_n(
                &group_v4(self.cluster),
                &InterfaceIndexOrAddress::Index(index),
            );
        }
        if self.has_ipv6 {
            _ = socket.join_multicast_v6(&group_v6(self.cluster), index);
        }
    }

    /// Where multicast goes: IPv4 if the interface has such an address.
    pub(super) fn group_place(&self, interface_has_ipv4: bool) -> SocketAddr {
        if self.has_ipv4 && (interface_has_ipv4 || !self.has_ipv6) {
            return (group_v4(self.cluster), MULTICAST_PORT).into();
        }
        SocketAddrV6::new(group_v6(self.cluster), MULTICAST_PORT, 0, self.interface.unwrap_or(0))
            .into()
    }
}

/// In 239.192.0.0/14, which is for an organisation's own use. Switches flood the groups that
/// share a MAC address with 224.0.0.x, so those are left out.
pub(super) fn group_v4(cluster: ClusterId) -> Ipv4Addr {
    let [a, b, c, _] = cluster.0.to_le_bytes();
    Ipv4Addr::new(239, 192 + c % 4, b, a)
}

/// Transient, and link-local in scope.
pub(super) fn group_v6(cluster: ClusterId) -> Ipv6Addr {
    Ipv6Addr::from_bits(0xff12 << 112 | 0x7841 << 32 | u128::from(cluster.0))
}

/// Whether multicast also reaches the other stations of this host. One family may be missing.
pub(super) fn set_multicast_loop(socket: &Socket, is_on: bool) {
    _ = (socket.set_multicast_loop_v4(is_on), socket.set_multicast_loop_v6(is_on));
}

fn new_socket(any: IpAddr, has_ipv4: bool, interface: Option<u32>) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address((any, 0).into()), Type::DGRAM, None)?;
    socket.set_nonblocking(true)?;
    if any.is_ipv6() {
        socket.set_only_v6(!has_ipv4)?;
    }
    if let Some(index) = interface {
        socket.bind_device_by_index_v4(NonZeroU32::new(index)).map_err(|cause| {
            let hint = "an interface needs Linux 5.7 or a privilege, but a peer alone does not";
            io::Error::new(cause.kind(), format!("{cause}; {hint}"))
        })?;
    }
    // The first of each pair needs a privilege, and the second stops at the system's limit.
    let set = |name, value| set_option(&socket, libc::SOL_SOCKET, name, value);
    let bytes = BUFFER_BYTES as libc::c_int;
    set(libc::SO_RCVBUFFORCE, bytes).or_else(|_| set(libc::SO_RCVBUF, bytes))?;
    set(libc::SO_SNDBUFFORCE, bytes).or_else(|_| set(libc::SO_SNDBUF, bytes))?;
    // Without these the link is only slower, and its clock less precise.
    _ = (set(libc::SO_TIMESTAMPNS, 1), set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, 1));
    Ok(socket)
}

/// Binds to the first of `ports` that is free, and returns it.
fn bind(socket: &Socket, ip: IpAddr, ports: &[u16], scope: Option<u32>) -> Result<u16, OpenError> {
    let (mut place, mut outcome) = (SocketAddr::new(ip, 0), Ok(()));
    if let (SocketAddr::V6(place), Some(index)) = (&mut place, scope) {
        place.set_scope_id(if place.ip().is_unicast_link_local() { index } else { 0 });
    }
    for &port in ports {
        place.set_port(port);
        outcome = socket.bind(&place.into());
        if !outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse) {
            break;
        }
    }
    let bound = outcome.and_then(|()| socket.local_addr());
    let bound = bound.map_err(|cause| OpenError::CannotListen { place, cause })?;
    Ok(bound.as_socket().map_or(place.port(), |bound| bound.port()))
}
