//! `xampd --metrics`, on the loopback interface.

use std::io::{self, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use xamp::Qos;
use xamp_dialog::Client;
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::support::{Program, Site, cluster, until};

const FLAG: &str = "--metrics 127.0.0.1:0";
const GET: &str = "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n";

pub(crate) fn address(station: &Program) -> String {
    station.await_stderr("/metrics");
    let log = station.stderr();
    log.split_once("http://").unwrap().1.split_once('/').unwrap().0.to_owned()
}

fn ask(address: &str, request: &str) -> io::Result<String> {
    let mut stream = TcpStream::connect(address)?;
    stream.set_read_timeout(Some(Duration::from_secs(60)))?;
    stream.write_all(request.as_bytes())?;
    io::read_to_string(stream)
}

pub(crate) fn scrape(address: &str) -> String {
    let answer = ask(address, GET).unwrap();
    let (head, page) = answer.split_once("\r\n\r\n").unwrap();
    assert!(
        head.contains(" 200 ") && head.contains(&format!("Length: {}\r", page.len())),
        "{head}"
    );
    page.to_owned()
}

#[track_caller]
pub(crate) fn value(page: &str, series: &str) -> f64 {
    let value = page.lines().find_map(|line| line.strip_prefix(series)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {series} in {page}")).parse().unwrap()
}

/// The TCP addresses that are listened on in the program's network namespace, in the kernel's hex.
pub(crate) fn listeners(program: &Program) -> Vec<String> {
    let table = |name| fs::read_to_string(format!("/proc/{}/net/{name}", program.child.id()));
    let tables = ["tcp", "tcp6"].map(|name| table(name).unwrap_or_default()).concat();
    let rows = tables.lines().filter(|row| row.contains(" 0A "));
    Vec::from_iter(rows.map(|row| row.split_whitespace().nth(1).unwrap().to_owned()))
}

#[test]
fn a_cluster_has_metrics_that_promtool_accepts() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    if Command::new("promtool").arg("--version").output().is_err() {
        return skip("promtool is not installed");
    }
    let key = tempfile::tempdir().unwrap();
    let key = key.path().join("key").display().to_string();
    Site::new().run(&format!("keygen {key}")).succeeds();
    let flags = format!("{FLAG} --expect 2 --key-file {key}");
    let (sites, [first, second]) = cluster(&lab, [&flags, &flags]);
    let group = r#"a"}\{é"#;
    let _member = sites[0].join(group);
    sites[0].await_primary(true);
    sites[0].run(&format!("send {group} hello")).succeeds();
    drop(second);
    sites[0].await_trouble("s2", "silent");

    let page = lab.host(0).run(|| scrape(&address(&first))).unwrap();
    for (series, expected) in [
        ("xamp_stations", 1.0),
        ("xamp_stations_absent", 1.0),
        ("xamp_stations_expected", 2.0),
        ("xamp_primary", 0.0),
        ("xamp_encrypted", 1.0),
        ("xamp_messages_sent_total", 1.0),
        (r#"xamp_link_up{interface="lan0"}"#, 1.0),
        (r#"xamp_trouble{station="s2",symptom="silent"}"#, 1.0),
        (r#"xamp_group_members{group="a\"}\\{é"}"#, 1.0),
    ] {
        assert_eq!(value(&page, series), expected, "{series}");
    }
    let counters = sites[0].status()["groups"][0]["counters"].as_object().unwrap().len();
    let is_of_group = |line: &&str| line.starts_with("xamp_group_") && line.contains("_total{");
    assert_eq!(page.lines().filter(is_of_group).count(), counters, "one for each of the status");
    assert_eq!(value(&page, r#"xamp_group_sent_bytes_total{group="a\"}\\{é"}"#), 5.0);
    Program::start(Command::new("promtool").args(["check", "metrics"])).write(page).succeeds();
}

#[test]
fn a_station_listens_only_when_and_where_it_is_told() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let listeners_with = |flags| {
        let site = Site::new();
        let station = site.serve_on(lab.host(0), flags);
        site.status();
        listeners(&station)
    };
    assert_eq!(listeners_with(""), [""; 0]);
    let loopback = u32::from_ne_bytes([127, 0, 0, 1]);
    assert_eq!(
        listeners_with("--metrics 127.0.0.1:9745"),
        [format!("{loopback:08X}:{:04X}", 9745)]
    );
}

#[test]
fn a_port_that_is_taken_is_named() {
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = Site::new();
    let flags = format!("--metrics {}", taken.local_addr().unwrap());
    Program::start(&mut site.xampd(&flags)).fails(1, ["cannot serve metrics", "a free port"]);
}

#[test]
fn other_requests_are_refused_with_their_status() {
    let site = Site::new();
    let station = site.serve(FLAG);
    let address = address(&station);
    for (request, status) in [
        ("GET /metrics?a=b HTTP/1.0\n\n", 200),
        ("GET / HTTP/1.1\r\n\r\n", 404),
        ("POST /metrics HTTP/1.1\r\n\r\nbody", 405),
        ("\u{16}\u{3}\u{1}\n\n", 400),
        ("\n\n", 400),
        (&format!("GET /metrics HTTP/1.1\r\nA: {}\r\n\r\n", "a".repeat(9000)), 431),
    ] {
        let answer = ask(&address, request).unwrap();
        assert!(answer.starts_with(&format!("HTTP/1.1 {status} ")), "{request:?}: {answer}");
    }
    assert!(ask(&address, "HEAD /metrics HTTP/1.1\r\n\r\n").unwrap().ends_with("\r\n\r\n"));
}

#[test]
fn only_so_many_groups_have_series() {
    let site = Site::new();
    let station = site.serve(FLAG);
    let mut client = Client::connect(&site.socket).unwrap();
    for number in 0..300 {
        let request = client.join(&*format!("g{number}")).unwrap();
        client.wait(request).unwrap();
    }
    let page = scrape(&address(&station));
    assert_eq!(page.matches("xamp_group_members{").count(), 256);
    assert_eq!([value(&page, "xamp_groups"), value(&page, "xamp_groups_omitted")], [300.0, 44.0]);
}

#[test]
fn silent_slow_and_flooding_scrapers_hold_up_neither_the_station_nor_another_scraper() {
    let site = Site::new();
    let station = site.serve(FLAG);
    let address = address(&station);
    let mut client = Client::connect(&site.socket).unwrap();
    // Far less than a connection may last, so a station that waited for one would miss it.
    client.set_timeout(Some(Duration::from_secs(5))).unwrap();
    client.join("g").unwrap();
    let descriptors = || fs::read_dir(format!("/proc/{}/fd", station.child.id())).unwrap().count();
    let descriptors_at_rest = descriptors();
    let pester = || {
        let requests = ["", "GET /met", GET].into_iter().cycle().take(450);
        Vec::from_iter(requests.map(|request| {
            let mut stream = TcpStream::connect(&address).unwrap();
            _ = stream.write_all(request.as_bytes());
            stream
        }))
    };
    let (sent, _still_open) = thread::scope(|scope| {
        let (flood, mut sent) = (scope.spawn(pester), 0.0);
        while sent < 100.0 || !flood.is_finished() {
            let request = client.send("g", Qos::Atomic, b"hello").unwrap();
            client.wait(request).unwrap();
            sent += 1.0;
            assert!(descriptors() <= descriptors_at_rest + 32);
        }
        (sent, flood.join().unwrap())
    });
    until("a fresh page", || value(&scrape(&address), "xamp_messages_sent_total") == sent);
    let dropped = site.status()["counters"]["metrics_scrapes_dropped"].as_u64().unwrap();
    assert!(dropped >= 300 - 16, "{dropped}");
}
