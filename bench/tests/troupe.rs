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
    let table = run("paper --lab 2 --samples 10").unwrap();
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
