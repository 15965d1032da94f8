//! Short runs of the commands that start real `xampd` processes. They check no time.

use std::fs::{self, Permissions};
use std::io::{BufRead, BufReader};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use serde_json::Value;
use tempfile::TempDir;
use xamp_lab::{Lab, lab_or_skip, skip};

const BENCH: &str = env!("CARGO_BIN_EXE_xamp-bench");

fn xampd() -> PathBuf {
    Path::new(BENCH).with_file_name("xampd")
}

/// The program, with a temporary folder of its own.
struct Bench(TempDir);

impl Bench {
    fn or_skip() -> Option<Self> {
        if !xampd().is_file() {
            skip("xampd is not built; run `cargo test --workspace`");
            return None;
        }
        lab_or_skip(Lab::builder().hosts(1))?;
        Some(Self(tempfile::tempdir().unwrap()))
    }

    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(BENCH);
        command.args(arguments.split(' ')).env("TMPDIR", self.0.path());
        command
    }

    #[track_caller]
    fn succeeds(&self, arguments: &str) -> String {
        let Output { status, stdout, stderr } = self.command(arguments).output().unwrap();
        assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
        assert!(self.kept_folders().is_empty());
        String::from_utf8(stdout).unwrap()
    }

    fn kept_folders(&self) -> Vec<PathBuf> {
        fs::read_dir(self.0.path()).unwrap().map(|entry| entry.unwrap().path()).collect()
    }

    /// The processes that have this folder on their command line, as stations do for their socket.
    fn running_stations(&self) -> usize {
        let folder = self.0.path().to_str().unwrap();
        (fs::read_dir("/proc").unwrap())
            .filter_map(|entry| fs::read_to_string(entry.ok()?.path().join("cmdline")).ok())
            .filter(|command| command.contains(folder))
            .count()
    }
}

#[test]
fn a_short_soak_passes_and_says_what_it_exercised() {
    let Some(bench) = Bench::or_skip() else { return };
    let report = bench.succeeds("soak --minutes 0.1 --stations 3 --seed 1 --suspect-after 100ms");
    for part in ["Seed 1", " atomic, ", " reliable", "late median", "\nPassed"] {
        assert!(report.contains(part), "{report}");
    }
    assert_eq!(bench.running_stations(), 0);
}

#[test]
fn a_station_that_exits_unasked_fails_the_soak_and_the_logs_are_kept() {
    let Some(bench) = Bench::or_skip() else { return };
    let scripts = tempfile::tempdir().unwrap();
    let quitter = scripts.path().join("quitter");
    let script = format!(
        "#!/bin/sh\n\
         while kill -0 $$; do [ -s \"$TMPDIR\"/*/faults.log ] && kill -ABRT $$; sleep 0.1; done &\n\
         ulimit -c 0\n\
         exec {:?} \"$@\"\n",
        xampd()
    );
    // Written by another process, since a fork of this one could hold it open for writing.
    let mut write = Command::new("sh");
    write.args(["-c", "printf %s \"$0\" > \"$1\"", &script]).arg(&quitter).status().unwrap();
    fs::set_permissions(&quitter, Permissions::from_mode(0o755)).unwrap();

    let output = bench.command("soak --stations 2 --seed 1 --xampd").arg(quitter).output().unwrap();
    let complaint = String::from_utf8(output.stderr).unwrap();
    assert!(output.status.code() == Some(1) && complaint.contains("exited unasked"), "{complaint}");
    let [kept] = &bench.kept_folders()[..] else { panic!("no logs: {complaint}") };
    assert!(complaint.contains(kept.to_str().unwrap()));
    assert!(["s0.log", "faults.log", "g1.history"].iter().all(|file| kept.join(file).is_file()));
}

#[test]
fn an_interrupted_soak_leaves_nothing_behind() {
    let Some(bench) = Bench::or_skip() else { return };
    let mut soak = bench.command("soak --stations 2 --seed 1 --link udp --key");
    let mut soak = soak.stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(soak.stdout.take().unwrap()).lines();
    let heading = lines.next().unwrap().unwrap();
    assert!(
        heading.starts_with("Seed 1") && heading.ends_with("udp, udp, with a key."),
        "{heading}"
    );
    assert!(bench.running_stations() > 0);

    kill(Pid::from_raw(soak.id().cast_signed()), Signal::SIGINT).unwrap();
    assert_eq!(soak.wait().unwrap().code(), Some(130));
    assert_eq!((bench.running_stations(), bench.kept_folders()), (0, Vec::new()));
}

