//! The log: its formats, its repeats, and when nobody reads it.

use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;
use serde_json::Value;

use crate::support::{Program, Site, until};

/// A station that is not primary, whose log goes to a pipe with every repeat in it.
fn logging_to_a_pipe() -> (Site, Program, PipeReader) {
    let site = Site::new();
    let (log, pipe) = io::pipe().unwrap();
    let station = Program::start_with(&mut site.xampd("--expect 3 --log-level debug"), |it| {
        _ = it.stderr(pipe)
    });
    until("an answer", || site.run("status").wait() == Some(0));
    (site, station, log)
}

fn dropped_lines(site: &Site) -> u64 {
    site.status()["counters"]["log_output_dropped"].as_u64().unwrap()
}

fn fail_device(site: &Site, group: &str) {
    let mut device = UnixStream::connect(&site.socket).unwrap();
    device.write_all(format!("OPEN {group} atomic\nx\n").as_bytes()).unwrap();
    assert!(io::read_to_string(device).unwrap().contains("not-primary"));
}

/// Has devices fail, each of which is logged, until lines are dropped. Returns how many failed.
fn flood(site: &Site) -> u64 {
    let mut devices = 0;
    until("the log to overflow", || {
        for _ in 0..200 {
            fail_device(site, &"g".repeat(128));
            devices += 1;
        }
        dropped_lines(site) > 0
    });
    devices
}

fn ends_cleanly(mut station: Program) {
    station.signal(Signal::SIGTERM);
    assert_eq!(station.wait(), Some(0));
}

#[test]
fn a_station_outlives_the_reader_of_its_log() {
    let (site, station, log) = logging_to_a_pipe();
    drop(log);
    flood(&site);
    ends_cleanly(station);
}

#[test]
fn a_full_pipe_keeps_a_station_neither_from_working_nor_from_ending() {
    let (site, station, _log) = logging_to_a_pipe();
    flood(&site);
    site.run("send g hello --qos reliable").succeeds();
    ends_cleanly(station);
}

#[test]
fn every_line_is_written_or_counted_and_the_gap_is_marked() {
    let (site, _station, log) = logging_to_a_pipe();
    let (devices, dropped) = (flood(&site), dropped_lines(&site));
    let mut lines = BufReader::new(log).lines().map(Result::unwrap);
    let gap = format!("dropped {dropped} lines here");
    let before_gap = lines.by_ref().take_while(|line| !line.contains(&gap));
    let written = before_gap.filter(|line| line.contains("closing a device")).count();
    assert_eq!(written as u64 + dropped, devices);
}

#[test]
fn a_name_cannot_turn_the_direction_of_the_text() {
    let site = Site::new();
    let station = site.serve("--name a\u{202e}z");
    station.await_stderr("stations: a");
    let mut order = site.run("expect 1 --tie-breaker a\u{202e}z");
    for text in [order.succeeds().stdout(), station.stderr()] {
        assert!(text.contains(r"a\u{202e}z") && !text.contains('\u{202e}'), "{text:?}");
    }
}

fn json_lines(program: &Program) -> Vec<Value> {
    program.stderr().lines().map(|line| serde_json::from_str(line).expect(line)).collect()
}

#[test]
fn a_repeated_error_is_written_three_times_and_then_counted() {
    let site = Site::new();
    let mut station = site.serve("--expect 3");
    (0..100).for_each(|_| fail_device(&site, "g"));
    assert_eq!(site.status()["counters"]["log_repeats_counted"], 97);
    station.await_stderr("WARN (97 more like this) closing a device of group g");
    fail_device(&site, "g");
    station.signal(Signal::SIGTERM);
    let log = station.succeeds().stderr();
    assert!(log.contains("WARN (1 more like this) closing a device of group g"), "{log}");
    assert_eq!(log.matches("closing a device").count(), 5, "{log}");
}

#[test]
fn a_json_log_has_one_object_a_line_and_keeps_text_as_text() {
    let (site, group) = (Site::new(), "\"}\\n\u{202e}{");
    let mut station = site.serve("--expect 3 --log-format json");
    (0..5).for_each(|_| fail_device(&site, group));
    station.signal(Signal::SIGTERM);
    let lines = json_lines(station.succeeds());
    assert!(!station.stderr().contains('\u{202e}'));
    for line in &lines {
        humantime::parse_rfc3339(line["time"].as_str().unwrap()).unwrap();
    }
    let about_group = lines.iter().filter(|it| it["message"].as_str().unwrap().contains(group));
    let about_group = about_group.map(|it| (it["level"] == "warn", it["repeats"].as_u64()));
    assert_eq!(Vec::from_iter(about_group), [None, None, None, Some(2)].map(|it| (true, it)));
}

#[test]
fn a_json_log_ends_in_json_when_the_station_cannot_start() {
    for (flags, status) in [("--config none", 2), ("--user root", 1), ("--socket-group no-such", 1)]
    {
        let site = Site::new();
        let mut station = Program::start(&mut site.xampd(&format!("--log-format json {flags}")));
        assert_eq!(station.wait(), Some(status));
        assert_eq!(json_lines(&station).last().unwrap()["level"], "error");
    }
}
