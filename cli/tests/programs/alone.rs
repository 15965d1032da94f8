//! One station with no link, and the commands that talk to it.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{UnixListener, UnixStream};
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use xamp::MAX_MESSAGE_BYTES;

use crate::support::{Program, Site, until};

fn station(flags: &str) -> (Site, Program) {
    let site = Site::new();
    let station = site.serve(&format!("--name s1 {flags}"));
    (site, station)
}

#[test]
fn a_station_is_small_and_says_that_it_is_alone() {
    let (site, station) = station("");
    let status = site.run("status").succeeds().stdout();
    assert!(status.contains("serves its host alone") && status.contains("history of its own"));
    station.await_stderr("sends nothing");
    assert!(!station.stderr().contains('\x1b'), "colour in a file");

    let process = fs::read_to_string(format!("/proc/{}/status", station.child.id())).unwrap();
    let field = |name| {
        let line = process.lines().find(|line| line.starts_with(name)).unwrap();
        line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap()
    };
    assert_eq!(field("Threads:"), 2, "the station and its log");
    assert!(field("VmRSS:") < 32 << 10);
}

#[test]
fn the_config_file_sets_up_the_station_and_flags_win() {
    let site = Site::new();
    let gid = site.folder.path().metadata().unwrap().gid();
    let config = format!("name = 'file'\ncluster = 'east'\nexpect = 1\nsocket_group = {gid}\n");
    fs::write(site.folder.path().join("x.toml"), config).unwrap();
    let flags = "--config x.toml --name flag";

    let printed = Program::start(site.xampd(flags).arg("--check-config")).succeeds().stdout();
    assert!(printed.contains("name = \"flag\"\ncluster = \"east\"\n"), "{printed}");
    assert!(!site.socket.exists());

    let _station = site.serve(flags);
    let status = site.status();
    assert_eq!(
        json!([status["station"], status["cluster"], status["expect"]]),
        json!(["flag", "east", 1])
    );
    assert_eq!(site.socket.metadata().unwrap().mode() & 0o777, 0o660);
}

#[test]
fn either_signal_stops_the_station_tells_its_members_and_removes_the_socket() {
    for signal in [Signal::SIGTERM, Signal::SIGINT] {
        let (site, mut station) = station("");
        let mut member = site.join("g");
        station.signal(signal);
        assert_eq!((station.wait(), member.wait()), (Some(0), Some(1)));
        assert!(member.stderr().contains("the station is stopping"));
        assert!(!site.socket.exists());
    }
}

#[test]
fn a_station_restarts_on_the_socket_that_a_killed_one_left() {
    let (site, mut killed) = station("");
    killed.signal(Signal::SIGKILL);
    killed.wait();
    site.run("status").fails(1, ["nobody listens", "xampd"]);
    let _station = site.serve("--name s2");
    assert_eq!(site.status()["station"], "s2");
}

