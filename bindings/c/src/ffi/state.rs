//! Giving a snapshot.

use std::ffi::c_void;
use std::io::{self, Cursor, ErrorKind};

use super::boundary::{Client, bytes, guard, null, with};
use crate::error::{Error, Outcome};
use crate::event::{Event, Kind};

/// Puts at most `size` further bytes of a snapshot in `buffer`. It returns how many, 0 at the end,
/// or -1 if it fails. It must not use the client.
pub type Read = Option<
    unsafe extern "C-unwind" fn(context: *mut c_void, buffer: *mut c_void, size: usize) -> isize,
>;

/// Frees what a snapshot was read from. It must not use the client.
pub type Release = Option<unsafe extern "C" fn(context: *mut c_void)>;

struct Source {
    read: Read,
    release: Release,
    context: *mut c_void,
}

/// Answers `XAMP_EVENT_SNAPSHOT` with a copy of the bytes, which goes out during later calls.
/// Nothing is sent for a snapshot that has been given before, or is no longer wanted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_give(
    client: *mut Client,
    snapshot: Option<&Event>,
    state: *const c_void,
    length: usize,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        let (state, mut copy) = (bytes(state, length)?, Vec::new());
        copy.try_reserve_exact(length).map_err(|cause| Error::new(Outcome::XAMP_SYSTEM, cause))?;
        copy.extend_from_slice(state);
        give(client, snapshot, Box::new(Cursor::new(copy)))
    })
}

/// Answers `XAMP_EVENT_SNAPSHOT` in bounded memory: this and later calls on the client `read` the
/// state as there is room. `release`, unless it is NULL, is called exactly once, even if this
/// fails. If `read` fails, the member leaves, and is told that it is removed as "snapshot-failed".
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_give_stream(
    client: *mut Client,
    snapshot: Option<&Event>,
    read: Read,
    release: Release,
    context: *mut c_void,
) -> Outcome {
    guard(|| {
        let source = Box::new(Source { read, release, context });
        read.ok_or_else(|| null("function that reads"))?;
        // SAFETY: the client is NULL or open.
        unsafe { give(client, snapshot, source) }
    })
}

unsafe fn give(
    client: *mut Client,
    snapshot: Option<&Event>,
    source: Box<dyn io::Read>,
) -> Result<(), Error> {
    let snapshot = snapshot.filter(|event| event.kind == Kind::XAMP_EVENT_SNAPSHOT);
    let snapshot = snapshot.ok_or_else(|| Error::invalid("this event asks for no snapshot"))?;
    // SAFETY: the client is NULL or open.
    unsafe { with(client, |connection| connection.give(snapshot.number, source)) }
}

impl io::Read for Source {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.read.ok_or(ErrorKind::InvalidInput)?;
        // SAFETY: the context is not yet released, and the buffer has that size.
        let count = unsafe { read(self.context, buffer.as_mut_ptr().cast(), buffer.len()) };
        usize::try_from(count).map_err(|_| ErrorKind::Other.into())
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        if let Some(release) = self.release {
            // SAFETY: this is the context's last use.
            unsafe { release(self.context) }
        }
    }
}
