//! The four `bpf` commands that the link needs. Each takes the start of `union bpf_attr`, and the
//! kernel reads what is left out as zero.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use crate::ethernet::socket::checked;

const MAP_CREATE: i32 = 0;
const MAP_UPDATE_ELEM: i32 = 2;
const PROG_LOAD: i32 = 5;
const LINK_CREATE: i32 = 28;

const MAP_TYPE_XSKMAP: u32 = 17;
const PROG_TYPE_XDP: u32 = 6;
const ATTACH_TYPE_XDP: u32 = 37;
const XDP_HAS_FRAGS: u32 = 1 << 5;

/// `struct bpf_insn`.
#[repr(C)]
pub(super) struct Instruction {
    code: u8,
    registers: u8,
    offset: i16,
    immediate: i32,
}

impl Instruction {
    pub(super) fn new(code: u8, destination: u8, source: u8, offset: i16, immediate: i32) -> Self {
        let registers = if cfg!(target_endian = "little") {
            source << 4 | destination
        } else {
            destination << 4 | source
        };
        Self { code, registers, offset, immediate }
    }
}

/// A map from the numbers of `queues` receive queues to sockets.
pub(super) fn create_socket_map(queues: usize) -> io::Result<OwnedFd> {
    let (key_bytes, value_bytes) = (4, 4);
    // SAFETY: these attributes hold no pointer.
    unsafe { create(MAP_CREATE, &[MAP_TYPE_XSKMAP, key_bytes, value_bytes, queues as u32]) }
}

pub(super) fn insert_socket(map: BorrowedFd<'_>, queue: u32, socket: i32) -> io::Result<()> {
    #[repr(C)]
    struct Update {
        map: i32,
        padding: u32,
        key: u64,
        value: u64,
    }
    let (key, value) = (address_of(&queue), address_of(&socket));
    let update = Update { map: map.as_raw_fd(), padding: 0, key, value };
    // SAFETY: the key and the value are live, and as large as the map's.
    unsafe { call(MAP_UPDATE_ELEM, &update) }.map(drop)
}

/// With `fragments`, the program also takes frames that span several buffers.
pub(super) fn load_program(instructions: &[Instruction], fragments: bool) -> io::Result<OwnedFd> {
    #[repr(C)]
    #[derive(Default)]
    struct Load {
        program_type: u32,
        instruction_count: u32,
        instructions: u64,
        licence: u64,
        log: [u32; 4],
        kernel_version: u32,
        flags: u32,
        name: [u8; 16],
        offload_interface: u32,
        attach_type: u32,
    }
    let load = Load {
        program_type: PROG_TYPE_XDP,
        instruction_count: instructions.len() as u32,
        instructions: address_of(instructions),
        licence: address_of(c"MIT OR Apache-2.0"),
        flags: if fragments { XDP_HAS_FRAGS } else { 0 },
        name: *b"xamp\0\0\0\0\0\0\0\0\0\0\0\0",
        attach_type: ATTACH_TYPE_XDP,
        ..Load::default()
    };
    // SAFETY: the instructions are live and counted, and the licence ends in a zero.
    unsafe { create(PROG_LOAD, &load) }
}

/// The program stays attached for as long as the returned descriptor is open, and no longer.
pub(super) fn attach(program: BorrowedFd<'_>, interface: i32, flags: u32) -> io::Result<OwnedFd> {
    let attributes = [program.as_raw_fd() as u32, interface as u32, ATTACH_TYPE_XDP, flags];
    // SAFETY: these attributes hold no pointer.
    unsafe { create(LINK_CREATE, &attributes) }
}

fn address_of<T: ?Sized>(value: &T) -> u64 {
    std::ptr::from_ref(value).expose_provenance() as u64
}

/// # Safety
///
/// Every address in `attributes` must be valid for what `command` does with it.
unsafe fn call<T>(command: i32, attributes: &T) -> io::Result<i32> {
    let (attributes, bytes) = (std::ptr::from_ref(attributes), size_of::<T>());
    // SAFETY: the kernel reads `bytes` bytes, and the caller vouches for what they point to.
    checked(unsafe { libc::syscall(libc::SYS_bpf, command, attributes, bytes) } as i32)
}

/// # Safety
///
/// As for `call`, and `command` must return a new descriptor.
unsafe fn create<T>(command: i32, attributes: &T) -> io::Result<OwnedFd> {
    // SAFETY: the caller vouches for both.
    unsafe { call(command, attributes).map(|descriptor| OwnedFd::from_raw_fd(descriptor)) }
}
