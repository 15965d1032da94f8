//! What a connection has yet to write.
//!
//! Lines and small payloads are gathered in one buffer, so that one write moves thousands. A large
//! payload stays in the station's memory and is written from there; while it waits, no more events
//! are taken, and replies gather behind it.

use std::io::{self, IoSlice};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use memchr::{memchr, memchr_iter};
use mio::net::UnixStream;
use nix::sys::socket::{MsgFlags, sendmsg};
use xamp::Message;

use super::directory::Share;

/// From this size on, a payload is not copied.
const LARGE_BYTES: usize = 128 << 10;
/// With this much unwritten, events stay in the station, where they count against the member.
const EVENT_ROOM_BYTES: usize = 256 << 10;
/// With this much unwritten, requests stay in the socket.
const REPLY_ROOM_BYTES: usize = 1 << 20;
/// What a buffer that takes events as fast as it may grows to.
const KEPT_BYTES: usize = 2 * EVENT_ROOM_BYTES;

enum Payload {
    Message(Message<'static>),
    /// The end of one of the directory's lines.
    Text(Arc<Share>),
}

impl Payload {
    fn bytes(&self) -> &[u8] {
        match self {
            Self::Message(message) => message.payload(),
            Self::Text(share) => share.text.as_bytes(),
        }
    }
}

struct Large {
    payload: Payload,
    written_bytes: usize,
    /// Then it goes through `front`, a piece at a time.
    escape: bool,
}

impl Large {
    fn rest(&self) -> &[u8] {
        &self.payload.bytes()[self.written_bytes..]
    }
}

/// The unwritten bytes are `front` from `written_bytes` on, then `large`, then `back`.
#[derive(Default)]
pub(super) struct Output {
    front: Vec<u8>,
    written_bytes: usize,
    large: Option<Large>,
    /// Empty unless there is a large payload.
    back: Vec<u8>,
}

impl Output {
    pub(super) fn is_empty(&self) -> bool {
        self.large.is_none() && self.gathered_bytes() == 0
    }

    #[inline]
    pub(super) fn has_room_for_events(&self) -> bool {
        self.large.is_none() && self.gathered_bytes() < EVENT_ROOM_BYTES
    }

    pub(super) fn has_room_for_replies(&self) -> bool {
        self.gathered_bytes() < REPLY_ROOM_BYTES
    }

    pub(super) fn holds_large_payload(&self) -> bool {
        self.large.is_some()
    }

    /// The large payload, unless it is the directory's.
    pub(super) fn large_message(&self) -> Option<&[u8]> {
        match &self.large.as_ref()?.payload {
            Payload::Message(message) => Some(message.payload()),
            Payload::Text(_) => None,
        }
    }

    pub(super) fn gathered_bytes(&self) -> usize {
        self.front.len() - self.written_bytes + self.back.len()
    }

    /// The buffer to append to.
    pub(super) fn end(&mut self) -> &mut Vec<u8> {
        if self.large.is_some() { &mut self.back } else { &mut self.front }
    }

    /// Appends a payload and its LF. There must be room for events.
    #[inline]
    pub(super) fn put_payload(&mut self, message: Message<'_>) {
        self.put(message, false);
    }

    /// Appends a payload as one line, and returns whether it had line feeds to escape.
    pub(super) fn put_line(&mut self, message: Message<'_>) -> bool {
        let escape = memchr(b'\n', message.payload()).is_some();
        self.put(message, escape);
        escape
    }

    #[inline]
    fn put(&mut self, message: Message<'_>, escape: bool) {
        debug_assert!(self.large.is_none());
        if message.payload().len() >= LARGE_BYTES {
            let payload = Payload::Message(message.into_owned());
            self.large = Some(Large { payload, written_bytes: 0, escape });
        } else if escape {
            put_escaped(&mut self.front, message.payload());
        } else {
            self.front.extend_from_slice(message.payload());
        }
        self.end().push(b'\n');
    }

    /// Appends a line and its LF. There must be room for events.
    pub(super) fn put_shared(&mut self, head: &str, body: Option<Arc<Share>>) {
        self.front.extend_from_slice(head.as_bytes());
        match body {
            Some(share) if share.text.len() >= LARGE_BYTES => {
                let payload = Payload::Text(share);
                self.large = Some(Large { payload, written_bytes: 0, escape: false });
            }
            Some(share) => self.front.extend_from_slice(share.text.as_bytes()),
            None => {}
        }
        self.end().push(b'\n');
    }

    /// Writes once. Returns whether the socket took all that it was offered; if not, it is full.
    pub(super) fn write_to(&mut self, stream: &UnixStream) -> io::Result<bool> {
        self.escape_a_piece();
        let front = &self.front[self.written_bytes..];
        let pieces = match &self.large {
            Some(large) if !large.escape => [front, large.rest(), &self.back],
            _ => [front, &[], &[]],
        };
        let offered_bytes: usize = pieces.iter().map(|piece| piece.len()).sum();
        // Unlike writev, this cannot raise SIGPIPE.
        let flags = MsgFlags::MSG_NOSIGNAL;
        let count = sendmsg::<()>(stream.as_raw_fd(), &pieces.map(IoSlice::new), &[], flags, None)?;
        self.advance(count);
        Ok(count == offered_bytes)
    }

    fn escape_a_piece(&mut self) {
        if let Some(large) = &mut self.large
            && large.escape
            && self.front.is_empty()
        {
            let piece = &large.rest()[..large.rest().len().min(LARGE_BYTES)];
            put_escaped(&mut self.front, piece);
            large.written_bytes += piece.len();
        }
    }

    fn advance(&mut self, count: usize) {
        let of_front = count.min(self.front.len() - self.written_bytes);
        self.written_bytes += of_front;
        if let Some(large) = &mut self.large {
            let of_large = (count - of_front).min(large.rest().len());
            large.written_bytes += of_large;
            if large.rest().is_empty() {
                self.large = None;
                self.front.append(&mut self.back);
                self.written_bytes += count - of_front - of_large;
            }
        }
        // Moving no more than was written keeps the cost linear.
        if 2 * self.written_bytes >= self.front.len() {
            self.front.drain(..self.written_bytes);
            self.written_bytes = 0;
        }
    }

    pub(super) fn discard(&mut self) {
        self.front.clear();
        self.back.clear();
        (self.written_bytes, self.large) = (0, None);
    }

    pub(super) fn is_oversized(&self) -> bool {
        self.front.capacity().max(self.back.capacity()) > KEPT_BYTES
    }

    pub(super) fn shrink(&mut self) {
        self.front.shrink_to(KEPT_BYTES);
        self.back.shrink_to_fit();
    }
}

fn put_escaped(bytes: &mut Vec<u8>, payload: &[u8]) {
    let mut start = 0;
    for line_feed in memchr_iter(b'\n', payload) {
        bytes.extend_from_slice(&payload[start..line_feed]);
        bytes.extend_from_slice(br"\n");
        start = line_feed + 1;
    }
    bytes.extend_from_slice(&payload[start..]);
}
