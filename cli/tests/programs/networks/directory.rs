//! `xampd --directory` and the directory's commands, with one server on the loopback interface.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::{fs, thread};

use nix::sys::signal::Signal;
use serde_json::{Value, json};

use super::golden::{compare_fields, note_fields, replay};
use super::support::*;
use crate::privileges::{USER, may_change_user};
use crate::support::{Program, Site, until};

/// A server of `/eu`, and its port.
fn serve(key: &KeyFile) -> (Program, String) {
    let flags = key.added_to("--domain /eu --listen 127.0.0.1:0 --permanent clock");
    let mut command = Command::new(env!("CARGO_BIN_EXE_xamp-directory"));
    let server = Program::start(command.args(flags.split(' ')));
    server.await_stderr("serving /eu at ");
    let log = server.stderr();
    let port = log.split_once("127.0.0.1:").unwrap().1.split_whitespace().next().unwrap();
    (server, port.to_owned())
}

/// They share a server, which takes a few seconds to start answering.
#[test]
fn stations_use_a_directory() {
    let key = KeyFile::new();
    let (_server, port) = serve(&key);
    let flags = key.added_to(&format!("--directory 127.0.0.1:{port}"));
    thread::scope(|scope| {
        scope.spawn(|| the_socket_answers_as_committed(&flags));
        scope.spawn(|| the_commands_show_members_and_changes(&flags));
        scope.spawn(|| a_client_that_reads_no_answers_costs_little(&flags));
        scope.spawn(|| a_station_with_a_wrong_key_says_so_until_it_rereads_it(&key, &port));
        scope.spawn(|| a_station_without_privileges_looks_up_its_server(&key, &port));
    });
}

fn the_socket_answers_as_committed(flags: &str) {
    let site = Site::new();
    let _station = site.serve(&format!("--name s1 {flags}"));
    replay(&site, "../golden/socket/directory.txt");
    let mut fields = BTreeSet::new();
    note_fields("status", &site.status(), &mut fields);
    fields.retain(|field| field.contains("directory"));
    let tree = site.run("directory --json").succeeds().output();
    note_fields("tree", &serde_json::from_slice(&tree).unwrap(), &mut fields);
    compare_fields("../golden/socket/directory-fields.txt", &fields);
}

fn the_commands_show_members_and_changes(flags: &str) {
    let site = Site::new();
    let mut station = site.serve(&format!("--name s2 {flags}"));
    let [mut watch, json_watch] =
        ["", "--json"].map(|it| site.run(&format!("watch g --scope /eu {it}")));
    watch.await_stdout("g in /eu has 0 members\n");
    json_watch.await_stdout("\"members\":[]");
    let ann = site.run("register g --scope /eu --as ann port=80 note=\u{202e}");
    ann.await_stdout("ann@s2 is registered");
    let mut bob = site.run("register g --scope / --as bob --expect 3");
    bob.await_stdout(" of g: bob@s2; joined: bob@s2; not primary\n");

    let table = "ann@s2  /eu  scope=/eu  port=80 note=\\u{202e}\nbob@s2  /eu  scope=/\n";
    let mut resolve = site.run("resolve g");
    assert_eq!(resolve.succeeds().stdout(), table);
    assert_eq!(resolve.stderr(), "only /eu is in reach, not all of /\n");
    let remarks = site.run("resolve nothing").succeeds().stderr();
    assert!(remarks.ends_with("\nonly /eu is in reach, not all of /\n"), "{remarks}");
    for (flag, scopes) in [("", json!(["/eu"])), ("--scope /eu", json!([]))] {
        let answer = site.run(&format!("resolve clock --json {flag}")).succeeds().output();
        let answer = serde_json::from_slice::<Value>(&answer).unwrap();
        assert_eq!([&answer["scopes"], &answer["permanent_scopes"]], [&scopes; 2]);
        assert_eq!(answer["permanent"], true);
    }
    let answer = site.run("resolve g --scope /eu --json").succeeds().stdout();
    assert!(!answer.contains('\u{202e}'));
    let member = &serde_json::from_str::<Value>(&answer).unwrap()["members"][0];
    assert_eq!(member["attributes"], json!({"port": "80", "note": "\u{202e}"}));
    assert!(site.run("directory").succeeds().stdout().ends_with("\nall is well\n"));
    assert!(
        site.run("status").succeeds().stdout().contains("directory in /eu, through 127.0.0.1:")
    );
    site.run("resolve g --scope /us").fails(1, ["is in /eu", "out-of-scope"]);
    site.run("register g --scope /eu --as ann").fails(1, ["choose another", "name-taken"]);
    site.run("register g --scope /eu mail=a@b").fails(2, ["bad attribute", "'@'"]);
    site.run("watch g --scope eu").fails(2, ["starts with a slash", "/eu/paris"]);

    drop(ann);
    watch.await_stdout("\nleft    ann@s2  /eu  port=80");
    json_watch.await_stdout("\"left\":[{");
    station.signal(Signal::SIGTERM);
    station.succeeds();
    watch.fails(1, ["the station is stopping", "watch g when"]);
    bob.fails(1, ["the station is stopping", "register in g when"]);
}

