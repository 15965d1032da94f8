//! The metrics that a status gives.

use std::collections::BTreeSet;

use serde_json::Value;

use super::exposition::{Exposition, Labels};

/// Clients choose the groups' names, and each costs the scraper's database a dozen series.
const MAX_GROUPS: usize = 256;
const MAX_FLAGS: usize = 256;

/// A metric's name, the JSON pointer to its value, and its help.
type Source = (&'static str, &'static str, &'static str);

const OF_STATION: &[Source] = &[
    ("primary", "/primary", "Whether the station view is primary."),
    ("stations", "/stations", "Stations in the station view."),
    ("stations_absent", "/absent", "Stations that failed or left, and were not deleted."),
    ("stations_expected", "/expect", "Stations in the whole cluster."),
    ("troubles", "/troubles", "Troubles that this station knows of."),
    ("encrypted", "/encrypted", "Whether frames are encrypted."),
    ("mtu_bytes", "/mtu", "The largest frame that all stations take."),
    ("connections", "/connections", "Open connections to the socket."),
    ("members", "/members", "Members and outsiders of those connections."),
    ("groups", "/groups", "Groups with a member on this station."),
    ("directory_linked", "/directory/linked", "Whether a directory server is in reach."),
    (
        "directory_registrations",
        "/directory/members",
        "Members that are registered on this station.",
    ),
    ("directory_watches", "/directory/watches", "Watches of the directory's groups."),
    ("clock_error_seconds", "/clock/error_ns", "The error bound of the global clock."),
    ("clock_offset_seconds", "/clock/offset_ns", "How far the wall clock is ahead of it."),
    ("clock_drift_ratio", "/clock/drift_ppm", "How much faster the host's clock runs."),
];

const OF_GROUP: &[Source] = &[
    ("group_members", "/members", "Members in the group's view."),
    ("group_primary", "/primary", "Whether the group's view is primary."),
    ("group_changing", "/changing", "Whether a view change is under way."),
    ("group_queued_bytes", "/queued_bytes", "Memory of messages that wait to be sent."),
    ("group_unread_bytes", "/unread_bytes", "What the slowest local member has not read."),
    ("group_messages_sent_total", "/counters/messages_sent", "Messages packed into frames."),
    ("group_sent_bytes_total", "/counters/bytes_sent", "The payloads of messages sent."),
    ("group_messages_delivered_total", "/counters/messages_delivered", "Local deliveries."),
    ("group_delivered_bytes_total", "/counters/bytes_delivered", "The payloads delivered."),
    ("group_frames_retransmitted_total", "/counters/frames_retransmitted", "Frames sent again."),
    ("group_credit_stalls_total", "/counters/credit_stalls", "Waits for a recipient's credit."),
    ("group_round_trips_total", "/counters/round_trips", "Frames whose round trip was timed."),
    ("group_round_trip_seconds_total", "/counters/round_trips_ns", "The sum of those times."),
];

pub(super) fn render(status: &Value) -> String {
    let mut page = Exposition::default();
    let identity = labels(status, &["station", "cluster", "version", "link"]);
    page.add("station_info", "Who this station is.", [(identity, 1.0)]);
    for (name, pointer, help) in OF_STATION {
        page.add_one(name, help, number(status, pointer));
    }
    let links = items(&status["links"]).iter();
    let links = links.map(|it| (labels(it, &["interface"]), f64::from(it["state"] == "up")));
    page.add("link_up", "Whether the link works.", links);
    let troubles = items(&status["troubles"]).iter().map(|it| labels(it, &["station", "symptom"]));
    page.add("trouble", "A symptom that a station has now.", flags(troubles));
    for (name, count) in status["counters"].as_object().into_iter().flatten() {
        let help = format!("The counter {name} of the status.");
        page.add_one(&format!("{name}_total"), &help, count.as_f64());
    }
    add_groups(&mut page, items(&status["groups"]));
    page.0
}

fn add_groups(page: &mut Exposition, groups: &[Value]) {
    let (shown, omitted) = groups.split_at(groups.len().min(MAX_GROUPS));
    page.add_one("groups_omitted", "Groups with no metrics.", Some(omitted.len() as f64));
    for (name, pointer, help) in OF_GROUP {
        let sample = |group| Some((vec![("group", text(group, "name"))], number(group, pointer)?));
        page.add(name, help, shown.iter().filter_map(sample));
    }
    let holdups = shown.iter().flat_map(|group| {
        let name = vec![("group", text(group, "name"))];
        let holdups = items(&group["held_up_by"]).iter();
        holdups.map(move |it| [name.clone(), labels(it, &["station", "cause"])].concat())
    });
    page.add("group_held_up", "A station that the group's senders wait for.", flags(holdups));
}

/// A sample of 1 for each distinct set of labels, up to a limit.
fn flags<'a>(sets: impl Iterator<Item = Labels<'a>>) -> impl Iterator<Item = (Labels<'a>, f64)> {
    BTreeSet::from_iter(sets).into_iter().take(MAX_FLAGS).map(|labels| (labels, 1.0))
}

/// A truth as 0 or 1, a list as its length, and a number in its base unit.
fn number(object: &Value, pointer: &str) -> Option<f64> {
    match object.pointer(pointer)? {
        Value::Bool(truth) => Some(f64::from(*truth)),
        Value::Array(items) => Some(items.len() as f64),
        other if pointer.ends_with("_ns") => Some(other.as_f64()? / 1e9),
        other if pointer.ends_with("_ppm") => Some(other.as_f64()? / 1e6),
        other => other.as_f64(),
    }
}

fn labels<'a>(object: &'a Value, keys: &[&'a str]) -> Labels<'a> {
    keys.iter().map(|&key| (key, text(object, key))).collect()
}

fn text<'a>(object: &'a Value, key: &str) -> &'a str {
    object[key].as_str().unwrap_or_default()
}

fn items(list: &Value) -> &[Value] {
    list.as_array().map_or(&[], Vec::as_slice)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_trouble_is_one_series_whatever_its_details_and_units_are_the_base_ones() {
        let trouble = |detail| json!({"station": "a\n", "symptom": "lossy", "detail": detail});
        let page = render(&json!({
            "troubles": [trouble("one"), trouble("other")],
            "links": [{"interface": "lan0", "state": "up"}, {"interface": "lan1", "state": "gone"}],
            "groups": [{"name": "g", "held_up_by": [{"station": "b", "cause": "full"}]}],
            "clock": {"error_ns": 2500, "drift_ppm": -20.0},
        }));
        for sample in [
            r#"xamp_trouble{station="a\n",symptom="lossy"} 1"#,
            r#"xamp_link_up{interface="lan0"} 1"#,
            r#"xamp_link_up{interface="lan1"} 0"#,
            r#"xamp_group_held_up{group="g",station="b",cause="full"} 1"#,
            "xamp_clock_error_seconds 0.0000025",
            "xamp_clock_drift_ratio -0.00002",
        ] {
            assert_eq!(page.lines().filter(|&line| line == sample).count(), 1, "{sample}\n{page}");
        }
    }
}
