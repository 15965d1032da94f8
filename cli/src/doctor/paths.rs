//! Reads a survey's probes: which ways, kinds and sizes of frame pass, and how many are lost.

use std::collections::BTreeMap;

use serde_json::Value;

use super::report::{Check, Report, list};
use super::survey::Surveyed;
use crate::json::{count, items, names, text};

/// Fewer probes one way, of the 64 that a survey counts, say too little.
const ENOUGH_PROBES: u64 = 32;
/// A single probe may be missing only because the next overtook it as the survey ended.
const LEAST_LOSS: u64 = 2;

/// The probes that went one way, each kind as (arrived, sent).
#[derive(Clone, Copy)]
struct Way([(u64, u64); 4]);

const SMALL_UNICAST: usize = 0;
const SMALL_MULTICAST: usize = 1;
const FULL_UNICAST: usize = 2;
const FULL_MULTICAST: usize = 3;

impl Way {
    fn read(probes: &Value) -> Option<Self> {
        let kinds = ["small_unicast", "small_multicast", "full_unicast", "full_multicast"];
        let way = Self(kinds.map(|it| (count(&probes[it]["arrived"]), count(&probes[it]["sent"]))));
        (way.0.iter().map(|it| it.1).sum::<u64>() >= ENOUGH_PROBES).then_some(way)
    }

    /// The kinds that a filter drops: none of them came, though most of the rest did.
    fn filtered(self) -> [bool; 4] {
        let dead = self.0.map(|(arrived, _)| arrived == 0);
        let (lost, sent) = self.loss_without(dead);
        if 3 * lost <= sent { dead } else { [false; 4] }
    }

    fn loss_without(self, left_out: [bool; 4]) -> (u64, u64) {
        let kinds = self.0.into_iter().zip(left_out).filter(|it| !it.1);
        kinds.fold((0, 0), |(lost, all), ((arrived, sent), _)| {
            (lost + sent.saturating_sub(arrived), all + sent)
        })
    }

