//! The answer to `STATUS`.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use serde_json::{Map, Value, json};
use xamp::internal::Survey;
use xamp::{ClockStatus, GroupStatus, Holdup, LinkStatus, MemberName, PeerStatus, Status, Trouble};

use super::directory::{Bridge, Snapshot};
use super::host::Host;

const NO_EXPECT: &str = "expect is unset: in a partition every component is primary, and has a \
                         history of its own";
const NO_KEY: &str = "there is no key: any host that can reach this one can join, read and forge";

/// The facts, which take far less of the station's time than their JSON.
pub(super) struct Reading {
    status: Status,
    connections: usize,
    members: usize,
    directory: Option<Arc<Snapshot>>,
}

pub(super) fn read(host: &mut Host) -> Reading {
    let mut status = host.station.status();
    let programs = host.program_counters.iter();
    status.counters.extend(host.counters.each());
    status.counters.extend(programs.map(|(name, it)| (*name, it.load(Ordering::Relaxed))));
    let directory = host.directory.as_mut().map(Bridge::snapshot);
    status.counters.extend(directory.iter().flat_map(|it| &it.local.counters));
    Reading {
        status,
        directory,
        connections: host.connections.used.total(),
        members: host.members.used.total(),
    }
}

pub(super) fn to_json(Reading { status, connections, members, directory: link }: Reading) -> Value {
    let mut json = status_to_json(&status);
    json["connections"] = connections.into();
    json["members"] = members.into();
    json["directory"] = link.as_deref().map(directory).into();
    json
}

fn directory(Snapshot { local, is_encrypted }: &Snapshot) -> Value {
    json!({
        "domain": local.domain.as_ref().map(|domain| domain.as_str()),
        "linked": local.server.is_some(),
        "server": local.server.as_deref(),
        "trouble": local.trouble.as_deref(),
        "encrypted": is_encrypted,
        "members": local.members,
        "watches": local.watches,
    })
}

/// The part that is not about the socket. It is not a stable API.
#[doc(hidden)]
pub fn status_to_json(status: &Status) -> Value {
    let short_addresses: Map<_, _> = (status.stations.iter().chain(&status.absent))
        .map(|peer| (peer.name.clone(), peer.short_address.into()))
        .collect();
    let is_exposed = status.keys.is_empty() && status.link != "none";
    let warnings = [status.expect.is_none().then_some(NO_EXPECT), is_exposed.then_some(NO_KEY)];
    let mut json = json!({
        "station": status.station,
        "cluster": status.cluster,
        "version": env!("CARGO_PKG_VERSION"),
        "wire_version": status.wire_version,
        "wire_versions": {
            "lowest": status.wire_versions.lowest(),
            "highest": status.wire_versions.highest(),
        },
        "link": status.link,
        "links": Vec::from_iter(status.links.iter().map(link)),
        "encrypted": !status.keys.is_empty(),
        "keys": status.keys,
        "mtu": status.mtu,
        "expect": status.expect,
        "tie_breaker": status.tie_breaker,
        "troubles": Vec::from_iter(status.troubles.iter().map(trouble)),
        "warnings": Vec::from_iter(warnings.into_iter().flatten()),
        "view": status.view,
        "primary": status.primary,
        "stations": names(&status.stations),
        "absent": names(&status.absent),
        "short_addresses": short_addresses,
        "clock": status.clock.map(clock),
        "survey": status.survey.as_ref().map(survey),
        "counters": counters(&status.counters),
    });
    // The macro would copy them, and there may be thousands.
    json["groups"] = status.groups.iter().map(group).collect();
    json
}

fn names(peers: &[PeerStatus]) -> Vec<&str> {
    peers.iter().map(|peer| peer.name.as_str()).collect()
}

fn link(LinkStatus { interface, kind, state, unheard, port, unicast, .. }: &LinkStatus) -> Value {
    json!({
        "interface": interface,
        "kind": kind,
        "state": state,
        "unheard": unheard,
        "port": port,
        "unicast": unicast,
    })
}

fn trouble(Trouble { station, symptom, detail, .. }: &Trouble) -> Value {
    json!({"station": station, "symptom": symptom, "detail": detail})
}

fn clock(ClockStatus { base, offset_nanoseconds, drift_ppm, error, .. }: ClockStatus) -> Value {
    json!({
        "base": format!("{base:x}"),
        "offset_ns": offset_nanoseconds,
        "drift_ppm": drift_ppm,
        "error_ns": error.as_nanos() as u64,
    })
}

fn group(status: &GroupStatus) -> Value {
    let view = status.view.as_ref();
    let members = view.map_or(&[][..], |view| view.members());
    let mut json = json!({
        "name": status.name,
        "view": view.map(|view| view.id().to_string()),
        "primary": view.is_some_and(|view| view.is_primary()),
        "apart": view.is_some_and(|view| view.is_apart()),
        "rules": view.map(|view| view.rules().to_string()),
        "members": Vec::from_iter(members.iter().map(MemberName::as_str)),
        "changing": status.changing,
        "queued_bytes": status.queued_bytes,
        "unread_bytes": status.unread_bytes,
        "held_up_by": Vec::from_iter(status.held_up_by.iter().map(holdup)),
    });
    json["counters"] = counters(&status.counters).into();
    json
}

fn holdup(Holdup { station, members, cause, .. }: &Holdup) -> Value {
    let members = Vec::from_iter(members.iter().map(MemberName::as_str));
    json!({"station": station, "members": members, "cause": cause})
}

fn counters(counters: &[(&str, u64)]) -> Map<String, Value> {
    counters.iter().map(|&(name, value)| (name.to_owned(), value.into())).collect()
}

fn survey(Survey { is_over, stations, other_clusters, .. }: &Survey) -> Value {
    let probes = |arrivals: [(u32, u32); 4]| {
        let kinds = ["small_unicast", "small_multicast", "full_unicast", "full_multicast"];
        let counts = arrivals.map(|(arrived, sent)| json!({"arrived": arrived, "sent": sent}));
        Map::from_iter(kinds.map(str::to_owned).into_iter().zip(counts))
    };
    let stations = stations.iter().map(|it| {
        json!({
            "station": it.station,
            "mtu": it.mtu,
            "heard": it.is_heard,
            "outbound": it.outbound.map(probes),
            "inbound": it.inbound.map(probes),
        })
    });
    let others = other_clusters.iter().map(|(it, name)| {
        json!({"station": name, "address": it.address.to_string(), "cluster": it.cluster.to_string()})
    });
    json!({"over": is_over, "stations": Vec::from_iter(stations), "other_clusters": Vec::from_iter(others)})
}
