//! What every function does at the boundary: it checks pointers and texts, stops panics, and puts
//! off the thread's cancellation.

use std::ffi::{CStr, c_char, c_int, c_void};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::slice;
use std::sync::Mutex;
use std::time::Duration;

use xamp::MAX_MESSAGE_BYTES;
use xamp_dialog::ClientError;

use crate::connection::Connection;
use crate::error::{Error, Outcome};

/// A connection to a station. Threads may share it: their calls take turns.
pub struct Client(pub(super) Mutex<Connection>);

const PTHREAD_CANCEL_DISABLE: c_int = 1;

unsafe extern "C" {
    safe fn pthread_setcancelstate(state: c_int, earlier: &mut c_int) -> c_int;
}

/// Runs a function's body. A failure or a panic becomes the thread's last error.
pub(super) fn guard(body: impl FnOnce() -> Result<(), Error>) -> Outcome {
    // A cancellation unwinds the stack, and would abort the process on reaching `catch_unwind`.
    let mut cancel_state = 0;
    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut cancel_state);
    let result = catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("a panic");
        Err(Error::new(Outcome::XAMP_INTERNAL, format_args!("a bug in libxamp: {text}")))
    });
    pthread_setcancelstate(cancel_state, &mut 0);
    result.map_or_else(Error::keep_as_last, |()| Outcome::XAMP_OK)
}

/// The same for a function that returns a value. `None` and a panic give `fallback`.
pub(super) fn guard_value<T>(fallback: T, body: impl FnOnce() -> Option<T>) -> T {
    catch_unwind(AssertUnwindSafe(body)).ok().flatten().unwrap_or(fallback)
}

/// Takes the client's turn.
pub(super) unsafe fn with<T>(
    client: *mut Client,
    body: impl FnOnce(&mut Connection) -> Result<T, Error>,
) -> Result<T, Error> {
    // SAFETY: it is NULL, or a client that has not been closed.
    let client = unsafe { client.as_ref() }.ok_or_else(|| null("client"))?;
    let mut connection = client.0.lock().map_err(|_| broken())?;
    let result = body(&mut connection);
    connection.show_needs();
    result
}

pub(super) unsafe fn text<'a>(what: &str, text: *const c_char) -> Result<&'a str, Error> {
    if text.is_null() {
        return Err(null(what));
    }
    // SAFETY: it ends in NUL, and stays as it is until the function returns.
    let text = unsafe { CStr::from_ptr(text) };
    text.to_str().map_err(|_| Error::invalid(format_args!("the {what} is not UTF-8")))
}

pub(super) unsafe fn texts<'a>(mut list: *const *const c_char) -> Result<Vec<&'a str>, Error> {
    let mut texts = Vec::new();
    // SAFETY: it is NULL, or an array of texts that ends in NULL.
    unsafe {
        while let Some(&option) = list.as_ref().filter(|option| !option.is_null()) {
            texts.push(text("option", option)?);
            list = list.add(1);
        }
    }
    Ok(texts)
}

pub(super) unsafe fn bytes<'a>(start: *const c_void, length: usize) -> Result<&'a [u8], Error> {
    match length {
        0 => Ok(&[]),
        _ if start.is_null() => Err(null("data")),
        _ if length > isize::MAX as usize => Err(Error::invalid("the length is negative")),
        // SAFETY: so many bytes are there, and stay as they are until the function returns.
        _ => Ok(unsafe { slice::from_raw_parts(start.cast(), length) }),
    }
}

pub(super) unsafe fn message<'a>(start: *const c_void, length: usize) -> Result<&'a [u8], Error> {
    if length > MAX_MESSAGE_BYTES {
        return Err(Error::invalid(ClientError::TooLarge));
    }
    // SAFETY: as for `bytes`.
    unsafe { bytes(start, length) }
}

/// Stores a result, unless it is not wanted.
pub(super) unsafe fn put<T>(place: *mut T, value: T) {
    if !place.is_null() {
        // SAFETY: it has room for a `T`.
        unsafe { place.write(value) }
    }
}

pub(super) fn duration(milliseconds: c_int) -> Option<Duration> {
    u64::try_from(milliseconds).ok().map(Duration::from_millis)
}

pub(super) fn null(what: &str) -> Error {
    Error::invalid(format_args!("the {what} is NULL"))
}

pub(super) fn broken() -> Error {
    Error::new(Outcome::XAMP_INTERNAL, "an earlier bug in libxamp broke this client; close it")
}
