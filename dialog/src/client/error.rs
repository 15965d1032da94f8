use std::fs;
use std::io::{self, ErrorKind};
use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::unistd::Group;
use xamp::{MAX_MESSAGE_BYTES, NameError};

use crate::Refusal;

/// Why there is no connection. Each reads as one line, with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ConnectError {
    /// There is no socket at the path.
    #[error("there is no socket at {0:?}; is xampd running, and is that its --socket?")]
    NoSocket(PathBuf),
    /// The socket was left behind by a station that is gone.
    #[error("nobody listens on the socket {0:?}; is xampd running?")]
    NotListening(PathBuf),
    /// This user may not use the socket.
    #[error("no permission for the socket {path:?}; {}", permission_cure(.group.as_deref()))]
    Permission {
        /// The socket's path.
        path: PathBuf,
        /// The socket's Unix group, unless its folder is closed to this user, too.
        group: Option<String>,
    },
    /// The system refused for another reason.
    #[error("cannot connect to the socket {path:?}: {cause}")]
    Io {
        /// The socket's path.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

impl ConnectError {
    pub(super) fn new(path: &Path, cause: io::Error) -> Self {
        let (path, file) = (path.to_owned(), fs::metadata(path).ok());
        let is_socket = file.as_ref().is_some_and(|file| file.file_type().is_socket());
        match cause.kind() {
            ErrorKind::ConnectionRefused if is_socket => Self::NotListening(path),
            ErrorKind::ConnectionRefused | ErrorKind::NotFound | ErrorKind::NotADirectory => {
                Self::NoSocket(path)
            }
            ErrorKind::PermissionDenied => {
                Self::Permission { path, group: file.map(|file| group_name(file.gid())) }
            }
            _ => Self::Io { path, cause },
        }
    }
}

fn group_name(gid: u32) -> String {
    Group::from_gid(gid.into()).ok().flatten().map_or_else(|| gid.to_string(), |group| group.name)
}

fn permission_cure(group: Option<&str>) -> String {
    match group {
        Some(group) => {
            format!("add this user to its group {group:?}, or have xampd give it another group")
        }
        None => "let this user enter its folder, and add the user to the socket's group".to_owned(),
    }
}

/// Why a request was not made, or nothing was received.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// A name is not valid. Nothing was written, and the connection is as good as before.
    #[error("bad {of} name: {cause}")]
    Name {
        /// What it names: `group`, `member` or `station`.
        of: &'static str,
        /// What is wrong with it.
        cause: NameError,
    },
    /// Another part of a request is not valid. Nothing was written, and the connection is as good as
    /// before.
    #[error("bad {of}: {cause}")]
    #[non_exhaustive]
    Invalid {
        /// Which: `scope` or `attribute`.
        of: &'static str,
        /// What is wrong with it, for people.
        cause: String,
    },
    /// The payload is too large. Nothing was written, and the connection is as good as before.
    #[error("a message has at most {MAX_MESSAGE_BYTES} bytes; send it in parts")]
    TooLarge,
    /// The request that was waited for did not succeed.
    #[error(transparent)]
    Refused(#[from] Refusal),
    /// The read timeout passed. Nothing is lost, and the call can be repeated.
    #[error("the station did not answer in time")]
    TimedOut,
    /// So much came before the awaited confirmation that some of it must be received first.
    #[error("too many messages came before the answer; receive them first")]
    Backlog,
    /// The station has closed the connection. What it said before that can still be received.
    #[error("the station closed the connection; is xampd still running?")]
    Closed,
    /// What is at the other end does not speak the protocol.
    #[error("the socket sent {0}; is it an xAMp station's?")]
    Malformed(&'static str),
    /// The system refused for another reason.
    #[error("the connection to the station failed: {0}")]
    Io(io::Error),
}

impl ClientError {
    pub(super) fn invalid(of: &'static str, cause: impl ToString) -> Self {
        Self::Invalid { of, cause: cause.to_string() }
    }
}

impl From<io::Error> for ClientError {
    fn from(cause: io::Error) -> Self {
        match cause.kind() {
            ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => Self::Closed,
            ErrorKind::WouldBlock | ErrorKind::TimedOut => Self::TimedOut,
            _ => Self::Io(cause),
        }
    }
}
