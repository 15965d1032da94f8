//! Threads and programs on a host: where they run, and when they end.

#![forbid(unsafe_code)]

use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs, thread};

use nix::sys::signal::Signal;
use xamp_lab::{Lab, Process, lab_or_skip};

fn network_of(task: impl std::fmt::Display) -> PathBuf {
    fs::read_link(format!("/proc/{task}/ns/net")).unwrap()
}

/// The kernel's letter for what a process is doing, or `None` when it is gone.
fn state_of(id: u32) -> Option<char> {
    fs::read_to_string(format!("/proc/{id}/stat")).ok()?.rsplit_once(") ")?.1.chars().next()
}

fn sleeper() -> Command {
    let mut command = Command::new("sleep");
    command.arg("120");
    command
}

fn echoer() -> Command {
    let mut command = Command::new("cat");
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    command
}

fn assert_echoes_and_ends(mut echoer: Process) {
    echoer.take_stdin().unwrap().write_all(b"alive").unwrap();
    let mut echo = String::new();
    echoer.take_stdout().unwrap().read_to_string(&mut echo).unwrap();
    assert_eq!(echo, "alive");
    assert!(echoer.wait().unwrap().success());
}

#[test]
fn threads_and_programs_run_on_the_host_that_started_them() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let here = || network_of("thread-self");
    let mut command = sleeper();
    let mut seen = vec![here()];
    for host in lab.hosts() {
        let network = host.run(here).unwrap();
        assert_eq!(host.spawn(here).unwrap().join().unwrap(), network);
        assert_eq!(network_of(host.start(&mut command).unwrap().id()), network);
        assert!(!seen.contains(&network));
        seen.push(network);
    }
}

#[test]
fn a_program_dies_with_its_process_value() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let process = lab.host(0).start(&mut sleeper()).unwrap();
    let id = process.id();
    assert!(state_of(id).is_some());
    drop(process);
    assert_eq!(state_of(id), None);
}

#[test]
fn a_program_outlives_the_thread_that_started_it() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let start = || (lab.host(0).start(&mut echoer()), fs::canonicalize("/proc/thread-self"));
    let (process, thread) = thread::scope(|scope| scope.spawn(start).join().unwrap());
    let thread = thread.unwrap();
    eventually(|| !Path::exists(&thread));
    assert_echoes_and_ends(process.unwrap());
}

#[test]
fn a_program_dies_when_its_owner_is_killed() {
    const OWNER_VARIABLE: &str = "XAMP_LAB_TEST_OWNER";
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    if env::var_os(OWNER_VARIABLE).is_some() {
        let mut program = lab.host(0).start(&mut sleeper()).unwrap();
        eprintln!("{}", program.id());
        program.wait().unwrap();
        return;
    }

    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]);
    command.env(OWNER_VARIABLE, "1").stdout(Stdio::null()).stderr(Stdio::piped());
    let mut owner = lab.host(0).start(&mut command).unwrap();
    let line = BufReader::new(owner.take_stderr().unwrap()).lines().next().unwrap().unwrap();
    let program = line.parse().unwrap();
    let is_dead = || matches!(state_of(program), None | Some('Z'));
    assert!(!is_dead());

    owner.kill().unwrap();
    eventually(is_dead);
}

#[test]
fn a_paused_program_goes_on_when_resumed() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let mut process = lab.host(0).start(&mut echoer()).unwrap();
    for _ in 0..2 {
        process.pause().unwrap();
        assert_eq!(state_of(process.id()), Some('T'));
    }
    assert_eq!(process.try_wait().unwrap(), None);
    process.resume().unwrap();
    assert_echoes_and_ends(process);
}

#[test]
fn signals_after_a_program_has_ended_change_nothing() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let mut process = lab.host(0).start(&mut sleeper()).unwrap();
    process.terminate().unwrap();
    assert_eq!(process.wait().unwrap().signal(), Some(Signal::SIGTERM as i32));
    for signal in [Process::pause, Process::resume, Process::terminate, Process::kill] {
        signal(&mut process).unwrap();
    }
    assert_eq!(process.wait().unwrap().signal(), Some(Signal::SIGTERM as i32));
}

#[test]
fn a_missing_program_is_an_error() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let error = lab.host(0).start(&mut Command::new("/no/such/program")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::NotFound);
}

#[track_caller]
fn eventually(condition: impl Fn() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !condition() {
        assert!(Instant::now() < deadline, "the condition never held");
        thread::sleep(Duration::from_millis(5));
    }
}
