//! Whether the stations agree on their settings, and whether all of them are there.

use serde_json::Value;
use xamp::Keyring;
use xamp_abstract_net::ClusterId;

use super::report::{Check, Report, list};
use super::survey::Surveyed;
use crate::daemon::config::Settings;
use crate::json::{count, items, names, text};

const FIND_THE_REST: &str = "start the others with the same --cluster, --link and key; if they run, let the network pass \
     multicast and EtherType 0x88B5, or give all a --peer and let UDP port 7450 through";

/// Call it after the troubles have been reported, which explain who is missing.
pub(super) fn check(surveyed: &Surveyed, report: &mut Report) {
    let (status, answering) = (&surveyed.status, surveyed.answering());
    check_other_clusters(surveyed, answering.len() + 1, report);
    match surveyed.is_visitor {
        true => check_as_visitor(surveyed, &answering, report),
        false => check_attendance(status, &answering, report),
    }
    if status["encrypted"] == false {
        let detail =
            "there is no key, so any host that can reach this one can join, read and forge";
        report.note(
            Check::Key,
            &surveyed.me(),
            "no-key",
            detail,
            "make one with `xamp keygen`, and give it to all as --key-file",
        );
    }
    if answering.is_empty() {
        return;
    }
    let others = list(&answering);
    report.pass(Check::Cluster, format!("{}, the same as {others}", text(&status["cluster"])));
    report.pass(
        Check::Key,
        match names(&status["keys"]).first() {
            Some(key) => format!("{key}, accepted by {others}"),
            None => format!("none, the same as {others}"),
        },
    );
    report.pass(
        Check::Version,
        match status["wire_version"].as_u64() {
            Some(version) if items(&status["stations"]).len() > 1 => {
                format!("the stations in the view speak wire version {version}")
            }
            _ => "no station that is heard is of an incompatible version".to_owned(),
        },
    );
}

/// Clusters may share a LAN, so another is a fault only where a station is missed.
fn check_other_clusters(surveyed: &Surveyed, present: usize, report: &mut Report) {
    let (status, absent) = (&surveyed.status, names(&surveyed.status["absent"]));
    let is_short = match status["expect"].as_u64() {
        Some(expect) if !surveyed.is_visitor => present + absent.len() < expect as usize,
        expect => present == 1 && absent.is_empty() && expect != Some(1),
    };
    let cluster = text(&status["cluster"]);
    for other in items(&status["survey"]["other_clusters"]) {
        let (address, name) = (text(&other["address"]), other["station"].as_str());
        let theirs = match other["cluster"] == ClusterId::of("xamp").stations_address().to_string()
        {
            true => "the default cluster xamp",
            false => "another cluster",
        };
        let detail = format!("the station at {address} is of {theirs}, and not of {cluster}");
        let cure = "if they belong together, give both the same --cluster";
        let is_missed = is_short || absent.iter().any(|it| Some(&**it) == name);
        report.find(
            is_missed,
            Check::Cluster,
            name.unwrap_or(&address),
            "other-cluster",
            (detail, cure),
        );
    }
}

pub(super) fn check_attendance(status: &Value, answering: &[String], report: &mut Report) {
    let me = text(&status["station"]);
    let [present, absent] = ["stations", "absent"].map(|it| names(&status[it]));
    let mut named = Vec::from_iter(report.faults().map(|it| it.who.clone()));
    // A station that answers is kept out by a fault that has been named, or else is on its way in.
    let outside = answering.iter().filter(|it| !present.contains(it));
    for name in outside.clone().filter(|it| named.is_empty() && absent.contains(it)) {
        let cure = "ask again in 10 s; if it is still out, run `xamp doctor` there";
        report.fault(Check::Stations, name, "absent", "it answers, but is not in the view", cure);
    }
    named.extend(outside.cloned());
    named.sort();
    named.dedup();
    let expect = status["expect"].as_u64().map(|it| it as usize);
    for name in absent.iter().filter(|it| !named.contains(it)) {
        let is_missed = expect.is_some_and(|expect| present.len() < expect);
        let cure = format!(
            "start it, or run `xamp doctor` there; if it is gone for good, lower `xamp expect` and run `xamp delete {name}`"
        );
        report.find(
            is_missed,
            Check::Stations,
            name,
            "absent",
            ("it is no longer in the view", cure),
        );
    }
    if present.len() < 2 {
        report.skip(Check::Expect, "there is no other station in the view to compare it with");
    }
    if status["view"].is_null() {
        return report.skip(Check::Stations, "the station has no view yet");
    }
    let Some(expect) = expect else {
        report.skip(
            Check::Stations,
            format!("without --expect nobody is missed; here: {}", list(&present)),
        );
        if status["link"] != "none" {
            let detail = "expect is unset, so every part of a split network stays primary";
            report.note(
                Check::Expect,
                &me,
                "no-expect",
                detail,
                "give all stations --expect with their number",
            );
        }
        if present.len() > 1 {
            report.pass(Check::Expect, "unset at all stations in the view");
        }
        return;
    };
    let strangers = named.iter().filter(|it| !present.contains(it) && !absent.contains(it));
    if present.len() + absent.len() + strangers.count() < expect {
        let detail = format!(
            "it expects {expect} stations, and has met only {}",
            list(&[&present[..], &absent].concat())
        );
        report.fault(Check::Stations, &me, "missing", detail, FIND_THE_REST);
    }
    if status["primary"] == false {
        let detail = format!(
            "its view has {} of {expect} stations and is not primary, so atomic messages are refused",
            present.len()
        );
        let cure = "bring the others back; if they are gone for good, see `xamp primary`";
        report.fault(Check::Stations, &me, "not-primary", detail, cure);
    }
    match present.len() < expect {
        true => report
            .skip(Check::Stations, format!("only {} of {expect} are in the view", present.len())),
        false => report.pass(Check::Stations, format!("all {expect} are in one primary view")),
    }
    if present.len() > 1 {
        report.pass(Check::Expect, format!("{expect} at all stations in the view"));
    }
}

