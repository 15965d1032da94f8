//! `xamp status`, for people.

use std::time::Duration;

use serde_json::Value;
use xamp::{Partition, Rules};

use crate::json::{items, names, text};
use crate::text::Escaped;

const LABEL_WIDTH: usize = 10;

/// Lays out the station's JSON. What a station does not say is left out.
pub(super) fn describe(status: &Value) -> String {
    let field = |key| text(&status[key]);
    let station = format!("{} in cluster {}", field("station"), field("cluster"));
    let sections = [
        ("station", vec![station]),
        ("TROUBLE", troubles(status)),
        ("version", version(status)),
        ("link", link(status)),
        ("key", key(status)),
        ("view", vec![view(status)]),
        ("expect", expect(status)),
        ("stations", stations(status, "stations")),
        ("absent", stations(status, "absent")),
        ("clock", clock(status)),
        ("directory", directory(&status["directory"])),
        ("groups", groups(status)),
        ("counters", counters(status)),
    ];
    let mut report = String::new();
    for (mut label, lines) in sections {
        for line in lines {
            report += &format!("{label:LABEL_WIDTH$}{}\n", Escaped(line.as_bytes()));
            label = "";
        }
    }
    report
}

fn troubles(status: &Value) -> Vec<String> {
    let line = |trouble: &Value| {
        ["station", "symptom", "detail"].map(|key| text(&trouble[key])).join(": ")
    };
    let directory = status["directory"]["trouble"].as_str().map(|it| format!("directory: {it}"));
    items(&status["troubles"]).iter().map(line).chain(directory).collect()
}

fn version(status: &Value) -> Vec<String> {
    let Some(range) = status.get("wire_versions") else { return Vec::new() };
    let in_use = status["wire_version"].as_u64().map_or("none yet".to_owned(), |it| it.to_string());
    let (release, lowest, highest) =
        (text(&status["version"]), &range["lowest"], &range["highest"]);
    let known =
        if lowest == highest { lowest.to_string() } else { format!("{lowest} to {highest}") };
    vec![format!("{release}; wire version {in_use}, and this station speaks {known}")]
}

fn link(status: &Value) -> Vec<String> {
    let mut lines = vec![match status["link"].as_str() {
        Some("none") => "none: this station serves its host alone".to_owned(),
        _ => format!("{}, frames of up to {} bytes", text(&status["link"]), status["mtu"]),
    }];
    for link in items(&status["links"]) {
        let interface = link["interface"].as_str().unwrap_or("any interface");
        let mut line = format!("{interface}: {}", text(&link["state"]));
        if link["kind"] != status["link"] && link["kind"] != "none" {
            line += &format!(", {}", text(&link["kind"]));
        }
        if let Some(port) = link["port"].as_u64() {
            line += &format!(", port {port}");
        }
        for (key, meaning) in [("unheard", "misses"), ("unicast", "unicast only to")] {
            if let stations @ [_, ..] = &names(&link[key])[..] {
                line += &format!("; {meaning} {}", stations.join(", "));
            }
        }
        lines.push(line);
    }
    lines
}

fn key(status: &Value) -> Vec<String> {
    match &names(&status["keys"])[..] {
        [] if status["link"] == "none" || status.get("keys").is_none() => Vec::new(),
        [] => vec!["NONE: any host that can reach this one can join, read and forge".to_owned()],
        [only] => vec![only.clone()],
        [first, others @ ..] => vec![format!("{first}; also accepts {}", others.join(", "))],
    }
}

fn view(of: &Value) -> String {
    match (of["view"].as_str(), of["primary"] == true) {
        (None, _) => "none yet".to_owned(),
        (Some(id), true) => format!("{id}, primary"),
        (Some(id), false) if rules(of).partition() == Partition::Continue => {
            format!("{id}, NOT primary: it has a history of its own")
        }
        (Some(id), false) => format!("{id}, NOT primary: atomic messages are refused"),
    }
}

fn rules(group: &Value) -> Rules {
    group["rules"].as_str().and_then(|rules| rules.parse().ok()).unwrap_or_default()
}

fn expect(status: &Value) -> Vec<String> {
    match status["expect"].as_u64() {
        Some(expected) => {
            let (present, majority) = (items(&status["stations"]).len(), expected / 2 + 1);
            let tie = match status["tie_breaker"].as_str() {
                Some(name) if expected % 2 == 0 => {
                    format!(", or {} with the tie-breaker {name}", expected / 2)
                }
                Some(name) => format!("; an odd number needs no tie-breaker, but {name} is one"),
                None => String::new(),
            };
            vec![format!("{expected}, of which {present} here; a majority is {majority}{tie}")]
        }
        None => vec![
            "unset: if the network splits, every part stays primary and goes on with".to_owned(),
            "a history of its own; with `xampd --expect N` only a majority does".to_owned(),
        ],
    }
}

