//! Logs that nobody reads.

use std::io::{self, BufRead, BufReader, PipeReader, Write};
use std::os::unix::net::UnixStream;

use nix::sys::signal::Signal;

use crate::support::{Program, Site, until};

/// A station that is not primary, whose log goes to a pipe.
fn logging_to_a_pipe() -> (Site, Program, PipeReader) {
    let site = Site::new();
    let (log, pipe) = io::pipe().unwrap();
    let station = Program::start_with(&mut site.xampd("--expect 3"), |it| _ = it.stderr(pipe));
    until("an answer", || site.run("status").wait() == Some(0));
    (site, station, log)
}

fn dropped_lines(site: &Site) -> u64 {
    site.status()["counters"]["log_output_dropped"].as_u64().unwrap()
}

/// Has devices fail, each of which is logged, until lines are dropped. Returns how many failed.
fn flood(site: &Site) -> u64 {
    let mut devices = 0;
    until("the log to overflow", || {
        for _ in 0..200 {
            let mut device = UnixStream::connect(&site.socket).unwrap();
            device.write_all(format!("OPEN {} atomic\nx\n", "g".repeat(128)).as_bytes()).unwrap();
            assert!(io::read_to_string(device).unwrap().contains("not-primary"));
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