fn check_as_visitor(surveyed: &Surveyed, answering: &[String], report: &mut Report) {
    let (me, status) = (surveyed.me(), &surveyed.status);
    let expect = status["expect"].as_u64().map(|it| it as usize);
    if answering.contains(&me) {
        let detail = format!("another host answers as {me}, so a station of that name would exit");
        report.fault(Check::Stations, &me, "name-in-use", detail, "give each its own --name");
    } else if expect.is_some_and(|expect| answering.len() >= expect) {
        let detail = format!(
            "it would expect {} stations, and make {} with {}",
            text(&status["expect"]),
            answering.len() + 1,
            list(answering)
        );
        report.fault(
            Check::Expect,
            &me,
            "expect",
            detail,
            "give it the cluster's true size, and run `xamp expect` with that",
        );
    }
    if surveyed.paths().is_empty() && expect > Some(1) && report.faults().next().is_none() {
        let cure = format!("on the first host that is normal; otherwise {FIND_THE_REST}");
        report.fault(Check::Reachability, &me, "missing", "it hears no other station", cure);
    }
    let mine = count(&status["mtu"]);
    for path in surveyed.paths().iter().filter(|path| count(&path["mtu"]) != mine) {
        let (other, theirs) = (text(&path["station"]), count(&path["mtu"]));
        let detail = format!(
            "{me} takes frames of {mine} bytes and {other} of {theirs}, so all would use the smaller"
        );
        report.fault(
            Check::FullSize,
            if mine < theirs { &me } else { &other },
            "small-mtu",
            detail,
            "raise its MTU to the others'",
        );
    }
    report.skip(Check::Expect, "stations compare it when they meet: start this one, and ask again");
    report.skip(Check::Stations, "no station runs here");
}

/// Settings that are given, and are not those of the running station, will be after its restart.
/// So will the defaults, if the settings `are_all`.
pub(super) fn compare_settings(
    status: &Value,
    settings: &Settings,
    are_all: bool,
    report: &mut Report,
) {
    let key = settings.key_file.as_deref().and_then(|path| match Keyring::read(path) {
        Ok(keyring) => Some(keyring.ids().join(", ")),
        Err(cause) => {
            report.skip(Check::Key, format!("it was not compared with the file, since {cause}"));
            None
        }
    });
    let default = |text: &str| are_all.then(|| text.to_owned());
    let key = key.or(default("none").filter(|_| settings.key_file.is_none()));
    let or_none =
        |text: String| if text.is_empty() || text == "null" { "none".into() } else { text };
    for (check, setting, given, running) in [
        (
            Check::Cluster,
            "cluster",
            settings.cluster.clone().or(default("xamp")),
            text(&status["cluster"]),
        ),
        (Check::Key, "key", key, or_none(names(&status["keys"]).join(", "))),
        (
            Check::Expect,
            "expect",
            settings.expect.map(|it| it.to_string()).or(default("none")),
            or_none(text(&status["expect"])),
        ),
    ] {
        if let Some(given) = given.filter(|given| *given != running) {
            let detail =
                format!("it runs with the {setting} {running}, and the settings say {given}");
            let cure =
                "correct the settings before its next start, or restart it if they are right";
            report.fault(check, &text(&status["station"]), "settings-differ", detail, cure);
        }
    }
}
