//! The flags that bound what clients may have.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::process::Command;

use crate::support::{Program, Site, XAMPD, until};

/// A new connection, and the first line that it reads after writing `text`.
fn ask(site: &Site, text: &str) -> (UnixStream, String) {
    let (mut stream, mut line) = (UnixStream::connect(&site.socket).unwrap(), String::new());
    // A client that is turned away may find its connection closed already.
    _ = stream.write_all(text.as_bytes());
    BufReader::new(&stream).read_line(&mut line).unwrap();
    (stream, line)
}

/// Opens connections that write `text`, until one is refused.
fn first_refusal(site: &Site, text: &str) -> String {
    let mut held = Vec::new();
    loop {
        match ask(site, text) {
            (_, line) if line.starts_with("ERR") => return line,
            (stream, _) => held.push(stream),
        }
        assert!(held.len() < 100, "there is no limit");
    }
}

#[test]
fn the_flags_set_the_limits() {
    let site = Site::new();
    let _station = site.serve("--max-connections 20 --max-members 1 --max-buffered 130MiB");
    let _member = site.join("g");
    site.run("send g hello").fails(1, ["1 members at most", "leave some groups"]);

    let half_sent = format!("SEND g atomic 16000000\n{}", "x".repeat(1 << 20));
    let _held = [(); 8].map(|()| {
        let mut stream = UnixStream::connect(&site.socket).unwrap();
        stream.write_all(half_sent.as_bytes()).map(|()| stream).unwrap()
    });
    assert!(ask(&site, &half_sent).1.contains(&format!("{} bytes of buffers", 130 << 20)));
    assert!(first_refusal(&site, "CHECK\n").contains("20 connections at most"));
}

#[test]
fn clients_leave_the_station_some_descriptors() {
    let site = Site::new();
    let mut limited = Command::new("sh");
    limited.args(["-c", r#"ulimit -n 140; exec "$0" --socket "$1""#]);
    let _station = Program::start(limited.arg(XAMPD).arg(&site.socket));
    until("the socket", || UnixStream::connect(&site.socket).is_ok());
    assert!(first_refusal(&site, "CHECK\n").contains("76 connections at most"));
}
