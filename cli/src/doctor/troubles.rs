//! The troubles that the station knows of already, as findings.

use std::net::IpAddr;

use serde_json::Value;

use super::report::{Check, Report, split};
use crate::json::{items, text};

pub(super) fn report(status: &Value, report: &mut Report) {
    let measured = Vec::from_iter(report.faults().map(|it| (it.who.clone(), it.symptom.clone())));
    for trouble in items(&status["troubles"]) {
        let [station, symptom, detail] =
            ["station", "symptom", "detail"].map(|it| text(&trouble[it]));
        let who = source_in(&detail).unwrap_or(&station);
        // The survey may have put the same fault down to the path's other end.
        let is_known = |(named, known): &(String, String)| {
            *known == symptom
                && (named == who || status["station"] == **named || status["station"] == who)
        };
        if !measured.iter().any(is_known) {
            report.find(true, check_of(&symptom), who, &symptom, cause_and_cure(&symptom, &detail));
        }
    }
}

/// A station that cannot be understood is known only by the address that the detail starts with.
fn source_in(detail: &str) -> Option<&str> {
    let is_mac = |word: &str| word.len() == 17 && word.split(':').count() == 6;
    detail.split(' ').next().filter(|word| is_mac(word) || word.parse::<IpAddr>().is_ok())
}

fn cause_and_cure(symptom: &str, detail: &str) -> (String, String) {
    match detail.rsplit_once(": check ").filter(|_| symptom == "no-peers") {
        Some((cause, cure)) => (cause.to_owned(), format!("check {cure}")),
        None => split(detail),
    }
}

fn check_of(symptom: &str) -> Check {
    match symptom {
        "link-down" | "no-carrier" | "link-gone" | "link-failed" | "mtu-too-small" => {
            Check::Interface
        }
        "silent" | "one-way" | "unreachable" | "no-unicast" | "no-peers" | "other-link"
        | "link-silent" => Check::Reachability,
        "no-multicast" => Check::Multicast,
        "no-large-frames" | "small-mtu" => Check::FullSize,
        "lossy" | "link-lossy" => Check::Loss,
        "other-cluster" => Check::Cluster,
        "wrong-key" | "forged" | "replayed" => Check::Key,
        "other-version" => Check::Version,
        "expect" => Check::Expect,
        _ => Check::Stations,
    }
}
