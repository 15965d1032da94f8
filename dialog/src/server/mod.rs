//! The station's side of the socket.
//!
//! One thread runs the station and all connections (`event_loop`). A `connection` moves bytes, its
//! `session` turns requests into calls of the station and events into lines, and its `output`
//! holds those until the socket takes them. Connections, members and `memory` each have a `quota`.
//! Only the `directory` has another thread.

mod alarm;
mod connection;
mod directory;
mod event_loop;
mod host;
mod limits;
mod listener;
mod membership;
mod memory;
mod open_sends;
mod output;
mod probe;
mod queue;
mod quota;
mod reply;
mod session;
mod socket_file;
mod status;
mod stream;

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::{fmt, io};

pub use directory::DirectoryLink;
use mio::Waker;
pub use probe::Probe;
pub use socket_file::BindError;
pub use status::status_to_json;
use xamp::Station;

use self::directory::Bridge;
use self::event_loop::{EventLoop, Sources};
use self::host::Host;
use self::limits::{LEAST_BUFFERED_BYTES, Limits};
use self::listener::Listener;

/// A bound socket, which serves a station once it is [run](Self::run). Until then clients can
/// connect, and wait. Dropping it removes the socket file.
pub struct Server {
    sources: Sources,
    limits: Limits,
    counters: Vec<(&'static str, Arc<AtomicU64>)>,
    directory: Option<Bridge>,
}

impl Server {
    /// Starts to describe a server whose socket is at `path`.
    pub fn builder(path: impl Into<PathBuf>) -> ServerBuilder {
        ServerBuilder { path: path.into(), group: None, limits: Limits::default() }
    }

    /// Where the socket is.
    pub fn path(&self) -> &Path {
        self.sources.path()
    }

    /// A way to end [`run`](Self::run) from another thread.
    pub fn stopper(&self) -> Stopper {
        Stopper(self.sources.stop_waker())
    }

    /// A way to ask the running server from another thread.
    #[doc(hidden)]
    pub fn probe(&self) -> Probe {
        self.sources.probe()
    }

    /// Also ends [`run`](Self::run) once `descriptor`, a signalfd for example, is readable. The
    /// server keeps a duplicate of it, and never reads from it.
    pub fn stop_on(&mut self, descriptor: impl AsFd) -> io::Result<()> {
        self.sources.stop_on(descriptor.as_fd().try_clone_to_owned()?)
    }

    /// Adds a counter of the program's own to those that `STATUS` shows.
    pub fn show_counter(&mut self, name: &'static str, counter: Arc<AtomicU64>) {
        self.counters.push((name, counter));
    }

    /// Offers the directory to clients, in the name of the station that is to be [run](Self::run).
    /// This starts a thread, which looks for a server from now on. None need answer yet.
    pub fn use_directory(&mut self, station: &mut Station, link: DirectoryLink) -> io::Result<()> {
        self.directory = Some(Bridge::start(station.status().station, link)?);
        Ok(())
    }

    /// Runs the station and its socket on this thread until told to stop. Then it finishes the
    /// open requests, leaves the groups and the cluster, and removes the socket file, all within
    /// about 2 s. Nothing that a client does makes it fail.
    ///
    /// If the station [fails](Station::failure), this stops too, with that as its inner error.
    pub fn run(self, station: Station) -> io::Result<()> {
        let limits = self.limits.within_open_file_limit();
        let host = Host::new(station, limits, self.counters, self.directory);
        EventLoop::new(self.sources, host)?.run()
    }
}

impl fmt::Debug for Server {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Server").field("path", &self.path()).finish_non_exhaustive()
    }
}

/// Describes a [`Server`].
#[derive(Clone, Debug)]
#[must_use]
pub struct ServerBuilder {
    path: PathBuf,
    group: Option<String>,
    limits: Limits,
}

impl ServerBuilder {
    /// The Unix group, by name or number, whose users may connect. The default is the process's.
    pub fn group(mut self, name_or_gid: impl ToString) -> Self {
        self.group = Some(name_or_gid.to_string());
        self
    }

    /// The most connections, 4,096 by default, and fewer if the limit on open files is too low.
    ///
    /// Root and the process's own user may use all of this limit and of the next two. Any other
    /// user may use half, and none of the last eighth.
    pub fn max_connections(mut self, connections: usize) -> Self {
        self.limits.connections = connections;
        self
    }

    /// The most members and outsiders of all connections, 65,536 by default.
    pub fn max_members(mut self, members: usize) -> Self {
        self.limits.members = members;
        self
    }

    /// The memory for clients' large requests, queued sends and unread messages, 1 GiB by default.
    /// Less than 128 MiB counts as that.
    pub fn max_buffered_bytes(mut self, bytes: usize) -> Self {
        self.limits.buffered_bytes = bytes.max(LEAST_BUFFERED_BYTES);
        self
    }

    /// Creates the socket, with mode 0660. It replaces a socket on which nobody listens, and
    /// nothing else.
    pub fn bind(self) -> Result<Server, BindError> {
        let (file, socket) = socket_file::bind(&self.path, self.group.as_deref())?;
        let sources = Sources::new(Listener::new(file, socket));
        let sources = sources.map_err(|cause| BindError::Io { path: self.path, cause })?;
        Ok(Server { sources, limits: self.limits, counters: Vec::new(), directory: None })
    }
}

/// Stops a [`Server`] from any thread.
#[derive(Clone, Debug)]
pub struct Stopper(Arc<Waker>);

impl Stopper {
    /// Tells the server to stop, and returns at once. It can be called before, during or after
    /// [`Server::run`], any number of times.
    pub fn stop(&self) {
        if let Err(error) = self.0.wake() {
            tracing::error!("cannot tell the socket's server to stop: {error}");
        }
    }
}
