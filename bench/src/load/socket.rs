//! A member that is a client of its station's socket. The station has a thread of its own, as it
//! would in `xampd`.

use std::io;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow, bail};
use tempfile::TempDir;
use xamp::{SendOptions, Station};
use xamp_dialog::{Client, Incoming, Server, Stopper};

use super::{GROUP, Heard, Port, Stream};
use crate::PATIENCE;
use crate::options::Options;

/// The client reads on the thread that writes, so it must never have so much unconfirmed that the
/// station stops reading from it.
const WINDOW_BYTES: usize = 1 << 20;
/// About what the socket's lines add to a message.
const LINES_BYTES: usize = 64;

pub(super) struct Socket {
    client: Client,
    join_request: u64,
    /// How many more sends the window takes.
    room: usize,
    stopper: Stopper,
    server: JoinHandle<io::Result<()>>,
    _folder: TempDir,
}

impl Socket {
    pub(super) fn join(station: Station, options: &Options) -> Result<Self> {
        let folder = tempfile::tempdir().context("cannot make a folder for the socket")?;
        let server = Server::builder(folder.path().join("xamp.sock")).bind()?;
        let mut client = Client::connect(server.path())?;
        client.set_timeout(Some(PATIENCE))?;
        Ok(Self {
            join_request: client.join(GROUP)?,
            client,
            room: WINDOW_BYTES.div_ceil(options.size + LINES_BYTES),
            stopper: server.stopper(),
            server: thread::Builder::new().spawn(move || server.run(station))?,
            _folder: folder,
        })
    }
}

impl Port for Socket {
    #[inline]
    fn try_send(&mut self, options: &SendOptions, payload: &[u8]) -> Result<bool> {
        if self.room == 0 {
            return Ok(false);
        }
        self.room -= 1;
        self.client.send(GROUP, options, payload)?;
        Ok(true)
    }

    fn listen(&mut self, stream: &mut Stream) -> Result<()> {
        loop {
            match self.client.receive()?.context("the station closed its socket")? {
                Incoming::Message(message) => stream.hear(Heard::Message(message.payload))?,
                Incoming::Confirmation { request, result } => {
                    result.context("a request failed")?;
                    if request != self.join_request {
                        self.room += 1;
                        stream.hear(Heard::Confirmation)?;
                    }
                }
                Incoming::View(view) => stream.hear(Heard::View { members: view.members.len() })?,
                other => bail!("the member's time in the group ended early: {other:?}"),
            }
            if !self.client.has_buffered() {
                return Ok(());
            }
        }
    }

    fn close(self) -> Result<()> {
        drop(self.client);
        self.stopper.stop();
        Ok(self.server.join().map_err(|_| anyhow!("the socket's server panicked"))??)
    }
}
