//! A program's side of the socket.

mod call;
pub mod directory;
mod error;
mod incoming;
mod outlet;
mod reader;
mod replica;
mod settings;
mod sieve;
#[cfg(feature = "tokio")]
mod tasks;
mod time;
mod usual;
mod writer;

use std::os::unix::net::UnixStream;
use std::path::Path;
use std::time::Duration;

pub use call::ReplyTo;
pub use error::{ClientError, ConnectError};
pub use incoming::{Appointment, Incoming, Message, Names, State, Stations, View};
pub use reader::Reader;
pub use settings::{Confirm, Settings};
#[cfg(feature = "tokio")]
pub use tasks::{AsyncClient, Received};
pub use time::GlobalTime;
pub use writer::{Join, Writer};
use xamp::SendOptions;

/// A blocking connection to a station.
///
/// Requests are buffered and pipelined: each returns its number at once, and goes out when the
/// buffer is full, on [`flush`](Self::flush), or when the client has to wait for the station. Its
/// confirmation comes from [`receive`](Self::receive) or [`wait`](Self::wait).
///
/// A member is sent its own messages, and the station stops reading from one that is megabytes
/// behind with them. To send without pause, [`split`](Self::split) the client and read on another
/// thread.
#[derive(Debug)]
pub struct Client {
    writer: Writer,
    reader: Reader,
}

impl Client {
    /// Connects to the station whose socket is at `path`.
    pub fn connect(path: impl AsRef<Path>) -> Result<Self, ConnectError> {
        let path = path.as_ref();
        UnixStream::connect(path).and_then(Self::new).map_err(|it| ConnectError::new(path, it))
    }

    fn new(stream: UnixStream) -> std::io::Result<Self> {
        Ok(Self { reader: Reader::new(stream.try_clone()?), writer: Writer::new(stream) })
    }

    /// The two directions, for two threads. The connection closes when both are dropped.
    pub fn split(self) -> (Writer, Reader) {
        (self.writer, self.reader)
    }

    /// See [`Writer::join`].
    pub fn join<'a>(&mut self, join: impl Into<Join<'a>>) -> Result<u64, ClientError> {
        let join = join.into();
        let has_prefetch = join.prefetch.is_some();
        self.writer.join(join).inspect(|_| self.reader.sieve.note_join(join.group, has_prefetch))
    }

    /// See [`Writer::leave`].
    pub fn leave(&mut self, group: &str) -> Result<u64, ClientError> {
        self.reader.sieve.note_leave(group);
        self.writer.leave(group)
    }

    /// See [`Writer::send`].
    pub fn send(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        self.writer.send(group, options, payload)
    }

    /// See [`Writer::send_from_outside`].
    pub fn send_from_outside(
        &mut self,
        group: &str,
        options: impl Into<SendOptions>,
        payload: &[u8],
    ) -> Result<u64, ClientError> {
        self.writer.send_from_outside(group, options, payload)
    }

    /// See [`Writer::give`].
    pub fn give(&mut self, group: &str, snapshot: u64, piece: &[u8]) -> Result<u64, ClientError> {
        self.writer.give(group, snapshot, piece)
    }

    /// See [`Writer::consumed`].
    pub fn consumed(&mut self, group: &str, count: usize) -> Result<u64, ClientError> {
        self.writer.consumed(group, count)
    }

    /// See [`Writer::set`].
    pub fn set(&mut self, settings: impl Into<Settings>) -> Result<u64, ClientError> {
        self.writer.set(settings)
    }

    /// See [`Writer::check`].
    pub fn check(&mut self) -> Result<u64, ClientError> {
        self.writer.check()
    }

    /// See [`Writer::survey`].
    pub fn survey(&mut self) -> Result<u64, ClientError> {
        self.writer.survey()
    }

    /// See [`Writer::delete`].
    pub fn delete(&mut self, station: &str) -> Result<u64, ClientError> {
        self.writer.delete(station)
    }

    /// See [`Writer::expect`].
    pub fn expect(
        &mut self,
        stations: usize,
        tie_breaker: Option<&str>,
    ) -> Result<u64, ClientError> {
        self.writer.expect(stations, tie_breaker)
    }

    /// See [`Writer::force_primary`].
    pub fn force_primary(&mut self) -> Result<u64, ClientError> {
        self.writer.force_primary()
    }

    /// See [`Writer::flush`].
    pub fn flush(&mut self) -> Result<(), ClientError> {
        self.writer.flush()
    }

    /// See [`Writer::finish`].
    pub fn finish(&mut self) -> Result<(), ClientError> {
        self.writer.finish()
    }

    /// Asks for the station's status, and [waits](Self::wait) for it.
    pub fn status(&mut self) -> Result<serde_json::Value, ClientError> {
        let request = self.writer.request_status()?;
        serde_json::from_str(&self.wait(request)?)
            .map_err(|_| ClientError::Malformed("a status that is not JSON"))
    }

    /// Asks for the global time, and [waits](Self::wait) for it.
    pub fn time(&mut self) -> Result<GlobalTime, ClientError> {
        let request = self.writer.request_time()?;
        GlobalTime::parse(&self.wait(request)?).ok_or(ClientError::Malformed("an unreadable time"))
    }

    /// Flushes, and then does what [`Reader::wait`] does.
    pub fn wait(&mut self, request: u64) -> Result<String, ClientError> {
        self.flush_to_read()?;
        self.reader.wait(request)
    }

    /// Flushes if it has to wait, and does what [`Reader::receive`] does.
    pub fn receive(&mut self) -> Result<Option<Incoming<'_>>, ClientError> {
        if self.writer.has_buffered() && !self.reader.has_buffered() {
            self.flush_to_read()?;
        }
        self.reader.receive()
    }

    /// See [`Reader::has_buffered`].
    pub fn has_buffered(&self) -> bool {
        self.reader.has_buffered()
    }

    /// See [`Reader::set_timeout`].
    pub fn set_timeout(&mut self, timeout: Option<Duration>) -> Result<(), ClientError> {
        self.reader.set_timeout(timeout)
    }

    /// A station that takes no more requests has said why, and that is still to be read.
    fn flush_to_read(&mut self) -> Result<(), ClientError> {
        match self.writer.flush() {
            Err(ClientError::Closed) => Ok(()),
            other => other,
        }
    }
}
