//! What there is to show, from a status and the one before it. All text in it is escaped.

use std::collections::HashMap;
use std::time::Duration;

use serde_json::Value;

use crate::json::{self, count, items};
use crate::text::Escaped;

#[derive(Debug)]
pub(super) struct Figures {
    pub(super) station: String,
    pub(super) cluster: String,
    pub(super) link: String,
    pub(super) is_primary: bool,
    pub(super) expect: Option<u64>,
    pub(super) present: Vec<String>,
    pub(super) absent: Vec<String>,
    pub(super) troubles: Vec<String>,
    pub(super) clock_error: Option<Duration>,
    /// Of all groups together. It has none at the first look.
    pub(super) rates: Option<Rates>,
    pub(super) groups: Vec<Group>,
}

#[derive(Debug)]
pub(super) struct Group {
    pub(super) name: String,
    pub(super) members: Vec<String>,
    /// What is unusual about its view.
    pub(super) remark: Option<&'static str>,
    pub(super) rates: Option<Rates>,
    pub(super) queued_bytes: u64,
    pub(super) unread_bytes: u64,
    pub(super) holdups: Vec<Holdup>,
}

#[derive(Debug)]
pub(super) struct Holdup {
    pub(super) brief: String,
    pub(super) sentence: String,
}

/// Each for one second.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Rates {
    pub(super) sent: f64,
    pub(super) sent_bytes: f64,
    pub(super) delivered: f64,
    pub(super) delivered_bytes: f64,
    pub(super) retransmitted: f64,
    round_trips: f64,
    round_trips_nanoseconds: f64,
}

impl Rates {
    /// A group that is new, or has been here anew since, counts from zero.
    fn between(before: &Value, now: &Value, time: Duration) -> Self {
        let mut counters = now.as_object().into_iter().flatten();
        let is_anew = counters.any(|(name, value)| count(value) < count(&before[name]));
        let rate = |name: &str| {
            let start = if is_anew { 0 } else { count(&before[name]) };
            count(&now[name]).saturating_sub(start) as f64 / time.as_secs_f64()
        };
        Self {
            sent: rate("messages_sent"),
            sent_bytes: rate("bytes_sent"),
            delivered: rate("messages_delivered"),
            delivered_bytes: rate("bytes_delivered"),
            retransmitted: rate("frames_retransmitted"),
            round_trips: rate("round_trips"),
            round_trips_nanoseconds: rate("round_trips_ns"),
        }
    }

    fn plus(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            sent_bytes: self.sent_bytes + other.sent_bytes,
            delivered: self.delivered + other.delivered,
            delivered_bytes: self.delivered_bytes + other.delivered_bytes,
            retransmitted: self.retransmitted + other.retransmitted,
            round_trips: self.round_trips + other.round_trips,
            round_trips_nanoseconds: self.round_trips_nanoseconds + other.round_trips_nanoseconds,
        }
    }

    /// The mean, if any was measured.
    pub(super) fn round_trip(self) -> Option<Duration> {
        let mean = self.round_trips_nanoseconds / self.round_trips;
        (self.round_trips > 0.0).then(|| Duration::from_nanos(mean.round() as u64))
    }
}

fn text(value: &Value) -> String {
    Escaped(json::text(value).as_bytes()).to_string()
}

fn names(list: &Value) -> Vec<String> {
    items(list).iter().map(text).collect()
}

impl Figures {
    pub(super) fn new(status: &Value, earlier: Option<(&Value, Duration)>) -> Self {
        let earlier_groups = earlier.iter().flat_map(|(status, _)| items(&status["groups"]));
        let counters: HashMap<_, _> =
            earlier_groups.map(|it| (it["name"].as_str(), &it["counters"])).collect();
        let groups = Vec::from_iter(items(&status["groups"]).iter().map(|group| {
            let before = counters.get(&group["name"].as_str()).copied().unwrap_or(&Value::Null);
            Group::new(
                group,
                earlier.map(|(_, time)| Rates::between(before, &group["counters"], time)),
            )
        }));
        let trouble =
            |it: &Value| ["station", "symptom", "detail"].map(|key| text(&it[key])).join(": ");
        Self {
            station: text(&status["station"]),
            cluster: text(&status["cluster"]),
            link: text(&status["link"]),
            is_primary: status["primary"] == true,
            expect: status["expect"].as_u64(),
            present: names(&status["stations"]),
            absent: names(&status["absent"]),
            troubles: items(&status["troubles"]).iter().map(trouble).collect(),
            clock_error: status["clock"]["error_ns"].as_u64().map(Duration::from_nanos),
            rates: earlier.map(|_| {
                groups.iter().filter_map(|it| it.rates).fold(Rates::default(), Rates::plus)
            }),
            groups,
        }
    }
}

impl Group {
    fn new(group: &Value, rates: Option<Rates>) -> Self {
        Self {
            name: text(&group["name"]),
            members: names(&group["members"]),
            remark: match (group["changing"] == true, group["primary"] == true) {
                (true, _) => Some("view changing"),
                (_, false) => Some("not primary"),
                _ => None,
            },
            rates,
            queued_bytes: count(&group["queued_bytes"]),
            unread_bytes: count(&group["unread_bytes"]),
            holdups: items(&group["held_up_by"]).iter().map(Holdup::new).collect(),
        }
    }
}

impl Holdup {
    fn new(holdup: &Value) -> Self {
        let (station, members) = (text(&holdup["station"]), names(&holdup["members"]));
        let (cause, all) = (text(&holdup["cause"]), members.join(", "));
        let (who, sentence) = match (&*cause, &members[..]) {
            ("full", _) => (all.clone(), format!("{all} reads too slowly, so senders wait")),
            ("rejecting", _) => {
                (all.clone(), format!("{all} reads too slowly, and rejects atomic messages"))
            }
            ("no-credit", [_]) => {
                (all.clone(), format!("{station} gives no credit: {all} is behind"))
            }
            ("no-credit", _) => (
                format!("1 of {} at {station}", members.len()),
                format!(
                    "{station} gives no credit; `xamp top` there says which is behind, of {all}"
                ),
            ),
            ("no-response", _) => (
                station.clone(),
                format!("{station} is late to respond: it loses frames, or is not run"),
            ),
            _ => (station.clone(), format!("{station}: {cause}")),
        };
        Self { brief: format!("{who} ({cause})"), sentence }
    }
}
