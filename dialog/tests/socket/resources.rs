//! Memory, descriptors, wake-ups and permissions. They belong to a whole process, so each of these
//! stories runs in one of its own.

use std::fs::{self, File, Permissions};
use std::io::Write;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;
use std::{env, thread};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use nix::unistd::{geteuid, seteuid, setgid, setgroups};
use xamp::MAX_MESSAGE_BYTES;
use xamp_dialog::{BindError, Client, ConnectError, Server};

use crate::binding::place;
use crate::harness::{Node, Raw, send, station, until};

/// Runs the calling test again in a child process, and `story` only there.
pub(crate) fn in_own_process(story: impl FnOnce()) {
    const MARK: &str = "XAMP_TEST_OWN_PROCESS";
    if env::var_os(MARK).is_some() {
        return story();
    }
    let test = thread::current().name().unwrap().to_owned();
    let mut child = Command::new(env::current_exe().unwrap());
    let output = child.args(["--exact", &test, "--nocapture"]).env(MARK, "yes").output().unwrap();
    let said = [output.stdout, output.stderr].concat();
    let said = String::from_utf8_lossy(&said);
    assert!(output.status.success() && said.contains("1 passed"), "{said}");
}

fn number(status: &str, field: &str) -> u64 {
    let rest = status.lines().find_map(|line| line.strip_prefix(field)).unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

pub(crate) fn memory_mib(field: &str) -> u64 {
    number(&fs::read_to_string("/proc/self/status").unwrap(), field) / 1024
}

/// Waits until the server's thread sleeps through a fifth of a second.
fn until_the_server_rests() {
    let state = || {
        let tasks = fs::read_dir("/proc/self/task").unwrap();
        let mut statuses =
            tasks.map(|task| fs::read_to_string(task.unwrap().path().join("status")));
        let status =
            statuses.find_map(|s| s.ok().filter(|s| s.starts_with("Name:\tserver"))).unwrap();
        (status.contains("State:\tS"), number(&status, "voluntary_ctxt_switches:"))
    };
    until("the server to rest", || {
        let before = state();
        thread::sleep(Duration::from_millis(200));
        before.0 && state() == before
    });
}

#[test]
fn idle_and_stuck_clients_wake_nobody() {
    in_own_process(|| {
        let node = Node::alone();
        let (_idle, _halfway) = (node.member(""), node.say("SEND g atomic 9\nhalf"));
        let mut stuck = node.say("");
        stuck.say_until_pushed_back(b"STATUS\n");
        stuck.half_close();
        until_the_server_rests();
    });
}

/// Sends the largest messages, each behind `header`, and reads nothing until it has been removed.
fn never_reading_costs_under_64_mib(opening: &str, header: &str) {
    let node = Node::start(station("s1").remove_after(Duration::from_secs(1)));
    let mut request = header.as_bytes().to_vec();
    request.resize(header.len() + MAX_MESSAGE_BYTES, b'x');
    request.push(b'\n');
    let stuck = node.say(opening);
    let before = memory_mib("VmRSS:");
    // A device's writes fail once it is removed.
    _ = (0..4).try_for_each(|_| stuck.stream().write_all(&request));
    until("the removal", || node.status()["groups"][0].is_null());
    let growth = memory_mib("VmHWM:") - before;
    assert!(growth < 60, "grew by {growth} MiB");
}

#[test]
fn a_member_that_never_reads_costs_under_64_mib_at_its_peak() {
    let header = format!("SEND g atomic {MAX_MESSAGE_BYTES}\n");
    in_own_process(|| never_reading_costs_under_64_mib("JOIN g\n", &header));
}

#[test]
fn a_device_that_is_never_read_costs_under_64_mib_at_its_peak() {
    in_own_process(|| never_reading_costs_under_64_mib("OPEN g atomic\n", ""));
}

#[test]
fn a_payload_that_is_too_large_is_not_kept() {
    in_own_process(|| {
        let (node, mebibyte) = (Node::alone(), vec![b'x'; 1 << 20]);
        let mut raw = node.say(format!("SEND g atomic {}\n", 100 << 20));
        let before = memory_mib("VmHWM:");
        (0..100).for_each(|_| raw.say(&mebibyte));
        raw.say("\nCHECK\n");
        raw.skip_to("OK 2");
        assert!(memory_mib("VmHWM:") - before < 8);
    });
}

#[test]
fn buffers_shrink_after_large_messages() {
    in_own_process(|| {
        let (node, request) = (Node::alone(), send("atomic", &"x".repeat(3 << 20)));
        let before = memory_mib("VmRSS:");
        let _open = [(); 32].map(|()| {
            let mut raw = node.say(&request);
            raw.skip_to("not-member");
            raw
        });
        until("the buffers to shrink", || memory_mib("VmRSS:") < before + 32);
    });
}

fn limit_descriptors(most: u64) {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    setrlimit(Resource::RLIMIT_NOFILE, most, hard.max(most)).unwrap();
}

#[test]
fn out_of_descriptors_clients_are_told_and_the_others_go_on() {
    in_own_process(|| {
        let node = Node::alone();
        let mut member = node.member("");
        limit_descriptors(64);
        let mut hoard = Vec::from_iter(std::iter::from_fn(|| File::open("/dev/null").ok()));
        hoard.pop();
        let mut late = Raw::new(UnixStream::connect(&node.path).unwrap());
        assert!(late.line().starts_with("ERR 1 busy the station is out of descriptors"));
        member.say(send("atomic", "still here"));
        member.skip_to("OK 2");
        drop(hoard);
        until_the_server_rests();
        assert_eq!(node.counter("socket_connections_refused"), 1);
    });
}

#[test]
fn connections_are_bounded() {
    if getrlimit(Resource::RLIMIT_NOFILE).unwrap().1 < 9000 {
        return xamp_lab::skip("it needs 9,000 open files");
    }
    in_own_process(|| {
        limit_descriptors(9000);
        let node = Node::alone();
        let mut crowd = Vec::from_iter((0..4096).map(|_| node.say("CHECK\n")));
        assert!(crowd.iter_mut().all(|raw| raw.line() == "OK 1"));
        assert!(node.say("").line().starts_with("ERR 1 busy the station has 4096 connections"));
        crowd.pop().unwrap().finish();
        assert_eq!(node.status()["connections"], 4096);
    });
}

#[test]
fn another_user_is_told_which_permission_is_missing() {
    if !geteuid().is_root() {
        return xamp_lab::skip("only root can act as another user");
    }
    let (folder, path) = place();
    in_own_process(|| {
        fs::set_permissions(folder.path(), Permissions::from_mode(0o755)).unwrap();
        let shared = folder.path().join("shared");
        fs::create_dir(&shared).unwrap();
        fs::set_permissions(&shared, Permissions::from_mode(0o777)).unwrap();
        let _server = Server::builder(&path).group(0).bind().unwrap();
        setgroups(&[]).unwrap();
        setgid(65_534.into()).unwrap();
        seteuid(65_534.into()).unwrap();
        let connect = Client::connect(&path);
        let unwritable = Server::builder(folder.path().join("other")).bind();
        let foreign = Server::builder(shared.join("socket")).group(0).bind();
        seteuid(0.into()).unwrap();

        let error = connect.unwrap_err();
        assert!(matches!(error, ConnectError::Permission { .. }));
        assert!(error.to_string().contains("its group \"root\""), "{error}");
        assert!(matches!(unwritable, Err(BindError::Unwritable { .. })));
        assert!(matches!(foreign, Err(BindError::ForeignGroup { .. })));
        assert!(!shared.join("socket").exists());
    });
}
