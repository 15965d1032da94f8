//! `xamp capture` at real stations.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use nix::sys::signal::Signal;
use xamp_lab::lab_or_skip;

use super::support::*;
use crate::support::{Program, Site};

#[track_caller]
pub(super) fn capture(node: &Node, flags: &str) -> Program {
    let capture = node.site.run(&format!("capture {flags}"));
    capture.await_stderr(&format!("capturing at {}", node.name));
    capture
}

pub(super) fn interrupt(capture: &mut Program) -> &Program {
    capture.signal(Signal::SIGINT);
    capture.succeeds()
}

#[test]
fn frames_are_printed_and_written_in_the_clear_on_every_link() {
    side_by_side(
        [(XDP, false), (XDP, true), (PACKET, false), (MULTICAST, true)],
        |_| hosts(2),
        |lab, (link, has_key)| {
            let key = KeyFile::new();
            let [s1, s2] = start_cluster(lab, [key.added_if(has_key, link).as_str(); 2]);
            let path = s1.site.folder.path().join("frames.pcap");
            let mut all = capture(&s1, "");
            let mut filtered = capture(&s1, "--group g");
            let mut file = capture(&s1, &format!("-w {}", path.display()));
            let mut members = [(&s1, "g"), (&s1, "h"), (&s2, "g"), (&s2, "h")]
                .map(|(node, group)| node.site.join(&format!("{group} --as m")));
            members[0].await_stderr("m@s2");
            members[0].write("ping\x1b\n");
            members[3].write("other\n");
            members[2].write("pong\n").await_stdout("pong");
            members[1].await_stdout("other");
            members[0].await_stdout("pong");
            all.await_stdout("beacon of");

            let has = |text: &str, parts: &[&str]| {
                text.lines().any(|line| parts.iter().all(|part| line.contains(part)))
            };
            let ping = r#"[atomic from member 0, 5 B "ping\x1b"]"#;
            let pong = r#"[atomic from member 1, 4 B "pong"]"#;
            let [all, filtered] = [&mut all, &mut filtered].map(|it| interrupt(it).stdout());
            for text in [&all, &filtered] {
                // It is multicast if it also answers a retransmission.
                assert!(has(text, &["Z to   ", " g: view ", ping]), "{text}");
                assert!(has(text, &["Z from s2 ", " g: view ", pong]), "{text}");
            }
            assert!(has(&all, &["Z to   s2 "]) && has(&all, &["Z to   * "]), "{all}");
            assert!(has(&all, &[" h: view ", "other"]), "{all}");
            assert!(has(&all, &["[record g round ", ": m@s1 m@s2]"]), "{all}");
            assert!(filtered.lines().all(|line| line.contains(" g: view ")), "{filtered}");

            let summary = interrupt(&mut file).stderr();
            assert_eq!(fs::metadata(&path).unwrap().permissions().mode() & 0o777, 0o600);
            let read = s1.site.run(&format!("capture -r {}", path.display())).succeeds().stdout();
            assert!(has(&read, &[ping]) && has(&read, &[pong]), "{read}");
            let count = read.lines().count();
            assert!(
                summary.contains(&format!("\n{count} frames captured, 0 dropped")),
                "{summary}"
            );
            assert_eq!(s2.site.run("capture -c 3").succeeds().stdout().lines().count(), 3);
        },
    );
}

#[test]
fn a_capture_that_does_not_read_holds_up_nothing_and_is_told_what_it_missed() {
    let Some(lab) = lab_or_skip(hosts(2)) else { return };
    let [s1, s2] = start_cluster(&lab, [PACKET; 2]);
    let member = s2.site.join("g");
    let mut stuck = capture(&s1, "");
    stuck.signal(Signal::SIGSTOP);
    let message = "x".repeat(4 << 20);
    s1.site.run("send g").write(&message).succeeds();
    member.await_stdout(&message);
    assert!(s1.count("socket_capture_drops") > 1000);

    stuck.signal(Signal::SIGCONT);
    stuck.await_stdout(" frames dropped)");
    let summary = interrupt(&mut stuck).stderr();
    assert!(
        summary.contains(&format!(" {} dropped", s1.count("socket_capture_drops"))),
        "{summary}"
    );
}

#[test]
fn a_capture_that_cannot_work_says_why() {
    let site = Site::new();
    let _station = site.serve("--name s1");
    site.run("capture").fails(1, ["s1 has no link", "--interface"]);
    site.run("capture -r x -w y").fails(2, ["--read", "--write"]);

    let path = site.folder.path().join("bad.pcap");
    let header = [0xa1b2_c3d4, 0x4_0002, 0, 0, 65_535, 1];
    for (words, complaint) in [
        (vec![], "cut short"),
        (vec![0x0a0d_0d0a, 28], "not pcap"),
        ([&header[..5], &[113]].concat(), "not Ethernet"),
        ([&header[..], &[0, 0, u32::MAX, 0]].concat(), "impossibly long"),
        ([&header[..], &[0, 0, 60, 60, 0]].concat(), "cut short"),
    ] {
        fs::write(&path, Vec::from_iter(words.into_iter().flat_map(u32::to_le_bytes))).unwrap();
        site.run(&format!("capture -r {}", path.display())).fails(1, ["bad.pcap", complaint]);
    }
}
