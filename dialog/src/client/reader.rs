use std::fmt;
use std::io::{self, ErrorKind, Read};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use nix::sys::socket::{MsgFlags, recv};
use xamp::{Collect, SendOptions};

use super::incoming::Frame;
use super::sieve::Sieve;
use super::usual::Heading;
use super::{ClientError, Incoming};
use crate::inbox::{Inbox, ORDINARY_BYTES};

/// Bounds a line, and what is kept while a confirmation is awaited.
const MOST_BUFFERED_BYTES: usize = 64 << 20;
/// An oversized buffer shrinks after this many reads that did not need it.
const READS_BEFORE_SHRINKING: usize = 64;

/// The half of a [`Client`](super::Client) that receives. It skips the lines and fields that it
/// does not know.
pub struct Reader {
    stream: UnixStream,
    inbox: Inbox,
    small_reads: usize,
    heading: Heading,
    pub(super) sieve: Sieve,
}

impl Reader {
    pub(crate) fn new(stream: UnixStream) -> Self {
        let (inbox, heading, sieve) = Default::default();
        Self { stream, inbox, small_reads: 0, heading, sieve }
    }

    /// Waits for the next confirmation or indication. It is `None` once the station has closed the
    /// connection.
    #[inline]
    pub fn receive(&mut self) -> Result<Option<Incoming<'_>>, ClientError> {
        match self.heading.find(self.inbox.unused()) {
            Some(usual) => Ok(Some(self.heading.decode(usual, self.inbox.take(usual.total_bytes)))),
            None => self.receive_any(),
        }
    }

    /// Like [`receive`](Self::receive), but ends with [`ClientError::TimedOut`] instead of waiting.
    /// Use it after polling the [descriptor](AsFd).
    pub fn try_receive(&mut self) -> Result<Option<Incoming<'_>>, ClientError> {
        while !self.has_buffered()
            && let Some(frame) = self.read_frame_with(0, MsgFlags::MSG_DONTWAIT)?
        {
            if !frame.known {
                self.inbox.take(frame.total_bytes);
            }
        }
        self.receive()
    }

    fn receive_any(&mut self) -> Result<Option<Incoming<'_>>, ClientError> {
        while let Some(frame) = self.read_frame(0)? {
            if frame.known {
                let incoming = frame.decode(self.inbox.take(frame.total_bytes))?;
                match &incoming {
                    Incoming::Message(message) => self.heading.remember(message),
                    other => self.sieve.note_received(other),
                }
                return Ok(Some(incoming));
            }
            self.inbox.take(frame.total_bytes);
        }
        Ok(None)
    }

    /// Like `receive`, but gives the bytes, which are known to decode.
    #[cfg(feature = "tokio")]
    pub(super) fn receive_frame(&mut self) -> Result<Option<(Frame, &[u8])>, ClientError> {
        while let Some(frame) = self.read_frame(0)? {
            if frame.known {
                let bytes = self.inbox.take(frame.total_bytes);
                self.sieve.note_received(&frame.decode(bytes)?);
                return Ok(Some((frame, bytes)));
            }
            self.inbox.take(frame.total_bytes);
        }
        Ok(None)
    }

    /// Returns the options for the call's request.
    pub(super) fn open_call(
        &mut self,
        group: &str,
        options: SendOptions,
        collect: Collect,
    ) -> Result<SendOptions, ClientError> {
        self.sieve.open(&mut self.inbox, group, options, collect)
    }

    /// Reads once, and keeps what comes.
    pub(super) fn read_ahead(&mut self) -> Result<(), ClientError> {
        let held_bytes = self.inbox.unused().len();
        if held_bytes >= MOST_BUFFERED_BYTES {
            return Err(ClientError::Backlog);
        }
        let count = self.read(held_bytes + 1, MsgFlags::empty())?;
        if count == 0 { Err(ClientError::Closed) } else { Ok(()) }
    }

    /// Waits for one request's confirmation, and returns the text behind its `OK`. What comes
    /// before it, up to 64 MiB, is kept for [`receive`](Self::receive).
    ///
    /// The confirmation must be still to come: not received before, and not of a send under
    /// [`Confirm::Errors`](super::Confirm::Errors).
    pub fn wait(&mut self, request: u64) -> Result<String, ClientError> {
        let mut start = 0;
        loop {
            let frame = self.read_frame(start)?.ok_or(ClientError::Closed)?;
            let place = start..start + frame.total_bytes;
            if frame.known
                && let Incoming::Confirmation { request: confirmed, result } =
                    frame.decode(&self.inbox.unused()[place.clone()])?
                && confirmed == request
            {
                let result = result.map(str::to_owned);
                self.inbox.cut(place);
                return Ok(result?);
            }
            start = place.end;
        }
    }

    /// Whether [`receive`](Self::receive) has something without reading the socket. When it has
    /// not, it is time to flush your own output, or to poll the [descriptor](AsFd) and then
    /// [`try_receive`](Self::try_receive).
    pub fn has_buffered(&self) -> bool {
        let mut rest = self.inbox.unused();
        if self.heading.find(rest).is_some() {
            return true;
        }
        loop {
            match Frame::find(rest) {
                Ok(Some(frame)) if !frame.known => rest = &rest[frame.total_bytes..],
                Ok(frame) => return frame.is_some_and(|frame| frame.total_bytes <= rest.len()),
                Err(_) => return true,
            }
        }
    }

    /// How long the station may be silent before a call ends with [`ClientError::TimedOut`]. The
    /// default, `None`, is for ever.
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<(), ClientError> {
        // To the kernel, zero means for ever.
        let timeout = timeout.map(|timeout| timeout.max(Duration::from_micros(1)));
        Ok(self.stream.set_read_timeout(timeout)?)
    }

    /// Reads until the frame at `start` of the unused bytes is whole.
    fn read_frame(&mut self, start: usize) -> Result<Option<Frame>, ClientError> {
        self.read_frame_with(start, MsgFlags::empty())
    }

    fn read_frame_with(
        &mut self,
        start: usize,
        flags: MsgFlags,
    ) -> Result<Option<Frame>, ClientError> {
        loop {
            let held_bytes = self.inbox.unused().len();
            let wanted_bytes = match Frame::find(&self.inbox.unused()[start..])? {
                Some(frame) if start + frame.total_bytes <= held_bytes => return Ok(Some(frame)),
                Some(frame) => start + frame.total_bytes,
                None => held_bytes + 1,
            };
            if wanted_bytes > MOST_BUFFERED_BYTES {
                let endless = ClientError::Malformed("a line with no end");
                return Err(if start > 0 { ClientError::Backlog } else { endless });
            }
            if self.read(wanted_bytes, flags)? == 0 {
                return if held_bytes == start { Ok(None) } else { Err(ClientError::Closed) };
            }
        }
    }

    fn read(&mut self, wanted_bytes: usize, flags: MsgFlags) -> Result<usize, ClientError> {
        self.small_reads = if wanted_bytes > ORDINARY_BYTES { 0 } else { self.small_reads + 1 };
        if self.small_reads >= READS_BEFORE_SHRINKING {
            self.inbox.shrink();
        }
        loop {
            match self.inbox.read_from(Source(&self.stream, flags), wanted_bytes) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                // It follows the last byte, if the station closed with requests unread.
                Err(error) if error.kind() == ErrorKind::ConnectionReset => return Ok(0),
                Err(error) => return Err(error.into()),
                Ok(count) => return self.sieve.sift(&mut self.inbox, count).map(|()| count),
            }
        }
    }
}

struct Source<'a>(&'a UnixStream, MsgFlags);

impl Read for Source<'_> {
    fn read(&mut self, bytes: &mut [u8]) -> io::Result<usize> {
        Ok(recv(self.0.as_raw_fd(), bytes, self.1)?)
    }
}

impl AsFd for Reader {
    /// The socket, to poll when nothing is [buffered](Self::has_buffered). Do not read from it.
    ///
    /// When it is readable, call [`try_receive`](Self::try_receive). What has come may be half a
    /// message, or the remains of a [call](super::Client::call), after which `receive` would wait.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.stream.as_fd()
    }
}

impl fmt::Debug for Reader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("stream", &self.stream).finish_non_exhaustive()
    }
}
