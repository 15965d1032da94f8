//! The socket calls that `nix` lacks for packet and XDP sockets.

#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd, OwnedFd};

use libc::{c_int, socklen_t};

/// A value that the kernel fills in.
///
/// # Safety
///
/// Every bit pattern must be a valid value.
pub(super) unsafe trait Plain: Copy {}

// SAFETY: an integer.
unsafe impl Plain for c_int {}
// SAFETY: integers only.
unsafe impl Plain for libc::tpacket_stats {}
// SAFETY: integers only.
unsafe impl Plain for libc::xdp_mmap_offsets {}
// SAFETY: integers only.
unsafe impl Plain for libc::xdp_statistics {}
// SAFETY: integers only.
unsafe impl Plain for libc::xdp_desc {}
// SAFETY: an integer.
unsafe impl Plain for u64 {}

/// Turns a system call's -1 into its error.
pub(crate) fn checked<T: Default + PartialOrd>(result: T) -> io::Result<T> {
    if result < T::default() { Err(io::Error::last_os_error()) } else { Ok(result) }
}

/// A raw socket that never blocks.
pub(super) struct Socket(OwnedFd);

impl Socket {
    /// A packet socket receives nothing until it is bound.
    pub(super) fn new(domain: c_int) -> io::Result<Self> {
        let kind = libc::SOCK_RAW | libc::SOCK_NONBLOCK | libc::SOCK_CLOEXEC;
        // SAFETY: the call takes no pointers.
        let descriptor = checked(unsafe { libc::socket(domain, kind, 0) })?;
        // SAFETY: the descriptor is new, so nothing else owns it.
        Ok(Self(unsafe { OwnedFd::from_raw_fd(descriptor) }))
    }

    pub(super) fn raw(&self) -> c_int {
        self.0.as_raw_fd()
    }

    pub(super) fn set<T>(&self, level: c_int, option: c_int, value: &T) -> io::Result<()> {
        let (value, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as socklen_t);
        // SAFETY: the kernel reads at most `length` bytes of `value`.
        checked(unsafe { libc::setsockopt(self.raw(), level, option, value, length) }).map(drop)
    }

    pub(super) fn get<T: Plain>(&self, level: c_int, option: c_int) -> io::Result<T> {
        let mut length = size_of::<T>() as socklen_t;
        // SAFETY: any bits are a `Plain` value, and the kernel writes at most `length` bytes.
        unsafe {
            let mut value: T = std::mem::zeroed();
            let place = (&raw mut value).cast();
            checked(libc::getsockopt(self.raw(), level, option, place, &mut length))?;
            Ok(value)
        }
    }

    pub(super) fn bind<T>(&self, address: &T) -> io::Result<()> {
        let (address, length) = (std::ptr::from_ref(address).cast(), size_of::<T>() as socklen_t);
        // SAFETY: the kernel reads at most `length` bytes of `address`.
        checked(unsafe { libc::bind(self.raw(), address, length) }).map(drop)
    }

    /// What a packet socket is bound to.
    pub(super) fn link_address(&self) -> io::Result<libc::sockaddr_ll> {
        let mut length = size_of::<libc::sockaddr_ll>() as socklen_t;
        // SAFETY: the struct holds integers only, and the kernel writes at most `length` bytes.
        unsafe {
            let mut address: libc::sockaddr_ll = std::mem::zeroed();
            checked(libc::getsockname(self.raw(), (&raw mut address).cast(), &mut length))?;
            Ok(address)
        }
    }

    /// Lets about as many frames wait for the card as an interface's queue holds by default.
    /// Without the privilege to pass the system's limit, that limit has to do.
    pub(super) fn enlarge_send_buffer(&self) -> io::Result<()> {
        const BYTES: c_int = 1 << 20;
        (self.set(libc::SOL_SOCKET, libc::SO_SNDBUFFORCE, &BYTES))
            .or_else(|_| self.set(libc::SOL_SOCKET, libc::SO_SNDBUF, &BYTES))
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