fn a_client_that_reads_no_answers_costs_little(flags: &str) {
    let site = Site::new();
    let station = site.serve(&format!("--name s3 {flags}"));
    let say = |requests: String| {
        let mut stream = UnixStream::connect(&site.socket).unwrap();
        stream.write_all(requests.as_bytes()).unwrap();
        BufReader::new(stream).lines().map(Result::unwrap)
    };
    let mut members = say(format!("REGISTER big scope=/eu pad={}\n", "x".repeat(500)).repeat(500));
    assert!(members.by_ref().take(500).all(|line| line.starts_with("OK ")));
    // 4,000 answers of a quarter of a megabyte, of which no two in a row are the same.
    let mut answers = say("RESOLVE big scope=/eu\nRESOLVE big\n".repeat(2000));
    until("the answers", || site.status()["counters"]["socket_directory_answers_put_off"] != 0);
    assert!(answers.by_ref().take(40).all(|line| line.split(",m").count() == 500));
    let status = fs::read_to_string(format!("/proc/{}/status", station.child.id())).unwrap();
    let peak = status.split_once("VmHWM:").unwrap().1.split_whitespace().next().unwrap();
    assert!(peak.parse::<usize>().unwrap() < 64 << 10, "{peak} kB");
}

fn a_station_with_a_wrong_key_says_so_until_it_rereads_it(right: &KeyFile, port: &str) {
    let (site, key) = (Site::new(), KeyFile::new());
    let flags = format!(
        "--name s4 --directory 127.0.0.1:{port} --directory-key-file {}",
        key.path().display()
    );
    let station = site.serve(&right.added_to(&flags));
    station.await_stderr("no directory link with 127.0.0.1:");
    until("the status", || site.run("status").succeeds().stdout().contains("NOT reached"));
    let mut doctor = site.run("doctor");
    assert_eq!(doctor.wait(), Some(1));
    assert!(doctor.stdout().contains("FAULT     directory     s4: no-directory-server: "));
    fs::copy(right.path(), key.path()).unwrap();
    station.signal(Signal::SIGHUP);
    station.await_stderr("linked to the directory of /eu");
    site.run("resolve g").succeeds();
}

fn a_station_without_privileges_looks_up_its_server(key: &KeyFile, port: &str) {
    if may_change_user() {
        let site = Site::new();
        let _station = site
            .serve(&key.added_to(&format!("--name s5 --user {USER} --directory localhost:{port}")));
        site.run("resolve g").succeeds();
    }
}

#[test]
fn without_a_directory_the_commands_say_how_to_get_one() {
    let site = Site::new();
    let _station = site.serve("");
    for command in ["resolve g", "watch g --scope /", "register g --scope /", "directory"] {
        site.run(command).fails(1, ["has no directory", "--directory HOST:PORT"]);
    }
    Program::start(&mut site.xampd("--directory-key-file key"))
        .fails(2, ["needs a server", "--directory"]);
}
