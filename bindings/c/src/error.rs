//! Why a function failed, and the text that each thread keeps of it.

use std::cell::RefCell;
use std::ffi::{CString, c_char};
use std::fmt::Display;
use std::io;

use nix::errno::Errno;

/// How a function ended. After any but `XAMP_OK`, `xamp_error_message` tells more.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(non_camel_case_types)]
pub enum Outcome {
    /// It succeeded.
    XAMP_OK = 0,
    /// The time ran out. Nothing is lost, and the function can be called again.
    XAMP_TIMED_OUT = 1,
    /// A signal handler ran while `xamp_receive` waited.
    XAMP_INTERRUPTED = 2,
    /// An argument is wrong, and nothing was sent.
    XAMP_INVALID = 3,
    /// The request did not succeed. `xamp_error_code` says why.
    XAMP_REFUSED = 4,
    /// 64 MiB of events wait. Receive some, and call the function again.
    XAMP_BACKLOG = 5,
    /// There is no connection. The fate of the requests that were open is unknown.
    XAMP_DISCONNECTED = 6,
    /// The system refused, for example a descriptor.
    XAMP_SYSTEM = 7,
    /// The library has a bug. The client can only be closed.
    XAMP_INTERNAL = 8,
}

#[derive(Debug)]
pub(crate) struct Error {
    pub(crate) outcome: Outcome,
    code: CString,
    message: CString,
}

thread_local! {
    static LAST: RefCell<Option<Error>> = const { RefCell::new(None) };
}

impl Error {
    pub(crate) fn new(outcome: Outcome, message: impl Display) -> Self {
        Self { outcome, code: CString::default(), message: c_text(&message.to_string()) }
    }

    pub(crate) fn invalid(message: impl Display) -> Self {
        Self::new(Outcome::XAMP_INVALID, message)
    }

    pub(crate) fn refused(code: &str, text: &str) -> Self {
        let message = format_args!("{text} ({code})");
        Self { code: c_text(code), ..Self::new(Outcome::XAMP_REFUSED, message) }
    }

    pub(crate) fn keep_as_last(self) -> Outcome {
        let outcome = self.outcome;
        // An exit handler may run after the thread's storage is gone.
        _ = LAST.try_with(|last| last.replace(Some(self)));
        outcome
    }

    pub(crate) fn last_code() -> *const c_char {
        last(|error| &error.code)
    }

    pub(crate) fn last_message() -> *const c_char {
        last(|error| &error.message)
    }
}

impl From<Errno> for Error {
    fn from(cause: Errno) -> Self {
        io::Error::from(cause).into()
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        Self::new(Outcome::XAMP_SYSTEM, cause)
    }
}

fn last(part: fn(&Error) -> &CString) -> *const c_char {
    let text = LAST.try_with(|last| last.borrow().as_ref().map(|error| part(error).as_ptr()));
    text.ok().flatten().unwrap_or(c"".as_ptr())
}

pub(crate) fn c_text(text: &str) -> CString {
    CString::new(text).or_else(|_| CString::new(text.replace('\0', "\u{fffd}"))).unwrap_or_default()
}
