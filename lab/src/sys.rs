//! All of this crate's `unsafe`: a packet socket, and code that runs in a freshly forked child.
//!
//! The child of a process with several threads may find any lock held for ever, the allocator's
//! included. So what runs there makes only plain system calls, on data prepared before the fork.

#![allow(unsafe_code)]

use std::ffi::CStr;
use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::errno::Errno;
use nix::fcntl::{OFlag, open};
use nix::libc;
use nix::sched::{CloneFlags, unshare};
use nix::sys::signal::Signal;
use nix::sys::socket::{AddressFamily, SockFlag, SockType, setsockopt, socket, sockopt};
use nix::sys::stat::Mode;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::{ForkResult, fork, getegid, geteuid, getpid, getppid, write};

/// A new user namespace in which the present user is root. Only root keeps its capabilities
/// across `exec`, and the programs started on a host need them.
pub(crate) struct UserNamespace {
    files: [(&'static CStr, String); 3],
}

impl UserNamespace {
    pub(crate) fn prepare() -> Self {
        let files = [
            (c"/proc/self/setgroups", "deny".to_owned()),
            (c"/proc/self/uid_map", format!("0 {} 1", geteuid())),
            (c"/proc/self/gid_map", format!("0 {} 1", getegid())),
        ];
        Self { files }
    }

    /// Moves this process in, for good. It must have only one thread.
    pub(crate) fn enter(&self) -> nix::Result<()> {
        unshare(CloneFlags::CLONE_NEWUSER)?;
        for (path, text) in &self.files {
            write(
                open(*path, OFlag::O_WRONLY | OFlag::O_CLOEXEC, Mode::empty())?,
                text.as_bytes(),
            )?;
        }
        Ok(())
    }

    /// Has a child enter and make a network namespace, which leaves this process as it was.
    pub(crate) fn rehearse(&self) -> io::Result<()> {
        // SAFETY: the child only makes system calls, and ends without returning.
        let ForkResult::Parent { child } = unsafe { fork() }? else {
            let outcome = self.enter().and_then(|()| unshare(CloneFlags::CLONE_NEWNET));
            // SAFETY: `_exit` runs none of the parent's destructors or exit handlers.
            unsafe { libc::_exit(outcome.map_or_else(|errno| errno as i32, |()| 0)) }
        };
        loop {
            match waitpid(child, None) {
                Ok(WaitStatus::Exited(_, 0)) => return Ok(()),
                Ok(WaitStatus::Exited(_, errno)) => {
                    return Err(io::Error::from_raw_os_error(errno));
                }
                Ok(_) => return Err(io::Error::other("the process that tried was killed")),
                Err(Errno::EINTR) => {}
                Err(errno) => return Err(errno.into()),
            }
        }
    }

    /// Makes `command` start inside.
    pub(crate) fn wrap(self, command: &mut Command) {
        // SAFETY: `enter` only makes system calls.
        unsafe { command.pre_exec(move || Ok(self.enter()?)) };
    }
}

/// Has the kernel kill `command`'s process when the thread that starts it ends.
pub(crate) fn die_with_parent(command: &mut Command) {
    let parent = getpid();
    let arm = move || {
        nix::sys::prctl::set_pdeathsig(Signal::SIGKILL)?;
        // A parent that died before that call sends no signal.
        if getppid() == parent { Ok(()) } else { Err(Errno::ESRCH.into()) }
    };
    // SAFETY: `arm` only makes system calls.
    unsafe { command.pre_exec(arm) };
}

/// What [`packet_socket`] puts before each frame: a `virtio_net_hdr`.
pub(crate) const OFFLOAD_HEADER_BYTES: usize = 10;

/// Reads and writes an interface's frames, without blocking. A veth leaves checksums and
/// segmentation undone, so each frame comes after a header that lets another interface go on.
pub(crate) fn packet_socket(interface_index: u32) -> io::Result<File> {
    const PACKET_VNET_HDR: libc::c_int = 15;
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    let socket = socket(AddressFamily::Packet, SockType::Raw, flags, None)?;
    setsockopt(&socket, sockopt::RcvBuf, &(4 << 20))?;
    let (descriptor, on): (_, libc::c_int) = (socket.as_raw_fd(), 1);
    let (value, length) = ((&raw const on).cast(), size_of_val(&on) as libc::socklen_t);
    // SAFETY: `value` points to `length` bytes, which outlive the call.
    Errno::result(unsafe {
        libc::setsockopt(descriptor, libc::SOL_PACKET, PACKET_VNET_HDR, value, length)
    })?;
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
        sll_ifindex: interface_index.cast_signed(),
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; 8],
    };
    let length = size_of_val(&address) as libc::socklen_t;
    // SAFETY: the address has `length` bytes, and outlives the call.
    Errno::result(unsafe { libc::bind(descriptor, (&raw const address).cast(), length) })?;
    Ok(socket.into())
}
