//! The XDP program, which is short enough to write as instructions and so needs no compiler:
//!
//! ```c
//! if (data + 14 > data_end || ether_type != ETHER_TYPE) return XDP_PASS;
//! if (data + 22 <= data_end && magic == MAGIC && protocol == CLOCK) return XDP_PASS;
//! return bpf_redirect_map(&sockets, rx_queue_index, XDP_PASS);
//! ```

#![forbid(unsafe_code)]

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::{fmt, io};

use super::bpf::{self, Instruction};
use super::refusal;
use crate::Protocol;
use crate::envelope::{MAGIC, PROTOCOL_OFFSET};
use crate::ethernet::frame::HEADER_BYTES;
use crate::ethernet::interface::Interface;
use crate::ethernet::socket::Socket;
use crate::ethernet::{ETHER_TYPE, LinkChoice, OpenError, patiently};

/// Where the program runs. The values are the kernel's `XDP_FLAGS_*_MODE`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    /// In the network stack, which works with any driver.
    Generic = 1 << 1,
    /// In the driver.
    Native = 1 << 2,
}

impl fmt::Display for Mode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Generic => "generic",
            Self::Native => "native",
        })
    }
}

/// The program, attached until this is dropped or the process ends.
pub(super) struct Program {
    _attachment: OwnedFd,
    sockets: OwnedFd,
    mode: Mode,
}

impl Program {
    pub(super) fn attach(
        interface: &Interface,
        queues: usize,
        fragments: bool,
        choice: LinkChoice,
    ) -> Result<Self, OpenError> {
        let sockets = bpf::create_socket_map(queues).map_err(refusal(interface, "create a map"))?;
        let program = bpf::load_program(&instructions(&sockets), fragments)
            .map_err(refusal(interface, "load its program"))?;
        let attach = |mode| {
            bpf::attach(program.as_fd(), interface.index, mode as u32).map(|link| (link, mode))
        };
        let action =
            if choice == LinkChoice::Auto { "run in the driver" } else { "attach its program" };
        let (_attachment, mode) = patiently(|| {
            // Native mode on a veth is no faster, holds only 256 frames, and turns off the peer's
            // segmentation offload, which slows the host's TCP several times over.
            if interface.is_veth() {
                return attach(Mode::Generic);
            }
            attach(Mode::Native).or_else(|error| match error.raw_os_error() {
                Some(libc::EBUSY) => Err(error),
                // Generic mode turns off a card's receive offloads, for all of the host's traffic.
                _ if choice == LinkChoice::Auto => Err(error),
                _ => attach(Mode::Generic),
            })
        })
        .map_err(refusal(interface, action))?;
        Ok(Self { _attachment, sockets, mode })
    }

    /// From now on xAMp's frames on this queue go to `socket`.
    pub(super) fn redirect(&self, queue: usize, socket: &Socket) -> io::Result<()> {
        bpf::insert_socket(self.sockets.as_fd(), queue as u32, socket.raw())
    }

    pub(super) fn mode(&self) -> Mode {
        self.mode
    }
}

/// Loads the program, and drops it unattached.
pub(super) fn rehearse() -> io::Result<()> {
    bpf::load_program(&instructions(&bpf::create_socket_map(1)?), false).map(drop)
}

fn instructions(sockets: &OwnedFd) -> [Instruction; 21] {
    const LOAD_32: u8 = 0x61;
    const LOAD_16: u8 = 0x69;
    const LOAD_8: u8 = 0x71;
    const COPY: u8 = 0xbf;
    const SET: u8 = 0xb7;
    /// Two instructions long.
    const SET_WIDE: u8 = 0x18;
    const ADD: u8 = 0x07;
    const SKIP_IF_ABOVE: u8 = 0x2d;
    const SKIP_IF_EQUAL: u8 = 0x15;
    const SKIP_UNLESS_EQUAL: u8 = 0x55;
    const CALL: u8 = 0x85;
    const EXIT: u8 = 0x95;

    // Offsets in `struct xdp_md`, which register 1 points to.
    const DATA: i16 = 0;
    const DATA_END: i16 = 4;
    const QUEUE: i16 = 16;

    const IS_MAP_DESCRIPTOR: u8 = 1;
    const REDIRECT_MAP: i32 = 51;
    const XDP_PASS: i32 = 2;

    let step = Instruction::new;
    [
        step(LOAD_32, 2, 1, DATA, 0),
        step(LOAD_32, 3, 1, DATA_END, 0),
        step(COPY, 4, 2, 0, 0),
        step(ADD, 4, 0, 0, HEADER_BYTES as i32),
        step(SKIP_IF_ABOVE, 4, 3, 14, 0),
        step(LOAD_16, 5, 2, HEADER_BYTES as i16 - 2, 0),
        step(SKIP_UNLESS_EQUAL, 5, 0, 12, ETHER_TYPE.to_be().into()),
        step(ADD, 4, 0, 0, PROTOCOL_OFFSET as i32 + 1),
        step(SKIP_IF_ABOVE, 4, 3, 4, 0),
        step(LOAD_16, 5, 2, HEADER_BYTES as i16, 0),
        step(SKIP_UNLESS_EQUAL, 5, 0, 2, u16::from_ne_bytes(MAGIC).into()),
        step(LOAD_8, 5, 2, (HEADER_BYTES + PROTOCOL_OFFSET) as i16, 0),
        step(SKIP_IF_EQUAL, 5, 0, 6, Protocol::Clock as i32),
        // The skips for xAMp's other frames land here.
        step(LOAD_32, 2, 1, QUEUE, 0),
        step(SET_WIDE, 1, IS_MAP_DESCRIPTOR, 0, sockets.as_raw_fd()),
        step(0, 0, 0, 0, 0),
        step(SET, 3, 0, 0, XDP_PASS),
        step(CALL, 0, 0, 0, REDIRECT_MAP),
        step(EXIT, 0, 0, 0, 0),
        // The rest land here.
        step(SET, 0, 0, 0, XDP_PASS),
        step(EXIT, 0, 0, 0, 0),
    ]
}
