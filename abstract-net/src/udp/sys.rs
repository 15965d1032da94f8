//! The batched calls of a UDP socket, with segmentation offload and timestamps.

#![allow(unsafe_code)]

use std::io;
use std::mem::{MaybeUninit, zeroed};
use std::net::{Ipv6Addr, SocketAddr, SocketAddrV6};
use std::ops::Range;
use std::os::fd::AsRawFd;
use std::time::Duration;

use libc::{c_int, mmsghdr};
use socket2::Socket;

use crate::ethernet::checked;

/// The most messages in one call.
pub(super) const MAX_MESSAGES: usize = 64;
pub(super) const RECEIVE_SLOTS: usize = 16;
/// Holds whatever the kernel can coalesce.
pub(super) const SLOT_BYTES: usize = 1 << 16;

/// Room for the control messages of one datagram, aligned as they must be.
type Control = [usize; 16];

/// Datagrams for one place, end to end. All but the last have `segment` bytes.
#[derive(Clone, Debug)]
pub(super) struct Message {
    pub(super) to: SocketAddr,
    pub(super) bytes: Range<usize>,
    pub(super) segment: usize,
}

/// What came into one slot.
#[derive(Clone, Copy, Debug)]
pub(super) struct Arrival {
    pub(super) from: SocketAddr,
    pub(super) length: usize,
    /// The length of each datagram in it, but for the last.
    pub(super) segment: usize,
    /// When the first arrived, on the wall clock.
    pub(super) stamp: Option<Duration>,
}

#[repr(C)]
#[derive(Clone, Copy)]
union Name {
    v4: libc::sockaddr_in,
    v6: libc::sockaddr_in6,
}

impl Name {
    /// An IPv6 socket takes IPv4 addresses in this form too.
    fn of(place: SocketAddr) -> (Self, usize) {
        // SAFETY: integers only.
        let mut name: Self = unsafe { zeroed() };
        match place {
            SocketAddr::V4(place) => {
                name.v4 = libc::sockaddr_in {
                    sin_family: libc::AF_INET as _,
                    sin_port: place.port().to_be(),
                    sin_addr: libc::in_addr { s_addr: u32::from_ne_bytes(place.ip().octets()) },
                    sin_zero: [0; 8],
                };
                (name, size_of::<libc::sockaddr_in>())
            }
            SocketAddr::V6(place) => {
                name.v6 = libc::sockaddr_in6 {
                    sin6_family: libc::AF_INET6 as _,
                    sin6_port: place.port().to_be(),
                    sin6_flowinfo: 0,
                    sin6_addr: libc::in6_addr { s6_addr: place.ip().octets() },
                    sin6_scope_id: place.scope_id(),
                };
                (name, size_of::<libc::sockaddr_in6>())
            }
        }
    }

    fn place(&self) -> SocketAddr {
        // SAFETY: both hold integers only, and every `Name` is zeroed in full before it is filled.
        let (v4, v6) = unsafe { (self.v4, self.v6) };
        if c_int::from(v4.sin_family) == libc::AF_INET {
            return (v4.sin_addr.s_addr.to_ne_bytes(), u16::from_be(v4.sin_port)).into();
        }
        let (ip, port) = (Ipv6Addr::from(v6.sin6_addr.s6_addr), u16::from_be(v6.sin6_port));
        match ip.to_ipv4_mapped() {
            Some(ip) => (ip, port).into(),
            None => SocketAddrV6::new(ip, port, 0, v6.sin6_scope_id).into(),
        }
    }
}

pub(super) fn set_option(
    socket: &Socket,
    level: c_int,
    name: c_int,
    value: c_int,
) -> io::Result<()> {
    let (raw, length) = (socket.as_raw_fd(), size_of::<c_int>() as libc::socklen_t);
    // SAFETY: the kernel reads at most `length` bytes of `value`.
    checked(unsafe { libc::setsockopt(raw, level, name, (&raw const value).cast(), length) })
        .map(drop)
}

/// How many datagrams the kernel has dropped for want of room in the socket.
pub(super) fn count_drops(socket: &Socket) -> u64 {
    let mut figures = [0u32; libc::SK_MEMINFO_DROPS as usize + 1];
    let (raw, mut length) = (socket.as_raw_fd(), size_of_val(&figures) as libc::socklen_t);
    let place = figures.as_mut_ptr().cast();
    // SAFETY: the kernel writes at most `length` bytes. After a failure they stay zero.
    unsafe { libc::getsockopt(raw, libc::SOL_SOCKET, libc::SO_MEMINFO, place, &mut length) };
    figures[libc::SK_MEMINFO_DROPS as usize].into()
}

