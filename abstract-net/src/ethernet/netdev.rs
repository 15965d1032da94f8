//! What a driver can do for XDP, from the generic netlink family `netdev` of Linux 6.3.

#![forbid(unsafe_code)]

use std::os::fd::{AsRawFd, OwnedFd};

use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType};
use nix::sys::socket::{recv, send, socket};

use super::master::attribute;

/// `struct nlmsghdr` and `struct genlmsghdr`.
const HEADER_BYTES: usize = 20;
const ANSWER_BYTES: usize = 8 << 10;

const GET_DEVICE: u8 = 1;
const DEVICE_INDEX: u16 = 1;
const DEVICE_XDP_FEATURES: u16 = 3;
/// The features `BASIC` and `REDIRECT`.
const NEEDED: u64 = 0b11;

/// Whether the driver can run a program that hands frames to a socket; `None` on an older kernel.
pub(super) fn redirects_natively(interface_index: i32) -> Option<bool> {
    let (family, protocol) = (AddressFamily::Netlink, SockProtocol::NetlinkGeneric);
    let socket = socket(family, SockType::Raw, SockFlag::SOCK_CLOEXEC, protocol).ok()?;
    let (controller, command) = (libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8);
    let found = ask(&socket, controller, command, libc::CTRL_ATTR_FAMILY_NAME as u16, b"netdev\0")?;
    let netdev = attribute(&found, libc::CTRL_ATTR_FAMILY_ID as u16)?.first_chunk()?;
    let index = interface_index.to_ne_bytes();
    let device = ask(&socket, u16::from_ne_bytes(*netdev), GET_DEVICE, DEVICE_INDEX, &index)?;
    let features = u64::from_ne_bytes(*attribute(&device, DEVICE_XDP_FEATURES)?.first_chunk()?);
    Some(features & NEEDED == NEEDED)
}

/// Makes a request with one attribute, and returns those of the answer.
fn ask(socket: &OwnedFd, family: u16, command: u8, key: u16, value: &[u8]) -> Option<Vec<u8>> {
    let mut request = vec![0; HEADER_BYTES];
    request.extend((4 + value.len() as u16).to_ne_bytes());
    request.extend(key.to_ne_bytes());
    request.extend(value);
    let length = request.len().next_multiple_of(4);
    request.resize(length, 0);
    request[..4].copy_from_slice(&(length as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&family.to_ne_bytes());
    request[6..8].copy_from_slice(&(libc::NLM_F_REQUEST as u16).to_ne_bytes());
    request[16..18].copy_from_slice(&[command, 1]);

    // The kernel queues its answer before `send` returns.
    send(socket.as_raw_fd(), &request, MsgFlags::empty()).ok()?;
    let mut answer = vec![0; ANSWER_BYTES];
    let length = recv(socket.as_raw_fd(), &mut answer, MsgFlags::MSG_DONTWAIT).ok()?;
    Some(answer.get(HEADER_BYTES..length).filter(|_| answer[4..6] == family.to_ne_bytes())?.into())
}
