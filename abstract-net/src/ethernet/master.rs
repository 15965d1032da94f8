//! Whether an interface is a port of another, or has an XDP program, which only netlink tells.

#![forbid(unsafe_code)]

use std::os::fd::AsRawFd;

use nix::sys::socket::{MsgFlags, recv, send};

use crate::background::route_socket;

/// `struct nlmsghdr` and `struct ifinfomsg`.
const HEADER_BYTES: usize = 32;
/// A description takes about 2 KiB.
const ANSWER_BYTES: usize = 32 << 10;

/// The index of the bridge or bond that takes the interface's frames; `None` also if the kernel
/// cannot be asked. A VRF does not count, since it takes only IP.
pub(super) fn of(interface_index: i32) -> Option<i32> {
    let attributes = &describe(interface_index)?;
    let master = i32::from_ne_bytes(*attribute(attributes, libc::IFLA_MASTER)?.first_chunk()?);
    let kind = attribute(attributes, libc::IFLA_LINKINFO)
        .and_then(|nested| attribute(nested, libc::IFLA_INFO_SLAVE_KIND));
    (kind != Some(b"vrf\0")).then_some(master)
}

pub(super) fn has_xdp_program(interface_index: i32) -> bool {
    const ATTACHED: u16 = 2;
    let attributes = describe(interface_index).unwrap_or_default();
    let mode = attribute(&attributes, libc::IFLA_XDP).and_then(|it| attribute(it, ATTACHED));
    mode.is_some_and(|mode| mode != [0])
}

/// The interface's attributes.
fn describe(interface_index: i32) -> Option<Vec<u8>> {
    let mut request = [0; HEADER_BYTES];
    request[..4].copy_from_slice(&(HEADER_BYTES as u32).to_ne_bytes());
    request[4..6].copy_from_slice(&libc::RTM_GETLINK.to_ne_bytes());
    request[6..8].copy_from_slice(&(libc::NLM_F_REQUEST as u16).to_ne_bytes());
    request[20..24].copy_from_slice(&interface_index.to_ne_bytes());

    let socket = route_socket().ok()?;
    // The kernel queues its answer before `send` returns.
    send(socket.as_raw_fd(), &request, MsgFlags::empty()).ok()?;
    let mut answer = vec![0; ANSWER_BYTES];
    let length = recv(socket.as_raw_fd(), &mut answer, MsgFlags::MSG_DONTWAIT).ok()?;
    if answer[4..6] != libc::RTM_NEWLINK.to_ne_bytes() {
        return None;
    }
    answer.get(HEADER_BYTES..length).map(Vec::from)
}

pub(super) fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    while let Some(&[a, b, c, d]) = attributes.first_chunk() {
        let length = usize::from(u16::from_ne_bytes([a, b]));
        let value = attributes.get(4..length)?;
        if u16::from_ne_bytes([c, d]) & libc::NLA_TYPE_MASK as u16 == wanted {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
    None
}