/// Returns how many of the messages the kernel took, or why it refused the first.
pub(super) fn send<'a>(
    socket: &Socket,
    bytes: &[u8],
    messages: impl Iterator<Item = &'a Message>,
) -> io::Result<usize> {
    let mut headers = [MaybeUninit::<mmsghdr>::uninit(); MAX_MESSAGES];
    let mut parts = [MaybeUninit::<(Name, libc::iovec, Control)>::uninit(); MAX_MESSAGES];
    let mut count = 0usize;
    for ((header, parts), message) in headers.iter_mut().zip(&mut parts).zip(messages) {
        let (content, (name, name_length)) = (&bytes[message.bytes.clone()], Name::of(message.to));
        let (iov_base, iov_len) = (content.as_ptr().cast_mut().cast(), content.len());
        let (name, vector, control) =
            parts.write((name, libc::iovec { iov_base, iov_len }, [0; _]));
        // SAFETY: integers and raw pointers, for all of which zero is valid.
        let header = &mut header.write(unsafe { zeroed() }).msg_hdr;
        (header.msg_name, header.msg_namelen) = (std::ptr::from_mut(name).cast(), name_length as _);
        (header.msg_iov, header.msg_iovlen) = (vector, 1);
        if message.segment < content.len() {
            header.msg_control = control.as_mut_ptr().cast();
            // SAFETY: `control` is aligned for a control message, and longer than this one.
            unsafe {
                header.msg_controllen = libc::CMSG_SPACE(size_of::<u16>() as _) as _;
                let first = libc::CMSG_FIRSTHDR(header);
                ((*first).cmsg_level, (*first).cmsg_type) = (libc::SOL_UDP, libc::UDP_SEGMENT);
                (*first).cmsg_len = libc::CMSG_LEN(size_of::<u16>() as _) as _;
                libc::CMSG_DATA(first).cast::<u16>().write_unaligned(message.segment as u16);
            }
        }
        count += 1;
    }
    let (raw, headers) = (socket.as_raw_fd(), headers.as_mut_ptr());
    // Not the C library's wrapper: musl's makes one system call for each message.
    // SAFETY: the first `count` headers were written above, and all that they point to is live.
    checked(unsafe { libc::syscall(libc::SYS_sendmmsg, raw, headers, count, 0usize) })
        .map(|sent| sent as usize)
}

/// Fills slots of `SLOT_BYTES` from the start of `slots`, and tells `arrived` of each in turn.
pub(super) fn receive(
    socket: &Socket,
    slots: &mut [u8],
    mut arrived: impl FnMut(Arrival),
) -> io::Result<()> {
    // SAFETY: integers and raw pointers, for all of which zero is valid.
    let (mut headers, mut parts): ([mmsghdr; RECEIVE_SLOTS], [(Name, libc::iovec); RECEIVE_SLOTS]) =
        unsafe { zeroed() };
    let mut controls = [MaybeUninit::<Control>::uninit(); RECEIVE_SLOTS];
    let mut count = 0;
    let rooms = slots.chunks_exact_mut(SLOT_BYTES).zip(parts.iter_mut().zip(&mut controls));
    for (mmsghdr { msg_hdr: header, .. }, (slot, ((name, vector), control))) in
        headers.iter_mut().zip(rooms)
    {
        *vector = libc::iovec { iov_base: slot.as_mut_ptr().cast(), iov_len: slot.len() };
        (header.msg_name, header.msg_namelen) =
            (std::ptr::from_mut(name).cast(), size_of::<Name>() as _);
        (header.msg_iov, header.msg_iovlen) = (vector, 1);
        (header.msg_control, header.msg_controllen) =
            (control.as_mut_ptr().cast(), size_of::<Control>() as _);
        count += 1;
    }
    let (raw, no_timeout) = (socket.as_raw_fd(), std::ptr::null_mut());
    // SAFETY: the first `count` headers point to live memory of the lengths that they give.
    let count =
        checked(unsafe { libc::recvmmsg(raw, headers.as_mut_ptr(), count, 0, no_timeout) })?;
    for (header, (name, _)) in headers.iter().zip(&parts).take(count as usize) {
        let length = header.msg_len as usize;
        let mut arrival = Arrival { from: name.place(), length, segment: length, stamp: None };
        // SAFETY: the kernel has written whole control messages, up to the length in the header.
        // Each is read as the type that its level and kind stand for, if it is long enough.
        unsafe {
            let mut next = libc::CMSG_FIRSTHDR(&header.msg_hdr);
            while let Some(control) = next.as_ref() {
                let holds = |bytes: usize| control.cmsg_len >= libc::CMSG_LEN(bytes as _) as _;
                let data = libc::CMSG_DATA(next);
                match (control.cmsg_level, control.cmsg_type) {
                    (libc::SOL_UDP, libc::UDP_GRO) if holds(size_of::<c_int>()) => {
                        arrival.segment = data.cast::<c_int>().read_unaligned() as usize;
                    }
                    (libc::SOL_SOCKET, libc::SCM_TIMESTAMPNS)
                        if holds(size_of::<libc::timespec>()) =>
                    {
                        let time = data.cast::<libc::timespec>().read_unaligned();
                        let seconds = u64::try_from(time.tv_sec).ok();
                        arrival.stamp = seconds.map(|it| Duration::new(it, time.tv_nsec as u32));
                    }
                    _ => {}
                }
                next = libc::CMSG_NXTHDR(&header.msg_hdr, next);
            }
        }
        arrived(arrival);
    }
    Ok(())
}
