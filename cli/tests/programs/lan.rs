//! Stations on a private LAN.

use std::io::Write;
use std::thread;
use std::time::Duration;

use nix::sys::signal::Signal;
use serde_json::json;
use xamp_lab::{Lab, lab_or_skip, skip};

use crate::support::{Program, Site, cluster, until};

/// Joins at each site, and waits until all have seen the last one come.
fn join_all<const N: usize>(sites: &[Site; N]) -> [Program; N] {
    let members = sites.each_ref().map(|site| site.join("g --as m"));
    members.iter().for_each(|member| member.await_stderr(&format!("m@s{N}")));
    members
}

fn has_xdp(site: &Site) -> bool {
    let has_xdp = site.status()["link"] == "xdp";
    if !has_xdp {
        skip("the part about AF_XDP, which needs the machine's root");
    }
    has_xdp
}

#[test]
fn one_order_holds_across_both_links_through_loss_and_a_kill() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let flags =
        ["auto", "packet", "auto"].map(|it| format!("--expect 3 --fault loss=0.05 --link {it}"));
    let (sites, stations) = cluster(&lab, flags.each_ref().map(String::as_str));
    // Without AF_XDP the rest is still worth running.
    has_xdp(&sites[2]);
    assert_eq!(sites[1].status()["link"], "packet");

    let mut members = join_all(&sites);
    for number in 0..600 {
        for (index, member) in members.iter_mut().enumerate() {
            // The first member dies with its station.
            _ = member.input().write_all(format!("{index}:{number}\n").as_bytes());
        }
        if number == 300 {
            members[0].await_stdout("0:100\n");
            stations[0].signal(Signal::SIGKILL);
        }
        thread::sleep(Duration::from_micros(500));
    }
    let [dead, first, second] = &mut members;
    for survivor in [&first, &second] {
        survivor.await_stderr("failed: m@s1");
        survivor.await_stdout("1:599\n");
        survivor.await_stdout("2:599\n");
    }
    assert_ne!(dead.wait(), Some(0));
    let history = first.succeeds().stdout();
    assert!(history == second.succeeds().stdout(), "the survivors differ");
    assert!(history.starts_with(&dead.stdout()), "the dead member delivered something else");
    for sender in ["1:", "2:"] {
        let numbers = history.lines().filter_map(|line| line.strip_prefix(sender));
        assert!(numbers.eq((0..600).map(|number| number.to_string())));
    }
    assert_ne!(sites[1].status()["counters"]["fault_lost"], 0);
}

#[test]
fn nothing_stays_attached_after_a_kill_and_the_station_can_come_back() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (sites, [mut killed, _other]) = cluster(&lab, ["", ""]);
    if !has_xdp(&sites[0]) {
        return;
    }
    assert!(lab.host(0).has_xdp_program().unwrap());
    killed.signal(Signal::SIGKILL);
    killed.wait();
    assert!(!lab.host(0).has_xdp_program().unwrap());

    let _again = sites[0].serve_on(lab.host(0), "--name s1 --link xdp");
    sites[0].await_stations(2);
    let [mut sender, listener] = join_all(&sites);
    sender.write("back\n");
    listener.await_stdout("back\n");
}

#[test]
fn a_terminated_station_has_left_not_failed_and_can_be_deleted() {
    let Some(lab) = lab_or_skip(Lab::builder()) else { return };
    let (sites, [_stays, mut goes]) = cluster(&lab, ["", ""]);
    let [witness, _other] = join_all(&sites);
    sites[0].run("check").succeeds();
    sites[0].run("delete s2").fails(1, ["running", "stop it first"]);

    goes.signal(Signal::SIGTERM);
    assert_eq!(goes.wait(), Some(0));
    witness.await_stderr("left: m@s2");
    assert!(!witness.stderr().contains("failed"));

    until("s2 to be absent", || sites[0].status()["absent"] == json!(["s2"]));
    sites[0].run("delete s2").succeeds();
    assert_eq!(sites[0].status()["absent"], json!([]));
    sites[0].run("delete s2").fails(1, ["no station", "no-station"]);
}

#[test]
fn an_interface_that_is_down_is_waited_for() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let sites = [(); 3].map(|()| Site::new());
    let _up = sites[0].serve_on(lab.host(0), "--name s1");
    let _waiting = [(1, "auto"), (2, "packet")].map(|(index, link)| {
        lab.host(index).set_up(false).unwrap();
        let station =
            sites[index].serve_on(lab.host(index), &format!("--name w{index} --link {link}"));
        station.await_stderr("link-down: lan0 is down");
        station
    });
    for index in [1, 2] {
        lab.host(index).set_up(true).unwrap();
    }
    sites.iter().for_each(|site| site.await_stations(3));
}

#[test]
fn jumbo_frames_are_used() {
    let Some(lab) = lab_or_skip(Lab::builder().mtu(9000)) else { return };
    let (sites, _stations) = cluster(&lab, ["--link auto", "--link packet"]);
    let members = join_all(&sites);
    let message = "0123456789".repeat(100_000);
    for site in &sites {
        site.run("send g").write(&message).succeeds();
        let status = site.status();
        assert_eq!(status["mtu"], 9000);
    }
    for mut member in members {
        assert!(member.succeeds().stdout() == format!("{message}\n").repeat(2));
    }
    let counters = &sites[0].status()["counters"];
    let count = |name| counters[name].as_u64().unwrap();
    assert!(count("link_sent_bytes") > 1500 * count("link_sent_frames"), "{counters}");
}
