//! The changes to a lab host that only these tests need.

#![allow(unsafe_code)]

use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use xamp_lab::{Host, INTERFACE};

pub(crate) const CAP_NET_RAW: u32 = 13;

/// Takes every capability from the calling thread, except those given.
pub(crate) fn keep_only(capabilities: &[u32]) {
    const VERSION_3: u32 = 0x2008_0522;
    let kept = capabilities.iter().fold(0, |set, capability| set | 1 << capability);
    let (mut header, sets) = ([VERSION_3, 0], [kept, kept, 0u32, 0, 0, 0]);
    // SAFETY: this version of the call takes a header of two words, and six words of sets.
    assert_eq!(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) }, 0);
}

pub(crate) fn set_mtu(host: &Host, mtu: i32) {
    let socket = host.run(UnixDatagram::unbound).unwrap().unwrap();
    // SAFETY: integers and a raw pointer, for all of which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(INTERFACE.bytes()).for_each(|(to, byte)| *to = byte as _);
    request.ifr_ifru.ifru_mtu = mtu;
    // SAFETY: the kernel reads one `ifreq`.
    assert_eq!(unsafe { libc::ioctl(socket.as_raw_fd(), libc::SIOCSIFMTU as _, &request) }, 0);
}