#[test]
fn a_station_takes_more_clients_than_its_soft_limit_on_open_files() {
    let site = Site::new();
    let xampd = site.xampd("");
    let mut shell = Command::new("sh");
    shell.args(["-c", r#"ulimit -Sn 32 && exec "$0" "$@""#]);
    let _station = Program::start(shell.arg(xampd.get_program()).args(xampd.get_args()));
    until("an answer", || site.run("status").wait() == Some(0));
    let _crowd = [(); 100].map(|()| UnixStream::connect(&site.socket).unwrap());
    assert_eq!(site.status()["counters"]["socket_connections_refused"], 0);
}

#[test]
fn join_passes_every_byte_of_every_line_and_leaves_at_the_end() {
    let (site, _station) = station("");
    let mut listener = site.join("g --as bob --listen");
    listener.child.stdin.take();
    let mut lines: Vec<u8> = (0..20_000).flat_map(|n| format!("{n}\n").into_bytes()).collect();
    lines.extend(b"\n\x1b[2J\xff\r\nno line end");

    let mut sender = site.join("g --as ann --qos reliable");
    sender.write(&lines).succeeds();
    listener.await_stderr("left: ann@s1");
    lines.push(b'\n');
    assert!(sender.output() == lines && listener.output() == lines);
}

#[test]
fn a_line_is_not_held_back_for_the_next() {
    let (site, _station) = station("");
    site.join("g").write("one\ntw").await_stdout("one\n");
}

#[test]
fn json_has_one_object_for_each_view_message_and_confirmation() {
    let (site, _station) = station("");
    let mut member = site.run("join g --as ann --json");
    let output = member.write(b"\"hi\"\x1b\n\xff\n").succeeds().stdout();
    let events: Vec<Value> =
        output.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let of = |kind: &str| events.iter().filter(|it| it["event"] == kind).collect::<Vec<_>>();
    assert_eq!(events[0]["members"], json!(["ann@s1"]));
    assert_eq!(of("message")[0]["text"], "\"hi\"\x1b");
    assert_eq!(of("message")[1]["base64"], "/w==");
    assert_eq!(of("confirmation")[1], &json!({"event": "confirmation", "line": 2, "ok": true}));
    assert_eq!(member.stderr(), "");
}

#[test]
fn a_terminal_gets_the_sender_and_no_control_characters() {
    let (site, _station) = station("");
    let terminal = nix::pty::openpty(None, None).unwrap();
    let mut command = site.xamp("join g --as ann");
    let mut member = Program::start_with(&mut command, |xamp| _ = xamp.stdout(terminal.slave));
    member.write("\x1b[2Jhi\n").succeeds();
    let expected = b"ann@s1: \\u{1b}[2Jhi";
    let mut shown = expected.map(|_| 0);
    File::from(terminal.master).read_exact(&mut shown).unwrap();
    assert_eq!(&shown, expected);
}

#[test]
fn join_ends_quietly_when_its_reader_has_gone() {
    let (site, _station) = station("");
    let (mut reader, writer) = io::pipe().unwrap();
    let mut command = site.xamp("join g --json");
    let mut member = Program::start_with(&mut command, |xamp| _ = xamp.stdout(writer));
    reader.read_exact(&mut [0]).unwrap();
    drop(reader);
    assert_eq!((member.wait(), member.stderr().as_str()), (Some(0), ""));
}

#[test]
fn a_member_whose_output_is_not_read_is_removed_and_says_so() {
    let (site, _station) = station("--remove-after 500ms");
    let (mut reader, writer) = io::pipe().unwrap();
    let mut command = site.xamp("join g --as slow --listen");
    let mut slow = Program::start_with(&mut command, |xamp| _ = xamp.stdout(writer));
    drop(command);
    slow.await_stderr("view");
    until("the removal", || {
        let mut sender = site.run("send g");
        sender.write(vec![0; 2 << 20]).child.stdin.take();
        sender.wait();
        sender.stderr().contains("no other member")
    });
    io::copy(&mut reader, &mut io::sink()).unwrap();
    assert_eq!(slow.wait(), Some(1));
    assert!(slow.stderr().contains("too slow"));
}

#[test]
fn send_takes_an_argument_or_up_to_16_mib_of_input() {
    let (site, _station) = station("");
    assert!(site.run("send g early").succeeds().stderr().contains("no other member"));

    let mut listener = site.join("g");
    let largest: Vec<u8> = (0..MAX_MESSAGE_BYTES).map(|n| (n % 251) as u8).collect();
    assert_eq!(site.run("send g hello --as ann").succeeds().stderr(), "");
    site.run("send g --as ann").succeeds();
    site.run("send g --as ann").write(&largest).succeeds();
    site.run("send g").write(&largest).write("!").fails(1, ["16 MiB", "in parts"]);
    assert!(listener.succeeds().output() == [b"hello\n\n", &largest[..], b"\n"].concat());
}

#[test]
fn join_stops_at_a_line_that_is_too_long() {
    let (site, _station) = station("");
    let mut member = site.join("g");
    member.write("short\n").write(vec![b'x'; MAX_MESSAGE_BYTES + 1]);
    assert_eq!((member.wait(), member.stdout().as_str()), (Some(1), "short\n"));
    assert!(member.stderr().contains("line 2 of the input: it is longer than 16 MiB"));
}

#[test]
fn a_minority_fails_atomic_sends() {
    let (site, _station) = station("--expect 3");
    site.run("send g hello").fails(1, ["not sent", "not-primary"]);

    let mut member = site.join("g");
    member.write("a\nb\n").child.stdin.take();
    assert_eq!((member.wait(), member.stdout().as_str()), (Some(1), ""));
    let complaints = member.stderr();
    assert!(complaints.contains("line 2: ") && complaints.contains("2 of 2 messages failed"));
}

#[test]
fn lines_whose_station_dies_before_it_answers_are_unknown() {
    // A member that has no room keeps the send open for as long as it takes.
    let (site, station) = station("--remove-after 1h");
    let (_unread, writer) = io::pipe().unwrap();
    let mut command = site.xamp("join g --listen");
    let stuck = Program::start_with(&mut command, |xamp| _ = xamp.stdout(writer));
    stuck.await_stderr("view");
    let mut flood = site.join("g");
    let mut input = flood.child.stdin.take().unwrap();
    std::thread::spawn(move || {
        let line = [&[b'x'; 1 << 16][..], b"\n"].concat();
        (0..1000).try_for_each(|_| input.write_all(&line))
    });
    until("a stall", || site.status()["counters"]["socket_send_stalls"] != 0);
    station.signal(Signal::SIGKILL);
    assert_eq!(flood.wait(), Some(3));
    assert!(flood.stderr().contains("may or may not have been delivered"));
}

#[test]
fn send_tells_done_failed_and_unknown_apart() {
    for (answer, status) in
        [("OK 2\n", 0), ("ERR 2 rejected no room\n", 1), ("ERR 2 unknown cut off\n", 3), ("", 3)]
    {
        // The test plays the station.
        let site = Site::new();
        let listener = UnixListener::bind(&site.socket).unwrap();
        let mut sender = site.run("send g hello");
        let (mut connection, _) = listener.accept().unwrap();
        connection.write_all(b"VIEW g 1.1 members=a@s1,b@s2 primary=yes\nOK 1\n").unwrap();
        assert_eq!(io::read_to_string(&connection).unwrap(), "JOIN g\nSEND g atomic 5\nhello\n");
        connection.write_all(answer.as_bytes()).unwrap();
        drop(connection);
        assert_eq!(sender.wait(), Some(status), "{answer}");
        assert_eq!(sender.stderr().lines().count(), usize::from(status != 0));
    }
}

#[test]
fn a_name_that_is_taken_is_refused() {
    let (site, _station) = station("");
    let _first = site.join("g --as ann");
    site.run("join g --as ann").fails(1, ["cannot join g", "name-taken"]);
}

#[test]
fn the_json_status_spells_out_characters_that_turn_the_text() {
    let (site, group) = (Site::new(), "a\u{202e}b\u{2066}c\u{200f}");
    let _station = site.serve("");
    let _member = site.join(group);
    let printed = site.run("status --json").succeeds().stdout();
    assert!(printed.is_ascii(), "{printed}");
    assert_eq!(site.status()["groups"][0]["name"], group);
}
