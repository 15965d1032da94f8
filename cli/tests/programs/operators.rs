//! Operators getting a cluster out of trouble.

use std::fs::{self, File, Permissions};
use std::os::fd::AsRawFd;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::json;
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::support::{Program, Site, XAMP, XAMPD, cluster, until};

#[test]
fn a_cluster_is_shrunk_without_losing_its_primary() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let (sites, stations) = cluster(&lab, ["--expect 3"; 3]);
    sites[0].run("expect 2").fails(1, ["3 stations are running", "stop those"]);
    stations[2].signal(Signal::SIGTERM);
    sites[0].await_stations(2);
    assert!(sites[0].run("delete s3").succeeds().stdout().contains("expect is still 3"));

    let said = sites[0].run("expect 2 --tie-breaker s2").succeeds().stdout();
    assert!(
        said.contains("expects 2, with the tie-breaker s2") && said.contains("config"),
        "{said}"
    );
    until("s2 to know", || sites[1].status()["tie_breaker"] == "s2");
    stations[0].signal(Signal::SIGTERM);
    sites[1].await_stations(1);
    sites[1].run("send g alone").succeeds();
}

#[test]
fn of_two_stations_that_are_cut_apart_only_the_tie_breaker_goes_on() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (sites, _stations) = cluster(&lab, ["--expect 2 --tie-breaker s2"; 2]);
    let shown = sites[0].run("status").succeeds().stdout();
    assert!(shown.contains("a majority is 2, or 1 with the tie-breaker s2"), "{shown}");
    lab.host(0).set_plugged(false).unwrap();
    sites.iter().for_each(|site| site.await_stations(1));
    sites[0].run("send g no").fails(1, ["not sent", "not-primary"]);
    sites[1].run("send g yes").succeeds();

    lab.host(0).set_plugged(true).unwrap();
    sites[0].await_primary(true);
}

#[test]
fn a_tie_breaker_needs_expect() {
    Program::start(&mut Site::new().xampd("--tie-breaker s1"))
        .fails(2, ["tie-breaker", "--expect"]);
}

#[test]
fn the_last_station_is_made_primary_only_by_force_and_with_a_warning() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let ([last, ..], stations) = cluster(&lab, ["--expect 3"; 3]);
    last.run("primary --force").fails(1, ["primary already", "nothing to force"]);
    let mut member = last.join("g");
    stations[1..].iter().for_each(|station| station.signal(Signal::SIGKILL));
    last.await_stations(1);
    last.run("expect 1").fails(1, ["not primary", "force"]);

    let mut warned = last.run("primary");
    assert_eq!(warned.wait(), Some(1));
    for words in ["makes s1 primary", "two primaries", "diverge", "is lost", "add --force"] {
        assert!(warned.stderr().contains(words), "{words}");
    }
    assert_eq!(last.status()["primary"], false);

    let mut forced = last.run("primary --force");
    assert!(forced.succeeds().stdout().contains("now expects 1"));
    assert!(forced.stderr().contains("two primaries"));
    stations[0].await_stderr("an operator forces");
    member.await_stderr("a new history starts");
    assert_eq!(member.write("onward\n").succeeds().stdout(), "onward\n");
}

#[test]
fn only_root_and_the_stations_own_user_give_orders() {
    const OWNER: u32 = 60_001;
    const STRANGER: u32 = 60_002;
    const GROUP: u32 = 60_003;
    let site = Site::new();
    let folder = site.folder.path();
    if std::os::unix::fs::chown(folder, Some(OWNER), Some(GROUP)).is_err() {
        return skip("only root can act as other users");
    }
    fs::set_permissions(folder, Permissions::from_mode(0o755)).unwrap();
    let run = |user, program: &str, words: &str| {
        // By descriptor, since the user may not be allowed into the program's folder.
        let program = File::open(program).unwrap();
        let mut command = Command::new(format!("/proc/self/fd/{}", program.as_raw_fd()));
        command.uid(user).gid(GROUP);
        Program::start(command.args(words.split(' ')).arg("--socket").arg(&site.socket))
    };
    let _station = run(OWNER, XAMPD, "--name=s1");
    until("an answer", || site.run("status").wait() == Some(0));

    run(STRANGER, XAMP, "send g hello").succeeds();
    for order in ["expect 1", "delete s9", "capture"] {
        run(STRANGER, XAMP, order).fails(1, ["only root", "forbidden"]);
    }
    assert_eq!(site.status()["expect"], json!(null));
    run(OWNER, XAMP, "expect 1").succeeds();
    site.run("expect 2 --tie-breaker s1").succeeds();
}
