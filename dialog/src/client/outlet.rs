//! The writing side of the socket. For an async client it keeps what the socket will not take yet,
//! so that no request is ever half made.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;

pub(super) struct Outlet {
    stream: UnixStream,
    pub(super) may_fall_behind: bool,
    /// Its user bounds it, by making no request while it is long.
    unwritten: VecDeque<u8>,
    is_ending: bool,
}

impl Outlet {
    pub(super) fn new(stream: UnixStream) -> Self {
        Self { stream, may_fall_behind: false, unwritten: VecDeque::new(), is_ending: false }
    }

    /// Shuts down the writing side, once all is written.
    pub(super) fn end(&mut self) -> io::Result<()> {
        self.is_ending = true;
        if self.unwritten.is_empty() { self.stream.shutdown(Shutdown::Write) } else { Ok(()) }
    }

    #[cfg(feature = "tokio")]
    pub(super) fn is_behind(&self) -> bool {
        !self.unwritten.is_empty()
    }

    /// Writes what it has kept, or fails with `WouldBlock`.
    #[cfg(feature = "tokio")]
    pub(super) fn catch_up(&mut self) -> io::Result<()> {
        while self.is_behind() {
            let count = self.stream.write(self.unwritten.as_slices().0)?;
            self.unwritten.drain(..count);
        }
        self.unwritten.shrink_to(crate::inbox::ORDINARY_BYTES);
        if self.is_ending { self.end() } else { Ok(()) }
    }
}

impl Write for Outlet {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_ending {
            return Err(ErrorKind::BrokenPipe.into());
        }
        if self.unwritten.is_empty() {
            match self.stream.write(bytes) {
                Err(error) if self.may_fall_behind && error.kind() == ErrorKind::WouldBlock => {}
                result => return result,
            }
        }
        self.unwritten.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
