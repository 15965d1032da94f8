//! Taking connections, and turning them away with a reason.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::os::unix::net::UnixListener;
use std::path::Path;

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};
use nix::errno::Errno;

use super::output::Output;
use super::socket_file::SocketFile;
use super::stream::discard_input;
use crate::{ErrorCode, Refusal};

pub(super) enum Arrival {
    Connection(UnixStream),
    /// A client that was turned away for want of a descriptor.
    TurnedAway,
    Nobody,
    /// A client may be waiting, but the system cannot hand it over now.
    Failed,
}

pub(super) struct Listener {
    /// Declared first, so that it is dropped before the socket.
    file: SocketFile,
    socket: mio::net::UnixListener,
    /// Given up for a moment when descriptors run out, so that a client can be told.
    spare: Option<File>,
}

impl Listener {
    pub(super) fn new(file: SocketFile, socket: UnixListener) -> Self {
        Self { file, socket: mio::net::UnixListener::from_std(socket), spare: open_spare() }
    }

    pub(super) fn path(&self) -> &Path {
        self.file.path()
    }

    pub(super) fn register(&mut self, registry: &Registry, token: Token) -> io::Result<()> {
        registry.register(&mut self.socket, token, Interest::READABLE)
    }

    pub(super) fn accept(&mut self) -> Arrival {
        let arrival = match self.socket.accept() {
            Ok((stream, _)) => Arrival::Connection(stream),
            Err(error) if is_out_of_descriptors(&error) => self.accept_with_spare(),
            Err(error) => nobody_or_failed(&error),
        };
        if self.spare.is_none() {
            self.spare = open_spare();
        }
        arrival
    }

    fn accept_with_spare(&mut self) -> Arrival {
        self.spare = None;
        match self.socket.accept() {
            Ok((stream, _)) => {
                let text = "the station is out of descriptors; raise its limit on open files";
                turn_away(&stream, &Refusal::new(ErrorCode::Busy, text));
                Arrival::TurnedAway
            }
            Err(error) => nobody_or_failed(&error),
        }
    }
}

/// Answers the client's first request, whatever that is going to be.
pub(super) fn turn_away(stream: &UnixStream, refusal: &Refusal) {
    let mut output = Output::default();
    output.refuse(1, refusal);
    // A new socket has room for a line, so this fails only if the client has gone.
    _ = output.write_to(stream);
    discard_input(stream);
}

fn open_spare() -> Option<File> {
    File::open("/dev/null").ok()
}

fn is_out_of_descriptors(error: &io::Error) -> bool {
    matches!(error.raw_os_error().map(Errno::from_raw), Some(Errno::EMFILE | Errno::ENFILE))
}

fn nobody_or_failed(error: &io::Error) -> Arrival {
    if error.kind() == ErrorKind::WouldBlock { Arrival::Nobody } else { Arrival::Failed }
}