    fn loss(self) -> (u64, u64) {
        self.loss_without(self.filtered())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Sickness {
    Silent,
    OneWay,
    NoMulticast,
    NoUnicast,
    NoLargeFrames,
    Lossy,
}

impl Sickness {
    fn shows_in(self, way: Way) -> bool {
        let dead = way.filtered();
        match self {
            Self::NoMulticast => dead[SMALL_MULTICAST],
            Self::NoUnicast => dead[SMALL_UNICAST],
            Self::NoLargeFrames => {
                (dead[FULL_UNICAST] && !dead[SMALL_UNICAST])
                    || (dead[FULL_MULTICAST] && !dead[SMALL_MULTICAST])
            }
            Self::Silent | Self::OneWay | Self::Lossy => false,
        }
    }

    /// Its check, symptom and cure.
    fn wording(self) -> (Check, &'static str, &'static str) {
        match self {
            Self::Silent => (
                Check::Reachability,
                "silent",
                "see that it runs and is not paused, and run `xamp doctor` there",
            ),
            Self::OneWay => (
                Check::Reachability,
                "one-way",
                "look for a firewall, a filter on a switch port or a bad cable on that way",
            ),
            Self::NoMulticast => (
                Check::Multicast,
                "no-multicast",
                "let the switch or hypervisor pass multicast, or give all stations a --peer",
            ),
            Self::NoUnicast => (
                Check::Reachability,
                "no-unicast",
                "look for a filter, and for two hosts with one MAC address",
            ),
            Self::NoLargeFrames => (
                Check::FullSize,
                "no-large-frames",
                "raise the MTU of the switch or tunnel between them, or lower the interfaces' to it",
            ),
            Self::Lossy => (
                Check::Loss,
                "lossy",
                "check its cable and its switch port, and whether the network is overloaded",
            ),
        }
    }
}

/// What is wrong with the path to one station, each with what was seen.
fn diagnose(me: &str, path: &Value, frame_bytes: u64) -> Vec<(Sickness, String)> {
    let other = text(&path["station"]);
    if path["outbound"].is_null() {
        return vec![match path["heard"] == true {
            true => (Sickness::OneWay, format!("{other} does not hear {me}, though {me} hears it")),
            false => (
                Sickness::Silent,
                format!(
                    "{other} answers no probe: it has stopped, or it and {me} do not hear each other"
                ),
            ),
        }];
    }
    let ways = [("outbound", me, &*other), ("inbound", &*other, me)];
    let ways = Vec::from_iter(ways.into_iter().filter_map(|(key, from, to)| {
        Some((Way::read(&path[key])?, format!("from {from} to {to}")))
    }));
    let mut found = Vec::new();
    for (sickness, frames) in [
        (Sickness::NoMulticast, "multicast frames".to_owned()),
        (Sickness::NoUnicast, "unicast frames".to_owned()),
        (Sickness::NoLargeFrames, format!("frames of {frame_bytes} bytes")),
    ] {
        let sick =
            Vec::from_iter(ways.iter().filter(|it| sickness.shows_in(it.0)).map(|it| &*it.1));
        if !sick.is_empty() {
            found.push((
                sickness,
                format!("{frames} do not pass {}, though others do", sick.join(" or ")),
            ));
        }
    }
    if ways.iter().map(|it| it.0.loss().0).sum::<u64>() >= LEAST_LOSS {
        let each = ways.iter().map(|(way, route)| {
            let (lost, sent) = way.loss();
            format!("{lost} of {sent} probes ({}%) {route}", 100 * lost / sent.max(1))
        });
        found.push((Sickness::Lossy, format!("lost {}", Vec::from_iter(each).join(", and "))));
    }
    found
}

pub(super) fn check(surveyed: &Surveyed, report: &mut Report) {
    let (me, status) = (surveyed.me(), &surveyed.status);
    // One that is neither in the view nor heard is named as absent.
    let counts = |path: &&Value| {
        path["heard"] == true
            || surveyed.is_visitor
            || items(&status["stations"]).contains(&path["station"])
    };
    let paths = Vec::from_iter(surveyed.paths().iter().filter(counts));
    let mut sick = BTreeMap::<Sickness, Vec<(String, String)>>::new();
    for path in &paths {
        for (sickness, seen) in diagnose(&me, path, count(&status["mtu"]).min(count(&path["mtu"])))
        {
            sick.entry(sickness).or_default().push((text(&path["station"]), seen));
        }
    }
    for (sickness, mut cases) in sick {
        let (check, symptom, cure) = sickness.wording();
        cases.sort();
        if cases.len() > 1 && cases.len() == paths.len() {
            let detail =
                format!("{}; so it is with every station, which points at this end", cases[0].1);
            report.fault(check, &me, symptom, detail, cure);
        } else {
            cases.iter().for_each(|(who, seen)| report.fault(check, who, symptom, seen, cure));
        }
    }
    check_counters(surveyed, report);
    pass(surveyed, &paths, report);
}

fn pass(surveyed: &Surveyed, paths: &[&Value], report: &mut Report) {
    let (mut measured, mut lost, mut sent) = (Vec::new(), 0, 0);
    let mut frame_bytes = count(&surveyed.status["mtu"]);
    for path in paths {
        let name = text(&path["station"]);
        let [Some(outbound), Some(inbound)] =
            ["outbound", "inbound"].map(|it| Way::read(&path[it]))
        else {
            for check in [Check::Multicast, Check::FullSize, Check::Loss] {
                report.skip(check, format!("too few probes passed to measure {name}"));
            }
            continue;
        };
        let is_blind = |way: &Way| way.0.iter().any(|it| it.0 == 0) && way.filtered() == [false; 4];
        if [outbound, inbound].iter().any(is_blind) {
            for check in [Check::Multicast, Check::FullSize] {
                report.skip(check, format!("too much is lost to tell for {name}"));
            }
            continue;
        }
        for (more_lost, more_sent) in [outbound.loss(), inbound.loss()] {
            (lost, sent) = (lost + more_lost, sent + more_sent);
        }
        frame_bytes = frame_bytes.min(count(&path["mtu"]));
        measured.push(name);
    }
    if let answering @ [_, ..] = &surveyed.answering()[..] {
        report.pass(Check::Reachability, format!("both ways with {}", list(answering)));
    }
    if measured.is_empty() {
        return;
    }
    measured.sort();
    let with = format!("both ways with {}", list(&measured));
    report.pass(Check::FullSize, format!("frames of {frame_bytes} bytes pass {with}"));
    report.pass(Check::Loss, format!("{lost} of {sent} probes lost, {with}"));
    match surveyed.status["link"] == "udp" {
        true => check_udp_multicast(surveyed, &measured, report),
        false => report.pass(Check::Multicast, format!("passes {with}")),
    }
}

/// The UDP link makes up for multicast that does not pass, so only it can tell.
fn check_udp_multicast(surveyed: &Surveyed, measured: &[String], report: &mut Report) {
    let links = items(&surveyed.status["links"]);
    if links.iter().all(|link| link["interface"].is_null()) {
        return report.skip(Check::Multicast, "the udp link uses none without an interface");
    }
    let beyond = Vec::from_iter(links.iter().flat_map(|link| names(&link["unicast"])));
    let (beyond, reached): (Vec<_>, Vec<_>) =
        measured.iter().cloned().partition(|it| beyond.contains(it));
    if !reached.is_empty() {
        report.pass(Check::Multicast, format!("reaches {}", list(&reached)));
    }
    if !beyond.is_empty() {
        report.pass(Check::Multicast, format!("unicast stands in for it to {}", list(&beyond)));
        let detail = format!(
            "multicast from {} does not arrive, so each gets a copy by unicast",
            surveyed.me()
        );
        let cure =
            "on one LAN, let the switch pass IP multicast; across routers or on one host, nothing";
        report.note(Check::Multicast, &list(&beyond), "no-multicast", detail, cure);
    }
}

fn check_counters(surveyed: &Surveyed, report: &mut Report) {
    for (counter, symptom, what, cure) in [
        ("frames_damaged", "damaged", "came with a wrong checksum", "check the cables and cards"),
        (
            "link_receive_dropped_full",
            "overrun",
            "were dropped before they could be read",
            "give the station a core of its own",
        ),
        (
            "link_receive_dropped_looped",
            "looped",
            "came from this interface's own address",
            "look for a loop, and for two hosts with one MAC address",
        ),
    ] {
        if let frames @ 1.. = surveyed.growth(counter) {
            report.fault(
                Check::Loss,
                &surveyed.me(),
                symptom,
                format!("{frames} frames {what}"),
                cure,
            );
        }
    }
    // With a key, a station that does not hear this one can never prove itself.
    let is_unheard = surveyed.paths().iter().all(|path| path["heard"] != true);
    if is_unheard && surveyed.growth("key_frames_unproven") >= 8 {
        let (check, symptom, cure) = Sickness::OneWay.wording();
        let detail = "a station with this key is heard, but unicast frames do not pass both ways";
        report.fault(check, &surveyed.me(), symptom, detail, cure);
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn symptoms(outbound: [u64; 4], inbound: [u64; 4]) -> Vec<Sickness> {
        let way = |arrived: [u64; 4]| {
            let [a, b, c, d] = arrived.map(|arrived| json!({"arrived": arrived, "sent": 16}));
            json!({"small_unicast": a, "small_multicast": b, "full_unicast": c, "full_multicast": d})
        };
        let path = json!({"station": "b", "outbound": way(outbound), "inbound": way(inbound)});
        diagnose("a", &path, 1500).into_iter().map(|it| it.0).collect()
    }

    #[test]
    fn filters_are_told_from_loss_and_from_each_other() {
        use Sickness::*;
        let all = [16; 4];
        assert_eq!(symptoms(all, [16, 16, 15, 16]), []);
        assert_eq!(symptoms([15, 16, 16, 16], [16, 16, 15, 16]), [Lossy]);
        assert_eq!(symptoms([16, 0, 16, 0], all), [NoMulticast]);
        assert_eq!(symptoms(all, [0, 16, 0, 16]), [NoUnicast]);
        assert_eq!(symptoms([16, 0, 0, 0], all), [NoMulticast, NoLargeFrames]);
        assert_eq!(symptoms([14, 15, 0, 0], all), [NoLargeFrames, Lossy]);
        assert_eq!(symptoms([2, 0, 3, 1], all), [Lossy]);
    }
}
