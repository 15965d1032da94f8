//! Opening and closing a link on an interface.

use std::io::{BufRead, BufReader, Read};
use std::process::{Command, Stdio};
use std::{env, fs, io, thread};

use xamp_abstract_net::{LinkChoice, open};
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use crate::host::{CAP_NET_RAW, keep_only};
use crate::support::*;

#[test]
fn an_unsuitable_interface_is_refused_with_the_cure() {
    let Some(lab) = lab_or_skip(Lab::builder().mtu(1000)) else { return };
    let complaint =
        |name| try_open_on(lab.host(0), name, LinkChoice::Auto).err().unwrap().to_string();
    assert_eq!(complaint("eth\n7"), r#"there is no interface "eth\n7": use one of lan0"#);
    for name in ["", "lan0:1", "lan0\0", "a-name-too-long-for-any-interface"] {
        assert!(complaint(name).starts_with("there is no interface"));
    }
    assert_eq!(complaint("lo"), r#""lo" is not an Ethernet interface: use one of lan0"#);
    assert!(complaint(INTERFACE).contains("is 1000, and xAMp needs 1200: raise it with `ip link"));
}

#[test]
fn auto_takes_the_best_link_that_the_capabilities_allow() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    crate::log::start_recording();
    let with = |capabilities: &[u32], choice| {
        let opening = || {
            keep_only(capabilities);
            open(INTERFACE, choice).map(|link| link.kind()).map_err(|error| error.to_string())
        };
        lab.host(0).run(opening).unwrap()
    };
    assert!(with(&[], LinkChoice::Auto).unwrap_err().contains("CAP_NET_RAW: run as root"));
    assert!(with(&[CAP_NET_RAW], LinkChoice::Xdp).unwrap_err().contains("CAP_BPF"));
    assert_eq!(with(&[CAP_NET_RAW], LinkChoice::Auto), Ok("packet"));

    let Some(_xdp_works) = open_or_skip(lab.host(1), LinkChoice::Xdp) else { return };
    assert_eq!(try_open(lab.host(0), LinkChoice::Auto).unwrap().kind(), "xdp");
}

#[test]
fn a_closed_xdp_link_can_be_opened_again_at_once() {
    let Some(lab) = lab_or_skip(Lab::builder().queues(2)) else { return };
    let mut peer = try_open(lab.host(1), LinkChoice::Packet).unwrap();
    for _ in 0..5 {
        let Some(mut link) = open_or_skip(lab.host(0), LinkChoice::Xdp) else { return };
        assert!(lab.host(0).has_xdp_program().unwrap());
        deliver(&mut *peer, &mut *link, &frames(1, 64));
    }
    // Another test's child process holds a copy of every descriptor between its fork and its exec.
    eventually("the program is detached", || !lab.host(0).has_xdp_program().unwrap());
}

#[test]
fn an_xdp_link_fits_its_memory_and_leaves_nothing_when_killed() {
    const IS_VICTIM: &str = "XAMP_TEST_VICTIM";
    if env::var_os(IS_VICTIM).is_some() {
        let before = resident_kib();
        let _link = open(INTERFACE, LinkChoice::Xdp).unwrap();
        eprintln!("{}", resident_kib() - before);
        io::stdin().read_to_end(&mut Vec::new()).unwrap();
        return;
    }
    let Some(lab) = lab_or_skip(Lab::builder().queues(5)) else { return };
    let Some(mut peer) = open_or_skip(lab.host(1), LinkChoice::Xdp) else { return };
    let mut command = Command::new(env::current_exe().unwrap());
    command.args(["--exact", "--nocapture", thread::current().name().unwrap()]).env(IS_VICTIM, "1");
    command.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::piped());
    let mut victim = lab.host(0).start(&mut command).unwrap();
    let report = BufReader::new(victim.take_stderr().unwrap()).lines().next().unwrap().unwrap();
    assert!(report.parse::<usize>().unwrap() < 8 << 10, "the link took {report} KiB");
    assert!(lab.host(0).has_xdp_program().unwrap());

    victim.kill().unwrap();
    deliver(&mut *peer, &mut *try_open(lab.host(0), LinkChoice::Xdp).unwrap(), &frames(1, 64));
    eventually("the program is detached", || !lab.host(0).has_xdp_program().unwrap());
}

/// Without the program's own code, of which more or less is read in by chance.
fn resident_kib() -> usize {
    let (mut kib, mut is_file) = (0, false);
    for line in fs::read_to_string("/proc/self/smaps").unwrap().lines() {
        match line.split_whitespace().collect::<Vec<_>>()[..] {
            ["Rss:", size, _] if !is_file => kib += size.parse::<usize>().unwrap(),
            [range, ..] if range.contains('-') => is_file = line.contains(" /"),
            _ => {}
        }
    }
    kib
}
