//! The changes to a lab host that only these tests need.

#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;

use xamp_lab::{Host, INTERFACE};

pub(crate) const CAP_NET_RAW: u32 = 13;
pub(crate) const TAP: &str = "tap0";

/// Takes every capability from the calling thread, except those given.
pub(crate) fn keep_only(capabilities: &[u32]) {
    const VERSION_3: u32 = 0x2008_0522;
    let kept = capabilities.iter().fold(0, |set, capability| set | 1 << capability);
    let (mut header, sets) = ([VERSION_3, 0], [kept, kept, 0u32, 0, 0, 0]);
    // SAFETY: this version of the call takes a header of two words, and six words of sets.
    assert_eq!(unsafe { libc::syscall(libc::SYS_capset, header.as_mut_ptr(), sets.as_ptr()) }, 0);
}

/// Leaves the switch's port as it is.
pub(crate) fn set_own_mtu(host: &Host, mtu: i32) {
    let socket = host.run(UnixDatagram::unbound).unwrap().unwrap();
    configure(&socket, libc::SIOCSIFMTU as _, INTERFACE, |request| request.ifr_ifru.ifru_mtu = mtu)
        .unwrap();
}

/// What `ethtool -L lan0 rx N tx N` does.
pub(crate) fn set_queues(host: &Host, queues: u32) -> io::Result<()> {
    const SET_CHANNELS: u32 = 0x3d;
    let mut channels = [SET_CHANNELS, 0, 0, 0, 0, queues, queues, 0, 0];
    let socket = host.run(UnixDatagram::unbound)??;
    configure(&socket, libc::SIOCETHTOOL as _, INTERFACE, |request| {
        request.ifr_ifru.ifru_data = channels.as_mut_ptr().cast();
    })
}

/// Adds a queue to the host's interface [`TAP`], which the first call makes. A frame written to the
/// file arrives on that queue. Unlike a veth, a tap also gets XDP in native mode.
pub(crate) fn add_tap_queue(host: &Host) -> io::Result<File> {
    let queue = host.run(|| File::options().read(true).write(true).open("/dev/net/tun"))??;
    let flags = libc::IFF_TAP | libc::IFF_NO_PI | libc::IFF_MULTI_QUEUE;
    configure(&queue, libc::TUNSETIFF, TAP, |request| request.ifr_ifru.ifru_flags = flags as _)?;
    configure(&host.run(UnixDatagram::unbound)??, libc::SIOCSIFFLAGS as _, TAP, |request| {
        request.ifr_ifru.ifru_flags = libc::IFF_UP as _;
    })?;
    Ok(queue)
}

fn configure(
    descriptor: &impl AsRawFd,
    command: libc::Ioctl,
    interface: &str,
    fill: impl FnOnce(&mut libc::ifreq),
) -> io::Result<()> {
    // SAFETY: integers and a raw pointer, for all of which zero is valid.
    let mut request: libc::ifreq = unsafe { std::mem::zeroed() };
    request.ifr_name.iter_mut().zip(interface.bytes()).for_each(|(to, byte)| *to = byte as _);
    fill(&mut request);
    // SAFETY: each command used here touches one `ifreq`, and the live struct that it points to.
    let result = unsafe { libc::ioctl(descriptor.as_raw_fd(), command, &raw mut request) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}
