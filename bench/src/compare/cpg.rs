//! A member of a Corosync process group. The library is loaded at run time, so that the project
//! builds without it. The declarations follow `corosync/cpg.h`.

#![allow(unsafe_code)]

use std::cell::Cell;
use std::ffi::{c_int, c_uint, c_void};
use std::os::fd::BorrowedFd;
use std::sync::OnceLock;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use xamp::SendOptions;

use crate::port::{GROUP, Heard, Listener, Port, is_readable_within};

const OK: c_int = 1;
const TRY_AGAIN: c_int = 6;
const DISPATCH_ALL: c_int = 2;
const AGREED_ORDER: c_int = 2;

#[repr(C)]
struct Name {
    length: u32,
    value: [u8; 128],
}

type Opaque = *const c_void;

#[repr(C)]
struct Callbacks {
    deliver: extern "C" fn(u64, Opaque, u32, u32, *const u8, usize),
    change: extern "C" fn(u64, Opaque, Opaque, usize, Opaque, usize, Opaque, usize),
}

pub(super) struct Library {
    initialize: unsafe extern "C" fn(*mut u64, *const Callbacks) -> c_int,
    finalize: unsafe extern "C" fn(u64) -> c_int,
    fd_get: unsafe extern "C" fn(u64, *mut c_int) -> c_int,
    join: unsafe extern "C" fn(u64, *const Name) -> c_int,
    dispatch: unsafe extern "C" fn(u64, c_int) -> c_int,
    mcast_joined: unsafe extern "C" fn(u64, c_int, *const std::io::IoSlice<'_>, c_uint) -> c_int,
    _code: libloading::Library,
}

impl Library {
    pub(super) fn get() -> Option<&'static Self> {
        static LIBRARY: OnceLock<Option<Library>> = OnceLock::new();
        LIBRARY.get_or_init(|| Self::load().ok()).as_ref()
    }

    fn load() -> Result<Self, libloading::Error> {
        // SAFETY: the types are those of this major version, and the functions stay loaded for as
        // long as `_code`. On Unix an `IoSlice` is an `iovec`.
        unsafe {
            let code = libloading::Library::new("libcpg.so.4")?;
            Ok(Self {
                initialize: *code.get(b"cpg_initialize")?,
                finalize: *code.get(b"cpg_finalize")?,
                fd_get: *code.get(b"cpg_fd_get")?,
                join: *code.get(b"cpg_join")?,
                dispatch: *code.get(b"cpg_dispatch")?,
                mcast_joined: *code.get(b"cpg_mcast_joined")?,
                _code: code,
            })
        }
    }
}

type Sink<'a> = &'a mut dyn FnMut(Heard<'_>);

thread_local! {
    /// Points to a `Sink` while this thread dispatches, and is null otherwise.
    static SINK: Cell<*mut c_void> = const { Cell::new(std::ptr::null_mut()) };
}

fn pass_on(heard: Heard<'_>) {
    // SAFETY: `listen` has set it to a sink that outlives the dispatch, and does not touch that.
    if let Some(sink) = unsafe { SINK.get().cast::<Sink<'_>>().as_mut() } {
        sink(heard);
    }
}

extern "C" fn deliver(_: u64, _: Opaque, _: u32, _: u32, start: *const u8, bytes: usize) {
    // SAFETY: the library lends so many bytes, inside its own buffer, for this call.
    pass_on(Heard::Message(unsafe { std::slice::from_raw_parts(start, bytes) }));
}

extern "C" fn change(
    _: u64,
    _: Opaque,
    _: Opaque,
    members: usize,
    _: Opaque,
    _: usize,
    _: Opaque,
    _: usize,
) {
    pass_on(Heard::View { members });
}

pub(super) struct Cpg {
    library: &'static Library,
    handle: u64,
    descriptor: c_int,
}

fn check(call: &str, code: c_int) -> Result<()> {
    ensure!(code == OK, "cpg_{call} failed with error {code}");
    Ok(())
}

impl Cpg {
    /// Connects to the daemon of the calling thread's host.
    pub(super) fn join() -> Result<Self> {
        let (library, mut handle) = (Library::get().context("there is no libcpg")?, 0);
        let callbacks = Callbacks { deliver, change };
        // SAFETY: it writes the handle and copies the callbacks.
        check("initialize", unsafe { (library.initialize)(&mut handle, &callbacks) })?;
        let mut cpg = Self { library, handle, descriptor: -1 };
        // SAFETY: the handle is open, and it writes the descriptor.
        check("fd_get", unsafe { (library.fd_get)(handle, &mut cpg.descriptor) })?;
        let mut name = Name { length: GROUP.len() as u32, value: [0; _] };
        name.value[..GROUP.len()].copy_from_slice(GROUP.as_bytes());
        // SAFETY: the handle is open, and it copies the name.
        check("join", unsafe { (library.join)(handle, &name) })?;
        Ok(cpg)
    }
}

impl Port for Cpg {
    fn try_send(&mut self, _: &SendOptions, payload: &[u8]) -> Result<bool> {
        let piece = std::io::IoSlice::new(payload);
        // SAFETY: the handle is open, and it copies the one piece.
        match unsafe { (self.library.mcast_joined)(self.handle, AGREED_ORDER, &piece, 1) } {
            TRY_AGAIN => Ok(false),
            code => check("mcast_joined", code).map(|()| true),
        }
    }

    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool> {
        // SAFETY: the descriptor is open for as long as the handle is.
        if !is_readable_within(limit, unsafe { BorrowedFd::borrow_raw(self.descriptor) }) {
            return Ok(false);
        }
        let mut outcome = Ok(());
        let mut sink: Sink<'_> = &mut |heard| {
            if outcome.is_ok() {
                outcome = listener.hear(heard);
            }
        };
        SINK.set((&raw mut sink).cast());
        // SAFETY: the handle is open. The callbacks run on this thread, before it returns.
        let code = unsafe { (self.library.dispatch)(self.handle, DISPATCH_ALL) };
        SINK.set(std::ptr::null_mut());
        outcome.and(check("dispatch", code)).map(|()| true)
    }
}

impl Drop for Cpg {
    fn drop(&mut self) {
        // SAFETY: the handle is open, and is not used again.
        unsafe { (self.library.finalize)(self.handle) };
    }
}
