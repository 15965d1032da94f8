//! Short scripts for the simulated cluster. A story that fails prints its trace.

mod addressing;
mod casts;
mod causal;
mod clocks;
mod corners;
mod delta;
mod endurance;
mod forgeries;
mod garbage;
mod groups;
mod many_groups;
mod merges;
mod messages;
mod mishaps;
mod outside;
mod priorities;
mod quorums;
mod rules;
mod scale;
mod sick_links;
mod sick_stations;
mod slow_readers;
mod state;
mod stations;
mod upgrades;

use std::time::Duration;

use xamp::{JoinOptions, MemberName, WhenFull};
use xamp_sim::{Cluster, Member, Outcome, Setup, Trace, ViewRecord};

const MILLISECOND: Duration = Duration::from_millis(1);
const SECOND: Duration = Duration::from_secs(1);

/// A cluster whose stations are all down.
fn traced(setup: Setup) -> Cluster {
    Cluster::new(setup, Trace::to(|line| println!("{line}")))
}

/// A cluster whose stations have found each other. Station 0 is the oldest.
fn started(setup: Setup) -> Cluster {
    let mut cluster = traced(setup);
    for station in 0..cluster.setup().mtus.len() {
        cluster.start(station);
        settle(&mut cluster);
    }
    cluster
}

/// A started cluster with the member `m` of group `g` on each station.
fn group_of<const N: usize>(expect: bool) -> (Cluster, [Member; N]) {
    let mut cluster = started(Setup { expect, ..Setup::new(N) });
    let members = std::array::from_fn(|station| join(&mut cluster, station, "g"));
    (cluster, members)
}

/// A group in which all hear each other's responses, and one in which only the sender does.
const GROUP_SIZES: [usize; 2] = [3, 7];

/// Like `group_of`, with `expect`, for members that join with `options`.
fn group_with(stations: usize, options: &JoinOptions) -> (Cluster, Vec<Member>) {
    let mut cluster = started(Setup { expect: true, ..Setup::new(stations) });
    let members = (0..stations).map(|station| {
        let member = cluster.join_with(station, "g", options.clone().name("m")).unwrap();
        settle(&mut cluster);
        member
    });
    let members = members.collect();
    (cluster, members)
}

/// The names of the members `m` on these stations.
fn on(stations: &[usize]) -> Vec<MemberName> {
    stations.iter().map(|station| format!("m@s{station}").parse().unwrap()).collect()
}

/// Joins as `m`, and settles.
fn join(cluster: &mut Cluster, station: usize, group: &str) -> Member {
    let member = cluster.join(station, group, Some("m"), WhenFull::Block).unwrap();
    settle(cluster);
    member
}

/// Demands progress, and every guarantee.
#[track_caller]
fn settle(cluster: &mut Cluster) {
    cluster.settle();
    assert_eq!(cluster.problems(), [""; 0]);
}

fn view(cluster: &Cluster, member: Member) -> &ViewRecord {
    cluster.log(member).views().next_back().unwrap()
}

/// The sizes of the messages that a member has got.
fn delivered(cluster: &Cluster, member: Member) -> Vec<usize> {
    cluster.log(member).deliveries().map(|payload| payload.bytes).collect()
}

fn outcomes(cluster: &Cluster, member: Member) -> Vec<Outcome> {
    cluster.log(member).outcomes().collect()
}
