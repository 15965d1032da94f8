//! Pins the socket's protocol and its status; `golden/README.md` says how.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader, Write};
use std::net::Shutdown;
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde_json::Value;
use xamp_lab::golden::is_adding;
use xamp_lab::lab_or_skip;

use super::support::*;
use crate::support::{Site, until};

/// Whether a line is the expected one, apart from fields that have been added since.
fn is_like(line: &str, expected: &str) -> bool {
    let (expected, has_text) =
        expected.strip_suffix(" ...").map_or((expected, false), |it| (it, true));
    let mut words = line.split(' ');
    let has_all = expected.split(' ').all(|wanted| {
        let fits = |word: &str| match wanted.strip_suffix('*') {
            Some("") => !word.contains('='),
            Some(start) => word.starts_with(start),
            None => word == wanted,
        };
        words.find(|word| fits(word) || !word.contains('=')).is_some_and(fits)
    });
    has_all && (has_text || words.all(|word| word.contains('=')))
}

#[test]
fn only_added_fields_pass_for_an_expected_line() {
    let passes = |line| is_like(line, "MSG g * a=1 b=* 5");
    assert!(passes("MSG g m@s a=1 b=7 5") && passes("MSG g m@s new=1 a=1 b=7 c=2 5"));
    for other in
        ["MSG g m@s a=2 b=7 5", "MSG g m@s a=1 5", "MSG g m@s a=1 b=7 5 6", "MSG g a=1 b=7 5"]
    {
        assert!(!passes(other), "{other}");
    }
}

#[test]
fn the_socket_answers_as_in_the_committed_transcript() {
    let site = Site::new();
    let _station = site.serve("--name s1");
    until("the clock", || !site.status()["clock"].is_null());
    replay(&site, "../golden/socket/transcript.txt");
}

pub(super) fn replay(site: &Site, path: &str) {
    let mut connections = BTreeMap::new();
    let transcript = fs::read_to_string(path).unwrap();
    let is_step = |(_, line): &(usize, &str)| !line.is_empty() && !line.starts_with('#');
    for (number, step) in (1..).zip(transcript.lines()).filter(is_step) {
        let connection = connections.entry(&step[..1]).or_insert_with(|| {
            let stream = UnixStream::connect(&site.socket).unwrap();
            stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
            BufReader::new(stream)
        });
        match (&step[1..3], &step[3..]) {
            ("> ", "(end)") => connection.get_ref().shutdown(Shutdown::Write).unwrap(),
            ("> ", text) => writeln!(connection.get_ref(), "{text}").unwrap(),
            ("< ", expected) => {
                let line = connection.lines().next().map_or("(end)".to_owned(), Result::unwrap);
                assert!(is_like(&line, expected), "line {number}: {line:?} is not {expected:?}");
            }
            _ => panic!("line {number} is not a step"),
        }
    }
}

/// Adds a line such as `groups[].name string` for each value that is not null.
pub(super) fn note_fields(path: &str, value: &Value, fields: &mut BTreeSet<String>) {
    let kind = match value {
        Value::Null => return,
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "number",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| note_fields(&format!("{path}[]"), item, fields));
            "array"
        }
        // Its keys are stations' names.
        Value::Object(object) if path == "status.short_addresses" => {
            object.values().for_each(|it| note_fields(&format!("{path}.*"), it, fields));
            "object"
        }
        Value::Object(object) => {
            object.iter().for_each(|(key, it)| note_fields(&format!("{path}.{key}"), it, fields));
            "object"
        }
    };
    fields.insert(format!("{path} {kind}"));
}

#[test]
fn the_status_has_every_committed_field_with_its_type() {
    let Some(lab) = lab_or_skip(hosts(3)) else { return };
    let key = KeyFile::new();
    let flags = key.added_to(&format!("{UNICAST} --expect 2 --tie-breaker s1 --remove-after 60s"));
    let [s1, mut s2] = start_cluster(&lab, [flags.as_str(); 2]);
    let refused = Node::start(lab.host(2), "s3", &format!("{MULTICAST} {UNICAST}"));
    UnixStream::connect(&s1.site.socket).unwrap().write_all(b"SURVEY\n").unwrap();
    let mut fields = BTreeSet::new();
    let mut await_fields = |node: &Node, wanted: &[&str]| {
        until(&format!("{wanted:?}"), || {
            note_fields("status", &node.status(), &mut fields);
            wanted.iter().all(|it| fields.iter().any(|field| field.starts_with(it)))
        });
    };
    await_fields(&s1, &["status.links[].unicast[]", "status.clock.", "status.troubles[]"]);
    await_fields(&s1, &["status.survey.stations[].inbound.", "status.survey.stations[].outbound."]);
    await_fields(&refused, &["status.links[].interface", "status.warnings[]"]);
    s2.stop();
    await_fields(&s1, &["status.absent[]"]);
    let mut stuck = s1.client();
    let joined = stuck.join("g").unwrap();
    stuck.wait(joined).unwrap();
    let _senders = [(); 3].map(|()| {
        let mut sender = s1.site.run("send g --outside");
        sender.write(vec![b'x'; 5 << 20]).child.stdin.take();
        sender
    });
    await_fields(&s1, &["status.groups[].held_up_by[].members[]"]);
    compare_fields("../golden/socket/status.txt", &fields);
}

pub(super) fn compare_fields(path: &str, fields: &BTreeSet<String>) {
    let committed = fs::read_to_string(path).unwrap();
    let committed = BTreeSet::from_iter(committed.lines().map(str::to_owned));
    assert_eq!(Vec::from_iter(committed.difference(fields)), [""; 0], "gone, or of another type");
    for field in fields.difference(&committed).filter(|_| is_adding()) {
        writeln!(OpenOptions::new().append(true).open(path).unwrap(), "{field}").unwrap();
    }
}
