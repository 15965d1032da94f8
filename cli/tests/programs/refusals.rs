//! Each way in which a program cannot start ends in one line, with the cause and the cure.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;

use xamp_lab::{Lab, lab_or_skip};

use crate::support::{Program, Site, unprivileged};

#[track_caller]
fn refuses(site: &Site, flags: &str, status: i32, cause_and_cure: [&str; 2]) {
    Program::start(&mut site.xampd(flags)).fails(status, cause_and_cure);
}

#[test]
fn bad_flags() {
    let site = Site::new();
    for (flags, cause, cure) in [
        ("--clustr a", "'--clustr'", "'--cluster'"),
        ("--name", "'--name <NAME>'", "--help"),
        ("--name a@b", "cannot hold '@'", "choose another"),
        ("--link tcp", "\"tcp\"", "auto, xdp, packet or udp"),
        ("--link xdp", "needs an interface", "name one"),
        ("--link udp", "an interface to multicast on, or a peer", "name one"),
        ("--link packet --interface none0 --listen 9000", "for the udp link", "leave them out"),
        ("--peer a,b", "more than one host", "each by itself"),
        ("--listen 70000", "--listen", "from 1 to 65535"),
        ("--wait nap", "\"nap\"", "auto, sleep or spin"),
        ("--expect 0", "--expect", "from 1 to 128"),
        ("--expect -1", "--expect", "from 1 to 128"),
        ("--suspect-after 250", "--suspect-after", "with its unit"),
        ("--fault loss=2", "loss=2", "from 0 to 1"),
        ("--interface none0 --interface none0", "given twice", "name another"),
        ("--interface none0 --interface none1 --interface none2", "at most two", "leave out"),
        ("--config absent.toml", "cannot read absent.toml", "--config"),
    ] {
        refuses(&site, flags, 2, [cause, cure]);
    }
    assert!(!site.socket.exists());
}

#[test]
fn a_misspelt_key() {
    let site = Site::new();
    fs::write(site.folder.path().join("x.toml"), "name = 'a'\n\nsuspect-afer = '1s'\n").unwrap();
    let cause = r#"x.toml:3: unknown key "suspect-afer""#;
    refuses(&site, "--config x.toml", 2, [cause, r#""suspect-after""#]);
}

#[test]
fn a_socket_that_cannot_be_made() {
    let mut site = Site::new();
    refuses(&site, "--socket-group no-such-group", 1, ["no group", "create it"]);

    fs::write(&site.socket, "precious").unwrap();
    refuses(&site, "", 1, ["not a socket", "another path"]);
    assert_eq!(fs::read(&site.socket).unwrap(), b"precious");

    let folder = site.folder.path().join("closed");
    site.socket = folder.join("xamp.sock");
    refuses(&site, "", 1, ["does not exist", "create it"]);

    fs::create_dir(&folder).unwrap();
    fs::set_permissions(&folder, Permissions::from_mode(0o555)).unwrap();
    unprivileged(|| refuses(&site, "", 1, ["Permission denied", "choose a path"]));
}

#[test]
fn a_live_socket_is_refused_before_the_interface_is_looked_at() {
    let site = Site::new();
    let _station = site.serve("--name first");
    refuses(&site, "--interface none0", 1, ["in use", "stop it"]);
    assert_eq!(site.status()["station"], "first");
}

#[test]
fn an_interface_that_cannot_be_used() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(1)) else { return };
    let site = Site::new();
    let attempts = || {
        refuses(&site, "--interface lan1", 1, ["no interface \"lan1\"", "lan0"]);
        refuses(&site, "--interface lo --link packet", 1, ["not an Ethernet interface", "lan0"]);
        refuses(&site, "--interface lan1 --interface lan2", 1, ["no interface", "lan0"]);
        refuses(&site, "--listen 10.77.0.9", 1, ["cannot listen", "another address"]);
        let raw = "--interface lan0 --link packet";
        unprivileged(|| refuses(&site, raw, 1, ["CAP_NET_RAW", "setcap"]));
    };
    lab.host(0).run(attempts).unwrap();
    assert!(!site.socket.exists());
}

#[test]
fn commands_without_a_station_or_with_bad_arguments() {
    let site = Site::new();
    for command in ["join g", "send g hello", "status", "check", "delete s2"] {
        site.run(command).fails(1, ["no socket", "is xampd running"]);
    }
    site.run("join").fails(2, ["<GROUP>", "--help"]);
    site.run("join a,b").fails(2, ["cannot hold ','", "choose another"]);
    site.run("send g --qos best x").fails(2, ["\"best\"", "use best-effort, at-least"]);
    site.run("stats").fails(2, ["'stats'", "'status'"]);
}
