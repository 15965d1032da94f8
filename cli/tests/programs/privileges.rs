//! `xampd --user`.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use nix::sys::signal::Signal;
use rustix::thread::{
    CapabilitiesSecureBits, CapabilitySet, Uid, capabilities, configure_capability_in_ambient_set,
    set_capabilities, set_capabilities_secure_bits, set_keep_capabilities, set_thread_res_uid,
};
use xamp_lab::{INTERFACE, Lab, lab_or_skip, skip};

use crate::support::{Program, Site, XAMPD, cluster, is_machines_root, unprivileged};

/// It has no entry in the user database, so its group has the same number.
pub(crate) const USER: &str = "54321";

pub(crate) fn may_change_user() -> bool {
    let is_root = is_machines_root();
    if !is_root {
        skip("changing the user, which needs the machine's root");
    }
    is_root
}

#[track_caller]
fn assert_no_thread_has_privileges(station: &Program) {
    let threads = fs::read_dir(format!("/proc/{}/task", station.child.id())).unwrap();
    let statuses = Vec::from_iter(threads.map(|it| it.unwrap().path().join("status")));
    assert_eq!(statuses.len(), 4, "the station's, the log's, the link's and the lookout's");
    let ids = ["Uid:", "Gid:"].map(|key| format!("{key}\t{}", [USER; 4].join("\t")));
    let sets = ["Inh", "Prm", "Eff", "Amb"].map(|set| format!("Cap{set}:\t{:016}", 0));
    let others = ["Groups:", "NoNewPrivs:\t1"].map(String::from);
    for status in statuses.iter().map(|path| fs::read_to_string(path).unwrap()) {
        for expected in ids.iter().chain(&sets).chain(&others) {
            assert!(status.lines().any(|line| line.trim() == expected), "{expected} in {status}");
        }
    }
}

#[test]
fn a_station_serves_without_privileges_until_its_interface_is_recreated() {
    if !may_change_user() {
        return;
    }
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let flags = ["auto", "packet"].map(|link| format!("--user {USER} --busy-poll --link {link}"));
    let (sites, mut stations) = cluster(&lab, [&flags[0], &flags[1]]);
    stations.iter().for_each(assert_no_thread_has_privileges);
    let member = sites[0].join("g");
    sites[1].run("send g hello").succeeds();
    member.await_stdout("hello");
    let status = sites[0].status();
    assert_eq!(status["counters"]["link_busy_polls"] != 0, status["link"] == "xdp");

    for (host, station) in stations.iter_mut().enumerate() {
        lab.host(host).delete_interface().unwrap();
        lab.host(host).create_interface(1500).unwrap();
        station.await_stderr("given up the privileges to reopen it: restart the station");
        sites[host].await_trouble(&format!("s{}", host + 1), "link-failed");
        station.signal(Signal::SIGKILL);
        station.wait();
    }
    let _restarted = [0, 1].map(|host| {
        sites[host].serve_on(lab.host(host), &format!("--name s{host} {}", flags[host]))
    });
    sites[0].await_stations(2);
}

#[test]
fn a_socket_that_the_user_cannot_remove_is_replaced_at_the_next_start() {
    if !may_change_user() {
        return;
    }
    let site = Site::new();
    fs::set_permissions(site.folder.path(), Permissions::from_mode(0o755)).unwrap();
    for _ in 0..2 {
        let mut station = site.serve(&format!("--user {USER}"));
        site.run("send g hello").succeeds();
        station.signal(Signal::SIGTERM);
        assert!(station.succeeds().stderr().contains("the next start replaces it"));
    }
}

/// Makes this thread an ordinary user's, whose programs start with these capabilities.
fn become_user_with(granted: CapabilitySet) {
    set_keep_capabilities(true).unwrap();
    let uid = Uid::from_raw(54_320);
    set_thread_res_uid(uid, uid, uid).unwrap();
    let mut sets = capabilities(None).unwrap();
    (sets.effective, sets.inheritable) = (sets.permitted, granted);
    set_capabilities(None, sets).unwrap();
    granted.iter().for_each(|it| configure_capability_in_ambient_set(it, true).unwrap());
}

#[test]
fn capabilities_that_were_granted_to_an_ordinary_user_go_too() {
    if !may_change_user() {
        return;
    }
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let site = Site::new();
    fs::set_permissions(site.folder.path(), Permissions::from_mode(0o777)).unwrap();
    let start = |granted| {
        let mut command = Command::new(XAMPD);
        command.args(["--interface", INTERFACE, "--link", "packet", "--user", USER, "--socket"]);
        let start = || {
            become_user_with(granted);
            Program::start(command.arg(&site.socket))
        };
        lab.host(0).run(start).unwrap()
    };
    let mut unable = start(CapabilitySet::NET_RAW);
    assert_eq!(unable.wait(), Some(1));
    assert!(unable.stderr().contains("add cap_setuid and cap_setgid"));

    let station = start(CapabilitySet::NET_RAW | CapabilitySet::SETUID | CapabilitySet::SETGID);
    station.await_stderr("with no privileges");
    assert_no_thread_has_privileges(&station);
}

#[test]
fn a_station_whose_capabilities_would_stay_does_not_start() {
    if !may_change_user() {
        return;
    }
    let site = Site::new();
    let start = || {
        set_capabilities_secure_bits(CapabilitiesSecureBits::NO_SETUID_FIXUP).unwrap();
        Program::start(&mut site.xampd(&format!("--user {USER} --log-level off")))
    };
    let mut station = std::thread::scope(|scope| scope.spawn(start).join().unwrap());
    station.fails(1, ["a thread has kept its CapPrm", "securebits"]);
}

#[test]
fn a_user_that_is_unknown_privileged_or_out_of_reach_is_refused() {
    let site = Site::new();
    for (user, complaint) in [
        ("no-such-user", ["has no user", "create it"]),
        ("4294967295", ["has no user", "create it"]),
        ("root", ["that is root", "unprivileged user"]),
        (USER, ["cannot drop privileges", "as root"]),
    ] {
        let mut command = site.xampd(&format!("--user {user} --log-level off"));
        unprivileged(|| Program::start(&mut command)).fails(1, complaint);
        assert!(!site.socket.exists());
    }
}
