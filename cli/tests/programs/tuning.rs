//! The flags that tune a host.

use std::fs;
use std::process::Command;

use nix::sched::{CpuSet, sched_getaffinity};
use nix::unistd::Pid;
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::support::{Program, Site, XAMPD, cluster, unprivileged};

fn status_line(program: &Program, key: &str) -> String {
    let status = fs::read_to_string(format!("/proc/{}/status", program.child.id())).unwrap();
    status.lines().find_map(|line| line.strip_prefix(key)).unwrap().trim().to_owned()
}

#[test]
fn a_station_keeps_to_its_cpu_and_refuses_one_that_is_not_there() {
    let allowed = sched_getaffinity(Pid::from_raw(0)).unwrap();
    let cpu = (0..CpuSet::count()).rfind(|&cpu| allowed.is_set(cpu) == Ok(true)).unwrap();
    let site = Site::new();
    let station = site.serve(&format!("--cpu {cpu}"));
    site.status();
    assert_eq!(status_line(&station, "Cpus_allowed_list:"), cpu.to_string());
    let other = Site::new();
    Program::start(&mut other.xampd("--cpu 1023 --log-level off")).fails(1, ["CPU 1023", "--cpu"]);
}

#[test]
fn memory_is_locked_only_where_the_limit_leaves_room_to_grow() {
    let site = Site::new();
    let mut limited = Command::new("sh");
    limited
        .args(["-c", r#"ulimit -l 2048; exec "$0" --lock-memory --log-level off --socket "$1""#]);
    unprivileged(|| Program::start(limited.arg(XAMPD).arg(&site.socket)))
        .fails(1, ["cannot lock", "CAP_IPC_LOCK"]);

    let own = fs::read_to_string("/proc/self/uid_map").unwrap();
    if !nix::unistd::geteuid().is_root() || !own.contains("4294967295") {
        return skip("locking memory, which needs the machine's root");
    }
    let station = site.serve("--lock-memory");
    site.run("send g hello").succeeds();
    assert_ne!(status_line(&station, "VmLck:"), "0 kB");
}

#[test]
fn messages_pass_with_busy_polling_which_only_xdp_does() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (sites, _stations) = cluster(&lab, ["--busy-poll", "--busy-poll --link packet"]);
    let member = sites[0].join("g");
    sites[1].run("send g hello").succeeds();
    member.await_stdout("hello");
    for status in sites.iter().map(Site::status) {
        let polls = status["counters"]["link_busy_polls"].as_u64().unwrap();
        assert_eq!(polls > 0, status["link"] == "xdp", "{status}");
    }
}
