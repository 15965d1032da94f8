//! Interfaces and queueing disciplines that a lab host does not come with.

use std::fs::File;
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::net::if_::if_nametoindex;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType};
use nix::sys::socket::{recv, send, socket};
use xamp_lab::{Host, INTERFACE, skip};

/// The interface that these functions put on top of [`INTERFACE`].
pub(crate) const UPPER: &str = "upper0";

/// Makes [`INTERFACE`] a port of the bridge [`UPPER`].
pub(crate) fn add_bridge(host: &Host) {
    let bridge = attribute(libc::IFLA_LINKINFO, &attribute(libc::IFLA_INFO_KIND, b"bridge"));
    set_link(host, UPPER, &bridge).unwrap();
    set_link(host, INTERFACE, &attribute(libc::IFLA_MASTER, &index(host, UPPER))).unwrap();
}

/// Adds the macvlan [`UPPER`] which, like a VLAN, shares the address of [`INTERFACE`].
pub(crate) fn add_macvlan_or_skip(host: &Host) -> Option<()> {
    const MODE: u16 = 1;
    const PASS_THROUGH: u32 = 8;
    let kind = attribute(libc::IFLA_INFO_KIND, b"macvlan");
    let options = attribute(libc::IFLA_INFO_DATA, &attribute(MODE, &PASS_THROUGH.to_ne_bytes()));
    let macvlan = attribute(libc::IFLA_LINKINFO, &[kind, options].concat());
    let lower = attribute(libc::IFLA_LINK, &index(host, INTERFACE));
    (set_link(host, UPPER, &[lower, macvlan].concat()))
        .map_err(|error| skip(format!("no macvlan interface: {error}")))
        .ok()
}

pub(crate) fn leave_bridge(host: &Host) {
    set_link(host, INTERFACE, &attribute(libc::IFLA_MASTER, &[0; 4])).unwrap();
}

/// Moves the interface [`UPPER`] to another host. It keeps its index, if that is free there.
pub(crate) fn move_upper(from: &Host, to: &Host) {
    let namespace = to.run(|| File::open("/proc/thread-self/ns/net")).unwrap().unwrap();
    let target = attribute(libc::IFLA_NET_NS_FD, &namespace.as_raw_fd().to_ne_bytes());
    set_link(from, UPPER, &target).unwrap();
}

pub(crate) fn set_address(host: &Host, address: [u8; 6]) {
    set_link(host, INTERFACE, &attribute(libc::IFLA_ADDRESS, &address)).unwrap();
}

/// Slows what leaves [`INTERFACE`] with a token bucket whose queue never overflows. Frames that
/// already wait learn of a new rate when the next one joins them.
pub(crate) fn shape_or_skip(host: &Host, bytes_per_second: u32) -> Option<()> {
    const ROOT: u32 = u32::MAX;
    const PARAMETERS: u16 = 1;
    const BURST: u16 = 6;
    const LIMIT_BYTES: u32 = 64 << 20;
    let header = [[0; 4], index(host, INTERFACE), [0; 4], ROOT.to_ne_bytes(), [0; 4]];
    // `struct tc_tbf_qopt`. The second byte of a rate says that it is for Ethernet.
    let ethernet = u32::from_ne_bytes([0, 1, 0, 0]);
    let bucket = [ethernet, 0, bytes_per_second, 0, 0, 0, LIMIT_BYTES, 0, 0].map(u32::to_ne_bytes);
    let options =
        [attribute(PARAMETERS, bucket.as_flattened()), attribute(BURST, &2000u32.to_ne_bytes())];
    let body = [
        header.as_flattened(),
        &attribute(libc::TCA_KIND, b"tbf\0"),
        &attribute(libc::TCA_OPTIONS, &options.concat()),
    ];
    (request(host, libc::RTM_NEWQDISC, &body.concat()))
        .map_err(|error| skip(format!("no token bucket filter: {error}")))
        .ok()
}

fn index(host: &Host, interface: &str) -> [u8; 4] {
    host.run(|| if_nametoindex(interface)).unwrap().unwrap().to_ne_bytes()
}

/// Makes or changes an interface, and leaves it up.
fn set_link(host: &Host, name: &str, attributes: &[u8]) -> nix::Result<()> {
    let header = [0, 0, libc::IFF_UP, libc::IFF_UP].map(i32::to_ne_bytes);
    let name = attribute(libc::IFLA_IFNAME, name.as_bytes());
    request(host, libc::RTM_NEWLINK, &[header.as_flattened(), &name, attributes].concat())
}

fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    let length = 4 + value.len() as u16;
    let mut attribute = [&length.to_ne_bytes(), &kind.to_ne_bytes(), value].concat();
    attribute.resize(attribute.len().next_multiple_of(4), 0);
    attribute
}

fn request(host: &Host, kind: u16, body: &[u8]) -> nix::Result<()> {
    let (family, protocol) = (AddressFamily::Netlink, SockProtocol::NetlinkRoute);
    let open = || socket(family, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol);
    let socket = host.run(open).unwrap()?;
    let length = (16 + body.len() as u32).to_ne_bytes();
    let flags = (libc::NLM_F_REQUEST | libc::NLM_F_ACK | libc::NLM_F_CREATE) as u16;
    let message = [&length[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], body].concat();
    send(socket.as_raw_fd(), &message, MsgFlags::empty())?;
    let mut answer = [0; 20];
    recv(socket.as_raw_fd(), &mut answer, MsgFlags::empty())?;
    match i32::from_ne_bytes(*answer.last_chunk().unwrap()) {
        0 => Ok(()),
        error => Err(Errno::from_raw(-error)),
    }
}
