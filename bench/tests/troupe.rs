//! Short runs of the commands that time messages between stations. They check no time.

use std::process::Command;

use serde_json::Value;
use xamp_lab::{Lab, lab_or_skip};

fn run(arguments: &str) -> Option<String> {
    lab_or_skip(Lab::builder().hosts(1))?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_xamp-bench"));
    let output = command.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    Some(String::from_utf8(output.stdout).unwrap())
}

fn json(arguments: &str) -> Option<Value> {
    Some(serde_json::from_str(&run(&format!("{arguments} --json"))?).unwrap())
}

#[test]
fn the_papers_figures_cover_every_way_size_and_number_of_stations() {
    let Some(report) = json("paper --lab 3 --samples 10") else { return };
    let count = |list: &str| report[list].as_array().unwrap().len();
    assert_eq!(["round_trips", "messages", "visits"].map(count), [6, 10 * 6 * 2, 3]);
    for cell in report["messages"].as_array().unwrap() {
        assert!(["delivery", "confirmation"].iter().all(|it| cell[it]["samples"] == 10), "{cell}");
    }
    let table = run("paper --lab 2 --samples 10 --link udp").unwrap();
    for part in ["\nround trip", "2 stations: to the last delivery", "\natomic outside", "\nleave"]
    {
        assert!(table.contains(part), "{table}");
    }
}

#[test]
fn each_delta_message_is_timed_at_all_stations() {
    let Some(report) = json("delta --lab 3 --settle 0s --samples 20") else { return };
    assert_eq!(report["apart"]["samples"], 20);
}

#[test]
fn an_urgent_message_is_timed_with_and_without_a_backlog() {
    let Some(report) = json("urgent --lab 3 --samples 8") else { return };
    assert!(report["idle"]["samples"] == 8 && report["behind_backlog"]["samples"] == 8);
    assert!(report["overtaken"].as_u64() > Some(0), "{report}");
}

#[test]
fn a_sweep_has_figures_and_a_plot_for_every_step() {
    let out = tempfile::tempdir().unwrap();
    let flags = format!("--rounds 1 --round-ms 20 --out {}", out.path().display());
    let sweeps = ["size 8,70000", "stations 5", "senders 3", "groups 20", "loss 5", "offered 1000"];
    for (axis, steps) in sweeps.map(|sweep| sweep.split_once(' ').unwrap()) {
        let Some(report) = json(&format!("sweep {axis} --steps {steps} {flags}")) else { return };
        let points = report["sweeps"][0]["points"].as_array().unwrap();
        assert_eq!(points.len(), steps.split(',').count());
        for figure in ["p50_ns", "messages_per_s", "frames_per_message", "cpu_ns_per_message"] {
            assert!(points.iter().all(|it| it[figure]["median"].as_f64() > Some(0.0)), "{report}");
        }
        let plot = std::fs::read_to_string(out.path().join(format!("{axis}.svg"))).unwrap();
        assert!(plot.contains("messages a second"));
    }
}

#[test]
fn a_key_is_set_against_none_round_by_round() {
    let Some(report) = json("key --link udp --rounds 2 --round-ms 20") else { return };
    for round in 0..2 {
        let [plain, keyed, ratio] = ["plain", "keyed", "ratio"]
            .map(|it| report[it]["messages_per_s"]["rounds"][round].as_f64().unwrap());
        assert!((keyed / plain - ratio).abs() < 1e-9, "{report}");
    }
}

#[test]
fn each_link_is_cut_in_each_way_and_nothing_is_lost() {
    for link in ["packet", "udp --key"] {
        // The long patience keeps a loaded machine from passing for a failure.
        let flags = "--lab 2 --rounds 1 --window-ms 30 --rate 1000 --suspect-after 4s";
        let Some(report) = json(&format!("failover {flags} --link {link}")) else { return };
        assert_eq!(report["cases"].as_array().unwrap().len(), 6);
        for figure in ["cut_gap_ns", "repair_gap_ns", "uncut_gap_ns"] {
            assert!(report[figure]["min"].as_f64() > Some(0.0), "{report}");
        }
    }
}

#[test]
fn a_fixed_rate_times_every_message_that_was_due() {
    for flags in ["--via crate", "--via socket --qos reliable"] {
        let command = format!("latency --lab 2 --rounds 1 --round-ms 50 --rate 2010 {flags}");
        let Some(report) = json(&command) else { return };
        assert_eq!(report["samples"], 101);
    }
}
