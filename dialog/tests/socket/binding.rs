//! The socket's file.

use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::os::unix::net::{UnixDatagram, UnixListener};
use std::path::{Path, PathBuf};
use std::sync::Barrier;
use std::thread;

use nix::unistd::{Group, getegid, geteuid};
use tempfile::TempDir;
use xamp_dialog::{BindError, Client, Server};

use crate::harness::until;

pub(crate) fn place() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("xamp.sock");
    (folder, path)
}

pub(crate) fn leave_stale_socket(path: &Path) {
    drop(UnixListener::bind(path).unwrap());
    // A child that another test is starting may hold a copy for a moment.
    until("the socket to go stale", || Client::connect(path).is_err());
}

fn bind(path: impl Into<PathBuf>) -> Result<Server, BindError> {
    Server::builder(path).bind()
}

#[test]
fn the_socket_is_for_its_owner_and_group_and_goes_with_the_server() {
    let (_folder, path) = place();
    let gid = if geteuid().is_root() { 1 } else { getegid().as_raw() };
    let name = Group::from_gid(gid.into()).unwrap().map(|group| group.name);
    for group in name.into_iter().chain([gid.to_string()]) {
        let server = Server::builder(&path).group(group).bind().unwrap();
        let file = fs::metadata(&path).unwrap();
        assert_eq!((file.mode() & 0o7777, file.gid()), (0o660, gid));
        drop(server);
        assert!(!path.exists());
    }
}

#[test]
fn a_stale_socket_is_replaced_and_a_live_one_is_refused() {
    let (_folder, path) = place();
    leave_stale_socket(&path);
    let _server = bind(&path).unwrap();
    assert!(bind(&path).unwrap_err().to_string().contains("in use by a running station"));
    Client::connect(&path).unwrap();
}

#[test]
fn of_those_that_start_at_once_exactly_one_gets_the_socket() {
    let (_folder, path) = place();
    for _ in 0..20 {
        leave_stale_socket(&path);
        let start = Barrier::new(4);
        let race = || (start.wait(), bind(&path)).1;
        let results =
            thread::scope(|scope| [(); 4].map(|()| scope.spawn(race)).map(|t| t.join().unwrap()));
        let refused = results.iter().filter(|result| matches!(result, Err(BindError::InUse(_))));
        assert_eq!(refused.count(), 3);
        Client::connect(&path).unwrap();
    }
}

#[test]
fn what_is_not_a_stale_socket_is_never_removed() {
    let (folder, path) = place();
    fs::write(&path, "precious").unwrap();
    let (link, datagram) = (folder.path().join("link"), folder.path().join("datagram"));
    symlink("nowhere", &link).unwrap();
    for occupied in [&path, &link, folder.path()] {
        assert!(matches!(bind(occupied), Err(BindError::NotSocket(_))));
    }
    assert_eq!(fs::read(path).unwrap(), b"precious");
    let _other_program = UnixDatagram::bind(&datagram).unwrap();
    assert!(matches!(bind(&datagram), Err(BindError::InUse(_))));
}

#[test]
fn a_link_to_a_running_station_is_in_use() {
    let (folder, path) = place();
    let (_running, link) = (bind(&path).unwrap(), folder.path().join("link"));
    symlink(&path, &link).unwrap();
    assert!(matches!(bind(&link), Err(BindError::InUse(_))));
}

#[test]
fn a_server_removes_only_its_own_file() {
    let (_folder, path) = place();
    let first = bind(&path).unwrap();
    fs::remove_file(&path).unwrap();
    let _second = bind(&path).unwrap();
    drop(first);
    Client::connect(&path).unwrap();
}

#[test]
fn bad_paths_and_groups_get_one_line_with_a_cure() {
    let (folder, path) = place();
    for (result, cause) in [
        (bind(folder.path().join("miss\ning/xamp.sock")), "does not exist"),
        (bind(folder.path().join("x".repeat(120))), "107 bytes"),
        (bind(""), "107 bytes"),
        (Server::builder(&path).group("no such\ngroup").bind(), "has no group"),
    ] {
        let text = result.unwrap_err().to_string();
        assert!(text.contains(cause) && text.contains("; ") && !text.contains('\n'), "{text}");
    }
    assert!(!path.exists());
}
