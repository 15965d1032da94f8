//! Records the frames that pass a lab host's interface, and sends frames from it.

use std::os::fd::{AsRawFd, OwnedFd};

use nix::ifaddrs::getifaddrs;
use nix::sys::socket::{AddressFamily, MsgFlags, SockFlag, SockProtocol, SockType};
use nix::sys::socket::{bind, recv, send, setsockopt, socket, sockopt};
use xamp_lab::{Host, INTERFACE};

const BUFFER_BYTES: usize = 8 << 20;

pub(crate) struct Wiretap {
    socket: OwnedFd,
    pub(crate) mac_address: [u8; 6],
}

impl Wiretap {
    pub(crate) fn on(host: &Host) -> Self {
        host.run(Self::open).unwrap()
    }

    fn open() -> Self {
        let (family, flags) = (AddressFamily::Packet, SockFlag::SOCK_CLOEXEC);
        let socket = socket(family, SockType::Raw, flags, SockProtocol::EthAll).unwrap();
        // Forcing it takes the machine's root.
        setsockopt(&socket, sockopt::RcvBufForce, &BUFFER_BYTES)
            .or_else(|_| setsockopt(&socket, sockopt::RcvBuf, &BUFFER_BYTES))
            .unwrap();
        let mut entries = getifaddrs().unwrap().filter(|it| it.interface_name == INTERFACE);
        let address = entries.find_map(|it| it.address?.as_link_addr().copied()).unwrap();
        bind(socket.as_raw_fd(), &address).unwrap();
        Self { socket, mac_address: address.addr().unwrap() }
    }

    /// The frames that have passed, either way, since the last call.
    pub(crate) fn take_frames(&self) -> Vec<Vec<u8>> {
        let mut buffer = vec![0; 1 << 17];
        let next = || {
            let length = recv(self.socket.as_raw_fd(), &mut buffer, MsgFlags::MSG_DONTWAIT).ok()?;
            Some(buffer[..length].to_vec())
        };
        std::iter::from_fn(next).collect()
    }

    pub(crate) fn send(&self, frame: &[u8]) {
        send(self.socket.as_raw_fd(), frame, MsgFlags::empty()).unwrap();
    }
}
