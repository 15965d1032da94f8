//! A station that serves a socket on a thread of its own, as it would in `xampd`.

use std::io;
use std::thread::{self, JoinHandle};

use anyhow::{Context, Result, anyhow};
use tempfile::TempDir;
use xamp::Station;
use xamp_dialog::{Client, Server, Stopper};

pub(crate) struct Served {
    stopper: Stopper,
    server: JoinHandle<io::Result<()>>,
    _folder: TempDir,
}

impl Served {
    pub(crate) fn start(station: Station) -> Result<(Self, Client)> {
        let folder = tempfile::tempdir().context("cannot make a folder for the socket")?;
        let server = Server::builder(folder.path().join("xamp.sock")).bind()?;
        let (client, stopper) = (Client::connect(server.path())?, server.stopper());
        let server = thread::Builder::new().spawn(move || server.run(station))?;
        Ok((Self { stopper, server, _folder: folder }, client))
    }

    pub(crate) fn stop(self) -> Result<()> {
        self.stopper.stop();
        Ok(self.server.join().map_err(|_| anyhow!("the socket's server panicked"))??)
    }
}
