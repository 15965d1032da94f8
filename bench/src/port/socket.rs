//! A member that is a client of its station's socket.

use std::os::fd::AsFd;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use xamp::SendOptions;
use xamp_dialog::{Client, Incoming, Reader, Writer};

use super::{GROUP, Heard, Listener, Port, is_readable_within};

/// The client reads on the thread that writes, so it must never have so much unconfirmed that the
/// station stops reading from it.
const WINDOW_BYTES: usize = 1 << 20;
/// About what the socket's lines add to a message.
const LINES_BYTES: usize = 64;

pub(crate) struct Socket {
    writer: Writer,
    reader: Reader,
    join_request: u64,
    open_sends: usize,
}

impl Socket {
    pub(crate) fn join(mut client: Client) -> Result<Self> {
        client.set_timeout(Some(crate::PATIENCE))?;
        let (mut writer, reader) = client.split();
        Ok(Self { join_request: writer.join(GROUP)?, writer, reader, open_sends: 0 })
    }
}

impl Port for Socket {
    #[inline]
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool> {
        if self.open_sends * (payload.len() + LINES_BYTES) >= WINDOW_BYTES {
            return Ok(false);
        }
        self.open_sends += 1;
        self.writer.send(GROUP, options, payload)?;
        Ok(true)
    }

    fn listen(&mut self, limit: Duration, listener: &mut impl Listener) -> Result<bool> {
        self.writer.flush()?;
        if !is_readable_within(limit, self.reader.as_fd()) {
            return Ok(false);
        }
        loop {
            match self.reader.receive()?.context("the station closed its socket")? {
                Incoming::Message(message) => listener.hear(Heard::Message(message.payload))?,
                Incoming::Confirmation { request, result } => {
                    result.context("a request failed")?;
                    if request != self.join_request {
                        self.open_sends -= 1;
                        listener.hear(Heard::Confirmation)?;
                    }
                }
                Incoming::View(view) => {
                    let members = if view.primary { view.members.len() } else { 0 };
                    listener.hear(Heard::View { members })?;
                }
                other => bail!("the member's time in the group ended early: {other:?}"),
            }
            if !self.reader.has_buffered() {
                return Ok(true);
            }
        }
    }
}
