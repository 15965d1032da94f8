//! Creating and removing the socket's file.
//!
//! A socket that is bound but not yet listening looks stale, so stations that start at once take
//! turns, by a lock on the folder. The file is created for its owner alone, and is opened to its
//! group only when it has the right one.

use std::fs::{self, File, Permissions, TryLockError};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt, lchown};
use std::os::unix::net::UnixListener;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use nix::errno::Errno;
use nix::sys::socket::{self, AddressFamily, Backlog, SockFlag, SockType, UnixAddr};
use nix::sys::stat::{Mode, fchmod};
use nix::unistd::Group;

const LOCK_TRIES: usize = 400;
const LOCK_PAUSE: Duration = Duration::from_millis(5);

/// Why the socket was not created. Each reads as one line, with the cause and the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum BindError {
    /// A running program listens at the path.
    #[error("the socket {0:?} is in use by a running station; stop it, or choose another path")]
    InUse(PathBuf),
    /// Something other than a socket is at the path. It was left alone.
    #[error("{0:?} exists and is not a socket; move it away, or choose another path")]
    NotSocket(PathBuf),
    /// The path's folder does not exist.
    #[error("the folder of the socket {0:?} does not exist; create it, or choose another path")]
    NoFolder(PathBuf),
    /// This user may not create or replace a file at the path.
    #[error("cannot create the socket {path:?}: {cause}; choose a path that this user can write")]
    Unwritable {
        /// The socket's path.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// The path does not fit in a Unix socket's address.
    #[error("{0:?} cannot be a socket's path; choose one of 1 to 107 bytes")]
    BadPath(PathBuf),
    /// The host has no such Unix group.
    #[error("this host has no group {0:?} for the socket; create it, or give a group's number")]
    UnknownGroup(String),
    /// This user may not give a file to the Unix group.
    #[error("cannot give the socket to group {gid}: {cause}; choose one of this user's groups")]
    ForeignGroup {
        /// The group's number.
        gid: u32,
        /// What the system said.
        cause: io::Error,
    },
    /// The system refused for another reason.
    #[error("cannot create the socket {path:?}: {cause}")]
    Io {
        /// The socket's path.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
}

impl BindError {
    fn new(path: &Path, cause: impl Into<io::Error>) -> Self {
        let (path, cause) = (path.to_owned(), cause.into());
        match cause.kind() {
            ErrorKind::AddrInUse => Self::InUse(path),
            ErrorKind::NotFound | ErrorKind::NotADirectory => Self::NoFolder(path),
            ErrorKind::PermissionDenied | ErrorKind::ReadOnlyFilesystem => {
                Self::Unwritable { path, cause }
            }
            _ => Self::Io { path, cause },
        }
    }
}

/// A socket's file, which is removed on drop unless another has taken its place. Drop it before
/// the socket: until that closes, no other station replaces the file or reuses its inode.
pub(super) struct SocketFile {
    path: PathBuf,
    identity: (u64, u64),
}

impl SocketFile {
    pub(super) fn path(&self) -> &Path {
        &self.path
    }
}

impl Drop for SocketFile {
    fn drop(&mut self) {
        if identity(&self.path).is_ok_and(|found| found == self.identity)
            && let Err(error) = fs::remove_file(&self.path)
        {
            let path = &self.path;
            tracing::warn!(
                "cannot remove the socket {path:?}: {error}; the next start replaces it"
            );
        }
    }
}

/// Returns a non-blocking socket that listens at `path`.
pub(super) fn bind(
    path: &Path,
    group: Option<&str>,
) -> Result<(SocketFile, UnixListener), BindError> {
    let failed = |cause: io::Error| BindError::new(path, cause);
    let gid = group.map(find_group).transpose()?;
    let (Ok(address), Ok(absolute)) = (UnixAddr::new(path), std::path::absolute(path)) else {
        return Err(BindError::BadPath(path.to_owned()));
    };
    let _turn = absolute.parent().and_then(lock);
    remove_if_stale(path, &address)?;
    let socket = bind_privately(&address).map_err(failed)?;
    let file = SocketFile { identity: identity(path).map_err(failed)?, path: absolute };
    if let Some(gid) = gid {
        lchown(path, None, Some(gid)).map_err(|cause| BindError::ForeignGroup { gid, cause })?;
    }
    fs::set_permissions(path, Permissions::from_mode(0o660)).map_err(failed)?;
    socket::listen(&socket, Backlog::MAXCONN).map_err(|errno| failed(errno.into()))?;
    Ok((file, socket.into()))
}

fn find_group(name_or_gid: &str) -> Result<u32, BindError> {
    // The greatest number means "no change" to the kernel.
    let number = name_or_gid.parse().ok().filter(|&gid| gid != u32::MAX);
    number
        .or_else(|| Some(Group::from_name(name_or_gid).ok()??.gid.as_raw()))
        .ok_or_else(|| BindError::UnknownGroup(name_or_gid.to_owned()))
}

/// Any user can lock a folder, so a lock that is not to be had must not keep a station down.
fn lock(folder: &Path) -> Option<Unlock> {
    let file = File::open(folder).ok()?;
    for _ in 0..LOCK_TRIES {
        match file.try_lock() {
            Ok(()) => return Some(Unlock(file)),
            Err(TryLockError::WouldBlock) => thread::sleep(LOCK_PAUSE),
            Err(TryLockError::Error(_)) => return None,
        }
    }
    tracing::warn!("another program keeps {folder:?} locked; creating the socket without the lock");
    None
}

/// Closing alone would leave the lock with any child that another thread forked meanwhile.
struct Unlock(File);

impl Drop for Unlock {
    fn drop(&mut self) {
        _ = self.0.unlock();
    }
}

fn remove_if_stale(path: &Path, address: &UnixAddr) -> Result<(), BindError> {
    let knock = || new_socket().and_then(|probe| socket::connect(probe.as_raw_fd(), address));
    let removed = match fs::symlink_metadata(path) {
        // As to the socket of a station that runs as a service.
        Ok(found) if found.is_symlink() && knock().is_ok() => Err(ErrorKind::AddrInUse.into()),
        Ok(found) if !found.file_type().is_socket() => {
            return Err(BindError::NotSocket(path.to_owned()));
        }
        Ok(_) => match knock() {
            Err(Errno::ECONNREFUSED) => fs::remove_file(path),
            // A full backlog and a socket of another type are signs of life, too.
            Ok(()) | Err(Errno::EAGAIN | Errno::EPROTOTYPE) => Err(ErrorKind::AddrInUse.into()),
            Err(errno) => Err(errno.into()),
        },
        Err(error) => Err(error),
    };
    match removed {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(BindError::new(path, error)),
        _ => Ok(()),
    }
}

fn bind_privately(address: &UnixAddr) -> io::Result<OwnedFd> {
    let socket = new_socket()?;
    // Linux gives the file the mode of the unbound socket, so the process's umask is not touched.
    fchmod(&socket, Mode::S_IRUSR | Mode::S_IWUSR)?;
    socket::bind(socket.as_raw_fd(), address)?;
    Ok(socket)
}

fn new_socket() -> nix::Result<OwnedFd> {
    let flags = SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK;
    socket::socket(AddressFamily::Unix, SockType::Stream, flags, None)
}

fn identity(path: &Path) -> io::Result<(u64, u64)> {
    fs::symlink_metadata(path).map(|found| (found.dev(), found.ino()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_is_born_private() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("socket");
        let _socket = bind_privately(&UnixAddr::new(&path).unwrap()).unwrap();
        assert_eq!(fs::metadata(path).unwrap().mode() & 0o177, 0);
    }
}
