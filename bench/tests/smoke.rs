//! Short runs of the program. They check the report's shape and counts, and no time.

use std::process::{Command, Output};
use std::thread;

use serde_json::Value;
use xamp_lab::{Lab, lab_or_skip};

fn bench(arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xamp-bench"));
    command.args(arguments.split(' ')).args(["--rounds", "2", "--round-ms", "20"]);
    command.output().unwrap()
}

fn can_have_a_lab() -> bool {
    lab_or_skip(Lab::builder().hosts(1)).is_some()
}

#[track_caller]
fn json(output: &Output) -> Value {
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

#[track_caller]
fn positive<const N: usize>(report: &Value, fields: [&str; N]) -> [f64; N] {
    fields.map(|field| {
        let value = report[field].as_f64().filter(|&value| value > 0.0);
        value.unwrap_or_else(|| panic!("{field} is not positive in {report}"))
    })
}

/// Runs one process on each of two hosts.
fn on_two_hosts(lab: &Lab, arguments: [&str; 2]) -> [Output; 2] {
    thread::scope(|scope| {
        let start = |index| {
            let arguments = format!("{} --interface {}", arguments[index], xamp_lab::INTERFACE);
            scope.spawn(move || lab.host(index).run(|| bench(&arguments)).unwrap())
        };
        [0, 1].map(start).map(|thread| thread.join().unwrap())
    })
}

#[test]
fn latency_has_percentiles_and_a_floor() {
    if !can_have_a_lab() {
        return;
    }
    for flags in ["--lab 2", "--lab 3 --qos reliable --size 0", "--lab 2 --via socket --size 9"] {
        let output = bench(&format!("latency --json {flags}"));
        let report = json(&output);
        assert!(positive(&report, ["p50_ns", "p99_ns", "p999_ns", "max_ns"]).is_sorted());
        assert!(positive(&report, ["floor_p50_ns", "floor_p99_ns"]).is_sorted());
        assert!(positive(&report, ["samples", "floor_samples"]).iter().all(|&n| n >= 2.0));
        assert!(output.stderr.is_empty(), "there is progress without a terminal");
    }
}

#[test]
fn throughput_has_rates_and_a_floor() {
    if !can_have_a_lab() {
        return;
    }
    for flags in ["--lab 2 --wait spin", "--lab 3 --qos reliable", "--lab 2 --via socket"] {
        let report = json(&bench(&format!("throughput --json --size 3000 --link packet {flags}")));
        let [messages, bytes] = positive(&report, ["messages_per_s", "bytes_per_s"]);
        assert_eq!((bytes / messages).round(), 3000.0);
        positive(&report, ["messages", "floor_frames_per_s", "floor_frames"]);
        assert_eq!(report["link"], "packet");
    }
}

#[test]
fn the_udp_link_and_a_key_are_measured_with_their_own_floor() {
    if !can_have_a_lab() {
        return;
    }
    let mtus = ["udp", "udp --key", "packet", "packet --key"].map(|flags| {
        let run = |measure| json(&bench(&format!("{measure} --json --lab 3 --link {flags}")));
        positive(&run("latency"), ["samples", "floor_samples"]);
        let report = run("throughput");
        assert_eq!(report["link"].as_str(), flags.split(' ').next());
        assert_eq!(report["key"], flags.ends_with("--key"));
        positive(&report, ["mtu", "messages", "floor_frames"])[0]
    });
    assert!(mtus[1] < mtus[0] && mtus[3] < mtus[2], "the seal takes no room: {mtus:?}");
}

#[test]
fn every_quality_can_be_measured_with_its_options() {
    if !can_have_a_lab() {
        return;
    }
    for (flags, spelt) in [
        ("best-effort --acks 0", "best-effort acks=0"),
        ("best-effort", "best-effort"),
        ("at-least --acks 2 --via socket", "at-least acks=2"),
        ("causal", "causal"),
        ("tight --priority 3", "tight priority=3"),
        ("delta --delta 1ms", "delta delta=1000000ns"),
    ] {
        for (measure, figure) in [("latency", "samples"), ("throughput", "messages")] {
            let report = json(&bench(&format!("{measure} --json --lab 3 --qos {flags}")));
            positive(&report, [figure]);
            assert_eq!(report["sending"], spelt);
        }
    }
}

#[test]
fn without_json_there_is_a_table() {
    if !can_have_a_lab() {
        return;
    }
    for (measure, heading) in [("latency", "p99.9"), ("throughput", "MB/s")] {
        let table = String::from_utf8(bench(&format!("{measure} --lab 2")).stdout).unwrap();
        for part in ["64 B atomic messages, 2 stations", heading, "\nbare frames", "\nratio"] {
            assert!(table.contains(part), "{table}");
        }
    }
}

#[test]
fn the_hosts_of_a_lan_find_each_other_and_print_the_same_figures() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let key = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&key, xamp::Keyring::generate_line().unwrap()).unwrap();
    let keyed = format!("latency --json --link udp --key-file {}", key.path().display());
    for arguments in ["latency --json", &keyed] {
        let [first, second] = on_two_hosts(&lab, [arguments; 2]).map(|output| json(&output));
        positive(&first, ["samples"]);
        assert_eq!(first, second);
    }
}

#[test]
fn hosts_with_different_flags_say_so() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    for output in on_two_hosts(&lab, ["latency --size 10", "latency --size 20"]) {
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(!output.status.success() && error.contains("use the same flags"), "{error}");
    }
}

#[test]
fn bad_flags_are_named() {
    let cases = [
        ("latency", "--lab"),
        ("latency --interface none0 --key", "--key"),
        ("latency --lab 1", "2..=128"),
        ("latency --lab 2 --qos fast", "use best-effort, at-least"),
        ("throughput --lab 2 --size 16777217", "--size"),
    ];
    for (arguments, hint) in cases {
        let output = bench(arguments);
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.code() == Some(2) && error.contains(hint), "{error}");
    }
}