#[test]
fn every_kind_of_view_change_is_timed() {
    let Some(bench) = Bench::or_skip() else { return };
    let report = bench.succeeds("membership --lab 3 --rounds 1 --json");
    let report: Value = serde_json::from_str(&report).unwrap();
    for (change, samples) in [("kill", 1), ("stop", 1), ("merge", 1), ("join", 200)] {
        let [median, worst] = ["p50_ns", "max_ns"].map(|it| report[change][it].as_u64().unwrap());
        assert!(0 < median && median <= worst && report[change]["samples"] == samples, "{report}");
    }
}

#[test]
fn thirty_two_stations_form_one_view_deliver_in_one_order_and_lose_one() {
    let Some(bench) = Bench::or_skip() else { return };
    // The long patience keeps a loaded machine from passing for a failure.
    let report =
        bench.succeeds("membership --lab 32 --hold 2s --rate 200 --suspect-after 4s --json");
    let report: Value = serde_json::from_str(&report).unwrap();
    assert!(report["stations"] == 32 && report["false_views"] == 0, "{report}");
    assert!(report["order_checked"] == true && report["messages"].as_u64() > Some(0), "{report}");
}

#[test]
fn a_comparison_measures_each_peer_or_says_how_to_install_it() {
    let Some(bench) = Bench::or_skip() else { return };
    let out = tempfile::tempdir().unwrap();
    let flags = "--lab 2 --size 64 --rounds 1 --round-ms 50 --json --out";
    let report = bench.succeeds(&format!("compare {flags} {}", out.path().display()));
    let report: Value = serde_json::from_str(&report).unwrap();
    let [measured, left_out] =
        [&report["cases"][0]["systems"], &report["left_out"]].map(|it| it.as_array().unwrap());
    assert!(measured.len() >= 3 && measured.len() + left_out.len() == 6, "{report}");
    for figure in ["p50_ns", "p99_ns", "messages_per_s"] {
        assert!(measured.iter().all(|it| it[figure]["median"].as_f64() > Some(0.0)), "{report}");
    }
    assert!(measured.iter().any(|it| it["system"] == "socket-udp"), "{report}");
    let has_cure = |why: &str| why.contains("apt install") || why.contains("root");
    assert!(left_out.iter().all(|it| has_cure(it["why"].as_str().unwrap())), "{report}");
    assert!(fs::read_to_string(out.path().join("compare.svg")).unwrap().contains("xAMp, socket"));
    assert_eq!(bench.running_stations(), 0);
}

#[test]
fn bad_flags_and_a_missing_daemon_are_named() {
    for (arguments, status, hint) in [
        ("soak --minutes NaN", 2, "above 0"),
        ("soak --stations 1", 2, "2..=32"),
        ("soak --xampd /no/such/xampd", 1, "cargo build"),
        ("sweep senders --steps 4", 1, "use 1 to 3"),
        ("sweep --steps 4", 1, "one axis"),
        ("throughput --lab 2 --rate 5", 1, "latency"),
        ("membership", 2, "--lab"),
        ("membership --lab 2 --suspect-after 1ms", 2, "from 5ms"),
        ("membership --lab 2 --rate 5", 2, "--hold"),
    ] {
        let output = Command::new(BENCH).args(arguments.split(' ')).output().unwrap();
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(status) && error.contains(hint), "{error}");
    }
}

#[test]
fn a_state_far_larger_than_the_stations_memory_arrives_whole() {
    let Some(bench) = Bench::or_skip() else { return };
    let flags = "--mib 1024 --rounds 1 --rate 1000 --size 64 --suspect-after 2s --json";
    let report: Value = serde_json::from_str(&bench.succeeds(&format!("state {flags}"))).unwrap();
    assert!(report["rounds"][0]["during"]["commands_per_s"].as_f64().unwrap() > 0.0, "{report}");
    for peak_kib in report["peak_resident_kib"].as_array().unwrap() {
        assert!(peak_kib.as_u64().unwrap() < 128 << 10, "{report}");
    }
}
