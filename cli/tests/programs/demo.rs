//! `xamp demo`.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;
use xamp_lab::{Lab, lab_or_skip};

use crate::support::{Program, XAMP, until};

const PATIENT: &str = "--suspect-after=2s";

/// Starts the demo with a temporary folder of its own.
fn demo(flags: &[&str]) -> (Program, TempDir) {
    let folder = tempfile::tempdir().unwrap();
    let mut command = Command::new(XAMP);
    command.arg("demo").args(flags).env("TMPDIR", folder.path());
    (Program::start(&mut command), folder)
}

#[track_caller]
fn assert_tells_the_whole_story(output: &str) {
    let figures = |label: &str| -> Vec<&str> {
        let row = output.lines().find(|line| line.contains(label)).expect(output);
        row.split_whitespace().rev().take(3).collect()
    };
    assert!(figures("frames lost").iter().all(|lost| lost.parse::<u64>().unwrap() > 0));
    assert!(figures("retransmitted").iter().any(|again| again.parse::<u64>().unwrap() > 0));
    assert!(figures("digest of first").windows(2).all(|pair| pair[0] == pair[1]));
    assert!(output.contains("VIEW") && output.contains("The histories match"), "{output}");
    assert!(
        output.lines().count() <= 30 && output.lines().all(|line| line.len() <= 80),
        "{output}"
    );
}

fn is_empty(folder: &TempDir) -> bool {
    folder.path().read_dir().unwrap().next().is_none()
}

#[test]
fn the_demo_runs_in_memory() {
    let (mut demo, folder) = demo(&[PATIENT, "--memory"]);
    let output = demo.succeeds().stdout();
    assert_tells_the_whole_story(&output);
    assert!(output.contains("in memory") && is_empty(&folder));
}

#[test]
fn the_demo_runs_on_a_private_lan() {
    let Some(_allowed) = lab_or_skip(Lab::builder().hosts(1)) else { return };
    let (mut demo, folder) = demo(&[PATIENT]);
    let output = demo.succeeds().stdout();
    assert_tells_the_whole_story(&output);
    assert!(output.contains("packet") && output.contains("SIGKILL") && is_empty(&folder));
}

#[test]
fn an_interrupted_demo_leaves_no_process_and_no_file() {
    let Some(_allowed) = lab_or_skip(Lab::builder().hosts(1)) else { return };
    for is_running in [false, true] {
        let (mut demo, folder) = demo(&[PATIENT]);
        until("the stations", || stations(&folder) >= if is_running { 3 } else { 1 });
        if is_running {
            demo.await_stdout("2. ");
        }
        demo.signal(Signal::SIGINT);
        assert_eq!(demo.wait(), None);
        assert!(is_empty(&folder));
        until("the stations to be gone", || stations(&folder) == 0);
    }
}

/// It mostly waits, so it runs beside the other tests of sites.
pub(crate) fn the_sites_demo_runs_on_loopback() {
    let (mut demo, folder) = demo(&["--sites", "--memory"]);
    let output = demo.succeeds().stdout();
    for text in ["on loopback", "/paris | lost", "/boston | cut off", "LOST", "answers were right"]
    {
        assert!(output.contains(text), "{output}");
    }
    assert!(output.lines().all(|line| line.len() <= 80) && is_empty(&folder), "{output}");
}

/// Counts the processes whose command line names a socket in `folder`.
fn stations(folder: &TempDir) -> usize {
    let folder = folder.path().to_str().unwrap();
    (fs::read_dir("/proc").unwrap().flatten())
        .filter_map(|process| fs::read_to_string(process.path().join("cmdline")).ok())
        .filter(|command_line| command_line.contains(folder))
        .count()
}