fn stations(status: &Value, key: &str) -> Vec<String> {
    let line = |name: &Value| {
        let here = if *name == status["station"] { ", this one" } else { "" };
        let name = text(name);
        format!("{name} (short address {}{here})", status["short_addresses"][&name])
    };
    items(&status[key]).iter().map(line).collect()
}

fn clock(status: &Value) -> Vec<String> {
    let Some(clock) = status.get("clock") else { return Vec::new() };
    let (Some(error), Some(offset), Some(drift)) =
        (clock["error_ns"].as_u64(), clock["offset_ns"].as_i64(), clock["drift_ppm"].as_f64())
    else {
        return vec!["not synchronised yet".to_owned()];
    };
    let side = if offset < 0 { "behind" } else { "ahead" };
    let [error, offset] = [error, offset.unsigned_abs()].map(Duration::from_nanos);
    vec![
        format!("within {error:.1?}, on time base {}", text(&clock["base"])),
        format!("this host's is {offset:.3?} {side}, and drifts by {drift:+.2} ppm"),
    ]
}

fn directory(link: &Value) -> Vec<String> {
    if link.is_null() {
        return Vec::new();
    }
    let state = match (link["server"].as_str(), link["trouble"].as_str()) {
        (Some(server), _) if link["encrypted"] == true => format!("through {server}"),
        (Some(server), _) => format!("through {server}, with NO key"),
        (None, Some(_)) => "NOT reached".to_owned(),
        (None, None) => "looking for a server".to_owned(),
    };
    let domain = link["domain"].as_str().map_or_else(String::new, |it| format!("in {it}, "));
    vec![
        format!("{domain}{state}"),
        format!("members here: {}; watches: {}", link["members"], link["watches"]),
    ]
}

fn groups(status: &Value) -> Vec<String> {
    let mut lines = Vec::new();
    for group in items(&status["groups"]) {
        let members = names(&group["members"]);
        lines.push(format!("{}: {}", text(&group["name"]), members.join(" ")));
        let mut state = format!("  view {}", view(group));
        if rules(group) != Rules::new() {
            state += &format!("; {}", rules(group));
        }
        if group["apart"] == true {
            state += "; kept apart by the merge rule";
        }
        if group["changing"] == true {
            state += "; changing";
        }
        for (key, meaning) in [("queued_bytes", "wait to be sent"), ("unread_bytes", "are unread")]
        {
            if let Some(bytes @ 1..) = group[key].as_u64() {
                state += &format!("; {bytes} bytes {meaning}");
            }
        }
        lines.push(state);
    }
    if lines.is_empty() { vec!["none".to_owned()] } else { lines }
}

/// Only those that have counted something.
fn counters(status: &Value) -> Vec<String> {
    let counters = status["counters"].as_object().into_iter().flatten();
    let counters: Vec<_> = counters.filter(|(_, value)| **value != 0).collect();
    let width = counters.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
    counters.iter().map(|(name, value)| format!("{name:width$}  {value}")).collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_minority_with_a_stuck_group_is_told_so() {
        let status = json!({
            "station": "s1", "cluster": "xamp", "link": "xdp", "mtu": 1500, "expect": 4,
            "tie_breaker": "s2",
            "version": "0.1.0", "wire_version": 1, "wire_versions": {"lowest": 1, "highest": 2},
            "troubles": [{"station": "s2", "symptom": "silent", "detail": "is it\u{1b} running?"}],
            "view": "7.1f", "primary": false, "stations": ["s1"], "absent": ["s2"],
            "short_addresses": {"s1": 0, "s2": 1},
            "clock": {"base": "5e", "offset_ns": -1_500_000, "drift_ppm": 12.5, "error_ns": 8200},
            "directory": {"domain": "/eu", "trouble": "refused", "members": 2, "watches": 0},
            "groups": [{
                "name": "orders", "view": "9.2a", "primary": true, "members": ["ann@s1", "bob@s2"],
                "changing": true, "queued_bytes": 512, "unread_bytes": 0,
            }],
            "counters": {"link_outages": 0, "link_sent_frames": 12},
        });
        let expected = "\
station   s1 in cluster xamp
TROUBLE   s2: silent: is it\\u{1b} running?
          directory: refused
version   0.1.0; wire version 1, and this station speaks 1 to 2
link      xdp, frames of up to 1500 bytes
view      7.1f, NOT primary: atomic messages are refused
expect    4, of which 1 here; a majority is 3, or 2 with the tie-breaker s2
stations  s1 (short address 0, this one)
absent    s2 (short address 1)
clock     within 8.2µs, on time base 5e
          this host's is 1.500ms behind, and drifts by +12.50 ppm
directory in /eu, NOT reached
          members here: 2; watches: 0
groups    orders: ann@s1 bob@s2
            view 9.2a, primary; changing; 512 bytes wait to be sent
counters  link_sent_frames  12
";
        assert_eq!(describe(&status), expected);
    }
}
