//! One socket, and what waits to pass through it.

use std::io::{ErrorKind, Read, Write};
use std::net::SocketAddr;

use mio::net::TcpStream;

use super::fault::{Counters, Fault};
use super::outbox::{Ledger, Outbox};
use super::session::Session;
use crate::LinkId;

/// How much is sealed at a time, and so all that a stalled link holds of its own.
const BATCH_BYTES: usize = 16 << 10;

pub(super) struct Connection {
    pub(super) stream: TcpStream,
    pub(super) peer: SocketAddr,
    pub(super) session: Session,
    pub(super) outbox: Outbox,
    /// `None` until the node has accepted it.
    pub(super) link: Option<LinkId>,
    /// The addresses to dial if this one does not answer, the next one last.
    pub(super) fallbacks: Vec<SocketAddr>,
    /// Whether the stream's end has been announced, so that a short read is not the last.
    pub(super) is_ending: bool,
    /// Why writing failed. It is reported once the other end's last words have been read.
    write_fault: Option<Fault>,
}

impl Connection {
    pub(super) fn new(stream: TcpStream, peer: SocketAddr, session: Session) -> Self {
        Self {
            stream,
            peer,
            session,
            outbox: Outbox::default(),
            link: None,
            fallbacks: Vec::new(),
            is_ending: false,
            write_fault: None,
        }
    }

    /// Reads once. Zero means that nothing has come.
    pub(super) fn read(&mut self, buffer: &mut [u8]) -> Result<usize, Fault> {
        let fault = match self.stream.read(buffer) {
            Ok(0) => Fault::Ended,
            Ok(count) => return Ok(count),
            Err(error) if error.kind() == ErrorKind::WouldBlock => {
                return self.write_fault.take().map_or(Ok(0), Err);
            }
            Err(error) => error.into(),
        };
        Err(self.write_fault.take().unwrap_or(fault))
    }

    /// Writes up to `batches`, and returns whether it could go on.
    pub(super) fn write(
        &mut self,
        batches: usize,
        ledger: &mut Ledger,
        counters: &mut Counters,
    ) -> bool {
        for _ in 0..batches {
            if self.has_failed() {
                return false;
            }
            match self.write_batch(ledger) {
                Ok(0) => return false,
                Ok(count) => counters.directory_net_bytes_sent += count as u64,
                Err(fault) => (self.write_fault, self.is_ending) = (Some(fault), true),
            }
        }
        true
    }

    pub(super) fn has_failed(&self) -> bool {
        self.write_fault.is_some()
    }

    fn write_batch(&mut self, ledger: &mut Ledger) -> Result<usize, Fault> {
        if self.session.is_open() && self.session.output.is_empty() {
            self.session.write(&self.outbox.take(BATCH_BYTES, ledger))?;
        }
        if self.session.output.is_empty() {
            return Ok(0);
        }
        match self.stream.write(&self.session.output) {
            Ok(count) => {
                self.session.output = self.session.output[count..].to_vec();
                Ok(count)
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => Ok(0),
            Err(error) => Err(error.into()),
        }
    }
}
