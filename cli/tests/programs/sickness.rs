//! Stations that should not be there, and interfaces that change under a station.

use serde_json::json;
use xamp_lab::{INTERFACE, Lab, lab_or_skip};

use crate::support::{Program, Site, cluster, until};

#[test]
fn a_clone_exits_with_its_name_and_the_cluster_does_not_notice() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let (sites, _stations) = cluster(&lab, ["--expect 2"; 2]);
    let mut members = sites.each_ref().map(|site| site.join("g --as m"));
    members[0].await_stderr("joined: m@s2");
    let views = || sites.each_ref().map(|site| site.status()["view"].clone());
    let before = (views(), members.each_ref().map(Program::stderr));

    for name in ["s1", "s2"] {
        let site = Site::new();
        let flags = format!("--interface {INTERFACE} --suspect-after 2s --expect 2 --name {name}");
        let mut clone = lab.host(2).run(|| Program::start(&mut site.xampd(&flags))).unwrap();
        assert_eq!(clone.wait(), Some(4));
        let last_line = clone.stderr().lines().last().unwrap().to_owned();
        assert!(last_line.contains(&format!("the name {name} is in use")), "{last_line}");
        assert!(!site.socket.exists());
    }
    members[0].write("undisturbed\n");
    members[1].await_stdout("undisturbed\n");
    assert_eq!((views(), members.each_ref().map(Program::stderr)), before);
}

#[test]
fn two_clusters_with_the_same_names_share_a_lan_with_quiet_logs() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(4)) else { return };
    let sites = [(); 4].map(|()| Site::new());
    let stations = [0, 1, 2, 3].map(|host| {
        let flags = format!("--cluster c{} --name s{} --expect 2", host / 2, host % 2);
        sites[host].serve_on(lab.host(host), &flags)
    });
    sites.iter().for_each(|site| site.await_primary(true));
    let mut members = sites.each_ref().map(|site| site.join("g --as m"));
    let logs = stations.each_ref().map(|station| {
        until("the view to be logged", || {
            station.stderr().lines().any(|line| line.contains("INFO stations: "))
        });
        station.stderr()
    });

    let lines = ["east\n".repeat(2000), "west\n".repeat(2000)];
    for cluster in [0, 1] {
        members[2 * cluster].write(&lines[cluster]);
    }
    for (host, member) in members.iter_mut().enumerate() {
        member.await_stdout(&lines[host / 2]);
        assert!(member.succeeds().stdout() == lines[host / 2], "the clusters mixed");
        assert_eq!(sites[host].status()["stations"].as_array().unwrap().len(), 2);
    }
    assert_eq!(stations.each_ref().map(Program::stderr), logs);
}

fn a_recreated_interface_merges_back(link: &str) {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let flags = format!("--expect 3 --link {link}");
    let (sites, stations) = cluster(&lab, [flags.as_str(); 3]);
    let [mut far, _third, mut near] = sites.each_ref().map(|site| site.join("g --as m"));

    lab.host(2).delete_interface().unwrap();
    sites[2].await_trouble("s3", "link-gone");
    far.await_stderr("failed: m@s3");
    near.await_stderr("not primary");

    lab.host(2).create_interface(1300).unwrap();
    until("the group to merge", || {
        let status = sites[2].status();
        status["groups"][0]["members"].as_array().unwrap().len() == 3 && status["mtu"] == 1300
    });
    let long = "x".repeat(100_000);
    near.write(format!("near{long}\n"));
    far.write(format!("far{long}\n"));
    near.await_stdout(&format!("far{long}\n"));
    far.await_stdout(&format!("near{long}\n"));
    assert_eq!(stations[2].stderr().matches("link-gone").count(), 1);
    assert!(!sites[2].status()["troubles"].to_string().contains("link-"));
}

#[test]
fn a_recreated_interface_merges_back_on_the_best_link() {
    a_recreated_interface_merges_back("auto");
}

#[test]
fn a_recreated_interface_merges_back_on_the_packet_link() {
    a_recreated_interface_merges_back("packet");
}

#[test]
fn the_cluster_follows_one_stations_mtu() {
    let Some(lab) = lab_or_skip(Lab::builder().hosts(3)) else { return };
    let (sites, _stations) = cluster(&lab, ["--expect 3"; 3]);
    let await_mtu = |mtu: u32| {
        lab.host(2).set_mtu(mtu).unwrap();
        until("the new MTU", || {
            let status = sites[0].status();
            json!([status["mtu"], status["absent"]]) == json!([mtu, []])
        });
        sites[2].run("send g").write("x".repeat(100_000)).succeeds();
    };
    let _listener = sites[0].join("g");
    await_mtu(1300);
    lab.host(2).set_mtu(1000).unwrap();
    sites[2].await_trouble("s3", "mtu-too-small");
    await_mtu(1500);
}
