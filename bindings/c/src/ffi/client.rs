//! Connecting, waiting and closing.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;
use std::sync::Mutex;
use std::{env, ptr};

use super::boundary::{Client, broken, duration, guard, guard_value, null, put, with};
use crate::connection::Connection;
use crate::error::{Error, Outcome};
use crate::event::Event;

/// The library's version, such as "0.1.0".
#[unsafe(no_mangle)]
pub extern "C" fn xamp_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

/// Why this thread's last function failed, for people. It is valid until the next one fails.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_error_message() -> *const c_char {
    guard_value(c"".as_ptr(), || Some(Error::last_message()))
}

/// After `XAMP_REFUSED`, the cause as a word such as "not-primary", and otherwise "". It is valid
/// as long as the message.
#[unsafe(no_mangle)]
pub extern "C" fn xamp_error_code() -> *const c_char {
    guard_value(c"".as_ptr(), || Some(Error::last_code()))
}

/// Connects to the socket at `path` or, if that is NULL, at $XAMP_SOCKET or else /run/xamp.sock.
/// If it fails, `*client` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_connect(path: *const c_char, client: *mut *mut Client) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        if client.is_null() {
            return Err(null("place for the client"));
        }
        put(client, ptr::null_mut());
        let path: PathBuf = if path.is_null() {
            let chosen = env::var_os("XAMP_SOCKET").filter(|path| !path.is_empty());
            chosen.unwrap_or_else(|| xamp_dialog::DEFAULT_PATH.into()).into()
        } else {
            OsStr::from_bytes(CStr::from_ptr(path).to_bytes()).into()
        };
        put(client, Box::into_raw(Box::new(Client(Mutex::new(Connection::open(&path)?)))));
        Ok(())
    })
}

/// Lets the open sends end and leaves the groups, for at most the timeout. Whatever the result,
/// it frees the client, which no other thread may still use. `client` may be NULL.
///
/// It returns `XAMP_DISCONNECTED` if the station had gone, or went with a request open, and else
/// `XAMP_REFUSED` for the first failed request whose confirmation was not received.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_close(client: *mut Client, timeout_ms: c_int) -> Outcome {
    guard(|| {
        if client.is_null() {
            return Ok(());
        }
        // SAFETY: it came from `xamp_connect`, and is not used again.
        let client = unsafe { Box::from_raw(client) };
        client.0.into_inner().map_err(|_| broken())?.close(duration(timeout_ms))
    })
}

/// A descriptor that is readable whenever `xamp_receive` has work to do, or -1. Only poll it; it
/// is closed with the client.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_fd(client: *mut Client) -> c_int {
    let mut descriptor = -1;
    // SAFETY: the client is NULL or open.
    guard(|| unsafe { with(client, Connection::descriptor) }.map(|raw| descriptor = raw));
    descriptor
}

/// How long a request may wait for room while the station takes no more. After that it fails with
/// `XAMP_TIMED_OUT`, and is not made. The default has no end; an event loop wants 0.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_set_send_timeout(client: *mut Client, timeout_ms: c_int) -> Outcome {
    let set = |connection: &mut Connection| {
        connection.send_timeout = duration(timeout_ms);
        Ok(())
    };
    // SAFETY: the client is NULL or open.
    guard(|| unsafe { with(client, set) })
}

/// Waits for the next event, which is yours to free. If it fails, `*event` is NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_receive(
    client: *mut Client,
    timeout_ms: c_int,
    event: *mut *mut Event,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        if event.is_null() {
            return Err(null("place for the event"));
        }
        put(event, ptr::null_mut());
        let next = with(client, |connection| connection.receive(duration(timeout_ms)))?;
        put(event, Box::into_raw(Box::new(next)));
        Ok(())
    })
}

/// Waits for one request to end, and keeps the other events for `xamp_receive`. `confirmation` may
/// be NULL; if not, it gets an event to free after `XAMP_OK` and `XAMP_REFUSED`, and else NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn xamp_wait(
    client: *mut Client,
    request: u64,
    timeout_ms: c_int,
    confirmation: *mut *mut Event,
) -> Outcome {
    // SAFETY: the pointers are NULL, or as the header says.
    guard(|| unsafe {
        put(confirmation, ptr::null_mut());
        let event = with(client, |connection| connection.wait(request, duration(timeout_ms)))?;
        let result = event.refusal().map_or(Ok(()), Err);
        if !confirmation.is_null() {
            put(confirmation, Box::into_raw(Box::new(event)));
        }
        result
    })
}
